"""The section "Model and priors".

It puts a regional model, a site model or an average of site models into words, for a reader who has not seen the code.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from bayesflood.atsite.bayes import ModelAverage, SiteFit
from bayesflood.errors import some
from bayesflood.hierarchical import RegionalFit
from bayesflood.hierarchical.descriptors import in_words
from bayesflood.hierarchical.layout import Layout
from bayesflood.hierarchical.parts import ClassTerm, GroupTerm, SplineTerm, Terms
from bayesflood.report._blocks import Block, Items, Table
from bayesflood.report._case import Case

_PARAMETERS = {
    "location": "The log of the typical flood",
    "scale": "The log of the relative spread",
    "shape": "The shape",
}
_PARTS = {
    "geographic_gp": "is alike at nearby sites",
    "descriptor_gp": "is alike in similar catchments",
    "nugget": "has a part of its own at each site",
}


def section(case: Case) -> Iterator[Block]:
    """What the model assumes."""
    if isinstance(case.fit, RegionalFit):
        yield from _regional_model(case, case.fit)
    else:
        yield from _site_models(case)


def _site_models(case: Case) -> Iterator[Block]:
    """One site model, or each of those in an average."""
    if isinstance(case.fit, ModelAverage):
        yield "The result averages these models, with the weights that best predict each year left out in turn."
        yield Table(case.fit.weights.round(3).reset_index().set_axis(["Model", "Weight"], axis=1))
    for name, fit in case.members.items():
        assert isinstance(fit, SiteFit)
        yield f"The model {name} is fitted to this record. Distribution: {fit.density.family.description}."
        yield Items([*_site_assumptions(fit), *fit.density.prior.describe()])


def _site_assumptions(fit: SiteFit) -> Iterator[str]:
    """A sentence for each way in which the model goes beyond one steady distribution of exact floods."""
    model = fit.model
    for name, formula in (("location", model.location), ("scale", model.scale)):
        if formula != "1":
            yield f"The {name} changes with {formula}, under a wide normal prior centred on no change."
    if model.populations:
        yield f"Each year's maximum is the larger of two independent floods: {' and '.join(model.populations)}."
    if fit.kind.is_level:
        yield "The values are levels. Another datum would move every result by the same amount."
    if fit.kind.is_minimum:
        yield f"The values are annual minima, so a return period is that of a {fit.kind.quantity} so low or lower."
    dry_below = fit.density.evidence.dry_below
    if fit.kind.is_minimum and dry_below > 0:
        yield f"A dry year counts as being under {dry_below:g}, and any flow that the curve puts under that is zero."
    if fit.low_outlier_threshold:
        yield f"Floods under {fit.low_outlier_threshold:g} count only as being under it."
    error = model.measurement_error
    if error is not None:
        kind = "one factor for all floods" if error.shared else "a factor for each flood"
        yield f"Flow above {error.above:g} is uncertain by {kind}, with an SD of {error.log_sd:g} in its log."


def _regional_model(case: Case, fit: RegionalFit) -> Iterator[Block]:
    yield f"Distribution at each site: {fit.layout.link.family.description}. The gauges inform one another:"
    yield Items(list(_regional_assumptions(fit)))
    yield (
        "The default priors are wide for the regression, and pull each random part gently toward zero, so that sites "
        "differ only as far as the data show. They do not depend on the unit of flow."
    )
    yield _priors_table(fit)
    if len(case.gauged) < len(case.posterior.sites):
        yield "An ungauged site is predicted from the gauges, and its interval includes its own unknown part."


def _regional_assumptions(fit: RegionalFit) -> Iterator[str]:
    """A sentence on how each parameter varies between sites, and then on the dependence between their floods."""
    layout = fit.layout
    for name, terms in layout.terms.items():
        random_parts = [words for part, words in _PARTS.items() if layout.has(part, name)]
        yield f"{_subject(layout, name)} {'; '.join([*_regression_in_words(terms), *random_parts])}."
    if layout.chosen is not None:
        yield (
            f"The typical flood, the spread and the shape each have a slope in {', '.join(layout.chosen.terms)}. "
            "A slope stays near zero unless the data show that it matters."
        )
        if layout.chosen.passed_over:
            yield f"These columns were passed over: {in_words(layout.chosen.passed_over)}."
    if layout.link.shape_bounds:
        lowest, highest = layout.link.shape_bounds
        yield f"The shape is kept between {lowest:g} and {highest:g}."
    yield f"Storms that gauges share are {fit.describe_storms()}."
    allows_for_storms = layout.storms is not None and fit.engine != "nuts"
    if not fit.model.copula and not allows_for_storms:
        yield "Floods are thus taken as independent between sites. If they are not, the intervals are too narrow."


def _subject(layout: Layout, name: str) -> str:
    """A parameter, or one of its slopes, as the subject of a sentence."""
    if layout.trend is None or name in _PARAMETERS:
        return _PARAMETERS[name]
    (slope,) = [slope for slope in layout.trend.slopes if slope.name == name]
    term = layout.trend.terms.names[slope.term]
    return f"{_PARAMETERS[slope.parameter]} changes in a straight line with {term}. Its slope, {name},"


def _regression_in_words(terms: Terms) -> Iterator[str]:
    if not terms.members:
        yield "has one regional mean"
    slopes = [term.name for term in terms.members if not isinstance(term, ClassTerm | SplineTerm)]
    if slopes:
        yield f"is linear in {', '.join(slopes)}"
    for spline in terms.splines:
        knots = ", ".join(f"{knot:.4g}" for knot in spline.curve.knots)
        yield f"follows a spline in {spline.argument}, with knots at {knots}, and goes on straight beyond them"
    for term in terms.with_classes:
        effect = f"its own slope in {term.slope}" if term.slope else "its own level"
        if isinstance(term, GroupTerm):
            yield (
                f"has {effect} for each {term.column} ({some(term.labels, 20)}), partially pooled, and a new draw for "
                f"any other {term.column}"
            )
        else:
            yield f"has {effect} for each class of {term.column} ({some(term.labels, 20)})"


def _priors_table(fit: RegionalFit) -> Table:
    # The analyst may have spaced a formula's term differently from the fit.
    set_by_analyst = {name.replace(" ", "") for name in fit.model.priors}
    rows = []
    for name, prior in fit.priors.items():
        source = "the analyst" if name.replace(" ", "") in set_by_analyst else "default"
        rows.append((name, prior.in_words(), source))
    return Table(pd.DataFrame(rows, columns=["Parameter", "Prior", "Set by"]), words=["Prior", "Set by"])
