"""Delimited tables of maxima, sites and perception thresholds."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection

import pandas as pd

from bayesflood._files import PathLike
from bayesflood.data.readers._numbers import decimal_mark, parse_numbers
from bayesflood.data.readers._text import read_text, split_rows
from bayesflood.errors import BayesfloodWarning, DataWarning, FileError, some

_SITE = "site station gauge gage id site_id site_no station_id station_no station_number gauge_id no_station"
_MAXIMA_HEADINGS = {
    "site": _SITE,
    "year": "year water_year yr annee an",
    "value": "value flow peak peak_flow discharge q qmax amax annual_maximum debit valeur",
    "lower": "lower",
    "upper": "upper",
    "historical": "historical historic",
}
_SITES_HEADINGS = {"site": _SITE, "lon": "lon long longitude", "lat": "lat latitude", "x": "x", "y": "y"}
_THRESHOLD_HEADINGS = {
    "site": _SITE,
    **{name: name for name in ("first_year", "last_year", "threshold", "exceedances")},
}
_HEADER_WITHIN = 50


def read_maxima(path: PathLike, decimal: str | None) -> tuple[pd.DataFrame, list[BayesfloodWarning]]:
    frame = _read_table(path, _MAXIMA_HEADINGS, {"value", "lower", "upper"}, decimal, other_columns_numeric=False)
    unused = [name for name in frame if name not in _MAXIMA_HEADINGS]
    notes: list[BayesfloodWarning] = []
    if absent := [name for name in ("site", "year") if name not in frame and unused]:
        message = (
            f"{path} has no {' or '.join(absent)} column, and these are not used: {some(unused)}. "
            "If one of them holds it, rename it."
        )
        notes.append(DataWarning(message))
    return frame, notes


def read_sites(path: PathLike, decimal: str | None = None) -> pd.DataFrame:
    """A table of sites, with its ids as text."""
    return _read_table(path, _SITES_HEADINGS, {"site"}, decimal, other_columns_numeric=True)


def read_thresholds(path: PathLike, decimal: str | None) -> pd.DataFrame:
    return _read_table(path, _THRESHOLD_HEADINGS, {"threshold"}, decimal, other_columns_numeric=False)


def read_options(path: PathLike, decimal: str | None) -> pd.DataFrame:
    """Design options: a name, a capacity and perhaps a cost."""
    headings = {"option": "option name design", "capacity": "capacity flow", "cost": "cost construction"}
    return _read_table(path, headings, {"capacity"}, decimal, other_columns_numeric=False)


def _key(heading: str) -> str:
    """A heading without its case, accents, spacing, or a unit in brackets."""
    bare = re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", heading[:200])
    letters = unicodedata.normalize("NFKD", bare).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", letters.lower()).strip("_")


def _standard_names(header: list[str], headings: dict[str, str], source: str) -> list[str]:
    names = [cell or f"column_{number}" for number, cell in enumerate(header, 1)]
    keys = [_key(cell) for cell in header]
    for standard, aliases in headings.items():
        found = [i for i, key in enumerate(keys) if key == standard]
        found = found or [i for i, key in enumerate(keys) if key in aliases.split()]
        if len(found) > 1:
            raise FileError(
                f"In {source}, {' and '.join(repr(header[i]) for i in found)} could each be the {standard} "
                f"column. Name the right one, and no other, {standard!r}."
            )
        for i in found:
            names[i] = standard
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise FileError(f"In {source}, the column {repeated[0]!r} appears twice. Rename or remove one.")
    return names


def _header_row(rows: list[list[str]], headings: dict[str, str], needed: Collection[str], source: str) -> int:
    """The row that names a needed column and the most known ones; a title may stand above it."""
    standard = {alias: name for name, aliases in headings.items() for alias in aliases.split()}
    named = [{standard.get(_key(cell)) for cell in row} - {None} for row in rows[:_HEADER_WITHIN]]
    candidates = [i for i, names in enumerate(named) if names & set(needed)]
    if not candidates:
        wanted = next(name for name in headings if name in needed)
        raise FileError(
            f"{source} has no header with a {wanted!r} column; it starts with {some(rows[0])[:80]!r}. "
            f"Add a first line such as {','.join(list(headings)[:3])}."
        )
    return max(candidates, key=lambda i: len(named[i]))


def _read_table(
    path: PathLike,
    headings: dict[str, str],
    needed: Collection[str],
    decimal: str | None,
    *,
    other_columns_numeric: bool,
) -> pd.DataFrame:
    source = str(path)
    lines, rows, delimiter = split_rows(read_text(path), source)
    start = _header_row(rows, headings, needed, source)
    header, lines, rows = rows[start], lines[start + 1 :], rows[start + 1 :]
    while not header[-1]:
        header.pop()
    if len(header) == 1 and delimiter == ",":
        # With one column a comma separates nothing.
        rows, delimiter = [[",".join(row).rstrip(",")] for row in rows], ""
    width = len(header)
    for line, row in zip(lines, rows, strict=True):
        if len(row) < width or any(row[width:]):
            raise FileError(
                f"In {source}, line {line} has {len(row)} cells under {width} headings. Check for a cut-off "
                "line, a note below the table, or a comma inside a number."
            )
    names = _standard_names(header, headings, source)
    frame = pd.DataFrame([row[:width] for row in rows], columns=names, index=lines, dtype=object)
    numeric = [
        n for n in names if n not in ("site", "historical", "option") and (other_columns_numeric or n in headings)
    ]
    mark = decimal_mark([frame[name] for name in numeric], delimiter, source, decimal)
    for name in numeric:
        frame[name] = parse_numbers(frame[name], mark)
    frame.attrs["source"] = source
    return frame
