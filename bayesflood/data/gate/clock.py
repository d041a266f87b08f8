"""The time of day of a series' rows, which `dates` passes over, since annual maxima have no use for it."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayesflood.data.gate import cells

# As 14:30, 2:30:00 PM or 14:30:00.000-05:00; or as the end of 19960720143000 or 19960720T1430.
_WRITTEN = re.compile(
    r"(?:^|[T ,])(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]\.?m)?\.? ?(?:UTC|GMT)?([+-]\d\d:?(?:\d\d)?)?", re.I
)
_COMPACT = re.compile(r"\d{8}[T/ _]?(\d\d)(\d\d)?(\d\d)?Z?")
_EXCEL_FRACTION = re.compile(r"[1-6]\d{4}(\.\d+)(?:e0)?")
_CLOCK_ALONE = re.compile(r"\d\d?:\d\d(:[\d.]+)?( ?[ap]\.?m\.?)?", re.I)
_HOUR = 3600
_DAY = 24 * _HOUR


def time_of_day(table: pd.DataFrame, dated_by: str) -> np.ndarray:
    """Each row's seconds after midnight, from the column ``dated_by`` or from a column of times beside it.

    Where a series finer than daily changes to summer time, and says so by its zone, all of it is put in standard time.
    """
    column = table[dated_by]
    if column.dtype.kind == "M":
        seconds, offsets = _of_timestamps(column)
    else:
        seconds, offsets = _of_cells(column)
    if not seconds.any():
        beside = [name for name in table if name != dated_by and holds_times(table[name])]
        if beside:
            seconds, offsets = _of_cells(table[beside[0]])
    if "tz_cd" in table:
        # The USGS names its zones, as EST and EDT.
        offsets = _HOUR * cells.as_text(table["tz_cd"]).str.upper().str.endswith("DT").to_numpy(dtype=float)
    if np.ptp(seconds) == 0:
        return seconds
    return seconds - (offsets - offsets.min())


def holds_times(column: pd.Series) -> bool:
    """Whether a column holds times of day, with no dates."""
    if column.dtype.kind != "O":
        return False
    some = cells.sample(column)
    return bool(some) and all(_CLOCK_ALONE.fullmatch(cell) for cell in some)


def _of_timestamps(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The seconds on the wall clock, and those by which it is ahead of UTC."""
    wall = column.dt.tz_localize(None)
    universal = wall if column.dt.tz is None else column.dt.tz_convert(None)
    seconds = (wall - wall.dt.normalize()).dt.total_seconds().round()
    return seconds.fillna(0).to_numpy(), (wall - universal).dt.total_seconds().ffill().bfill().to_numpy()


def _of_cells(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The same two, from text."""
    seconds, offsets = np.array([_of_cell(str(cell)) for cell in column.tolist()], dtype=float).T
    return seconds, offsets


def _of_cell(text: str) -> tuple[float, float]:
    if written := _WRITTEN.search(text):
        hour, minute, second, half_of_day, zone = written.groups("")
        hours = int(hour)
        if half_of_day:
            hours = hours % 12 + (12 if half_of_day[0] in "pP" else 0)
        return _HOUR * hours + 60 * int(minute) + int(second or 0), _offset(zone)
    if compact := _COMPACT.fullmatch(text):
        hour, minute, second = compact.groups("0")
        return _HOUR * int(hour) + 60 * int(minute) + int(second), 0
    if serial := _EXCEL_FRACTION.fullmatch(text):
        # A spreadsheet keeps few decimals of a day, so the time is taken to the minute.
        return 60 * round(float(serial[1]) * _DAY / 60), 0
    return 0, 0


def _offset(zone: str) -> int:
    """The seconds of a zone such as -05:00."""
    if not zone:
        return 0
    digits = zone[1:].replace(":", "")
    size = _HOUR * int(digits[:2]) + 60 * int(digits[2:] or 0)
    return -size if zone[0] == "-" else size
