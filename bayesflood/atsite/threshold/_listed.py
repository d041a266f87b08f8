"""The checks of a list of peaks that a user already holds."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayesflood.atsite.threshold._calendar import DAYS_IN_YEAR
from bayesflood.data.checks import ONLY_SITE, Table, site_id
from bayesflood.data.dated import Flows
from bayesflood.data.gate import cells, codes, frames, units
from bayesflood.data.gate.dates import parse_dates
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, ModelWarning, counted, named_sites

# With fewer peaks a year than this, the record's length is likely to be in months or days.
_LOWEST_RATE = 0.25
# More than this many, and the list is likely to be a series, or the length to be wrong.
_HIGHEST_RATE = 30


def rows_of(values: Any, times: Any, site: str, unit: str | None) -> Flows:
    """From the arguments of `Peaks`."""
    flows = frames.unmasked(values)
    if flows.ndim != 1 or not flows.size:
        raise DataError(
            f"The peaks must be a flat list of flows, such as a table's column; the shape is {flows.shape}."
        )
    rows = _when(frames.time_labels(values) if times is None else times, flows.size).assign(value=flows)
    about = getattr(values, "attrs", {})
    site = site_id(about.get("site", site) if site == ONLY_SITE else site)
    stated = frames.stated_unit(values)
    if stated and unit:
        rows["value"] = Table(rows, "peaks").numbers("value") * units.factor(
            units.standard(stated), units.standard(unit), "The list of peaks"
        )
    wanted = unit or stated
    return Flows(rows, site, units.standard(wanted) if wanted else None, notes=())


def checked_peaks(flows: Flows, threshold: float, length: float) -> tuple[pd.DataFrame, list[BayesfloodWarning]]:
    """Rows of ``time, year, value`` above the threshold, in order of time if that is known; and what they warn of."""
    site = flows.site
    where = named_sites([site])
    rows = _when(None, len(flows.rows)).assign(**dict(flows.rows.items()), site=site)
    table = Table(rows, "peaks")
    values = table.numbers("value").to_numpy()
    rows = table.frame.assign(year=table.years("year"))
    is_missing = ~np.isfinite(values) | codes.is_gap_code(values)
    table.refuse(is_missing, lambda row: f"the peak is {row.value:g}", "Remove it, and take any gap off record_length.")
    table.refuse(
        values < threshold,
        lambda row: f"the peak, {row.value:g}, is under the threshold, {threshold:g}",
        "Give whole flows, and the threshold above which the list is complete. with_threshold can then raise it.",
    )
    is_twice = rows["time"].notna() & rows["time"].duplicated()
    table.refuse(is_twice, lambda _: "an earlier peak has the same time", "Keep one peak for each flood.")
    if values.max() == threshold:
        raise DataError(f"No peak at {where} is above the threshold, {threshold:g}. Check both.")

    notes = [note for note in codes.doubtful_codes(rows) if str(note) not in map(str, flows.notes)]
    if ties := int((values == threshold).sum()):
        message = f"Set aside at {where}, as equal to the threshold and not above it: {counted(ties, 'peak')}."
        notes.append(DataWarning(message, [site]))
    rows = rows[values > threshold].sort_values(["year", "time"], kind="stable", ignore_index=True)
    return rows.drop(columns="site"), notes + _doubts(rows, length, site)


def _when(times: Any, count: int) -> pd.DataFrame:
    """``time, year``, from dates, years or nothing."""
    when = pd.DataFrame({"time": pd.Series(pd.NaT, range(count), dtype="datetime64[s]"), "year": np.nan})
    if times is None:
        return when
    if np.shape(times) != (count,):
        raise DataError(f"There are {count} peaks, and times has the shape {np.shape(times)}. Give one for each.")
    table = Table(pd.DataFrame({"times": pd.Index(times)}), "peaks")
    given = table.frame["times"]
    table.refuse(given.isna(), lambda _: "the time is missing", "Give every peak's time, or none.")
    if cells.is_numeric(given):
        return when.assign(year=table.years("times"))
    if given.dtype.kind == "M":
        return when.assign(time=given.dt.tz_localize(None), year=given.dt.year.astype(float))
    dates = parse_dates(cells.as_text(given), "the peaks' times", dayfirst=None)
    if (dates["day"] > 0).all():
        when["time"] = pd.to_datetime(dates)
    return when.assign(year=dates["year"])


def _doubts(rows: pd.DataFrame, length: float, site: str) -> list[BayesfloodWarning]:
    """Signs that the list, or its length, is not what it is said to be."""
    rate = len(rows) / length
    span = rows["year"].max() - rows["year"].min() + 1
    found = None
    if not _LOWEST_RATE <= rate <= _HIGHEST_RATE:
        found = f"come {rate:.3g} times a year. Check that they are independent, and that record_length is in years."
    elif rows["year"].notna().all() and rows["year"].is_unique and rate > 0.9:
        found = "come one to a year, as annual maxima do. Those go to SiteModel."
    elif length > span + 2 + 10 / rate or length < rows["year"].nunique() * 0.75 - 1:
        years = counted(rows["year"].nunique(), "year")
        found = f"fall in {years} within a span of {span:.0f}, and record_length is {length:g}. Check it."
    elif _often_adjacent(rows["time"], rate):
        found = (
            "often come within two days of the last, so they may not be independent. bf.atsite.peaks separates them."
        )
    return [ModelWarning(f"The peaks at {named_sites([site])} {found}", [site])] if found else []


def _often_adjacent(times: pd.Series, rate: float) -> bool:
    """Whether far more peaks come within two days of the last than chance would bring."""
    by_chance = 2 * rate / DAYS_IN_YEAR
    return bool((times.diff() <= pd.Timedelta(days=2)).mean() > 0.3 + 2 * by_chance)
