"""Hold what the user declared the values to be against what their files say.

A declaration that a file contradicts is refused. Values that look like levels or minima, and were not declared so, are
refused too, unless the user picked them by their column or unit: then they are read as floods, with a warning.
"""

from __future__ import annotations

from bayesflood.data.gate import levels, units
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.headings import name_of
from bayesflood.data.gate.layouts import MAXIMUM, MINIMUM
from bayesflood.errors import BayesfloodWarning, DataError, FileError, ModelWarning

_LEVELS = "quantity='level' (--quantity level)"


def check(contents: Contents, stated: list[str], wanted: str | None, options: Options) -> list[BayesfloodWarning]:
    """The doubts about one file, which states these units, and whose values are ``wanted`` in another or the same."""
    kind = options.kind
    if not kind.is_flood and not contents.follows_kind:
        raise FileError(
            f"{contents.name} is read as {contents.format}, which holds peak flows, and no {kind.noun}s. Give a table "
            "of those, or a daily series."
        )
    wanted = units.standard(wanted or "")
    if kind.is_level:
        _refuse_flows(contents, [*stated, wanted], options)
    return [*_undeclared_levels(contents, stated, wanted, options), *_other_extreme(contents, options)]


def _refuse_flows(contents: Contents, named_units: list[str], options: Options) -> None:
    of_flow = [unit for unit in named_units if units.is_flow(unit)]
    heading = contents.heading
    if of_flow:
        reason = f"its unit is {of_flow[0]}"
    elif options.column is None and levels.DISCHARGE_WORD.search(name_of(heading)):
        reason = f"its heading is {heading!r}"
    else:
        return
    raise DataError(f"{contents.name} holds flows, and not levels: {reason}. Give the stages, or leave out quantity.")


def _undeclared_levels(contents: Contents, stated: list[str], wanted: str, options: Options) -> list[BayesfloodWarning]:
    if options.kind.is_level:
        return []
    cure = f"annual maxima, with {_LEVELS}" if options.whole_series else _LEVELS
    lengths = [unit for unit in stated if unit in units.STAGE_UNITS]
    reason = contents.level or (f"its unit is {lengths[0]}" if lengths else None)
    was_picked = options.column is not None or units.is_length(wanted)
    if reason is not None and not was_picked:
        raise FileError(
            f"{contents.name} holds a stage (a water level), and not flows: {reason}. Give the discharge. If the "
            f"levels are wanted, give {cure}."
        )
    if wanted in units.STAGE_UNITS:
        reason = f"the unit is {wanted}"
    elif levels.is_surely_stage(contents.heading) and not any(map(units.is_flow, [*stated, wanted])):
        reason = f"the heading is {contents.heading!r}"
    if reason is None or options.quantity is not None:
        return []
    message = (
        f"The values look like a stage (a water level), since {reason}, but are treated as flows, measured from a true "
        f"zero. Results may then change with the datum. Give {cure}."
    )
    if not options.whole_series:
        message += " For a depth, such as of rain, give quantity='flow'."
    return [ModelWarning(message)]


def _other_extreme(contents: Contents, options: Options) -> list[BayesfloodWarning]:
    """A heading may name the extreme that was not asked for."""
    key = name_of(contents.heading)
    says_maximum = bool(MAXIMUM.search(key))
    says_minimum = bool(MINIMUM.search(key))
    if options.kind.is_minimum and says_maximum and not says_minimum and options.column is None:
        raise DataError(
            f"{contents.name} holds maxima, and not minima: its heading is {contents.heading!r}. Give the minima, or "
            "a daily series. If they are minima, rename them."
        )
    if options.kind.is_minimum or says_maximum or not says_minimum:
        return []
    message = (
        f"The heading {contents.heading!r} says that the values are minima, but they are treated as floods, whose "
        "high values are the rare ones. For low flows give extreme='min' (--extreme min)."
    )
    return [ModelWarning(message)]
