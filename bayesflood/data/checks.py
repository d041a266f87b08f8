"""The gate's last step: turn recognised tables into canonical ones, or say what is wrong and where.

`clean_maxima`, `clean_sites` and `clean_thresholds` each take one table, whether it came from a file or from Python.
They are written with `Table`, which knows how to point at a bad row.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, named_sites, some

FLOOD_COLUMNS = ["site", "year", "value", "lower", "upper", "historical"]
PERIOD_COLUMNS = ["site", "first_year", "last_year", "threshold", "exceedances"]
ONLY_SITE = "site"
"""The id of a site that the user did not name."""

# Wide enough for palaeofloods and for long simulated records.
_EARLIEST_YEAR = -100_000
_LATEST_YEAR = 1_000_000
_TRUE_WORDS = {"true", "1", "1.0", "yes", "y"}
_FALSE_WORDS = {"false", "0", "0.0", "no", "n", ""}


class Table:
    """A user's table, which can name any of its rows in an error.

    A reader sets ``frame.attrs["source"]`` to the file's name and indexes the rows by line number.
    """

    def __init__(self, frame: pd.DataFrame, role: str) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise DataError(f"The {role} must be a pandas DataFrame, not {type(frame).__name__}.")
        if "site" not in frame.columns and "site" in frame.index.names:
            frame = frame.reset_index()
        self.name = frame.attrs.get("source", f"the {role}")
        self._row_word = frame.attrs.get("row_word", "line" if "source" in frame.attrs else "row")
        self._labels = frame.index
        self.frame = frame.reset_index(drop=True).rename(columns=str)
        self.frame.attrs = {}
        repeated = self.frame.columns[self.frame.columns.duplicated()]
        if len(repeated):
            raise DataError(f"In {self.name}, the column {repeated[0]!r} appears twice. Rename or remove one.")

    def require(self, columns: Iterable[str]) -> None:
        """Raise unless the table has these columns."""
        for column in columns:
            if column not in self.frame:
                raise DataError(
                    f"In {self.name}, there is no column {column!r}; the columns are "
                    f"{some(self.frame.columns, 12) or '(none)'}. Add or rename one."
                )

    def refuse(self, bad: pd.Series | np.ndarray, problem: Callable[[pd.Series], str], cure: str) -> None:
        """Raise for the first bad row, if there is one. ``problem`` takes that row, and says what is wrong with it."""
        rows = np.flatnonzero(np.asarray(bad))
        if not rows.size:
            return
        row = self.frame.iloc[rows[0]]
        place = f"{self.name}, {self._row_word} {self._labels[rows[0]]}"
        if pd.notna(row.get("site")) and row["site"] not in ("", ONLY_SITE):
            place += f" (site {row['site']})"
        more = f" The same goes for {rows.size - 1} more." if rows.size > 1 else ""
        raise DataError(f"In {place}: {problem(row)}.{more} {cure}")

    def site_ids(self, default: str | None = None) -> None:
        """Make the column ``site`` text, and refuse blanks. ``default`` stands in if there is no such column."""
        if "site" not in self.frame and default is not None:
            self.frame["site"] = default
        self.require(["site"])
        codes, labels = pd.factorize(self.frame["site"])
        # A missing label has the code -1, which picks the blank at the end.
        names = np.array([site_id(label) for label in labels] + [""], dtype=object)
        self.frame["site"] = names[codes]
        self.refuse(self.frame["site"] == "", lambda _: "the site id is blank", "Give every row a site.")

    def numbers(self, column: str) -> pd.Series:
        """Make the column floats, all NaN if it is absent, and return it."""
        if column not in self.frame:
            self.frame[column] = np.nan
        given = self.frame[column]
        if given.dtype.kind in "Mmc":  # dates, durations or complex numbers
            raise DataError(f"In {self.name}, the column {column!r} holds {given.dtype}. Give plain numbers.")
        parsed = pd.to_numeric(given, errors="coerce").astype(float)
        self.refuse(
            parsed.isna() & given.notna(),
            lambda row: f"{column} is {row[column]!r}, not a number",
            "Correct it, or leave it blank if it is missing.",
        )
        self.frame[column] = parsed
        return parsed

    def years(self, column: str) -> pd.Series:
        """Make the column whole years, and return it as floats, with NaN for a blank."""
        years = self.numbers(column)
        self.refuse(
            years.notna() & ~((years % 1 == 0) & years.between(_EARLIEST_YEAR, _LATEST_YEAR)),
            lambda row: f"{column} is {row[column]:.10g}",
            "Give a whole year, such as 1996.",
        )
        self.frame[column] = years.astype("Int64" if years.isna().any() else "int64")
        return years


def site_id(label: object) -> str:
    """Site ids are text. A float that is a whole number came from an integer column with gaps."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label).strip()


class CleanMaxima(NamedTuple):
    """The floods in canonical order, every site that the table names, and notes on what was reinterpreted."""

    floods: pd.DataFrame
    sites: list[str]
    notes: list[BayesfloodWarning]


