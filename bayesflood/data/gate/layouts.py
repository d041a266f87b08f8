"""Bring a table of floods to the long layout, with one flow in each row, under ``value``.

A table may have a column per year, per month or per site, or one column of flows among others. `floods` calls
`to_long` once the known columns have their standard names, and before any cell is parsed.
"""

from __future__ import annotations

import re
from itertools import pairwise

import pandas as pd

from bayesflood.data.gate import cells
from bayesflood.data.gate.clock import holds_times
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.dates import MONTHS
from bayesflood.data.gate.headings import FLOW, MAXIMA, as_typed, name_of
from bayesflood.data.gate.levels import DISCHARGE_WORD, STAGE_WORD, is_stage_heading
from bayesflood.data.gate.summaries import summary_columns
from bayesflood.data.gate.units import is_area, is_flow, split_descriptor_heading, split_flow_heading, split_heading
from bayesflood.data.kinds import Kind
from bayesflood.errors import FileError, named_sites, some, unknown

YEAR = re.compile(r"(1[5-9]|20)\d\d")
MONTH_COLUMNS = "a table with a column per month"
MAXIMUM = re.compile(r"(^|_)(q?max|amax|maxi|maks|maxim(um|al|ale|o|a)|maksimum|massim[oa]|peak|hq|\w*hochstwert)(_|$)")
"""Finds a maximum in the key of a heading."""
_MEAN_WORDS = r"q?mean|average|avg|moyen(ne)?|\w*mittel(wert)?|medi[oa]|gemiddelde?|middel|medel|mq"
# A last "min" may be the minute of a unit or of a time step.
MINIMUM = re.compile(
    r"(^|_)(qmin|amin|mini|minim(a|um|al|ale|o)|nq|low_?flows?|etiage)(_|$)|^min(_|$)|(flow|discharge|annual|q)_min(_|$)"
)
"""Finds what can only mean a minimum."""
_MEAN = re.compile(rf"(^|_)({_MEAN_WORDS})(_|$)")
_MEAN_OR_MINIMUM = re.compile(rf"(^|_)({_MEAN_WORDS}|q?min|mini|minim(um|al|ale|o|a)|nq)(_|$)")
# These help to read a table, and are never its flows.
_AIDS = ("row", "clock", "flags")
_FEWEST_MONTHS = 4


def to_long(frame: pd.DataFrame, options: Options, contents: Contents) -> tuple[pd.DataFrame, str]:
    """The table in the long layout, and the heading of its flows if they had one.

    What is learnt of its format and unit goes to ``contents``.
    """
    source = frame.attrs["source"]
    others = [name for name in frame if name not in (*MAXIMA, *_AIDS) or name == options.column]
    time_columns = [name for name in ("year", "date", "month", "day") if name in frame]
    year_columns = [name for name in others if YEAR.fullmatch(name)]
    if "site" in frame and not time_columns and len(year_columns) > 1:
        contents.format = "a table with a column per year"
        return _melted(frame, ["site"], year_columns, "year", contents), ""
    months = _month_columns(others)
    is_left_open = options.column is None and options.layout != "wide" and "value" not in frame
    if months and is_left_open and time_columns == ["year"]:
        if options.kind.is_minimum:
            raise FileError(f"{source} has a column for each month. Give each year's minimum, or a daily series.")
        return _from_month_columns(frame, months, contents), ""

    column = None
    if options.column is not None:
        column = _chosen_column(options.column, others, source)
    elif options.layout != "wide":
        may_be_wide = bool(time_columns) and "site" not in frame and options.layout != "long"
        choose = _stage_column if options.kind.is_level else _flow_column
        column = choose(frame, others, may_be_wide, contents, options.kind)
    if column is not None:
        contents.unit = split_flow_heading(column).unit or contents.unit
        if column != "value":
            frame = frame.drop(columns="value", errors="ignore").rename(columns={column: "value"})
    if column is not None or _has_bounds(frame):
        _note_absent(frame, [name for name in others if name != column and name in frame], contents)
        return frame, column or ""

    if "site" in frame or not others:
        raise FileError(f"{source} has no column of flows; it has {some(frame.columns, 12)}. Name one 'value'.")
    contents.format = "a table with a column per site"
    return _from_site_columns(frame, time_columns, others, options, contents), ""


def _has_bounds(frame: pd.DataFrame) -> bool:
    return "lower" in frame or "upper" in frame


def _chosen_column(wanted: str, others: list[str], source: str) -> str:
    """The column that the user named, exactly or nearly."""
    if wanted in others:
        return wanted
    alike = [name for name in others if name_of(name) == name_of(wanted)]
    if len(alike) != 1:
        raise FileError(f"In {source}: {unknown('column', wanted, others)}")
    return alike[0]


