"""Tell water levels from flows, by a heading, a unit, a title, or a column that names each row's quantity.

A design flood from levels is wrong by orders of magnitude, and nothing in the numbers shows it. Levels are read only
where the user asks for them, which `declared` checks.
"""

from __future__ import annotations

import re

import pandas as pd

from bayesflood.data.gate import cells, units
from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.headings import name_of
from bayesflood.data.kinds import Kind
from bayesflood.data.names import key

_LEVEL_WORDS = (
    r"stages?|water_?levels?|ga(u)?ge_heights?|river_levels?|niveaux?|hauteurs?|\w*wasserstand\w*|pegelstand\w*|"
    r"nivel(es)?|livell[oi]|altezza_idrometrica|waterstand\w*|waterhoogte|vannstand|vandstand|vattenstand|vedenkorkeus"
)
_DISCHARGE_WORDS = (
    r"(stream|in|out|peak)?flows?|discharges?|debits?|\w*abfluss\w*|\w*durchfluss\w*|caudal(es)?|portat[ae]|vazao|"
    r"vazoes|debiet|afvoer|vannforing|vandforing|vattenforing|virtaama|rennsli|h?q|qmax"
)
STAGE_WORD = re.compile(rf"(^|_)({_LEVEL_WORDS}|levels?|height|ht|cot[ea]|elevation|h|w|hw|hmax|wmax)(_|$)")
"""Finds a level in the key of a heading."""
DISCHARGE_WORD = re.compile(rf"(^|_)({_DISCHARGE_WORDS})(_|$)")
"""Finds a word that can only mean a flow, in a key."""

# In running text, "level" and "height" also tell of a gauge's datum or of a quality.
_LEVEL_IN_PROSE = re.compile(rf"(^|_)({_LEVEL_WORDS}|(max\w*|peak|flood|annual|daily)_levels?)(_|$)|^(levels?|h|w)$")
_OF_THE_DATUM = re.compile(r"sea_level|de_la_mer|del_mar|sul_livello")
_QUANTITY_HEADING = re.compile(r"param|variable|quantity|measure|grandeur|grosse|^(data_)?type$|^series$|^element$")
_MOST_TITLE_LINES = 100


def is_stage_heading(heading: str) -> bool:
    """Whether a column's name or unit is that of a level."""
    unit = units.split_heading(heading).unit
    if units.is_flow(unit):
        return False
    return unit in units.STAGE_UNITS or bool(STAGE_WORD.search(name_of(heading)))


def is_surely_stage(heading: str) -> bool:
    """As `is_stage_heading`, without the letters and words that may as well be a site's name."""
    name = name_of(heading)
    is_named = len(name) > 1 and bool(_LEVEL_IN_PROSE.search(name)) and not DISCHARGE_WORD.search(name)
    return is_named or units.split_heading(heading).unit in units.STAGE_UNITS


def cure_for_lack(kind: Kind) -> str:
    """What to do about an agency's file that holds only the other quantity."""
    if kind.is_level:
        return "Download the stages, or leave out quantity."
    return "Download the discharge, or for stages give quantity='level' (--quantity level)."


def level_in_title(title: str) -> str | None:
    """The line of a title that speaks of levels, if none speaks of flows."""
    lines = title.splitlines()[:_MOST_TITLE_LINES]
    if any(DISCHARGE_WORD.search(key(line)) for line in lines):
        return None
    for line in lines:
        is_level = _LEVEL_IN_PROSE.search(key(line)) or (line == lines[-1] and _is_short_stage_heading(line))
        if is_level and not _OF_THE_DATUM.search(key(line)):
            return line.strip()
    return None


def _is_short_stage_heading(line: str) -> bool:
    """The last line of a title may be the heading of a lone column."""
    return not re.search(r"[:\d]", line) and len(line.split()) <= 3 and is_stage_heading(line)


def rows_of_quantity(frame: pd.DataFrame, contents: Contents, *, wants_levels: bool) -> pd.DataFrame:
    """The wanted rows, where a column gives each row's quantity or unit. If all are levels, ``contents`` is told."""
    for name in frame.columns:
        if (name != "unit" and not _QUANTITY_HEADING.search(key(name))) or cells.is_numeric(frame[name]):
            continue
        labels = cells.as_text(frame[name])
        distinct = [label for label in labels.unique() if label]
        of_levels = [label for label in distinct if _names_a_level(label, is_unit=name == "unit")]
        if not of_levels:
            if wants_levels and distinct and all(DISCHARGE_WORD.search(key(label)) for label in distinct):
                contents.heading = distinct[0]
            continue
        if len(of_levels) == len(distinct):
            contents.level = contents.level or f"the column {name!r} says {of_levels[0]!r}"
            continue
        is_level = labels.isin(of_levels).to_numpy()
        unwanted = ~is_level if wants_levels else is_level
        what = "not of stage" if wants_levels else "of stage"
        contents.note(f"In {frame.attrs['source']}, {unwanted.sum()} rows are {what} ({of_levels[0]}): not read.")
        frame = frame[~unwanted]
    return frame


def _names_a_level(label: str, is_unit: bool) -> bool:
    if is_unit:
        return units.standard(label) in units.STAGE_UNITS
    return is_stage_heading(label) and not DISCHARGE_WORD.search(key(label))
