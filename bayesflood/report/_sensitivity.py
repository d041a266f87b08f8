"""The section "Sensitivity": how the report's flood moves with the family, the prior and the loss.

The floods come from `_variants`. A change is relative to the report's own flood, or for a level is a difference.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from bayesflood.report import _external
from bayesflood.report._blocks import Block, Items, Table, years
from bayesflood.report._case import IN_DETAIL_UP_TO, Case
from bayesflood.report._variants import Variant


def largest_change(case: Case, variants: list[Variant]) -> Iterator[Block]:
    """A sentence or two for the first section. They leave out the losses, which are a preference and no doubt."""
    changes: dict[str, list[pd.Series]] = {}
    for variant in variants:
        if variant.kind != "Loss" and variant.floods is not None:
            choices = "thresholds" if variant.kind == "Threshold" else "families and priors"
            changes.setdefault(choices, []).append(case.changes(variant.floods))
    for choices, parts in changes.items():
        every_change = pd.concat(parts)
        span = f"{case.change_in_words(every_change.min())} to {case.change_in_words(every_change.max())}"
        yield f"Other {choices} move the {case.lead} {case.kind.noun} by {span}."


def section(case: Case, variants: list[Variant], refit: bool) -> Iterator[Block]:
    """A row for each variant, and any remarks on their fits."""
    if len(case.design) <= IN_DETAIL_UP_TO:
        table = _changes_by_site(case, variants)
        periods = (
            f"Each {case.kind.noun} is followed by its change, and by its chance of being {case.kind.passed} in a year"
        )
    else:
        table = _changes_summarised(case, variants)
        periods = "The return periods are those of the changed floods"
    caption = (
        f"The {case.lead} {case.flood_name}, with one choice changed at a time. {periods}, by the predictive "
        "distribution of this report's own model. Small changes may be simulation noise."
    )
    yield Table(table, caption, words=["To"])
    yield Items([variant.remark for variant in variants if variant.remark])
    if case.fit.external is not None:
        yield _external.NOT_REFITTED
    elif not refit:
        yield "The model was not refitted with other families and priors, at the analyst's request."


def _predictive_periods(case: Case, floods: pd.Series) -> pd.Series:
    return case.posterior.return_period_quietly(floods, case.prob).set_index("site")["predictive"]


def _changes_by_site(case: Case, variants: list[Variant]) -> pd.DataFrame:
    """A column for each site, with the flood, its change and its predictive return period."""
    leading = case.design["design_flood"]
    sites = list(leading.index)
    periods = _predictive_periods(case, leading)
    rows = [
        [
            "None",
            "as reported",
            *(f"{case.kind.written(leading[site])} (1 in {years(periods[site])})" for site in sites),
        ]
    ]
    for variant in variants:
        if variant.floods is not None:
            change = case.changes(variant.floods)
            periods = _predictive_periods(case, variant.floods)
            cells = [
                f"{case.kind.written(variant.floods[site])} "
                f"({case.change_in_words(change[site])}, 1 in {years(periods[site])})"
                for site in sites
            ]
            rows.append([variant.kind, variant.name, *cells])
    return pd.DataFrame(rows, columns=["Change", "To", *sites])


def _changes_summarised(case: Case, variants: list[Variant]) -> pd.DataFrame:
    """The median and the range of the changes over many sites."""
    rows = []
    for variant in variants:
        if variant.floods is not None:
            change = case.changes(variant.floods)
            periods = _predictive_periods(case, variant.floods)
            rows.append(
                {
                    "Change": variant.kind,
                    "To": variant.name,
                    "Median change": case.change_in_words(change.median()),
                    "Lowest": case.change_in_words(change.min()),
                    "Highest": case.change_in_words(change.max()),
                    "Most affected": change.abs().idxmax(),
                    "Return periods": f"{years(periods.min())} to {years(periods.max())}",
                }
            )
    return pd.DataFrame(rows)
