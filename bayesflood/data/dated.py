"""One site's flows kept whole, with their times, for peaks over a threshold.

Files and Python's containers go through the same readers and the same gate as annual maxima do. The option
``whole_series`` stops the gate just before it would take each year's largest flow.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.data.checks import ONLY_SITE, Table, site_id
from bayesflood.data.gate import codes, frames
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.conversion import convert_units
from bayesflood.data.readers import Files, contents_of_files
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, ModelError, counted, emit, some, unknown

_WHOLE = Options(daily=True, whole_series=True)
_DAY = pd.Timedelta(days=1)
# So many equal intervals in a row are another time step, and not gaps.
_RUN_OF_ANOTHER_STEP = 20
_TO_MAKE_REGULAR = "take the largest flow in each hour or day, by series.resample('1h').max() or with --step 1h"


@dataclass(frozen=True)
class Flows:
    """What the gate made of one site's rows."""

    rows: pd.DataFrame
    """``value``, and ``time`` or ``year`` if the rows have them."""
    site: str
    unit: str | None
    notes: tuple[BayesfloodWarning, ...]

    def as_series(self) -> pd.Series:
        """The flows by time. The rest goes in ``attrs``, in a form that pandas can copy and compare."""
        if "time" not in self.rows:
            raise DataError(
                "The flows have no dates. Give a daily or finer series, such as pd.Series(flows, pd.date_range("
                "'1960-01-01', periods=len(flows))). A list of peaks goes to bf.atsite.Peaks, or takes --listed."
            )
        series = self.rows.set_index("time")["value"].sort_index(kind="stable")
        series.attrs = {"site": self.site, "unit": self.unit, "warnings": [str(note) for note in self.notes]}
        return series


def read_series(
    files: Files,
    *,
    station: str | None = None,
    unit: str | None = None,
    step: str | None = None,
    decimal: str | None = None,
    column: str | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
) -> pd.Series:
    """Read one gauge's daily or finer flows whole, from any file of which `read` would take the annual maxima.

    Parameters
    ----------
    files
        A file, a folder, or a list of them.
    station
        The gauge, if the files hold several.
    unit, decimal, column, sheet, dayfirst
        As for `read`.
    step
        Such as ``"1h"`` or ``"1D"``: keep the largest flow of each such step, which makes any series regular.

    Returns
    -------
    pandas.Series
        The flows by time, NaN where one is missing. Its ``attrs`` hold the ``site``, the ``unit`` and the ``warnings``,
        which `atsite.peaks` passes on.

    Examples
    --------
    >>> flows = read_series("01AD002_daily.csv")  # doctest: +SKIP
    """
    options = Options(decimal=decimal, column=column, sheet=sheet, dayfirst=dayfirst)
    series = flows_in_files(files, station, unit, options).as_series()
    return series if step is None else largest_by_step(series, step)


def flows_in_files(files: Files, station: str | None, unit: str | None, options: Options) -> Flows:
    """One station's rows, dated or not. What reading them warns of is issued."""
    whole = replace(options, daily=True, whole_series=True, stations=None if station is None else [site_id(station)])
    parts = [contents for contents in contents_of_files(files, whole) if contents.maxima is not None]
    if not parts:
        raise DataError("The files hold descriptors and no flows. Give a daily or finer series.")
    flows = _one_site(parts, station, unit, whole)
    emit(flows.notes)
    return flows


def flows_of(data: Any, site: str | None, unit: str | None) -> Flows:
    """The rows of a Series, a DataArray or a DataFrame. ``site`` picks one of several, or names the only one."""
    about = getattr(data, "attrs", {})
    contents = frames.contents_of(frames.table_of(data, ONLY_SITE), _WHOLE)
    is_unnamed = contents.floods["site"].map(site_id).eq(ONLY_SITE).all()
    # To hand over a series is to pick its column.
    flows = _one_site([contents], None if is_unnamed else site, unit, replace(_WHOLE, column="value"))
    name = site_id(site or about.get("site", ONLY_SITE)) if is_unnamed else flows.site
    emit(flows.notes)
    issued_by_reader = [DataWarning(str(text), [name]) for text in about.get("warnings", ())]
    return replace(flows, site=name, notes=(*issued_by_reader, *flows.notes))