def _flow_column(
    frame: pd.DataFrame, others: list[str], may_be_wide: bool, contents: Contents, kind: Kind
) -> str | None:
    """The one column that holds the flows. None if there are only bounds, or if each column seems to be a site."""
    source = frame.attrs["source"]
    keys = {name: name_of(name) for name in others}
    named_value = [name for name in others if keys[name] == "value"]
    named_flow = [name for name in others if keys[name] in FLOW]
    if len(named_value) == 1 or _has_bounds(frame):
        named = named_value or named_flow
        return named[0] if named else None

    numeric = [name for name in others if cells.holds_numbers(frame[name])]
    numeric = [name for name in numeric if not is_area(split_descriptor_heading(name).unit)]
    stages = [name for name in numeric if is_stage_heading(name)]
    # A column with a flow's name counts even if it is not numbers, so that its first bad cell is named.
    like_flow = [name for name in named_flow if name in numeric or (not numeric and cells.sample(frame[name]))]
    like_flow += [name for name in numeric if DISCHARGE_WORD.search(keys[name]) or MAXIMUM.search(keys[name])]
    if kind.is_minimum:
        like_flow += [name for name in numeric if _MEAN_OR_MINIMUM.search(keys[name]) or MINIMUM.search(keys[name])]
    candidates = [name for name in others if name in like_flow and name not in stages]
    if may_be_wide and len(candidates) == 1 and _is_largest_of_rest(frame, candidates[0], numeric):
        return None
    if not candidates:
        rest = [name for name in numeric if name not in stages]
        only_statistics = all(_MEAN_OR_MINIMUM.search(keys[name]) for name in rest)
        # Among several sites, a lone H or W is one more.
        only_letters = len(rest) > 1 and all(len(name) == 1 for name in stages)
        if may_be_wide and (not stages or only_letters) and not only_statistics:
            return None
        candidates = [name for name in rest if is_flow(split_heading(name).unit)] or rest or named_flow
        candidates = [name for name in candidates if not is_stage_heading(name)]
    candidates = _wanted_statistic(candidates, keys, kind)

    if len(candidates) > 1:
        wide = " If each is a site, give layout='wide' (--layout)." if may_be_wide else ""
        raise FileError(
            f"In {source}, {some(map(repr, candidates))} could each be the flow. Name one 'value', or choose with "
            f"column= (--column).{wide}"
        )
    if not candidates:
        reason = f"{stages[0]!r} looks like a stage" if stages else f"it has {some(frame.columns, 12)}"
        cure = " For water levels give quantity='level' (--quantity level)." if stages else ""
        raise FileError(
            f"{source} has no column of flows: {reason}. Name one 'value', or choose with column= (--column).{cure}"
        )
    if candidates[0] not in named_flow:
        contents.note(f"In {source}, {candidates[0]!r} is taken as the {kind.quantity}.")
    return candidates[0]


def _is_largest_of_rest(frame: pd.DataFrame, column: str, numeric: list[str]) -> bool:
    """Whether a column headed Max only repeats the largest of several sites in its row."""
    rest = [name for name in numeric if name != column and name not in summary_columns(frame.iloc[:0], [name])]
    if name_of(column) not in ("max", "maximum") or len(rest) < 2:
        return False
    numbers = frame[[column, *rest]].iloc[:1000].apply(cells.rough_numbers)
    return bool((numbers[column] == numbers[rest].max(axis=1)).all())


def _wanted_statistic(candidates: list[str], keys: dict[str, str], kind: Kind) -> list[str]:
    """Of a day's or a year's mean, maximum and minimum, the flood is the maximum, and the low flow the minimum."""
    maxima = [name for name in candidates if MAXIMUM.search(keys[name])]
    lesser = [name for name in candidates if _MEAN_OR_MINIMUM.search(keys[name]) and name not in maxima]
    if len(maxima) + len(lesser) < len(candidates):
        return candidates
    if not kind.is_minimum:
        return maxima or candidates
    # Over several days, either a day's mean or a year's minimum may be meant.
    minima = [name for name in lesser if kind.duration or not _MEAN.search(keys[name])]
    return minima or lesser or candidates


def _stage_column(
    frame: pd.DataFrame, others: list[str], may_be_wide: bool, contents: Contents, kind: Kind
) -> str | None:
    """As `_flow_column`, for levels. Where no heading names them, they are sought as flows would be."""
    stages = [name for name in others if is_stage_heading(name) and cells.holds_numbers(frame[name])]
    keys = {name: name_of(name) for name in stages}
    named = [name for name in stages if STAGE_WORD.search(keys[name])]
    candidates = _wanted_statistic(named or stages, keys, kind)
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        return _flow_column(frame, others, may_be_wide, contents, kind)
    if may_be_wide and not named:
        return None
    raise FileError(
        f"In {frame.attrs['source']}, {some(map(repr, candidates))} could each be the level. Choose with column= "
        "(--column). If each is a site, give layout='wide' (--layout)."
    )


def _is_prose(column: pd.Series) -> bool:
    distinct = cells.sample(column)
    return bool(distinct) and all(cell[0].isalpha() for cell in distinct)


