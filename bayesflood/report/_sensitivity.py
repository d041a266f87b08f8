"""The section "Sensitivity": how the report's flood moves with the family, the prior and the loss.

The floods come from `_variants`. A change is always relative: the variant's flood over the report's own, less 1.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from bayesflood.display import rounded
from bayesflood.report._blocks import Block, Items, Table, signed_percent, years
from bayesflood.report._case import IN_DETAIL_UP_TO, Case
from bayesflood.report._variants import Variant


def largest_change(case: Case, variants: list[Variant]) -> Iterator[Block]:
    """A sentence or two for the first section. They leave out the losses, which are a preference and no doubt."""
    leading = case.design["design_flood"]
    changes: dict[str, list[pd.Series]] = {}
    for variant in variants:
        if variant.kind != "Loss" and variant.floods is not None:
            choices = "thresholds" if variant.kind == "Threshold" else "families and priors"
            changes.setdefault(choices, []).append(variant.floods / leading - 1)
    for choices, parts in changes.items():
        every_change = pd.concat(parts)
        span = f"{signed_percent(every_change.min())} to {signed_percent(every_change.max())}"
        yield f"Other {choices} move the {case.lead} flood by {span}."


def section(case: Case, variants: list[Variant], refit: bool) -> Iterator[Block]:
    """A row for each variant, and any remarks on their fits."""
    if len(case.design) <= IN_DETAIL_UP_TO:
        table = _changes_by_site(case, variants)
        periods = "Each flood is followed by its change, and by its chance of being exceeded in a year"
    else:
        table = _changes_summarised(case, variants)
        periods = "The return periods are those of the changed floods"
    caption = (
        f"The {case.lead} {case.flood_name}, with one choice changed at a time. {periods}, by the predictive "
        "distribution of this report's own model. Small changes may be simulation noise."
    )
    yield Table(table, caption, words=["To"])
    yield Items([variant.remark for variant in variants if variant.remark])
    if not refit:
        yield "The model was not refitted with other families and priors, at the analyst's request."


def _predictive_periods(case: Case, floods: pd.Series) -> pd.Series:
    return case.posterior.return_period_quietly(floods, case.prob).set_index("site")["predictive"]


def _changes_by_site(case: Case, variants: list[Variant]) -> pd.DataFrame:
    """A column for each site, with the flood, its change and its predictive return period."""
    leading = case.design["design_flood"]
    sites = list(leading.index)
    periods = _predictive_periods(case, leading)
    rows = [["None", "as reported", *(f"{rounded(leading[site])} (1 in {years(periods[site])})" for site in sites)]]
    for variant in variants:
        if variant.floods is not None:
            change = variant.floods / leading - 1
            periods = _predictive_periods(case, variant.floods)
            cells = [
                f"{rounded(variant.floods[site])} ({signed_percent(change[site])}, 1 in {years(periods[site])})"
                for site in sites
            ]
            rows.append([variant.kind, variant.name, *cells])
    return pd.DataFrame(rows, columns=["Change", "To", *sites])


def _changes_summarised(case: Case, variants: list[Variant]) -> pd.DataFrame:
    """The median and the range of the changes over many sites."""
    leading = case.design["design_flood"]
    rows = []
    for variant in variants:
        if variant.floods is not None:
            change = variant.floods / leading - 1
            periods = _predictive_periods(case, variant.floods)
            rows.append(
                {
                    "Change": variant.kind,
                    "To": variant.name,
                    "Median change": signed_percent(change.median()),
                    "Lowest": signed_percent(change.min()),
                    "Highest": signed_percent(change.max()),
                    "Most affected": change.abs().idxmax(),
                    "Return periods": f"{years(periods.min())} to {years(periods.max())}",
                }
            )
    return pd.DataFrame(rows)
