"""Python's own containers at the gate: arrays, masked arrays, and what pandas and xarray label.

`table_of` makes a table of one site's arrays, and `contents_of` reads any DataFrame as a format reads a file.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayesflood.data.checks import ONLY_SITE, Table
from bayesflood.data.gate import units, usgs
from bayesflood.data.gate.cells import as_text
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.dates import looks_like_dates, split_years
from bayesflood.data.gate.floods import PLAIN_TABLE, maxima_table
from bayesflood.data.gate.headings import MAXIMA, name_of
from bayesflood.errors import DataError, FileError

_TIME_NAMES = MAXIMA["year"] | MAXIMA["date"]
# Unnamed whole numbers in this range are taken as years, and any others as the numbers of rows.
_FIRST_YEAR = 1700
_LAST_YEAR = 2200


def contents_of(frame: pd.DataFrame, options: Options | None = None) -> Contents:
    """The floods of a user's DataFrame."""
    options = options or Options()
    name = Table(frame, "maxima").name
    try:
        if usgs.holds_floods(frame):
            return usgs.floods(frame, options)
        table = _with_labels_as_columns(frame)
        table.attrs = {"source": name, "row_word": "line" if "source" in frame.attrs else "row"}
        if "calendar" in frame.attrs:
            table.attrs["calendar"] = frame.attrs["calendar"]
        stated = frame.attrs.get("units") or frame.attrs.get("unit")
        contents = Contents(PLAIN_TABLE, table, unit=units.standard(stated) if isinstance(stated, str) else None)
        contents.heading = frame.attrs.get("heading", "")
        if table.empty:
            contents.follows_kind = True
            contents.maxima = table.reindex(columns=table.columns.union(["site", "value"]))
        else:
            maxima_table(table, options, ONLY_SITE, contents)
    except FileError as error:
        cure = " These options are bf.read's, which takes the table saved by to_csv." if "(--" in str(error) else ""
        raise DataError(f"{error}{cure}") from None
    return contents


def _with_labels_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with text headings, and a column for each level of the index that gives the site or the time."""
    table = pd.DataFrame(frame).rename(columns=str)
    names = {name_of(heading) for heading in table}
    for number in range(frame.index.nlevels):
        labels = frame.index.get_level_values(number)
        heading = time_heading(labels)
        # Beside a column of sites or times, unnamed numbers are those of the rows.
        counts_rows = labels.name is None and heading == "year" and bool(names & (MAXIMA["site"] | _TIME_NAMES))
        if name_of(str(labels.name)) in MAXIMA["site"] and not names & MAXIMA["site"]:
            table["site"] = labels
        elif heading is not None and not names & MAXIMA[heading] and not counts_rows:
            table[heading] = labels
    if table.index.nlevels > 1 or table.index.name is not None or table.index.dtype.kind not in "iu":
        table = table.reset_index(drop=True)
    return table


def time_heading(labels: pd.Index) -> str | None:
    """``year`` or ``date`` if that is what these labels are, by their name or their values."""
    if labels.nlevels > 1 or labels.empty:
        return None
    if labels.dtype.kind == "M" or hasattr(labels[0], "month"):
        return "year" if isinstance(labels, pd.PeriodIndex) and labels.freqstr.startswith("Y") else "date"
    if name_of(str(labels.name)) in MAXIMA["year"]:
        return "year"
    first = pd.Series(labels[:200])
    if labels.dtype.kind not in "fiu" and looks_like_dates(first):
        return "date"
    written = pd.Series(labels) if labels.dtype.kind in "fiu" else split_years(as_text(pd.Series(labels)))
    numbers = pd.to_numeric(written, errors="coerce")
    is_site = name_of(str(labels.name)) in MAXIMA["site"]
    if not is_site and (numbers.between(_FIRST_YEAR, _LAST_YEAR) & (numbers % 1 == 0)).all():
        return "year"
    return "date" if name_of(str(labels.name)) in ("date", "datetime") else None


def time_labels(values: Any) -> pd.Index | None:
    """The years or dates that label a Series or a flat DataArray, or None."""
    if isinstance(values, pd.Series):
        levels = [values.index.get_level_values(number) for number in range(values.index.nlevels)]
    else:
        coords = getattr(values, "coords", {})
        names = sorted(coords, key=lambda name: name != "year")
        levels = [pd.Index(coords[name].to_numpy(), name=name) for name in names if coords[name].ndim == 1]
    return next((labels for labels in levels if time_heading(labels) is not None), None)


def calendar_columns(moments: Any) -> tuple[dict[str, list[int]], str] | None:
    """``year, month, day`` and the calendar's name, if these are the dates of a climate model, as cftime has them."""
    if not len(moments) or not hasattr(moments[0], "calendar"):
        return None
    parts = {part: [getattr(moment, part) for moment in moments] for part in ("year", "month", "day")}
    return parts, moments[0].calendar


def table_of(values: Any, site: str, **arrays: Any) -> pd.DataFrame:
    """One site's table, with a column for each array that is not None, and whatever the flows' labels say."""
    if isinstance(values, pd.DataFrame) and all(array is None for array in arrays.values()):
        has_site = any(name_of(str(name)) in MAXIMA["site"] for name in (*values.columns, *values.index.names))
        return values if has_site or site == ONLY_SITE else values.assign(site=site)
    columns = {name: unmasked(array) for name, array in {"value": values, **arrays}.items() if array is not None}
    if any(column.ndim != 1 or column.shape != columns["value"].shape for column in columns.values()):
        shapes = ", ".join(f"{name} {column.shape}" for name, column in columns.items())
        raise DataError(f"A record needs flat arrays of one length; got {shapes}.")
    if isinstance(values, pd.Series) and len(columns) == 1 and usgs.holds_floods(values.to_frame()):
        return values.to_frame() if site == ONLY_SITE else values.to_frame().assign(site=site)

    table = pd.DataFrame({"site": site, **columns})
    labels = None if "year" in columns else time_labels(values)
    if labels is not None and (model_dates := calendar_columns(labels)):
        table = table.assign(**model_dates[0])
        table.attrs["calendar"] = model_dates[1]
    elif labels is not None:
        table[time_heading(labels)] = labels
    if labels is not None and isinstance(values, pd.Series) and values.index.nlevels > 1:
        # Another level that names sites must not be lost, or their flows would be read as one series.
        for number, name in enumerate(values.index.names):
            level = values.index.get_level_values(number)
            if (
                level.nunique() > 1
                and (name is None or name_of(str(name)) in MAXIMA["site"])
                and not time_heading(level)
            ):
                table["site"] = level
    table.attrs["unit"] = stated_unit(values)
    if isinstance(getattr(values, "name", None), str):
        table.attrs["heading"] = values.name
    return table


def stated_unit(values: Any) -> str | None:
    """From an attribute, or from the name. To pick a column of levels by its name is to ask for it, in any unit."""
    stated = getattr(values, "attrs", {})
    heading = getattr(values, "name", None)
    in_name = None
    if isinstance(heading, str):
        in_brackets = heading.endswith((")", "]"))
        in_name = (units.split_flow_heading(heading) if in_brackets else units.split_heading(heading)).unit
    return stated.get("units") or stated.get("unit") or (None if in_name in units.STAGE_UNITS else in_name)


def unmasked(array: Any) -> np.ndarray:
    """The array, with NaN for each entry that is masked."""
    if not np.ma.is_masked(array):
        return np.asarray(array)
    kind = float if array.dtype.kind in "fiub" else object
    return np.asarray(array.astype(kind).filled(np.nan))
