"""The section "Return periods of floods": how rare the analyst's own flows are, and each gauge's largest flood."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from bayesflood.decision.life import named_years
from bayesflood.report._blocks import Block, Table, interval, years
from bayesflood.report._case import IN_DETAIL_UP_TO, Case


def of_given_flows(case: Case, flow: Any) -> pd.DataFrame | None:
    """The return periods that the analyst asked for. Flows by site may leave out some of the report's sites."""
    if flow is None:
        return None
    posterior = case.posterior
    if isinstance(flow, Mapping | pd.Series):
        posterior = posterior.select(dict(flow))
    return posterior.return_period(flow, case.prob)


def section(case: Case, given: pd.DataFrame | None) -> list[Block]:
    """One table, or nothing if there is no flood to put in it."""
    parts = list(_of_largest_floods(case))
    if given is not None:
        parts.insert(0, given.assign(flood="as given"))
    if not parts:
        return []
    kind = case.kind
    noun = kind.noun.capitalize()
    rows = pd.concat(parts, ignore_index=True)
    columns = {
        "Site": rows["site"],
        noun: rows["flood"],
        kind.quantity.capitalize(): [f"{flow:,.7g}" for flow in rows["flow"]],
        "Median": rows["median"].map(years),
        f"{100 * case.prob:g} % interval": interval(rows, years),
        "Predictive": rows["predictive"].map(years),
    }
    when = f", for the same years as the {kind.noun}s above" if named_years(case.posterior) else ""
    words = (
        "The median and the interval describe the true return period. The predictive one is 1 over the chance of "
        f"{'a value so low' if kind.is_minimum else 'an exceedance'} in a year, once uncertainty is counted."
    )
    if (rows["upper"] == float("inf")).any():
        side = "above" if kind.is_minimum else "below"
        words += (
            f" Unbounded means that some of the fitted curves end {side} the {kind.quantity}, and not that it "
            "cannot occur."
        )
    return [Table(pd.DataFrame(columns), f"Return periods in years{when}. {case.unit_note}", words=[noun]), words]


def _of_largest_floods(case: Case) -> Iterator[pd.DataFrame]:
    """A row for each gauge. Under a trend or an allowance there is none, since the curve is not that of its year."""
    if (
        not 0 < len(case.gauged) <= IN_DETAIL_UP_TO
        or named_years(case.posterior)
        or case.posterior.allowance is not None
    ):
        return
    measured = case.measured
    for site in case.gauged:
        floods = measured[measured["site"] == site]
        if not floods.empty:
            largest = floods.loc[floods["value"].idxmin() if case.kind.is_minimum else floods["value"].idxmax()]
            year = "" if pd.isna(largest["year"]) else f", in {largest['year']}"
            row = case.posterior.select(site).return_period_quietly(largest["value"], case.prob)
            yield row.assign(flood=f"{'lowest' if case.kind.is_minimum else 'largest'} recorded{year}")
