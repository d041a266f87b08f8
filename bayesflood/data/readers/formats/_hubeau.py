"""The tables of Hub'Eau, the French service of river data, as CSV or in a worksheet.

A code in each row says what it holds. The file does not say that its flows are in l/s and its levels in mm.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.dates import parse_dates
from bayesflood.data.gate.floods import maxima_table
from bayesflood.data.gate.numbers import parse_numbers
from bayesflood.data.kinds import Kind
from bayesflood.data.names import key
from bayesflood.data.readers.header import header_row, table_below
from bayesflood.data.readers.registry import BY_HEADINGS, Format, InputFile, register
from bayesflood.errors import FileError, some

_RESULTS = ("resultat_obs_elab", "resultat_obs")
# In order of preference: the peak of each day, that of each month, instantaneous flows, and daily means.
_FLOWS = ("QIXnJ", "QIXM", "Q", "QmnJ", "QmJ")
# The same for each quantity and extreme. Minima come from daily means, or else from instantaneous values.
_CODES = {
    ("flow", "max"): _FLOWS,
    ("flow", "min"): ("QmnJ", "QmJ", "Q"),
    ("level", "max"): ("HIXnJ", "HIXM", "H"),
    ("level", "min"): ("H",),
}
_MONTHLY = ("QIXM", "HIXM")
_FLAGS = {
    "donnee_brute": "provisional",
    "donnee_corrigee": "provisional",
    "donnee_pre_validee": "provisional",
    "douteuse": "doubtful",
    "reconstituee": "estimated",
    "estimee": "estimated",
}


def _recognises(file: InputFile) -> bool:
    return file.role == "maxima" and header_row(file.grid, _RESULTS) is not None


def _read(file: InputFile) -> Contents:
    start = header_row(file.grid, _RESULTS)
    assert start is not None
    contents = Contents("Hub'Eau (France)")
    return from_table(table_below(file.grid, start, contents), file.options, file.site, contents)


def from_table(table: pd.DataFrame, options: Options, site: str, contents: Contents) -> Contents:
    """Complete the contents from a table of text with Hub'Eau's headings, and ``source`` in its ``attrs``."""
    source = table.attrs["source"]
    columns = {key(heading).removesuffix("_elab"): cells for heading, cells in table.items()}
    if not {"date_obs", "resultat_obs", "grandeur_hydro"} <= set(columns) or table.empty:
        raise FileError(f"{source} lacks rows of a date, a result and grandeur_hydro. Download it with all its fields.")
    blank = pd.Series("", table.index, dtype=object)
    stations = columns.get("code_station", blank)
    ids = stations.mask(stations == "", columns.get("code_site", blank)).replace("", site)
    rows = pd.DataFrame({"site": ids, "date": columns["date_obs"], "value": columns["resultat_obs"]}, dtype=object)
    rows["flags"] = _flags([cells for name, cells in columns.items() if name.startswith("libelle_")], blank)

    codes = columns["grandeur_hydro"]
    chosen = _best_flows(codes, ids, source, options.kind, contents)
    rows = _over_whole_months(rows[chosen], codes[chosen].isin(_MONTHLY).to_numpy(), source, options)
    rows.attrs = {"delimiter": ",", **table.attrs}
    contents.unit = "mm" if options.kind.is_level else "l/s"
    maxima_table(rows, replace(options, daily=True, column=None), site, contents)

    if "longitude" in columns and "latitude" in columns:
        position = pd.DataFrame({"site": ids, "lon": columns["longitude"], "lat": columns["latitude"]})
        sites = position[chosen].drop_duplicates("site").reset_index(drop=True)
        for axis in ("lon", "lat"):
            sites[axis] = parse_numbers(sites[axis].str.replace(",", "."), ".")
        contents.sites = sites if sites.notna().all(axis=None) else None
    return contents


def _flags(labels: list[pd.Series], blank: pd.Series) -> pd.Series:
    flags = blank
    for cells in labels:
        words = {cell: f", {_FLAGS[key(cell)]}" if key(cell) in _FLAGS else "" for cell in cells.unique()}
        flags = flags + cells.map(words).astype(object)
    return flags.str.removeprefix(", ")


def _best_flows(codes: pd.Series, ids: pd.Series, source: str, kind: Kind, contents: Contents) -> np.ndarray:
    """Marks the rows of each site's one quantity that comes nearest to its peaks."""
    wanted = _CODES[kind.quantity, kind.extreme]
    rank = codes.map({code: index for index, code in enumerate(wanted)}).astype(float)
    chosen = (rank == rank.groupby(ids.to_numpy()).transform("min")).to_numpy()
    others = codes[~chosen].unique()
    if not chosen.any() and not kind.is_flood:
        raise FileError(f"{source} holds {some(others)}, which gives no {kind.noun}s. Download {' or '.join(wanted)}.")
    if not chosen.any():
        what = "a stage" if all(code.startswith("H") for code in others) else "no series of peak or daily flows"
        raise FileError(f"{source} holds {some(others)}, which is {what}. Download QIXnJ, QIXM or QmnJ.")
    if len(others):
        contents.note(f"In {source}, {some(codes[chosen].unique())} is read, and the rows of {some(others)} are not.")
    return chosen


def _over_whole_months(rows: pd.DataFrame, monthly: np.ndarray, source: str, options: Options) -> pd.DataFrame:
    """A month's maximum stands for each of its days, so that a year is judged complete as in a daily series."""
    if not monthly.any():
        return rows
    dates = parse_dates(rows["date"][monthly], source, options.dayfirst).fillna(0).astype(int)
    if (dates["month"] == 0).any():
        raise FileError(f"In {source}, line {dates['month'].idxmin()} has no month. Write its date as 1996-07-01.")
    months = ((dates["year"] - 1970) * 12 + dates["month"] - 1).to_numpy().astype("datetime64[M]")
    days = [np.arange(month, month + np.timedelta64(1, "M"), dtype="datetime64[D]") for month in months]
    spread = rows[monthly].iloc[np.repeat(np.arange(len(days)), [len(month) for month in days])]
    return pd.concat([rows[~monthly], spread.assign(date=np.concatenate(days).astype(str))]).astype(object)


register(Format(name="Hub'Eau", precedence=BY_HEADINGS, recognises=_recognises, read=_read))
