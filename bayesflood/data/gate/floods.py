"""What a table of floods means: long, wide, a single column, or a dated series; text from a file, or typed from pandas.

`maxima_table` takes these steps: name the columns, drop summaries, bring the table to one row per flow (`layouts`),
tell flows from levels, parse them, and place them in years (`years`).
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayesflood.data.gate import cells, levels, summaries, units
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.dates import looks_like_dates
from bayesflood.data.gate.flags import flags_in_remarks
from bayesflood.data.gate.headings import MAXIMA, VAGUE_DATES, name_of, standardise
from bayesflood.data.gate.layouts import YEAR, to_long
from bayesflood.data.gate.numbers import decimal_mark, parse_numbers
from bayesflood.data.gate.years import place_in_years, years_repeat
from bayesflood.errors import FileError

PLAIN_TABLE = "a table"
"""The format of a table that is no agency's."""

_FLOW_COLUMNS = ("value", "lower", "upper")
_SPLIT_YEAR = re.compile(r"\d{4} ?[-/–] ?(\d\d|\d{4})")
_FEWEST_YEARS = 3


def maxima_table(frame: pd.DataFrame, options: Options, site: str, contents: Contents) -> None:
    """Set ``contents.maxima`` from a table. ``site`` is the floods' id, if the table does not say.

    The table's ``attrs`` hold its ``source``; a file's also its ``delimiter``, and any ``title``.
    """
    attrs = dict(frame.attrs)
    source = attrs["source"]
    if frame.empty:
        raise FileError(f"{source} has a header and no floods. Add some rows.")
    is_plain = contents.format == PLAIN_TABLE
    bound_units = [units.split_heading(name).unit for name in frame if name_of(name) in ("lower", "upper")]

    frame = _with_time_column(standardise(frame, _aliases(frame)), contents)
    frame = summaries.without_labelled_rows(frame, contents)
    frame, heading = to_long(frame, options, contents)
    frame.attrs = attrs
    contents.heading = contents.heading or heading
    contents.unit = contents.unit or next(filter(None, bound_units), None)
    _read_title(attrs.get("title", ""), heading, contents)
    frame = levels.rows_of_quantity(frame, contents, wants_levels=options.kind.is_level).copy()
    if "site" not in frame:
        frame["site"] = site

    _parse_columns(frame, options)
    frame = summaries.without_total_rows(frame, contents).copy()
    frame.attrs = attrs
    place_in_years(flags_in_remarks(frame), options, contents)
    contents.floods.attrs = {name: attrs[name] for name in ("source", "row_word") if name in attrs}
    was_expected = options.daily or options.moves_the_year or not is_plain
    if "days" in contents.floods and "days" not in frame and not was_expected:
        extreme = "lowest" if options.kind.is_minimum else "largest"
        values = f"{len(frame):,} {options.kind.quantity}s"
        contents.note(f"In {source}, the {values} are a dated series, so each year's {extreme} is taken.")


def _aliases(frame: pd.DataFrame) -> dict[str, set[str]]:
    """The spellings that hold in this table. Some words name a column only if its cells agree."""
    aliases = dict(MAXIMA)
    aliases["date"] = MAXIMA["date"] - VAGUE_DATES
    columns = {name_of(heading): column for heading, column in frame.items()}
    has_year_columns = any(YEAR.fullmatch(name) for name in columns)
    if "id" in columns and not has_year_columns and len(frame) >= _FEWEST_YEARS and columns["id"].is_unique:
        aliases["site"] = MAXIMA["site"] - {"id"}
    if not columns.keys() & MAXIMA["month"]:
        aliases["day"] = {"day"}
    return aliases


def _with_time_column(frame: pd.DataFrame, contents: Contents) -> pd.DataFrame:
    """Where the headings do not place each flow in time, a column of dates or years is known by its values."""
    if "date" in frame or ("year" in frame and not years_repeat(frame)):
        return frame
    others = [name for name in frame if name not in (*MAXIMA, "value")]
    dated = [name for name in others if _holds_dates(name, frame[name])]
    if "year" not in frame and "day" in frame and _holds_dates("day", frame["day"]):
        dated = ["day"]
    if dated:
        # Another column of dates, such as that of the last revision, varies less.
        return frame.rename(columns={max(dated, key=lambda name: frame[name].iloc[:5000].nunique()): "date"})

    years = [name for name in others if _holds_years(name, frame[name])]
    has_flows_too = len(others) > 1 or any(name in frame for name in _FLOW_COLUMNS)
    if "year" in frame or len(years) != 1 or not has_flows_too:
        return frame
    if name_of(years[0]) not in VAGUE_DATES:
        contents.note(f"In {frame.attrs['source']}, {years[0]!r} is taken as the year.")
    return frame.rename(columns={years[0]: "year"})


