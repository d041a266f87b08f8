"""What a report says of draws that the analyst made: where they came from, and what is not known of them."""

from __future__ import annotations

from collections.abc import Iterator

from bayesflood.atsite.threshold import PeaksFit
from bayesflood.errors import some
from bayesflood.report._blocks import Block, Items
from bayesflood.report._case import Case
from bayesflood.results.external import External

NOT_REFITTED = "No other family or prior was tried, since only the analyst's own program can refit this model."


def model_section(case: Case, external: External) -> Iterator[Block]:
    """The section "Model and priors", which claims only what was checked."""
    made_with = f", with {external.sampler}" if external.sampler else ""
    yield (
        f"The analyst made these draws outside this program{made_with}. Their priors are those of the analyst's own "
        "model, and this report does not know them. Ask for that model's code."
    )
    if not isinstance(case.fit, PeaksFit):
        yield f"Distribution at each site: {case.families[0].description}."
    if external.added.data_vars:
        yield f"The draws also hold {some(external.added.data_vars, 20)}."
    model = getattr(case.fit, "model", None)
    if model is None:
        yield "Nothing else is known of the model, nor whether it was fitted to any data shown here."
        return
    examined = "its PyMC graph, term by term" if external.saw_model else "the draws alone, which can miss a change"
    yield f"The analyst started from {model!r}. The model that was sampled was compared with that from {examined}."
    if external.is_altered:
        yield "It may differ in more than its priors, so it predicts at no ungauged site:"
        yield Items([f"{reason[0].upper()}{reason[1:]}." for reason in (*external.floods, *external.fields)])
    else:
        yield "No change was found, other than perhaps in the priors."
    if len(case.gauged) < len(case.posterior.sites):
        yield "An ungauged site is predicted from the gauges, and its interval includes its own unknown part."


def provenance(case: Case, external: External) -> list[tuple[str, str]]:
    """The first rows of "To repeat this result"."""
    sizes = case.posterior.select(case.posterior.sites[0]).curves(slice(None)).isf(0.5).shape
    model = getattr(case.fit, "model", None)
    started = [] if model is None else [("Altered from", repr(model))]
    return [*started, ("Draws", f"{sizes[0]} chains of {sizes[1]}, by {external.sampler or 'the analyst'}")]