def _note_absent(frame: pd.DataFrame, unused: list[str], contents: Contents) -> None:
    """An unused column may be the site or the year, under a heading that is not known."""
    times = [name for name in ("year", "date", "month", "day", "clock") if name in frame]
    if times:
        times += [name for name in unused if holds_times(frame[name])]
    if not unused or (times and "site" in frame):
        return
    if times:
        # Moments that repeat, and that one more column tells apart, are those of several sites.
        moments = frame[times].iloc[:200_000]
        if not moments.duplicated().any():
            return
        absent = "site"
        suspects = [name for name in unused if _tells_apart(frame[name].iloc[:200_000], moments)]
    else:
        absent = "year" if "site" in frame else "site or year"
        suspects = [name for name in unused if _could_label(frame[name])]
    if suspects:
        contents.note(
            f"{frame.attrs['source']} has no {absent} column. If one of these is it, rename it: {some(suspects)}."
        )


def _tells_apart(column: pd.Series, moments: pd.DataFrame) -> bool:
    labels = cells.as_text(column)
    return labels.nunique() <= len(labels) / 2 and not moments.assign(label=labels.to_numpy()).duplicated().any()


def _could_label(column: pd.Series) -> bool:
    """Text and whole numbers could, but not a covariate's fractions, nor a count of the rows."""
    numbers = cells.rough_numbers(column.iloc[:1000])
    is_count = (numbers.diff().iloc[1:] == 1).all() and numbers.iloc[0] in (0, 1)
    return column.dtype.kind != "b" and not is_count and not (numbers % 1 > 0).any()


def _month_columns(headings: list[str]) -> list[str]:
    """The headings that name months, if there are enough not to be sites with such names."""
    months = {}
    for heading in headings:
        name = name_of(heading)
        number = MONTHS.get(name[:4], MONTHS.get(name[:3]))
        if number is not None and name.isalpha():
            months[heading] = number
    numbers = list(months.values())
    in_order = all((later - earlier) % 12 == 1 for earlier, later in pairwise(numbers))
    return list(months) if len(set(numbers)) == 12 or (len(numbers) >= _FEWEST_MONTHS and in_order) else []


def _from_month_columns(frame: pd.DataFrame, months: list[str], contents: Contents) -> pd.DataFrame:
    """A row for each month. `years` takes the largest of each year."""
    contents.format = MONTH_COLUMNS
    kept = [name for name in ("site", "year", "unit") if name in frame]
    long = _melted(frame, kept, months, "month", contents)
    contents.unit = split_flow_heading(months[0]).unit or contents.unit
    contents.note(
        f"In {frame.attrs['source']}, the columns {months[0]} to {months[-1]} are taken as months, and the largest of "
        "each row as its year's flood. That is right only if they are monthly maxima, and not means."
    )
    return long


def _from_site_columns(
    frame: pd.DataFrame, time_columns: list[str], others: list[str], options: Options, contents: Contents
) -> pd.DataFrame:
    """Each heading is a site's id, perhaps with its unit."""
    site_columns = [name for name in others if not _is_prose(frame[name]) and frame[name].dtype.kind != "M"] or others
    if options.layout != "wide":
        no_sites = summary_columns(frame, site_columns)
        site_columns = [name for name in site_columns if name not in no_sites] or site_columns
    kept = [*time_columns, "unit"] if "unit" in frame else time_columns
    long = _melted(frame, kept, site_columns, "site", contents)
    # A bracket that holds no known unit may be part of a name, unless it is the same in every heading.
    stated = {split_flow_heading(heading).unit for heading in site_columns}
    shares_unit = len(stated) == 1 and all(heading.endswith((")", "]")) for heading in site_columns)
    headings = {
        heading: split_flow_heading(heading) if shares_unit or "/" in heading else split_heading(heading)
        for heading in site_columns
    }
    if any(heading.unit for heading in headings.values()):
        long["unit"] = long["site"].map({name: heading.unit or "" for name, heading in headings.items()})
    return long.assign(site=long["site"].map({name: as_typed(heading.name) for name, heading in headings.items()}))


def _melted(frame: pd.DataFrame, kept: list[str], columns: list[str], role: str, contents: Contents) -> pd.DataFrame:
    """Stack ``columns``, whose headings become the column ``role``. In a wide table an empty cell is just a gap."""
    source = frame.attrs["source"]
    unused = [name for name in frame if name not in (*kept, *columns, *_AIDS)]
    if unused:
        contents.note(f"In {source}, these columns are not used: {some(unused)}.")
    # pandas refuses a name that a column already has, as "value" may be. No heading is a null character.
    long = frame.melt(kept, columns, var_name=role, value_name="\0", ignore_index=False).rename(columns={"\0": "value"})
    long = long[~cells.is_blank(long["value"]).to_numpy()]
    if role == "site":
        empty = set(columns) - set(long["site"])
        if empty:
            contents.note(f"In {source}, there are no flows at {named_sites(sorted(empty))}.", empty)
    return long.astype({role: object})