def clean_maxima(frame: pd.DataFrame, floor: float = 0.0) -> CleanMaxima:
    """Check a table of floods, none below the ``floor``. Each row that is kept has either a value or both bounds."""
    table = Table(frame, "maxima")
    if "lower" not in table.frame and "upper" not in table.frame:
        table.require(["value"])
    table.site_ids(default=ONLY_SITE)
    years = table.years("year")
    _check_flows(table, floor)
    floods = table.frame
    notes: list[BayesfloodWarning] = []
    censored = _choose_value_or_bounds(floods, floor, notes)
    floods["historical"] = _flags(table, "historical")

    gap = floods["value"].isna() & ~censored
    table.refuse(
        floods[["site", "year"]].where(~gap).duplicated() & years.notna() & ~gap,
        lambda row: f"the year {row.year} is repeated",
        "Keep one maximum per site and year, normally the larger. Peaks over a threshold and monthly values are not "
        "annual maxima, and a daily series needs its dates. A list of peaks goes to bf.atsite.Peaks and bf.PeaksModel.",
    )
    if gap.any():
        sites = floods["site"][gap].unique()
        count = f"{gap.sum()} rows have" if gap.sum() > 1 else "1 row has"
        notes.append(DataWarning(f"In {table.name}, {count} no flow, at {named_sites(sites)}: taken as gaps.", sites))
    extra = [column for column in floods if column not in FLOOD_COLUMNS]
    kept = floods.loc[~gap, FLOOD_COLUMNS + extra].sort_values(FLOOD_COLUMNS, ignore_index=True)
    return CleanMaxima(floods=kept, sites=sorted(floods["site"].unique()), notes=notes)


def _check_flows(table: Table, floor: float) -> None:
    value = table.numbers("value")
    lower = table.numbers("lower")
    upper = table.numbers("upper")
    table.refuse(
        (value < floor) | (lower < floor) | (upper < floor),
        lambda row: f"the flow {np.nanmin(row[['value', 'lower', 'upper']].astype(float)):g} is negative",
        "Correct it, or leave it blank if it is a code for a missing year. Water levels need quantity='level' "
        "(--quantity level).",
    )
    table.refuse(
        np.isinf(value) | np.isposinf(lower) | np.isneginf(upper),
        lambda _: "the flow is infinite",
        "Correct or remove it.",
    )
    table.refuse(
        lower > upper, lambda row: f"lower ({row.lower:g}) is above upper ({row.upper:g})", "Swap or correct them."
    )
    table.refuse(
        (value < lower) | (value > upper),
        lambda row: f"the value {row.value:g} is outside its own bounds",
        "Give a value for a measured flood, or bounds for a censored one.",
    )


def _choose_value_or_bounds(floods: pd.DataFrame, floor: float, notes: list[BayesfloodWarning]) -> pd.Series:
    """Leave each row its value or its bounds, in place, and return which rows are censored.

    Equal bounds are a value, and the bounds (floor, inf) say nothing.
    """
    value = floods["value"]
    lower = floods["lower"].fillna(floor)
    upper = floods["upper"].fillna(np.inf)
    exact = lower == upper
    censored = (lower < upper) & ((lower > floor) | np.isfinite(upper))
    overruled = censored & value.notna()
    if overruled.any():
        sites = floods["site"][overruled].unique()
        message = f"{overruled.sum()} floods at {named_sites(sites)} have a value and bounds; the bounds are used."
        notes.append(DataWarning(message, sites))
    floods["value"] = value.mask(exact, lower).mask(censored)
    floods["lower"] = lower.where(censored)
    floods["upper"] = upper.where(censored)
    return censored


def _flags(table: Table, column: str) -> pd.Series | bool:
    """A column of yes and no as booleans. A blank, or no such column, means no."""
    if column not in table.frame:
        return False
    given = table.frame[column]
    text = given.astype(object).where(given.notna(), "").astype(str)
    words = text.str.strip().str.lower()
    understood = words.isin(_TRUE_WORDS | _FALSE_WORDS)
    table.refuse(~understood, lambda row: f"{column} is {row[column]!r}", "Write true or false.")
    return words.isin(_TRUE_WORDS)


def clean_sites(frame: pd.DataFrame, role: str = "sites table") -> pd.DataFrame:
    """One row per site, in the order given."""
    table = Table(frame, role)
    table.site_ids()
    sites = table.frame
    table.refuse(sites["site"].duplicated(), lambda _: "the site is listed twice", "Keep one row per site.")
    for pair in (("lon", "lat"), ("x", "y")):
        if set(pair) <= set(sites):
            for column in pair:
                table.numbers(column)
    if {"lon", "lat"} <= set(sites):
        table.refuse(
            (sites["lat"].abs() > 90) | (sites["lon"].abs() > 360),
            lambda row: f"lon {row.lon:g}, lat {row.lat:g} is not on the globe",
            "Give decimal degrees, or name projected coordinates x and y.",
        )
    return sites[["site", *sites.columns.drop("site")]]


def clean_thresholds(frame: pd.DataFrame | None, default_site: str | None, floor: float = 0.0) -> pd.DataFrame:
    """Perception thresholds, by site and period."""
    table = Table(pd.DataFrame(columns=PERIOD_COLUMNS) if frame is None else frame, "thresholds")
    table.site_ids(default=default_site)
    table.require(["first_year", "last_year", "threshold"])
    first = table.years("first_year")
    last = table.years("last_year")
    table.refuse(~(first <= last), lambda _: "the period is blank or runs backward", "Give first_year <= last_year.")
    threshold = table.numbers("threshold")
    table.refuse(
        ~((threshold > floor) & np.isfinite(threshold)),
        lambda row: f"the threshold is {row.threshold:g}",
        "Give a positive flow, or remove the row if nothing is known of the period.",
    )
    count = table.numbers("exceedances").fillna(0)
    table.refuse(
        ~((count % 1 == 0) & count.between(0, last - first + 1)),
        lambda row: f"exceedances is {row.exceedances:g}",
        "Give a whole number, at most the number of years.",
    )
    periods = table.frame.assign(exceedances=count.astype("int64"))[PERIOD_COLUMNS]
    periods = periods.sort_values(["site", "first_year"])
    previous_end = periods.groupby("site")["last_year"].shift()
    table.refuse(
        (periods["first_year"] <= previous_end).sort_index(),
        lambda row: f"the period from {row.first_year} overlaps another",
        "Give each year one threshold.",
    )
    return periods.reset_index(drop=True)