def _holds_dates(heading: str, column: pd.Series) -> bool:
    if column.dtype.kind == "b":
        return False
    some = cells.as_text(column.iloc[:: max(1, len(column) // 200)])
    # The day of a download is the same in every row, and a remark is mostly blank.
    is_named = name_of(heading) in VAGUE_DATES
    if not is_named and (some.nunique() == 1 or (some == "").mean() > 0.5):
        return False
    if some.str.fullmatch(_SPLIT_YEAR).all() and not is_named:
        return False
    are_excel_days = is_named and some.str.fullmatch(r"[1-6]\d{4}(\.\d+)?").all()
    return bool(are_excel_days or looks_like_dates(some))


def _holds_years(heading: str, column: pd.Series) -> bool:
    """Flows may lie between 1500 and 2099 too, but do not then follow each other by one."""
    distinct = cells.sample(column)
    if not distinct or not all(YEAR.fullmatch(cell) or _SPLIT_YEAR.fullmatch(cell) for cell in distinct):
        return False
    if name_of(heading) in VAGUE_DATES:
        return True
    steps = np.diff(sorted(int(cell[:4]) for cell in distinct))
    return len(distinct) >= _FEWEST_YEARS and np.median(steps) == 1 and not YEAR.fullmatch(heading)


def _read_title(title: str, heading: str, contents: Contents) -> None:
    """A title may state the unit, or that a column with a bland heading holds levels."""
    contents.unit = contents.unit or units.flow_unit_in(title)
    if not units.is_flow(contents.unit) and not levels.DISCHARGE_WORD.search(name_of(heading)):
        line = levels.level_in_title(title)
        if line is not None:
            contents.level = f"its title says {line[:80]!r}"


def _parse_columns(frame: pd.DataFrame, options: Options) -> None:
    """Turn flows that are text into numbers, in place; and in a file, any further column that is plainly numeric."""
    for name in frame.columns.intersection(_FLOW_COLUMNS):
        if frame[name].dtype.kind in "OSU":
            frame[name] = cells.as_text(frame[name])
    _move_bounds(frame)
    flows = [name for name in _FLOW_COLUMNS if name in frame and frame[name].dtype.kind == "O"]
    delimiter = frame.attrs.get("delimiter")
    mark = decimal_mark([frame[name] for name in flows], delimiter or ",", frame.attrs["source"], options.decimal)
    for name in flows:
        frame[name] = parse_numbers(frame[name], mark, flows=not options.kind.is_level)
    if delimiter is None:
        return
    further = [name for name in frame if name not in (*MAXIMA, "value", "codes", "population", "flags")]
    for name in further:
        if frame[name].dtype.kind == "O" and cells.holds_numbers(frame[name]):
            parsed = parse_numbers(frame[name], mark)
            if parsed.dtype == float and parsed.notna().any():
                frame[name] = parsed


def _move_bounds(frame: pd.DataFrame) -> None:
    """Move a value such as ``<5`` or ``>=900`` to the column of its bound, in place."""
    if "value" not in frame or frame["value"].dtype.kind != "O":
        return
    text = frame["value"].to_numpy(dtype=object, copy=True)
    for sign, bound in (("<", "upper"), (">", "lower")):
        signed = (text >= sign) & (text < chr(ord(sign) + 1))
        if signed.any():
            limits = (
                cells.as_text(frame[bound]).to_numpy(copy=True) if bound in frame else np.full(len(text), "", object)
            )
            limits[signed] = [cell.lstrip("<>= ") for cell in text[signed]]
            text[signed] = ""
            frame[bound] = pd.Series(limits, frame.index, dtype=object)
            frame["value"] = pd.Series(text, frame.index, dtype=object)
