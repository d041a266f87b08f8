"""The first section: the recommended flood, the loss that chose it, how often it is exceeded, and the curves behind it.

With no loss there is no recommendation, and the predictive flood leads. A report on a few sites has each one's curves,
and a report on many has a map.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from bayesflood import plots
from bayesflood.data.geometry import coordinate_columns
from bayesflood.data.kinds import Kind
from bayesflood.decision import PowerLoss, design_risk
from bayesflood.decision.life import named_years
from bayesflood.decision.loss import Loss, loss_name
from bayesflood.errors import DataError, counted
from bayesflood.report._blocks import Block, Picture, Table, heading, interval, percent, years
from bayesflood.report._case import AT_THE_TOP_UP_TO, IN_DETAIL_UP_TO, Case

_USUAL_PERIODS = (2, 10, 50, 100, 200)
# How many sites stand for a list that is too long for the top of the page.
_LEAST_CERTAIN = 10
# The shortfall by which a loss is put into plain words.
_SHORTFALL = 0.2


def headline(case: Case) -> str:
    """The answer in one line."""
    name = f"{case.lead.capitalize()} {case.flood_name}"
    floods = case.design["design_flood"]
    carried = "" if case.posterior.allowance is None else ", with a climate allowance"
    if len(floods) > 1:
        return f"{name}s at {counted(len(floods), 'site')}{carried}: {case.with_unit(_span(floods, case.kind.written))}"
    row = case.design.iloc[0]
    return (
        f"{name} at {row.name}{carried}: {case.with_unit(case.kind.written(row['design_flood']))} "
        f"({100 * case.prob:g} % credible interval {interval(case.design, case.kind.written).item()})"
    )


def meaning(case: Case) -> str:
    """What must be read with the headline."""
    kind = case.kind
    if case.loss is None:
        chance = (
            f"This is the {kind.quantity} with a 1 in {case.period:g} chance of being {kind.passed} in a year, once "
            "uncertainty is counted."
        )
        if kind.is_minimum and (case.design["predictive"] == kind.floor).all():
            return f"The chance that the river runs dry in a year is 1 in {case.period:g} or more."
        if kind.is_minimum:
            return chance
        return f"{chance} No {kind.noun} is recommended: a recommendation needs a loss, and none was stated."
    periods = _span(case.design["predictive_return_period"], years)
    predictive = case.with_unit(_span(case.design["predictive"], case.kind.written))
    if len(case.design) > 1:
        return (
            f"Once uncertainty is counted, their predictive return periods are {periods} years. The predictive "
            f"{case.flood_name}s are {predictive}."
        )
    return (
        f"Once uncertainty is counted, its predictive return period is {periods} years. The predictive "
        f"{case.flood_name} is {predictive}."
    )


def _span(values: pd.Series, write: Callable[[float], str]) -> str:
    """The least and the greatest, or one number if they read alike."""
    return " to ".join(dict.fromkeys([write(values.min()), write(values.max())]))


def recommendation(case: Case, doubted: set[str]) -> Iterator[Block]:
    """The loss, the years that are meant, the table of floods, and how to read it."""
    kind = case.kind
    if not kind.is_minimum:
        yield _loss_in_words(case.loss, kind)
    yield from _years_in_words(case)
    if case.posterior.allowance is not None:
        yield (
            f"Every result here carries a climate allowance. Flows are multiplied by {case.posterior.allowance}. It is "
            "the analyst's choice, and does not come from the data. One factor holds at every site and return period, "
            "for the whole life. The recorded data and the fitted parameters are shown without it."
        )
    design = case.design
    if len(design) <= AT_THE_TOP_UP_TO:
        yield all_sites_table(case, doubted)
    else:
        least_certain = (design["lower"] / design["upper"]).nsmallest(_LEAST_CERTAIN).index
        caption = f"The {_LEAST_CERTAIN} least certain sites. The last section lists all {len(design):,}."
        yield _sites_table(case, design.loc[least_certain], doubted, caption)
    yield (
        f"The interval and the median describe what the true {case.flood_name} may be. The predictive {kind.noun} has "
        f"a 1 in {case.period:g} chance of being {kind.passed} in a year once that uncertainty is counted. Risk is the "
        f"chance that the {case.lead} {kind.noun} is {kind.passed} at least once in {case.life:g} years; for the true "
        f"{case.flood_name} it is {percent(float(design_risk(case.period, case.life)))}. All those years share one "
        "unknown curve, so the risk is less than the predictive return period alone would suggest."
    )


def all_sites_table(case: Case, doubted: set[str]) -> Table:
    """The floods at every site of the report, with a mark on those that a warning names."""
    return _sites_table(case, case.design, doubted, f"The {case.flood_name}.")


def curves(case: Case) -> Iterator[Block]:
    """Each site's frequency and loss curves and its other return periods, or else a map."""
    posterior = case.posterior
    if len(posterior.sites) > IN_DETAIL_UP_TO:
        yield from _map(case)
        yield f"A report on up to {IN_DETAIL_UP_TO} sites also has each one's curves and screening."
        return
    for site in posterior.sites:
        frequency = partial(plots.frequency_curve, posterior, site, prob=case.prob, longest=max(500, 2 * case.period))
        if case.loss is None:
            yield Picture.of(f"{site}: the frequency curve.", frequency)
        else:
            loss = partial(plots.loss_curve, posterior, case.period, case.loss, site=site)
            yield Picture.of(
                f"{site}: the frequency curve, and the expected loss of adopting each {case.kind.quantity}.",
                frequency,
                loss,
            )
    table = posterior.table(sorted({*_USUAL_PERIODS, case.period}), case.prob)
    cautions = [str(note) for note in posterior.doubts_at_low_end(periods=table["return_period"])]
    table["return_period"] = [f"{period:g}" for period in table["return_period"]]
    caption = f"Other return periods, with {100 * case.prob:g} % credible intervals. {case.unit_note}"
    yield Table(table.rename(columns=heading), caption, write=case.kind.written)
    yield from cautions


