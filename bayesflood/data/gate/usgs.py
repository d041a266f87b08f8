"""The USGS's tables of peaks, and of daily or instantaneous values, however they come.

RDB files, CSV exports, GeoJSON, and the tables of the packages dataretrieval and dataRetrieval have one of two sets of
headings: those of the National Water Information System (NWIS), or those of the Water Data API. `holds_floods` knows
both, and `floods` reads them. The cells may be text or typed, and the site and the time may be in the index.
`usgs_codes` says what a peak's codes mean, and `usgs_stations` reads lists of stations.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.data.checks import ONLY_SITE, Table
from bayesflood.data.gate.clock import time_of_day
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.dates import OCTOBER, parse_dates, water_year
from bayesflood.data.gate.levels import cure_for_lack
from bayesflood.data.gate.numbers import MISSING_CODES, MISSING_WORDS, decimal_mark, parse_numbers
from bayesflood.data.gate.series import annual_maxima
from bayesflood.data.gate.units import CUBIC_FEET, standard
from bayesflood.data.gate.usgs_codes import CODES_OF_QUALIFIERS, Peak, from_peaks, split_codes
from bayesflood.data.gate.usgs_stages import from_stages
from bayesflood.data.gate.usgs_stations import API_SITE, positions, station_numbers
from bayesflood.data.kinds import Kind
from bayesflood.errors import FileError, counted, some

PEAK_COLUMN = "peak_va"
DISCHARGE = "00060"
"""The USGS's parameter code for discharge in cubic feet per second."""
PEAK_STAGE_COLUMN = "gage_ht"
PARAMETERS = {"flow": DISCHARGE, "level": "00065"}
"""The code of each quantity."""

# As 00060, 00060_Mean, 149045_00060_00003, or R's X_00060_00003. The column of its codes ends in _cd.
_SERIES_COLUMN = re.compile(rf"(.*_)?{DISCHARGE}(?!.*_cd$)(_.*)?")
_SERIES_ENDINGS = ("_cd", "_mean", "_maximum", "_00001", "_00003")
_STAGE_COLUMN = re.compile(r"gage_ht|(.*_)?00065(_.*)?")
_DAILY_MEAN = "00003"
# The endings of a day's least value, which is no flood, and of its greatest. The first is the statistic's code.
_OTHER_EXTREME = {"max": ("_00002", "_minimum", "_min"), "min": ("_00001", "_maximum", "_max")}
_TIME_COLUMNS = ("peak_dt", "datetime", "time", "date", "dv_dt")
_FLAGS = {
    "E": "estimated",
    "ESTIMATED": "estimated",
    "P": "provisional",
    "PROVISIONAL": "provisional",
    "ICE": "ice",
    "BKW": "backwater",
    "BACKWATER": "backwater",
}
_GREATER_THAN = {">", "GREATERTHAN"}


def holds_floods(frame: pd.DataFrame, column: str | None = None) -> bool:
    """Whether this is a USGS table of peaks or of a series. ``column`` is the user's choice of flows, if any."""
    return are_headings([*frame.columns, *frame.index.names], column)


def are_headings(headings: Iterable[Any], column: str | None = None) -> bool:
    """Whether these head such a table. Not if the user has made a column of flows of their own beside them."""
    names = {plain_heading(heading) for heading in headings if heading}
    if not names & {*_TIME_COLUMNS, "water_year"} and not {"year", "peak_cd"} <= names:
        return False
    if API_SITE in names and "value" in names:
        has_quantity = bool(names & {"parameter_code", "unit_of_measure"})
        return has_quantity and "site" not in names and plain_heading(column or "value") == "value"
    discharges = [name for name in names if _is_discharge(name)]
    # Among other plain headings, 00060 may be the id of a site.
    is_signed = bool(names & {"site_no", PEAK_COLUMN}) or any(name.endswith(_SERIES_ENDINGS) for name in names)
    if not is_signed and names - {DISCHARGE, *_TIME_COLUMNS}:
        return False
    if column is not None and plain_heading(column) in names:
        return plain_heading(column) in discharges
    only_stage = "site_no" in names and any(_STAGE_COLUMN.fullmatch(name) and "00065" in name for name in names)
    return "value" not in names and bool(discharges or (only_stage and "flow" not in names))


