"""Files of several series, each under its own lines that start with ``#``. This is no format.

`_zrxp` and `_nve_text` say what the head of each block means, and `read_series` joins the series of flows.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.floods import maxima_table
from bayesflood.data.gate.levels import cure_for_lack
from bayesflood.data.readers.finding import blank_gap_codes
from bayesflood.data.readers.header import table_below
from bayesflood.data.readers.registry import InputFile
from bayesflood.data.readers.text import split_text
from bayesflood.errors import FileError, some

_HEAD = re.compile(r"(?m)^#.*(?:\n+#.*)*")
# Without its time, as in 19960720/1200, a day is one string however many rows it has.
_TIME_AFTER_DAY = re.compile(r"(?<=\n\d{8})/?\d{2,6}")


class Block(NamedTuple):
    """The comment lines of one series, and the rows under them."""

    head: str
    body: str
    lines_above: int


class Series(NamedTuple):
    """What a format makes of a block."""

    block: Block
    site: str
    quantity: str
    """In words for the user."""
    measures: str | None
    """``"flow"``, ``"level"``, or None for anything else."""
    unit: str | None
    columns: list[str]
    """The headings, which include ``date`` and ``value``."""
    gap_codes: list[str]


def blocks_of(text: str) -> Iterator[Block]:
    """The blocks that have rows."""
    heads = list(_HEAD.finditer(text))
    ends = [head.start() for head in heads[1:]] + [len(text)]
    lines_above = counted_to = 0
    for head, end in zip(heads, ends, strict=False):
        lines_above += text.count("\n", counted_to, head.end())
        counted_to = head.end()
        body = text[head.end() : end]
        if body.strip():
            yield Block(head[0], body, lines_above)


def read_series(series: list[Series], file: InputFile, contents: Contents) -> Contents:
    """Complete the contents with the maxima of the series that are flows, or levels if those are wanted."""
    wanted = file.options.kind.quantity
    flows = [one for one in series if one.measures == wanted]
    others = some(dict.fromkeys(one.quantity for one in series if one.measures != wanted))
    if not series:
        raise FileError(f"{file.source} has a header and no rows. Download it again.")
    if not flows:
        raise FileError(f"{file.source} holds {others}, and no {wanted}. {cure_for_lack(file.options.kind)}")
    if others:
        contents.note(f"{file.source} also holds {others}, which is not read.")
    units = {one.unit or "no stated unit" for one in flows}
    if len(units) > 1:
        raise FileError(f"{file.source} has flows in {some(sorted(units))}. Put each series in a file of its own.")
    contents.unit = flows[0].unit

    rows = pd.concat([_rows(one, file, contents) for one in flows])
    rows.attrs = {"source": file.source, "delimiter": " "}
    maxima_table(rows, file.options, file.site, contents)
    return contents


def _rows(series: Series, file: InputFile, contents: Contents) -> pd.DataFrame:
    body = series.block.body if file.options.whole_series else _TIME_AFTER_DAY.sub("", series.block.body)
    grid = split_text(body, file.source, " ")
    grid = replace(grid, lines=grid.lines + series.block.lines_above)
    needed = max(series.columns.index("date"), series.columns.index("value")) + 1
    header = [name if name in ("date", "value") else "" for name in series.columns[:needed]]
    if grid.cells.shape[1] < needed:
        raise FileError(f"In {file.source}, line {grid.lines[0]} lacks a time or a flow. Is the file cut short?")
    # A status or a remark may follow.
    grid = replace(grid, cells=grid.cells[:, :needed])
    rows = table_below(grid, -1, contents, header)[["date", "value"]].copy()
    blank_gap_codes(rows, series.gap_codes)
    return rows.assign(site=pd.Series(series.site, rows.index, dtype=object))