def _years_in_words(case: Case) -> Iterator[Block]:
    """Which years the floods are for, if they change over time."""
    named = named_years(case.posterior)
    if not named:
        return
    spans = ", ".join(f"{name} {_span(pd.Series(np.ravel(values)), '{:g}'.format)}" for name, values in named.items())
    plural = f"{case.kind.noun.capitalize()}s"
    if all(np.size(values) == 1 for values in named.values()):
        yield (
            f"{plural} change over time. These are for {spans}, which is held for all {case.life:g} years of the life. "
            "No further change is allowed for."
        )
    else:
        yield (
            f"{plural} change over time. These are for the whole design life ({spans}): they are those of the steady "
            "curve with the same risk over those years."
        )


def _loss_in_words(loss: Loss | None, kind: Kind) -> str:
    if loss is None and kind.is_level:
        return (
            "A loss says how much worse it is to build too low than too high. For levels it must be a function of "
            "differences, given as loss=, since a relative error changes with the datum."
        )
    if loss is None:
        return (
            "A loss says how much worse it is to build too small than too large. State one with loss=, or on the "
            "command line with --alpha, or with --too-small and --too-large. The section Sensitivity shows what some "
            "usual losses would recommend."
        )
    if type(loss) is not PowerLoss:
        return f"The recommended flood has the least expected loss, under the analyst's own function {loss_name(loss)}."

    if loss.r == 1:
        size = "relative error"
    elif loss.r == 2:
        size = "squared relative error"
    else:
        size = f"relative error to the power {loss.r:g}"

    if loss.alpha <= 1:
        weight = (
            "Falling short counts no more than overshooting, so there is no margin of safety in it, and it may lie "
            "below the median. Raise alpha where a shortfall costs more."
        )
    else:
        excess = _SHORTFALL * loss.alpha ** (1 / loss.r)
        weight = (
            f"Falling short counts {loss.alpha:g} times as much as overshooting: too small by {percent(_SHORTFALL)} is "
            f"as bad as too large by {percent(excess)}."
        )
    return f"The recommended flood has the least expected loss. The loss is the {size} ({loss_name(loss)}). {weight}"


def _sites_table(case: Case, rows: pd.DataFrame, doubted: set[str], caption: str) -> Table:
    """Some rows of ``case.design``."""
    lengths = case.record_lengths
    gauged = set(case.gauged)
    table = pd.DataFrame({"Site": rows.index}, index=rows.index)
    if case.loss is not None:
        table["Recommended"] = rows["design_flood"]
        table["Its predictive return period"] = rows["predictive_return_period"].map(years)
    table["Predictive"] = rows["predictive"]
    table["Median"] = rows["median"]
    table[f"{100 * case.prob:g} % interval"] = interval(rows, case.kind.written)
    table[f"Risk in {case.life:g} years"] = rows["risk"].map(percent)
    if not case.lacks_data:
        table["Years gauged"] = [lengths[site] if site in gauged else "ungauged" for site in rows.index]
    if doubted & set(rows.index):
        table["Doubt"] = ["see diagnostics" if site in doubted else "" for site in rows.index]
    return Table(table, f"{caption} {case.unit_note}", words=["Doubt"], write=case.kind.written)


def _map(case: Case) -> Iterator[Block]:
    """The floods on a map, if the sites have coordinates; per unit of area, if every site has an area."""
    places = case.posterior.places()
    if places is None or not coordinate_columns(places):
        return
    has_areas = "area" in places and (pd.to_numeric(places["area"], errors="coerce") > 0).all()
    quantity = f"{case.flood_name} over the area" if has_areas else case.flood_name
    panel = partial(plots.level_map, case.posterior, case.period, prob=case.prob, per="area" if has_areas else None)
    try:
        yield Picture.of(f"The median {quantity}. Larger points are less certain.", panel, height=5.5)
    except DataError as error:
        yield f"There is no map: {error}"
