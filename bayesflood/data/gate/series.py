"""From a dated series to annual maxima or minima, with the years that are incomplete kept as a bound or put aside."""

from __future__ import annotations

from calendar import isleap, month_name

import numpy as np
import pandas as pd

from bayesflood.data.gate import minima
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.dates import OCTOBER, water_year
from bayesflood.data.gate.incomplete import notable
from bayesflood.errors import DataError, named_sites, some

_DAYS_IN_MONTH = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_FEBRUARY = 2
# A water year turns in the dry season, so for low flows the USGS starts its year in April.
_CLIMATIC_YEAR = 4
_WITHOUT_LEAP_YEARS = ("noleap", "365_day")


def annual_maxima(
    series: pd.DataFrame, options: Options, contents: Contents, usual_start: int = 1, calendar: str = "standard"
) -> None:
    """Set ``contents.maxima`` from rows of ``site, year, month, day, value``.

    A row may also have ``flags``, and ``above`` or ``below`` if its value is only a bound. ``usual_start`` is the first
    month of the agency's own year, which holds unless the options place another. ``calendar`` is as CF names it.
    With ``options.whole_series`` every row is kept, and ``seconds`` gives its time of day.
    """
    kind = options.kind
    contents.follows_kind = True
    series = series[series["day"] > 0].reset_index(drop=True)
    series = series.assign(value=series["value"].astype(float) if kind.is_level else _without_codes(series, contents))
    if kind.is_minimum:
        _annual_minima(series, options, contents, _CLIMATIC_YEAR if usual_start == OCTOBER else usual_start, calendar)
        return
    months = _months_of_season(options, usual_start)
    series = series.assign(ordinal=_ordinals(series))
    measured = series.loc[series["value"].notna(), ["site", "year", "month", "day", "ordinal"]]
    days = measured.drop_duplicates(["site", "year", "month", "day"])
    # Australia's megalitres are a volume, which one row a day makes a flow.
    if (contents.unit or "").upper() == "ML" and len(days) == len(measured):
        contents.unit = "ML/d"

    if options.whole_series:
        contents.maxima = _with_times(series)
        return

    maxima = _largest_rows(_in_season(series, months))
    counts = _in_season(days, months).groupby(["site", "year"]).size()
    maxima["days"] = counts.reindex(pd.MultiIndex.from_frame(maxima[["site", "year"]]), fill_value=0).to_numpy()
    days_needed = options.completeness * _days_in_season(months, maxima["year"], calendar)
    complete = (maxima["days"] >= days_needed) & (maxima["days"] > 0)
    # A level is judged by its height above the lowest water, which no datum changes.
    origin = maxima["site"].map(series.groupby("site")["value"].min()) if kind.is_level else 0.0
    kept = notable(maxima.assign(value=maxima["value"] - origin), complete, days)

    span = f"{month_name[months[0]]} to {month_name[months[-1]]}"
    contents.maxima = _with_bounds(maxima, complete, kept, kind.floor, contents)
    contents.follows_seasons = True
    contents.put_aside(
        ~complete & ~kept, f"under {options.completeness:.0%} of the days from {span} have a flow (see completeness)"
    )
    contents.format += f"; maxima of the series from {span}"


def _with_times(series: pd.DataFrame) -> pd.DataFrame:
    """The rows, with ``time`` in place of the parts of the date."""
    days = pd.to_datetime(series[["year", "month", "day"]], errors="coerce")
    if days.isna().any():
        year, month, day = series.loc[days.isna().idxmax(), ["year", "month", "day"]]
        raise DataError(
            f"{year:.0f}-{month:02.0f}-{day:02.0f} is no day of the standard calendar. Convert the series to that, as "
            "xarray's convert_calendar does."
        )
    times = days + pd.to_timedelta(series.get("seconds", 0), unit="s")
    return series.drop(columns=["month", "day", "seconds", "ordinal"], errors="ignore").assign(time=times)


def _annual_minima(series: pd.DataFrame, options: Options, contents: Contents, usual_start: int, calendar: str) -> None:
    """As `annual_maxima`, for the year's lowest value."""
    months = _months_of_season(options, usual_start)
    series = _in_season(series.assign(ordinal=_days_in_calendar(series, calendar)), months)
    lowest = minima.lowest_rows(series, options.kind.duration)
    counts = series.dropna(subset="value").groupby(["site", "year"])["ordinal"].nunique()
    lowest["days"] = counts.reindex(pd.MultiIndex.from_frame(lowest[["site", "year"]]), fill_value=0).to_numpy()
    days_needed = options.completeness * _days_in_season(months, lowest["year"], calendar)
    complete = (lowest["days"] >= days_needed) & lowest["value"].notna()

    span = f"{month_name[months[0]]} to {month_name[months[-1]]}"
    usable = minima.with_bounds(lowest, complete, options.kind.floor, contents)
    contents.follows_seasons = True
    contents.put_aside(
        ~usable, f"under {options.completeness:.0%} of the days from {span} have a value (see completeness)"
    )
    minima.note_split_spells(lowest[complete], series, contents)
    contents.format += f"; minima of the series from {span}"


