"""Bring the flows of several tables to one unit, before `assembly` joins them.

A unit may be stated for a row, for a file, or not at all, which is written here as the empty string.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesflood.data.checks import Table
from bayesflood.data.gate import cells, declared
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.units import factor, standard
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, some

_FLOW_COLUMNS = ("value", "lower", "upper", "threshold")


def convert_units(
    flood_files: list[Contents],
    threshold_files: list[Contents],
    wanted: str | None,
    notes: list[BayesfloodWarning],
    options: Options,
) -> str | None:
    """Convert every flow in place, and return the unit. Floods that state none are taken to be in the wanted one."""
    row_units = [_pop_row_units(contents) for contents in flood_files]
    doubts = []
    for contents, units in zip(flood_files, row_units, strict=True):
        doubts += declared.check(contents, [*units.unique(), contents.unit or ""], wanted, options)
    notes.extend({str(note): note for note in doubts}.values())
    found = sorted({unit for units in row_units for unit in units.unique()})
    if wanted is None and len(found) > 1:
        names = " and in ".join(unit or "no stated unit" for unit in found)
        raise DataError(f"The flows are in {names}. Give unit= (--unit), such as m3/s, to convert them to one.")
    target = standard(wanted) if wanted else next(iter(found), "")

    for contents, units in zip(flood_files, row_units, strict=True):
        _convert_floods(contents, units, target)
    for contents in threshold_files:
        _convert_thresholds(contents, found, target)
    converted = [unit for unit in found if unit not in ("", target)]
    if converted:
        notes.append(
            DataWarning(f"{options.kind.quantity.capitalize()}s in {some(converted)} were converted to {target}.")
        )
    return target or None


def _pop_row_units(contents: Contents) -> pd.Series:
    """Take any column ``unit`` out of the maxima, and return each row's unit: its own, or else the file's."""
    floods = contents.floods
    # A column of numbers under that heading is something else, such as a hydrologic unit.
    has_units = "unit" in floods and not (cells.is_numeric(floods["unit"]) and floods["unit"].notna().any())
    stated = cells.as_text(floods.pop("unit")) if has_units else pd.Series("", floods.index, dtype=object)
    return stated.map({cell: standard(cell) or contents.unit or "" for cell in stated.unique()})


def _convert_floods(contents: Contents, row_units: pd.Series, target: str) -> None:
    file_unit = contents.unit or ""
    factors = {unit: factor(unit or target, target or unit, contents.name) for unit in {*row_units.unique(), file_unit}}
    contents.maxima = _scaled(contents.maxima, row_units.map(factors).to_numpy(dtype=float))
    contents.thresholds = _scaled(contents.thresholds, factors[file_unit])
    contents.set_aside = [_scaled(frame, factors[file_unit]) for frame in contents.set_aside]


def _convert_thresholds(contents: Contents, flood_units: list[str], target: str) -> None:
    """Thresholds that state no unit are in that of the floods as read."""
    assert contents.thresholds is not None
    stated = contents.thresholds.attrs.get("unit") or contents.unit
    if stated is None and len(flood_units) > 1:
        raise DataError(
            "The maxima are in several units. Put that of the thresholds in their heading: threshold (m3/s)."
        )
    from_unit = stated or next(iter(flood_units), "") or target
    to_unit = target or stated or ""
    contents.thresholds = _scaled(contents.thresholds, factor(from_unit, to_unit, "The threshold"))


def _scaled(frame: pd.DataFrame | None, multiplier: np.ndarray | float) -> pd.DataFrame | None:
    if frame is None or np.all(multiplier == 1):
        return frame
    table = Table(frame, "flows")
    scaled = {name: table.numbers(name).to_numpy() * multiplier for name in _FLOW_COLUMNS if name in frame}
    return frame.assign(**scaled)