def floods(frame: pd.DataFrame, options: Options, site: str = ONLY_SITE, medium: str = "table") -> Contents:
    """The floods of a table that `holds_floods`, by water year.

    ``site`` is their id if the table has none, and ``medium`` is what the user is told that it was read from.
    """
    table = _plain(frame)
    source = table.attrs["source"]
    rows_given = len(table)
    kind = options.kind
    unit = "ft" if kind.is_level else CUBIC_FEET
    if API_SITE in table and "value" in table:
        table, unit = _api_rows(table, kind, unit)
        column = "value"
        is_peaks = "water_year" in table or "peak_since" in table or "peak_id" in table
    else:
        column = column_of_values(list(table.columns), source, options)
        is_peaks = column in (PEAK_COLUMN, PEAK_STAGE_COLUMN)

    id_column = next((name for name in ("site", "site_no", API_SITE) if name in table), None)
    table["site"] = site if id_column is None else station_numbers(table[id_column])
    if column == PEAK_STAGE_COLUMN and not kind.is_minimum:
        contents = _from_peak_stages(table, options, f"USGS peak stages ({medium})")
    elif is_peaks:
        contents = _from_peaks(table, column, options, f"USGS peaks ({medium})")
    else:
        contents = _from_series(table, column, options, f"USGS daily values ({medium})")
    contents.unit = unit
    if id_column == API_SITE:
        contents.sites = _sites(table)
    if len(table) < rows_given:
        others = counted(rows_given - len(table), "row")
        unwanted = "discharges" if kind.is_level else "stages"
        contents.note(f"In {source}, {unwanted} and other quantities are not read: {others}.")
    return contents


def column_of_values(names: list[str], source: str, options: Options) -> str:
    """The one column of discharge, or of stage if that is wanted, among NWIS's headings, which are in lower case."""
    kind = options.kind
    what = "stage" if kind.is_level else "discharge"
    stages = [name for name in names if _STAGE_COLUMN.fullmatch(name) and not name.endswith("_cd")]
    found = stages if kind.is_level else [name for name in names if _is_discharge(name)]
    if options.column is not None and plain_heading(options.column) in found:
        return plain_heading(options.column)
    found = [name for name in found if not name.endswith(_OTHER_EXTREME[kind.extreme])]
    if len(found) > 1:
        raise FileError(
            f"In {source}, {some(map(repr, found))} could each be the {what}. Keep one, or read the file with "
            "column= (--column)."
        )
    if not found and stages and not kind.is_level:
        raise FileError(f"{source} has no column of discharge: {stages[0]!r} is a stage. {cure_for_lack(kind)}")
    if not found:
        raise FileError(
            f"{source} has no column of {what}: it has {some(names, 12)}. Download the parameter "
            f"{PARAMETERS[kind.quantity]}."
        )
    return found[0]


def plain_heading(heading: Any) -> str:
    """As the USGS writes it. A unit in brackets stays, since the flows under it may have been converted."""
    return str(heading).strip().lower().replace(" ", "_")