def _one_site(parts: list[Contents], station: str | None, unit: str | None, options: Options) -> Flows:
    """Join the parts, in one unit."""
    ids = [contents.floods["site"].astype(str).str.strip() for contents in parts]
    found = sorted({site for column in ids for site in column.unique()})
    if not found:
        raise DataError("There are no flows. Give a daily or finer series.")
    if station is None and len(found) > 1:
        raise DataError(f"There are {len(found)} sites ({some(found)}). Choose one by its id.")
    site = found[0] if station is None else site_id(station)
    if site not in found:
        raise DataError(unknown("site", site, found))
    for contents, column in zip(parts, ids, strict=True):
        contents.maxima = contents.floods[(column == site).to_numpy()]
    parts = [contents for contents in parts if len(contents.floods)]

    for contents in parts:
        table = Table(contents.floods, "series")
        table.require(["value"])
        values = codes.without_gap_codes(table.numbers("value"), table.frame["site"], contents)
        contents.maxima = contents.floods.assign(value=values.to_numpy())
        contents.notes += codes.doubtful_codes(contents.floods.reindex(columns=["site", "year", "value"]))
    notes = [note for contents in parts for note in contents.notes if not note.sites or site in note.sites]
    unit = convert_units(parts, [], unit, notes, options)
    if len({"time" in contents.floods for contents in parts}) > 1:
        raise DataError(f"Some of the files of site {site} have dates, and some have none. Read them apart.")
    rows = pd.concat([contents.floods for contents in parts], ignore_index=True)
    notes += _doubts(rows, site)
    return Flows(rows.filter(["time", "year", "value"]), site, unit, tuple(notes))


def _doubts(rows: pd.DataFrame, site: str) -> list[BayesfloodWarning]:
    """What the agency says of the flows, which a model of peaks cannot allow for."""
    marks = rows.reindex(columns=["above", "regulated"]).eq(True).sum()
    notes: list[BayesfloodWarning] = []
    if marks["above"]:
        message = (
            f"{counted(marks['above'], 'flow')} at site {site} may have been greater than given, and count as given."
        )
        notes.append(DataWarning(message, [site]))
    if marks["regulated"]:
        notes.append(DataWarning(f"Regulation or diversion affects the flows at site {site}. They are kept.", [site]))
    return notes


def largest_by_step(series: pd.Series, step: str) -> pd.Series:
    """A regular series, with the largest flow of each step."""
    try:
        length = pd.Timedelta(step)
    except ValueError:
        length = pd.NaT
    if not pd.Timedelta(minutes=1) <= length <= _DAY:
        raise ModelError(f"step is from a minute to a day, such as '15min', '1h' or '1D'; got {step!r}.")
    regular = series.resample(length).max()
    regular.attrs = series.attrs
    return regular


def time_step(times: pd.DatetimeIndex, where: str) -> pd.Timedelta:
    """The step of a series whose times are in order. Rows may be absent, but those present must keep to one step."""
    if len(times) < 2:
        raise DataError(f"The series at {where} has {counted(len(times), 'row')}. Give a daily or finer series.")
    intervals = pd.Series(times[1:] - times[:-1])
    repeated = times[1:][intervals == pd.Timedelta(0)]
    if len(repeated):
        raise DataError(
            f"The series at {where} has the time {_written(repeated[0])} more than once "
            f"({counted(len(repeated), 'repeat')} in all). Keep one row for each time, with its zone if the clock "
            f"changes in summer; or {_TO_MAKE_REGULAR}."
        )
    step = intervals.mode().iloc[0]
    if step > _DAY or (intervals == step).mean() < 0.5:
        raise DataError(
            f"The times at {where} are irregular, or more than a day apart: half the intervals are "
            f"{duration_in_words(intervals.median())} or more. A list of peaks goes to bf.atsite.Peaks, or takes "
            f"--listed. For a series, {_TO_MAKE_REGULAR}."
        )
    runs = intervals.groupby((intervals != intervals.shift()).cumsum()).transform("size")
    is_off_step = (intervals % step != pd.Timedelta(0)) | ((intervals != step) & (runs >= _RUN_OF_ANOTHER_STEP))
    if is_off_step.any():
        first = int(np.argmax(is_off_step))
        raise DataError(
            f"The times at {where} are irregular: the usual step is {duration_in_words(step)}, but after "
            f"{_written(times[first])} it is {duration_in_words(intervals[first])}. Correct them, or "
            f"{_TO_MAKE_REGULAR}."
        )
    return step


def duration_in_words(duration: pd.Timedelta) -> str:
    """Such as "15 minutes" or "1 day"."""
    seconds = duration.total_seconds()
    units = {"day": 86400, "hour": 3600, "minute": 60}
    name, size = next(((name, size) for name, size in units.items() if seconds >= size), ("second", 1))
    return f"{seconds / size:.6g} {name}{'' if seconds == size else 's'}"


def _written(time: pd.Timestamp) -> str:
    return str(time).removesuffix(" 00:00:00")
