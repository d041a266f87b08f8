"""The Water Survey of Canada's tables of daily values or annual extremes, as CSV or in a worksheet.

They mix flows with water levels, and maxima with minima, so most of the work is to pick the rows. The Survey's GeoJSON
has the same columns, and comes here by way of `_json`.
"""

from __future__ import annotations

import pandas as pd

from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.levels import cure_for_lack
from bayesflood.data.gate.numbers import decimal_mark, parse_numbers
from bayesflood.data.gate.units import CUBIC_METRES
from bayesflood.data.gate.years import place_in_years
from bayesflood.data.kinds import Kind
from bayesflood.data.names import key
from bayesflood.data.readers.formats._survey_symbols import flags_of
from bayesflood.data.readers.header import table_below
from bayesflood.data.readers.registry import BY_HEADINGS, Format, InputFile, register
from bayesflood.data.readers.text import Grid
from bayesflood.errors import FileError, some

# The Survey's headings for each of our columns, in order of preference.
_COLUMNS = {
    "site": ("id", "station_number"),
    "quantity": ("param", "parameter_parametre", "data_type_en"),
    "extreme": ("peak_code_en",),
    "year": ("year", "year_annee", "annee"),
    "date": ("date", "max_date"),
    "value": ("flow", "value", "value_valeur", "max", "peak", "max_value", "discharge", "valeur", "debit"),
    "symbol": ("discharge_symbol_en", "max_symbol_en", "symbol_en", "sym", "symbol", "symbol_symbole"),
    "approval": ("approval_approbation",),
}
# What replaces the discharge in those headings, if levels are wanted.
_OF_LEVELS = {"flow": "level", "discharge": "level", "debit": "niveau", "discharge_symbol_en": "level_symbol_en"}
# A quantity is named in words, or by one of the Survey's parameter codes.
_QUANTITIES = {
    "flow": r"(?:1|6|47)(?:\.0)?|q|.*(?:discharge|flow|d.bit).*",
    "level": r"(?:2|3|46)(?:\.0)?|h|.*(?:level|niveau).*",
}
_HEADER_ROWS = 10
_HEADER_COLUMNS = 100


def _header_row(grid: Grid) -> int | None:
    for index, row in enumerate(grid.cells[:_HEADER_ROWS, :_HEADER_COLUMNS]):
        names = {key(cell) for cell in row if cell}
        has_site = any(name in names for name in _COLUMNS["site"])
        has_quantity = any(name in names for name in _COLUMNS["quantity"])
        if has_site and (has_quantity or {"discharge", "discharge_symbol_en"} <= names):
            return index
        if "param" in names and ("sym" in names or _has_flows_and_levels(grid, index)):
            return index
    return None


def _has_flows_and_levels(grid: Grid, header: int) -> bool:
    """Whether the column PARAM holds the Survey's codes for the two, and no other."""
    column = [key(cell) for cell in grid.cells[header]].index("param")
    return {cell for cell in grid.cells[header + 1 :, column] if cell} == {"1", "2"}


def _recognises(file: InputFile) -> bool:
    return file.role == "maxima" and _header_row(file.grid) is not None


def _read(file: InputFile) -> Contents:
    grid = file.grid
    start = _header_row(grid)
    assert start is not None
    # The Survey's files end in a disclaimer, so the note about it goes to contents that are thrown away.
    table = table_below(grid, start, Contents(""))
    source = grid.source
    options = file.options
    kind = options.kind
    frame = _known_columns(table, kind)
    if "value" not in frame or ("year" not in frame and "date" not in frame):
        raise FileError(f"{source} has the columns {some(table.columns, 8)}. Download it in the date-and-value layout.")
    if "site" not in frame:
        frame["site"] = file.site
    others = "water levels or minima" if kind.is_flood else "another quantity or extreme"
    wanted = pd.Series(True, frame.index)
    for column, pattern in (("quantity", _QUANTITIES[kind.quantity]), ("extreme", f"{kind.extreme}.*")):
        if column in frame:
            wanted &= frame.pop(column).str.fullmatch(pattern, case=False).astype(bool)
    if not wanted.any():
        raise FileError(f"{source} has {others}, and no {kind.quantity}s. {cure_for_lack(kind)}")

    contents = Contents("Water Survey of Canada", unit="m" if kind.is_level else CUBIC_METRES)
    if not wanted.all():
        contents.note(f"In {source}, {(~wanted).sum()} rows are {others}, and are not read.")
    frame = frame[wanted].copy()
    mark = decimal_mark([frame["value"]], grid.delimiter, source, options.decimal)
    frame["value"] = parse_numbers(frame["value"], mark, flows=not kind.is_level)
    _add_flags(frame)
    frame.attrs["source"] = source
    place_in_years(frame, options, contents)
    return contents


def _add_flags(frame: pd.DataFrame) -> None:
    """Turn the columns of symbols and approval into ``flags``, in place."""
    parts = [flags_of(frame.pop(column)) for column in ("symbol", "approval") if column in frame]
    if len(parts) == 2:
        frame["flags"] = (parts[0] + ", " + parts[1]).str.strip(", ")
    elif parts:
        frame["flags"] = parts[0]


def _known_columns(table: pd.DataFrame, kind: Kind) -> pd.DataFrame:
    keys = [key(heading) for heading in table.columns]
    columns = {}
    for column, spellings in _COLUMNS.items():
        meant = [_OF_LEVELS.get(spelling, spelling) if kind.is_level else spelling for spelling in spellings]
        meant = [spelling.replace("max", kind.extreme) for spelling in meant]
        present = [spelling for spelling in meant if spelling in keys]
        if present:
            columns[column] = table.iloc[:, keys.index(present[0])]
    return pd.DataFrame(columns)


register(Format(name="Water Survey of Canada", precedence=BY_HEADINGS, recognises=_recognises, read=_read))