def _days_in_calendar(series: pd.DataFrame, calendar: str) -> np.ndarray:
    """A count of days that rises by exactly one from each day to the next."""
    year, month, day = (series[part].to_numpy(dtype=int) for part in ("year", "month", "day"))
    if calendar == "360_day":
        return 360 * year + 30 * month + day
    if calendar in _WITHOUT_LEAP_YEARS:
        return _ordinals(series)
    first_of_month = (12 * (year - 1970) + month - 1).astype("datetime64[M]").astype("datetime64[D]")
    return first_of_month.astype(int) + day


def _without_codes(series: pd.DataFrame, contents: Contents) -> pd.Series:
    """The flows. One that runs backward is measured, and counts as zero; but a negative code is a gap.

    A code is a whole number that makes up most of a site's negative values, or is larger in size than its floods.
    """
    value = series["value"].astype(float)
    negative = series.loc[value < 0, ["site", "value"]]
    if negative.empty:
        return value
    repeats = negative.groupby(["site", "value"])["value"].transform("size")
    share = repeats / negative.groupby("site")["value"].transform("size")
    largest = negative["site"].map(value.groupby(series["site"]).max())
    codes = negative[((negative["value"] % 1 == 0) & (share > 0.5)) | (-negative["value"] > largest)]
    if len(codes):
        sites = codes["site"].unique()
        contents.note(f"{len(codes)} negative flows at {named_sites(sites)} are taken as gaps.", sites)
    return value.clip(lower=0).mask(series.index.isin(codes.index))


def _ordinals(series: pd.DataFrame) -> np.ndarray:
    """A count of days in any calendar, which is right to a day or two over a month."""
    days_before_month = np.cumsum(_DAYS_IN_MONTH) - _DAYS_IN_MONTH
    month = series["month"].to_numpy(dtype=int)
    return 365 * series["year"].to_numpy(dtype=int) + days_before_month[month - 1] + series["day"].to_numpy(dtype=int)


def _in_season(rows: pd.DataFrame, months: list[int]) -> pd.DataFrame:
    """The rows of these months, each under the year in which its season ends."""
    if len(months) < len(_DAYS_IN_MONTH):
        rows = rows[rows["month"].isin(months)]
    if months[-1] < months[0]:
        rows = rows.assign(year=water_year(rows["year"], rows["month"], months[0]))
    return rows


def _largest_rows(series: pd.DataFrame) -> pd.DataFrame:
    """The row of each site and year with the largest flow. Of equal ones, a lower bound wins, and then the last."""
    largest = series.groupby(["site", "year"])["value"].transform("max")
    peaks = series[(series["value"] == largest) | largest.isna()]
    order = ["site", "year", *peaks.columns.intersection(["above"]), "ordinal"]
    peaks = peaks.sort_values(order).drop_duplicates(["site", "year"], keep="last")
    wanted = ["site", "year", "value", "ordinal", "above", "below", "flags"]
    return peaks[[name for name in wanted if name in peaks]].reset_index(drop=True)


def _with_bounds(
    maxima: pd.DataFrame, complete: pd.Series, kept: pd.Series, floor: float, contents: Contents
) -> pd.DataFrame:
    """The table of floods, in which a value that is only a bound has moved to its column."""
    marks = maxima.reindex(columns=["above", "below"]).eq(True)
    above = kept | (complete & marks["above"])
    below = complete & marks["below"] & (maxima["value"] > floor)
    floods = maxima.drop(columns=["ordinal", "above", "below"], errors="ignore")
    for rows, cause in ((kept, "the year is incomplete"), (above & ~kept, "the largest flow is given as one")):
        if rows.any():
            sites = floods["site"][rows].unique()
            years = some(floods["year"][rows].astype(int).unique(), 8)
            contents.note(
                f"Kept as a lower bound at {named_sites(sites)}, because {cause}: {years}. A method that cannot use "
                "a bound takes record.values, which leaves it out.",
                sites,
            )
    if not (above | below).any():
        return floods
    value = floods["value"]
    return floods.assign(value=value.mask(above | below), lower=value.where(above), upper=value.where(below))


def _months_of_season(options: Options, usual_start: int) -> list[int]:
    """The months that count, in order, such as 11, 12, 1, 2."""
    first = options.season[0] if options.season else options.year_start or usual_start
    whole_year = [(first - 1 + step) % 12 + 1 for step in range(12)]
    if not options.season:
        return whole_year
    return whole_year[: whole_year.index(options.season[1]) + 1]


def _days_in_season(months: list[int], years: pd.Series, calendar: str) -> np.ndarray | int:
    if calendar == "360_day":
        return 30 * len(months)
    days = int(_DAYS_IN_MONTH[np.array(months) - 1].sum())
    if _FEBRUARY not in months or calendar in _WITHOUT_LEAP_YEARS:
        return days
    return np.where(years.map(isleap), days + 1, days)
