"""The USGS's tables in files: its tab-delimited RDB, and CSV or worksheets with its headings.

This finds the rows, and `gate.usgs` says what they mean. Peaks are completed by PeakFQ's specifications, if a .psf file
stands beside them.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesflood.data.gate import usgs, usgs_stations
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.headings import FLOW, MAXIMA, as_typed, is_number, name_of
from bayesflood.data.readers.formats._peakfq import add_specification
from bayesflood.data.readers.registry import BY_HEADINGS, BY_KEYWORDS, Format, InputFile, register
from bayesflood.data.readers.tables import plain_table
from bayesflood.data.readers.text import WORKSHEET, Grid, split_text
from bayesflood.errors import FileError

# The row under a header gives each column's width and type, as in 5s or 10d.
_WIDTH_AND_TYPE = re.compile(r"\d+[sdn]")
# A spreadsheet pads the comments above the header into rows, and there may be one for each station.
_HEADER_ROWS = 500
_HEADER_COLUMNS = 100


def _is_rdb(file: InputFile) -> bool:
    has_header = re.search(r"(?im)^agency_cd\tsite_no\t", file.head)
    return bool(has_header) and file.role in ("maxima", "sites")


def _read_rdb(file: InputFile) -> Contents:
    grid = split_text(file.text, file.source, "\t")
    start = _header_row(grid, file)
    if start is None:
        if file.role == "sites":
            raise FileError(f"{file.source} is RDB, but no list of stations. Download one from the site service.")
        raise FileError(
            f"{file.source} is RDB, but has no dated column of discharge. Download the peaks, or the daily values of "
            f"the parameter {usgs.DISCHARGE}."
        )
    return _contents(grid, start, file, "RDB")


def _is_table(file: InputFile) -> bool:
    return file.role in ("maxima", "sites") and _header_row(file.grid, file) is not None


def _read_table(file: InputFile) -> Contents:
    start = _header_row(file.grid, file)
    assert start is not None
    return _contents(file.grid, start, file, "table")


def _header_row(grid: Grid, file: InputFile) -> int | None:
    for index, row in enumerate(grid.cells[:_HEADER_ROWS, :_HEADER_COLUMNS]):
        names = _names(row)
        if file.role == "maxima" and usgs.are_headings(names, file.options.column):
            return index
        if usgs_stations.are_headings(names) and (file.role == "sites" or not any(map(_heads_floods, names))):
            return index
    return None


def _names(row: np.ndarray) -> list[str]:
    return [usgs.plain_heading(cell or "") for cell in row]


def _heads_floods(name: str) -> bool:
    """A user's own table of floods may carry a station's descriptors along."""
    return is_number(name) or name_of(name) in FLOW | MAXIMA["year"] | MAXIMA["date"]


def _contents(grid: Grid, start: int, file: InputFile, medium: str) -> Contents:
    grid = _from_header(grid, start)
    if file.role == "maxima" and usgs.are_headings(_names(grid.cells[0]), file.options.column):
        return usgs.floods(_rows(grid, file.options), file.options, file.site, medium)
    return _stations(grid, file)


def _from_header(grid: Grid, start: int) -> Grid:
    """The header and the rows under it, without comments or rows of widths."""
    first_cells = pd.Series(grid.cells[start:, 0], dtype=object).fillna("")
    skipped = [cell for cell in first_cells.unique() if cell.startswith("#") or _WIDTH_AND_TYPE.fullmatch(cell)]
    kept = ~first_cells.isin(skipped).to_numpy()
    kept[0] = True
    cells = grid.cells[start:][kept]
    # R's write.table gives each row a name, and the names no heading.
    if len(cells) > 1 and cells[0, -1] is None and cells[1, 0] == "1" and pd.notna(cells[1:, -1]).all():
        cells[0] = ["", *cells[0, :-1]]
    return replace(grid, cells=cells, lines=grid.lines[start:][kept])


def _rows(grid: Grid, options: Options) -> pd.DataFrame:
    """The table as text, by line. A file of several stations repeats its header, with other names for the series."""
    first_named = int(np.flatnonzero(grid.cells[0])[0])
    starts = np.flatnonzero(grid.cells[:, first_named] == grid.cells[0, first_named]).tolist()
    ends = [*starts[1:], len(grid.cells)]
    table = pd.concat([_block(grid, start, end, options) for start, end in zip(starts, ends, strict=True)])
    for name in {"site_no", usgs_stations.API_SITE}.intersection(table.columns):
        table[name] = table[name].map({site: as_typed(site) for site in table[name].dropna().unique()})
    table.attrs = {"source": grid.source, "delimiter": grid.delimiter}
    return table


def _block(grid: Grid, start: int, end: int, options: Options) -> pd.DataFrame:
    """The rows under one header. They may lack their trailing tabs, but not their flow."""
    names = _names(grid.cells[start])
    block = pd.DataFrame(grid.cells[start + 1 : end], grid.lines[start + 1 : end], names, dtype=object)
    beyond_header = block.iloc[:, int(np.flatnonzero(names).max()) + 1 :]
    too_long = (beyond_header.notna() & (beyond_header != "")).any(axis=1)
    if too_long.any():
        raise FileError(
            f"In {grid.source}, line {too_long.idxmax()} has more cells than headings. Check for a comma inside a cell."
        )
    block = block.loc[:, [bool(name) for name in names]]
    repeated = block.columns[block.columns.duplicated()]
    if len(repeated):
        raise FileError(f"In {grid.source}, the column {repeated[0]!r} appears twice. Rename or remove one.")

    from_api = usgs_stations.API_SITE in block and "value" in block
    column = "value" if from_api else usgs.column_of_values(list(block.columns), grid.source, options)
    if column == usgs.PEAK_STAGE_COLUMN:
        # A year with no stage may end before its column.
        return block
    cut_short = block[column].isna()
    if cut_short.any() and grid.delimiter != WORKSHEET:
        raise FileError(f"In {grid.source}, line {cut_short.idxmax()} is cut short. Download the file again.")
    if column in ("value", usgs.PEAK_COLUMN):
        return block
    parameter = usgs.PARAMETERS[options.kind.quantity]
    other_series = [name for name in block if parameter in name and name not in (column, f"{column}_cd")]
    standard_names = {column: parameter, f"{column}_cd": f"{parameter}_cd"}
    return block.drop(columns=other_series).rename(columns=standard_names)


def _stations(grid: Grid, file: InputFile) -> Contents:
    """A table of sites like any other, to which the USGS's position and area are added."""
    cells = np.where(pd.isna(grid.cells), "", grid.cells)
    names = _names(cells[0])
    cells[0] = [name if name in usgs_stations.HEADINGS else cell for name, cell in zip(names, cells[0], strict=True)]
    cells[0, names.index(usgs_stations.id_column(names))] = "site"
    if usgs_stations.API_SITE in names or usgs_stations.API_NAME in names:
        in_degrees = {"x": "lon", "y": "lat"}
        cells[0] = [in_degrees.get(heading, heading) for heading in cells[0]]
    contents = Contents("a USGS list of stations")
    table = plain_table(replace(grid, cells=cells), "sites", file.options.decimal, contents)
    contents.sites = usgs_stations.stations(table)
    return contents


register(
    Format(
        name="RDB", precedence=BY_KEYWORDS + 40, recognises=_is_rdb, read=_read_rdb, add_companions=add_specification
    )
)
register(
    Format(
        name="USGS table",
        precedence=BY_HEADINGS,
        recognises=_is_table,
        read=_read_table,
        add_companions=add_specification,
    )
)