def _is_discharge(name: str) -> bool:
    return name == PEAK_COLUMN or bool(_SERIES_COLUMN.fullmatch(name))


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with headings in lower case, and the site and the time as columns."""
    table = pd.DataFrame(frame)
    in_index = [
        name for name in table.index.names if plain_heading(name) in ("site_no", API_SITE, "water_year", *_TIME_COLUMNS)
    ]
    if in_index:
        table = table.reset_index([name for name in in_index if name not in table]).reset_index(drop=True)
    table = table.rename(columns=plain_heading)
    table.attrs = {"source": "the USGS table", "delimiter": ","} | frame.attrs
    table.attrs.setdefault("row_word", "line" if "source" in frame.attrs else "row")
    repeated = table.columns[table.columns.duplicated()]
    if len(repeated):
        raise FileError(f"In {table.attrs['source']}, the column {repeated[0]!r} appears twice. Rename or remove one.")
    return table


def _text(table: pd.DataFrame, name: str) -> pd.Series:
    """A column as text, blank where it is missing or absent. A whole number loses the .0 that a gap gave it."""
    if name not in table:
        return pd.Series("", table.index, dtype=object)
    cells = table[name]
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:
        # The API's qualifiers are lists.
        codes, distinct = pd.factorize(cells.map(str))
    texts = [str(cell).strip().removesuffix(".0") for cell in distinct]
    # A missing cell has the code -1, which picks the blank at the end.
    known = ["" if text.lower() in MISSING_WORDS else text for text in texts] + [""]
    return pd.Series(np.array(known, dtype=object)[codes], table.index, dtype=object)


def _api_rows(table: pd.DataFrame, kind: Kind, usual_unit: str) -> tuple[pd.DataFrame, str]:
    """The rows of the wanted quantity, and their unit. The API mixes them with others, and means with extremes."""
    source = table.attrs["source"]
    units = _text(table, "unit_of_measure")
    units = units.map({unit: standard(unit or usual_unit) for unit in units.unique()}).astype(object)
    if "parameter_code" in table:
        # A spreadsheet strips the codes of their zeros.
        wanted = _text(table, "parameter_code").str.zfill(5) == PARAMETERS[kind.quantity]
    else:
        wanted = units.str.endswith("/s") != kind.is_level
    statistics = _text(table, "statistic_id").str.zfill(5)
    wanted &= "_" + statistics != _OTHER_EXTREME[kind.extreme][0]
    if kind.is_minimum and (statistics[wanted] == _DAILY_MEAN).any():
        wanted &= statistics == _DAILY_MEAN
    if table.empty:
        raise FileError(f"{source} has a header and no flows. Check the station and the dates that were asked for.")
    if not wanted.any() and kind.is_level:
        raise FileError(f"{source} has no stages. {cure_for_lack(kind)}")
    if not wanted.any():
        raise FileError(
            f"{source} has no peak discharges or daily flows, but stages or another quantity. Download the parameter "
            f"{DISCHARGE}."
        )
    stated = sorted(units[wanted].unique())
    if len(stated) > 1:
        raise FileError(f"{source} has discharges in {some(stated)}. Download them in one unit.")
    return table[wanted].copy(), stated[0]


def _flows(table: pd.DataFrame, column: str, options: Options) -> pd.Series:
    """Numbers, and as text any cell that is neither a number nor a gap."""
    if pd.api.types.is_numeric_dtype(table[column]):
        flows = table[column].astype(float)
        return flows.mask(flows.isin(MISSING_CODES))
    cells = _text(table, column)
    mark = decimal_mark([cells], table.attrs["delimiter"], table.attrs["source"], options.decimal)
    return parse_numbers(cells, mark, flows=not options.kind.is_level)


def _dates(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """``year, month, day``, which are NaN where the table gives no date."""
    name = next((name for name in _TIME_COLUMNS if name in table), "time")
    if name in table and table[name].dtype.kind == "M":
        times = table[name].dt
        return pd.DataFrame({"year": times.year, "month": times.month, "day": times.day}).astype(float)
    return parse_dates(_text(table, name), table.attrs["source"], options.dayfirst)


def _from_peaks(table: pd.DataFrame, column: str, options: Options, name: str) -> Contents:
    source = table.attrs["source"]
    row_word = table.attrs["row_word"]
    flows = _flows(table, column, options)
    numbers = pd.to_numeric(flows, errors="coerce")
    unreadable = flows[numbers.isna() & flows.notna()]
    if len(unreadable):
        raise FileError(
            f"In {source}, {row_word} {unreadable.index[0]}: {unreadable.iloc[0]!r} is not a number. Check for a "
            "cut-off line or shifted columns."
        )

    qualifiers = [re.findall(r"[A-Z]+", cell.upper()) for cell in _text(table, "qualifier")]
    codes = [
        split_codes(cell) + [CODES_OF_QUALIFIERS[word] for word in words if word in CODES_OF_QUALIFIERS]
        for cell, words in zip(_text(table, "peak_cd"), qualifiers, strict=True)
    ]
    rows = zip(table.index, table["site"], _water_years(table, options), numbers, codes, strict=True)
    contents = from_peaks(name, source, [Peak(*row) for row in rows])
    contents.floods.attrs["row_word"] = row_word
    contents.follows_seasons = options.year_start == OCTOBER
    unknown = sorted({word for words in qualifiers for word in words} - set(CODES_OF_QUALIFIERS))
    if unknown:
        contents.note(f"In {source}, these qualifiers are not known, and are ignored: {some(unknown)}.")
    return contents


def _from_peak_stages(table: pd.DataFrame, options: Options, name: str) -> Contents:
    peaks = table.reindex(columns=["site", PEAK_STAGE_COLUMN, "ag_gage_ht"])
    for column in (PEAK_STAGE_COLUMN, "ag_gage_ht"):
        peaks[column] = _flows(peaks, column, options)
        peaks[column] = Table(peaks, "stages").numbers(column).to_numpy()
    codes = {column: _text(table, column) for column in ("peak_cd", "gage_ht_cd", "ag_gage_ht_cd")}
    contents = from_stages(name, peaks.assign(year=_water_years(table, options), **codes).reset_index(drop=True))
    contents.follows_seasons = options.year_start == OCTOBER
    return contents


def _water_years(table: pd.DataFrame, options: Options) -> np.ndarray:
    """As stated, or else from the date. A peak of which only the calendar year is known keeps that."""
    years = np.array(pd.to_numeric(_text(table, "water_year"), errors="coerce"), dtype=float)
    unstated = np.isnan(years)
    if unstated.any():
        dates = _dates(table[unstated], options)
        years[unstated] = water_year(dates["year"], dates["month"], OCTOBER)
    calendar_years = pd.to_numeric(_text(table, "year"), errors="coerce")
    return np.where(np.isnan(years), calendar_years, years)


def _from_series(table: pd.DataFrame, column: str, options: Options, name: str) -> Contents:
    """Words such as Ice and Eqp stand where there is no flow. A reverse flow counts as zero."""
    flows = pd.to_numeric(_flows(table, column, options), errors="coerce").astype(float).clip(lower=options.kind.floor)
    remarks = _text(table, f"{column}_cd") + " " + _text(table, "qualifier") + " " + _text(table, "approval_status")
    words = {remark: re.findall(r"[A-Z]+|>", remark.upper()) for remark in remarks.unique()}
    flags = {remark: ", ".join(sorted({_FLAGS[w] for w in listed if w in _FLAGS})) for remark, listed in words.items()}
    exceeded = remarks.isin([remark for remark, listed in words.items() if _GREATER_THAN.intersection(listed)])

    series = _dates(table, options).assign(site=table["site"], value=flows, flags=remarks.map(flags), above=exceeded)
    if not (series["day"] > 0).any():
        raise FileError(f"{table.attrs['source']} has no dated flows. Check that the download is whole.")
    if options.whole_series:
        series["seconds"] = time_of_day(table, next(name for name in _TIME_COLUMNS if name in table))
    contents = Contents(name)
    annual_maxima(series.reset_index(drop=True), options, contents, usual_start=OCTOBER)
    return contents


def _sites(table: pd.DataFrame) -> pd.DataFrame | None:
    first_rows = table.drop_duplicates("site").reset_index(drop=True)
    points = positions(first_rows)
    if points is None or points.isna().all(axis=None):
        return None
    return pd.concat([first_rows["site"], points], axis=1)
