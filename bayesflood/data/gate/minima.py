"""From a dated series to annual minima: of single readings, or of the means of so many days in a row.

`series` calls this, once each row has the year to which its season belongs.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesflood.data.gate.contents import Contents
from bayesflood.errors import ModelWarning, named_sites, some

# Two years' minima that are this close in time are of one dry spell.
_ONE_SPELL_DAYS = 45
# A few such pairs come of any choice of year.
_MOST_SPLIT_SHARE = 0.15
_FEWEST_SPLIT = 3


def lowest_rows(series: pd.DataFrame, duration: int | None) -> pd.DataFrame:
    """For each site and year, the least ``value`` and the ``ordinal`` of its day; NaN if the year has none.

    The rows have ``site, year, ordinal, value``, and their ordinals count the days exactly. A mean needs all of its
    days, in one year. A reading that is only an upper bound makes the minimum one, which ``below`` marks.
    """
    marks = series.reindex(columns=["above", "below"]).eq(True)
    series = series.assign(value=series["value"].mask(marks["above"]), below=marks["below"])
    if duration is not None:
        series = _running_means(series, duration)
    lowest = series.sort_values(["value", "below", "ordinal"], ascending=[True, False, True], na_position="last")
    lowest = lowest.drop_duplicates(["site", "year"]).sort_values(["site", "year"], ignore_index=True)
    return lowest[lowest.columns.intersection(["site", "year", "value", "ordinal", "below", "flags"])]


def _running_means(series: pd.DataFrame, duration: int) -> pd.DataFrame:
    """A row for each day, with the mean of the daily means that end on it."""
    days = series.groupby(["site", "year", "ordinal"], as_index=False).agg({"value": "mean", "below": "any"})
    first = days.shift(duration - 1)
    is_unbroken = (first["site"] == days["site"]) & (first["year"] == days["year"])
    is_unbroken &= days["ordinal"] - first["ordinal"] == duration - 1
    # Each window is summed afresh, since a running total would leave a trace of flow in a dry week.
    window = np.ones(duration)
    means = np.convolve(days["value"], window)[: len(days)] / duration
    bounded = np.convolve(days["below"], window)[: len(days)] > 0
    return days.assign(value=np.where(is_unbroken, means, np.nan), below=bounded)


def with_bounds(minima: pd.DataFrame, complete: pd.Series, floor: float, contents: Contents) -> pd.Series:
    """Set ``contents.maxima``, and return which years it can use.

    Gauges are shut or run dry in the worst droughts. So an incomplete year that went lower than every complete one is
    kept, as an upper bound.
    """
    least = minima["value"].where(complete).groupby(minima["site"]).transform("min")
    kept = ~complete & (minima["value"] < least)
    if kept.any():
        sites = minima["site"][kept].unique()
        years = some(minima["year"][kept].astype(int).unique(), 8)
        contents.note(
            f"Kept as an upper bound at {named_sites(sites)}, because the year is incomplete: {years}. A method that "
            "cannot use a bound needs a lower completeness.",
            sites,
        )
    value = minima["value"]
    bounded = (kept | (complete & minima["below"])) & (value > floor)
    rows = minima.drop(columns=["ordinal", "below"])
    contents.maxima = rows.assign(value=value.mask(bounded), upper=value.where(bounded))
    return complete | kept


def note_split_spells(minima: pd.DataFrame, series: pd.DataFrame, contents: Contents) -> None:
    """Warn of the sites where the turn of the year often cuts one dry spell into two minima."""
    # A river may be at its least, such as dry, for much of the year. The day of such a minimum says nothing.
    lowest = series.merge(minima[["site", "year", "value"]]).groupby(["site", "year"]).size()
    is_dated = ~pd.MultiIndex.from_frame(minima[["site", "year"]]).isin(lowest.index[lowest > _ONE_SPELL_DAYS])
    apart = minima["ordinal"].where(is_dated).groupby(minima["site"]).diff()
    pairs = (apart <= _ONE_SPELL_DAYS).groupby(minima["site"]).agg(["sum", "mean"])
    sites = pairs.index[(pairs["sum"] >= _FEWEST_SPLIT) & (pairs["mean"] > _MOST_SPLIT_SHARE)]
    if sites.empty:
        return
    wettest = int(series[series["site"] == sites[0]].groupby("month")["value"].mean().idxmax())
    message = (
        f"At {named_sites(sites)} the year turns in the dry season, so one dry spell often gives two years their "
        f"minimum, and the minima are too low. Start the year in a wet month: year_start={wettest} "
        f"(--year-start {wettest})."
    )
    contents.notes.append(ModelWarning(message, sites))
