"""The section "Data": what was fitted, what is known of the ungauged sites, and what was set aside.

A long table of low outliers goes at the end of the page, where `_page` puts it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayesflood.data import Network
from bayesflood.data.classes import label_of
from bayesflood.data.geometry import column_named, coordinate_columns
from bayesflood.errors import DataWarning, counted
from bayesflood.hierarchical import RegionalFit
from bayesflood.report._blocks import Block, Items, Table, heading
from bayesflood.report._case import AT_THE_TOP_UP_TO, IN_DETAIL_UP_TO, Case

# A longer table is summarised, or moved to the end of the page.
_MOST_ROWS = 30


def section(case: Case) -> Iterator[Block]:
    """The data behind the result."""
    yield _overview(case.network)
    if len(case.gauged) <= IN_DETAIL_UP_TO:
        yield from _records(case)
    yield from _descriptors(case)
    yield from _set_aside(case)


def low_outliers_need_an_appendix(fit: RegionalFit) -> bool:
    """Whether too many gauges have low outliers to list them in this section."""
    return len(fit.low_outliers) > _MOST_ROWS


def low_outliers_table(fit: RegionalFit) -> Table:
    """A row for each gauge that has low outliers."""
    table = fit.low_outliers.set_axis(["Site", "Threshold", "Floods censored", "Of"], axis=1)
    return Table(table, "Low outliers, which count only as being under the threshold.")


def _overview(network: Network) -> str:
    """A paragraph that counts the floods of each kind."""
    maxima = network.maxima
    years = maxima["year"].dropna()
    span = "" if years.empty else f", from {years.min()} to {years.max()}"
    values = counted(len(maxima), f"annual {network.kind.noun}")
    words = (
        f"The data are {values} at {counted(maxima['site'].nunique(), 'gauge')}{span}. "
        f"Historical: {maxima['historical'].sum()}. Known only by bounds: {maxima['value'].isna().sum()}. "
        f"Perception thresholds: {len(network.thresholds)}."
    )
    undated = network.thresholds["exceedances"].sum()
    if undated:
        words += f" Further floods, known only to have exceeded one: {undated}."
    lengths = network.record_lengths[network.record_lengths > 0]
    if len(lengths) > 1:
        words += f" Records run from {lengths.min()} to {lengths.max()} years."
    return words


def _records(case: Case) -> Iterator[Block]:
    """The perception thresholds and every flood of the report's own gauges."""
    thresholds = case.network.thresholds
    own_thresholds = thresholds[thresholds["site"].isin(case.gauged)]
    maxima = case.network.maxima
    if not own_thresholds.empty:
        yield _thresholds_table(own_thresholds, maxima)
    for site in case.gauged:
        floods = [_flood_in_words(row) for row in maxima[maxima["site"] == site].itertuples()]
        yield f"The record at {site}. {'; '.join(floods)}."


def _thresholds_table(thresholds: pd.DataFrame, maxima: pd.DataFrame) -> Table:
    """Each period with all the floods that reached its threshold. The data's own count is of the undated ones alone."""
    least = maxima["value"].fillna(maxima["lower"])
    greatest = maxima["value"].fillna(maxima["upper"])
    dated = []
    doubtful = []
    for period in thresholds.itertuples():
        inside = (maxima["site"] == period.site) & maxima["year"].between(period.first_year, period.last_year)
        dated.append((inside & (least >= period.threshold)).sum())
        doubtful.append((inside & (least < period.threshold) & (greatest > period.threshold)).sum())

    undated = thresholds["exceedances"]
    table = thresholds.assign(threshold=thresholds["threshold"].map("{:,.7g}".format), exceedances=undated + dated)
    if undated.any():
        table["of_which_undated"] = undated
    if any(doubtful):
        table["others_whose_bounds_span_it"] = doubtful
    return Table(table.rename(columns=heading), "Perception thresholds, and the floods that reached them.")


def _flood_in_words(row: Any) -> str:
    """Such as "1950: 380 to 420 (historical)"."""
    year = "" if pd.isna(row.year) else f"{row.year}: "
    size = f"{row.lower:.7g} to {row.upper:.7g}" if pd.isna(row.value) else f"{row.value:.7g}"
    remark = " (historical)" if row.historical else ""
    return year + size + remark


def _descriptors(case: Case) -> Iterator[Block]:
    """The ungauged sites' descriptors beside their range among the gauges, which shows any extrapolation."""
    places = case.posterior.places()
    gauged = set(case.gauged)
    ungauged = [site for site in case.posterior.sites if site not in gauged]
    if not isinstance(case.fit, RegionalFit) or places is None or not 0 < len(ungauged) <= AT_THE_TOP_UP_TO:
        return

    gauges = case.fit.layout.gauges
    targets = places.set_index("site", drop=False).loc[ungauged]
    table = pd.DataFrame({"Site": [*ungauged, "Least among the gauges", "Greatest among the gauges"]})
    for name in case.fit.model.required_columns(gauges):
        if name in case.fit.layout.class_columns:
            table[name] = [*map(label_of, targets[column_named(targets, name)]), "", ""]
            continue
        at_targets = pd.to_numeric(targets[column_named(targets, name)])
        at_gauges = pd.to_numeric(gauges[column_named(gauges, name)])
        digits = 7 if name in coordinate_columns(gauges) else 5
        table[name] = [f"{value:.{digits}g}" for value in (*at_targets, at_gauges.min(), at_gauges.max())]
    if len(table.columns) > 1:
        yield Table(table, "What is known of the ungauged sites.")
    chosen = case.fit.layout.chosen
    if chosen is not None and len(ungauged) <= IN_DETAIL_UP_TO:
        known = pd.DataFrame(chosen.values(gauges))
        rows = [*chosen.values(targets), known.min(), known.max()]
        cells = pd.DataFrame(rows).T.map("{:.5g}".format, na_action="ignore").set_axis(table["Site"], axis=1)
        cells.insert(0, "Descriptor", chosen.names, allow_duplicates=True)
        yield Table(cells, "Their descriptors. A blank was filled in from the others.")


def _set_aside(case: Case) -> Iterator[Block]:
    """What the reader or the model left out, flagged or censored."""
    notes = [str(note) for note in case.posterior.warnings if isinstance(note, DataWarning)]
    left_out = case.network.set_aside
    if not notes and left_out.empty:
        yield "Nothing was set aside or reinterpreted."
        return

    yield "Set aside or reinterpreted:"
    yield Items(notes)
    if len(left_out) > _MOST_ROWS:
        left_out = left_out.groupby("reason", as_index=False).agg(floods=("site", "size"), sites=("site", "nunique"))
    if not left_out.empty:
        caption = f"{case.kind.noun.capitalize()}s that the reader left out."
        yield Table(left_out.rename(columns=str.capitalize), caption, words=["Reason"], write=case.kind.written)
    if isinstance(case.fit, RegionalFit) and not case.fit.low_outliers.empty:
        if low_outliers_need_an_appendix(case.fit):
            yield "The low outliers are listed gauge by gauge at the end."
        else:
            yield low_outliers_table(case.fit)
