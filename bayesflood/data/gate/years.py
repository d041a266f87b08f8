"""Place flows in years: a dated peak gets its year, and a series gives each year's maximum.

The formats call `place_in_years` on rows that may be either, and `annual_maxima` on what they know to be a series.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayesflood.data.checks import Table
from bayesflood.data.gate import cells
from bayesflood.data.gate.clock import time_of_day
from bayesflood.data.gate.codes import without_gap_codes
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.dates import OCTOBER, parse_dates, split_years, water_year
from bayesflood.data.gate.layouts import MONTH_COLUMNS
from bayesflood.data.gate.numbers import parse_numbers
from bayesflood.data.gate.series import annual_maxima
from bayesflood.data.gate.units import standard
from bayesflood.data.kinds import Kind
from bayesflood.data.names import LONGEST_VALUE

__all__ = ["annual_maxima", "place_in_years", "years_repeat"]

# With this many rows in one year at one site, a table is a series, and not a list of peaks.
_SERIES_FROM = 25
# As 1996-07-20, 20.07.1996, July 1996 or 19960720.
_LIKE_A_DATE = re.compile(r"\d[-/ ]+\w|\d\.\d+\.|[^\W\d]{3}.*\d{4}|^\d{8}$")
_DATE_PARTS = ["year", "month", "day"]


def place_in_years(frame: pd.DataFrame, options: Options, contents: Contents) -> None:
    """Set ``contents.maxima``: each row gets its year, or, if the rows are a series, each year its maximum.

    With ``attrs["calendar"]``, the columns ``year, month, day`` are numbers in that calendar of a climate model.
    """
    source = frame.attrs["source"]
    calendar = frame.attrs.get("calendar")
    contents.follows_kind = True
    if calendar is not None and years_repeat(frame) and _most_in_a_year(frame, frame) >= _SERIES_FROM:
        annual_maxima(
            _checked_series(frame, frame[_DATE_PARTS], contents, options.kind), options, contents, calendar=calendar
        )
        return
    if "year" in frame:
        frame = _tell_years_from_dates(frame)
    contents.maxima = frame
    if contents.format == MONTH_COLUMNS:
        _largest_month(frame, options, contents)
        return
    if "date" not in frame or ("year" in frame and not years_repeat(frame)):
        return

    # With one flood a year, 01/02/1996 is in 1996 whichever way it is read, and the user need not be asked.
    text = cells.as_text(frame["date"])
    surely_repeat = "year" in frame or len(frame) > 1000 * frame["site"].nunique()
    dates = parse_dates(text, source, options.dayfirst, months_matter=surely_repeat)
    most_in_a_year = _most_in_a_year(frame, dates)
    calendar_years_repeat = most_in_a_year > 1
    if (calendar_years_repeat or options.moves_the_year) and not surely_repeat:
        dates = parse_dates(text, source, options.dayfirst)

    if most_in_a_year >= _SERIES_FROM or options.daily:
        if options.whole_series:
            dates = dates.assign(seconds=time_of_day(frame, "date"))
        annual_maxima(_checked_series(frame, dates, contents, options.kind), options, contents)
    elif options.season is None and ("year" not in frame or frame["year"].equals(dates["year"])):
        start = options.year_start or 1
        if calendar_years_repeat and options.year_start is None and _one_per_water_year(frame, dates):
            start = OCTOBER
            contents.note(
                f"In {source}, calendar years repeat, so the years are taken to start in October (see year_start)."
            )
        frame["year"] = water_year(dates["year"], dates["month"], start)
        contents.follows_seasons = True


def _tell_years_from_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """A column headed ``year`` may hold whole dates, or make them up with ``month`` and ``day``."""
    if cells.is_numeric(frame["year"]) and not (frame["year"] >= 10**7).any():
        frame["year"] = frame["year"].astype(float)
    else:
        labels = split_years(cells.as_text(frame["year"]))
        if any(_LIKE_A_DATE.search(cell[:LONGEST_VALUE]) for cell in cells.sample(labels)):
            return frame.drop(columns="date", errors="ignore").rename(columns={"year": "date"})
        frame["year"] = parse_numbers(labels, ".")
    if "date" not in frame and "month" in frame and "day" in frame and years_repeat(frame):
        year, month, day = (cells.as_text(frame[name]) for name in _DATE_PARTS)
        frame["date"] = year + "-" + month + "-" + day
    return frame


def years_repeat(frame: pd.DataFrame) -> bool:
    """Whether any site has two rows in one year."""
    return bool(frame.duplicated(list(frame.columns.intersection(["site", "year"]))).any())


def _most_in_a_year(frame: pd.DataFrame, dates: pd.DataFrame) -> int:
    counts = pd.DataFrame({"site": pd.factorize(frame["site"])[0], "year": dates["year"].to_numpy()}).value_counts()
    return max(counts, default=0)


def _one_per_water_year(frame: pd.DataFrame, dates: pd.DataFrame) -> bool:
    return not years_repeat(frame.assign(year=water_year(dates["year"], dates["month"], OCTOBER)))


def _largest_month(frame: pd.DataFrame, options: Options, contents: Contents) -> None:
    """Each year's largest month, in a table that had a column for each. A year that lacks many is put aside."""
    flows = _checked_series(frame, frame[["year"]].assign(month=1, day=1), contents, options.kind)
    table = Table(frame, "maxima")
    table.years("year")
    table.refuse(
        frame.duplicated(["site", "year", "month"]), lambda row: f"the year {row.year} is repeated", "Keep one row."
    )
    flows = flows.assign(months=flows.groupby(["site", "year"])["value"].transform("count"))
    largest = flows.sort_values("value", na_position="first").drop_duplicates(["site", "year"], keep="last")
    above = largest["above"] if "above" in largest else pd.Series(False, largest.index)
    value = largest["value"]
    contents.maxima = largest[["site", "year"]].assign(value=value.mask(above), lower=value.where(above))
    contents.put_aside(
        largest["months"] < options.completeness * frame["month"].nunique(),
        f"under {options.completeness:.0%} of the months have a flow (see completeness)",
    )


def _checked_series(frame: pd.DataFrame, dates: pd.DataFrame, contents: Contents, kind: Kind) -> pd.DataFrame:
    """The rows that `annual_maxima` takes. Notes, and a unit that the rows state, go to ``contents``."""
    table = Table(frame[frame.columns.intersection(["site", "value", "lower", "upper", "unit", "flags"])], "series")
    table.site_ids()
    table.require(["value"])
    value = table.numbers("value")
    table.refuse(np.isinf(value), lambda _: "the flow is infinite", "Correct or remove it.")
    has_day = (dates["day"] > 0).to_numpy()
    table.refuse(~has_day & value.notna(), lambda _: "the date is incomplete", "A series needs every day's date.")
    series = dates.reset_index(drop=True).assign(site=table.frame["site"])
    value = without_gap_codes(value, series["site"], contents, kind)
    for bound, mark in (("lower", "above"), ("upper", "below")):
        if bound in frame:
            series[mark] = value.isna() & table.numbers(bound).notna()
            value = value.fillna(table.frame[bound])
    if "flags" in frame:
        series["flags"] = table.frame["flags"]
    if "unit" in frame:
        stated = cells.as_text(table.frame["unit"])
        units = stated.map({cell: standard(cell) for cell in stated.unique()})
        first = next((unit for unit in units.unique() if unit), "")
        table.refuse(
            (units != first) & value.notna(),
            lambda _: "the unit changes within a series",
            "Convert the series to one unit.",
        )
        contents.unit = first or contents.unit
    return series.assign(value=value)
