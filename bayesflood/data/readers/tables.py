"""Plain tables of sites, perception thresholds, design options and yearly covariates.

Each needs only its header found and its numbers parsed. A table of floods takes more, and is read in `gate.floods`.
"""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from bayesflood.data.gate.cells import rough_numbers
from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.headings import COVARIATES, OPTIONS, SITES, THRESHOLDS, Aliases, spellings, standardise
from bayesflood.data.gate.numbers import decimal_mark, parse_numbers
from bayesflood.data.gate.units import SQUARE_KILOMETRES, split_descriptor_heading, split_heading
from bayesflood.data.readers.header import header_row, no_header, table_below
from bayesflood.data.readers.text import Grid
from bayesflood.errors import FileError


class _Columns(NamedTuple):
    aliases: Aliases
    required: str


# A gap among numbers, but a class among words: North Dakota, medium.
_ALSO_LABELS = ["gap", "m", "nd", "none"]
_COLUMNS_BY_ROLE = {
    "sites": _Columns(SITES, required="site"),
    "thresholds": _Columns(THRESHOLDS, required="threshold"),
    "options": _Columns(OPTIONS, required="capacity"),
    "covariates": _Columns(COVARIATES, required="year"),
}


def plain_table(grid: Grid, role: str, decimal: str | None, contents: Contents) -> pd.DataFrame:
    """The table of this role. Notes go to ``contents``, and the unit in a threshold's heading to ``attrs``."""
    aliases, required = _COLUMNS_BY_ROLE[role]
    lacks_header = no_header(grid, repr(required), example=",".join(list(aliases)[:4]))
    start = header_row(grid, spellings(aliases))
    if start is None:
        raise lacks_header
    as_written = table_below(grid, start, contents)
    frame = standardise(as_written, aliases)
    if required not in frame:
        raise lacks_header
    if frame.empty and role != "thresholds":
        raise FileError(f"{grid.source} has a header and no {role}. Add some rows.")

    numeric = [name for name in frame if name not in ("site", "option")]
    mark = decimal_mark([frame[name] for name in numeric], grid.delimiter, grid.source, decimal)
    for name in numeric:
        parsed = parse_numbers(frame[name], mark)
        frame[name] = _as_descriptor(parsed, frame[name]) if role == "sites" else parsed
    required_heading = as_written.columns[frame.columns.get_loc(required)]
    if role == "sites":
        pairs = zip(frame.columns, as_written.columns, strict=True)
        frame.columns = [_site_heading(standard, heading, list(grid.cells[start])) for standard, heading in pairs]
    frame.attrs = {"source": grid.source, "unit": split_heading(required_heading).unit}
    return frame


def _as_descriptor(parsed: pd.Series, written: pd.Series) -> pd.Series:
    """Put back what was taken for a gap: a label among words, and a code among numbers, which the gate will name."""
    is_label = written.str.lower().isin(_ALSO_LABELS)
    if is_label.any() and pd.to_numeric(parsed, errors="coerce").isna().all():
        return parsed.astype(object).mask(is_label, written)
    if parsed.dtype != float:
        return parsed
    return parsed.fillna(rough_numbers(written.where(parsed.isna(), "")))


def _site_heading(standard: str, as_written: str, header: list[str]) -> str:
    """``x`` and ``y`` keep any unit, for the gate to convert. ``area`` gains no km² from a row of units."""
    name, unit = split_descriptor_heading(as_written)
    if standard in ("x", "y") and unit is not None:
        return as_written
    return "area" if (name, unit) == ("area", SQUARE_KILOMETRES) and as_written not in header else standard
