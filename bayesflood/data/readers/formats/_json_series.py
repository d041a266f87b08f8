"""The series in a JSON document of any shape, as one table. `_json` reads that like any other.

A series is a list of dated records, of pairs, or of dates and flows in turn; or lists of equal length, one of them
dates; or an object whose keys are dates. Its station, unit and quantity are the nearest that stand around it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.dates import is_date
from bayesflood.data.gate.headings import MAXIMA, name_of
from bayesflood.data.gate.levels import is_stage_heading
from bayesflood.data.gate.units import STAGE_UNITS, is_flow, standard
from bayesflood.data.kinds import Kind
from bayesflood.data.names import LONGEST_HEADING, SAMPLE_ROWS, key
from bayesflood.errors import FileError, some

_DATES_TRIED = 50
# What a series is of, by the end of the path that leads to it. The first pattern that matches wins.
_ABOUT = {
    "site": (r"(station|site|gauge|gage)_?(no|number|code|reference)|code_station", r"(station|site|gauge|gage)(_id)?"),
    "unit": (r"unit_?(symbol|code)", r"units?|unite|unit_?name|unit_of_measure|uom"),
    "parameter": (r"parameter_name_eng", r"parameter(type)?(_name)?|variable(_name)?|quantity"),
    "lon": (r"lon|lng|longitude",),
    "lat": (r"lat|latitude",),
    "gap": (r"no_data(_value)?|nodata|missing_value|fill_value",),
}


class _Series(NamedTuple):
    rows: pd.DataFrame
    about: dict[str, Any]


def series_table(document: Any, source: str, kind: Kind, contents: Contents) -> pd.DataFrame:
    """The rows of every series of that kind. Positions go to ``contents.sites``, and other series into a note."""
    found = list(_search(document, {}))
    if not found:
        raise FileError(f"{source} is JSON, but has no list of dates or years with flows. Export the flows as CSV.")
    is_wanted = _is_level if kind.is_level else _may_be_flow
    flows = [series for series in found if is_wanted(series.about)]
    others = [series for series in found if not is_wanted(series.about)]
    # With no flows at all, the gate says what the table holds instead.
    if flows and others:
        names = {str(series.about.get("parameter") or series.about.get("unit")) for series in others}
        contents.note(f"In {source}, these series are not {kind.quantity}s, and are not read: {some(sorted(names))}.")
    kept = flows or others
    _refuse_rivals(kept, source)

    places = [series.about for series in kept if {"site", "lon", "lat"} <= set(series.about)]
    if places:
        contents.sites = pd.DataFrame(places, dtype=object)[["site", "lon", "lat"]].drop_duplicates("site")
    return pd.concat([_labelled(series) for series in kept], ignore_index=True)


def _is_level(about: dict[str, Any]) -> bool:
    return standard(str(about.get("unit", ""))) in STAGE_UNITS or is_stage_heading(str(about.get("parameter", "")))


def _may_be_flow(about: dict[str, Any]) -> bool:
    if "unit" in about:
        return is_flow(standard(str(about["unit"])))
    return not is_stage_heading(str(about.get("parameter", "")))


def _refuse_rivals(found: list[_Series], source: str) -> None:
    """Two series of one site may be a mean and a maximum, or a measurement and a forecast."""
    sites = pd.Series([str(series.about.get("site", "")) for series in found if not _has(series.rows, "site")])
    if sites.duplicated().any():
        raise FileError(
            f"{source} has several series, and no station that tells them apart. Download one, or export it as CSV."
        )


def _has(rows: pd.DataFrame, column: str) -> bool:
    return any(name_of(name) in MAXIMA[column] - {"id"} for name in rows)


def _labelled(series: _Series) -> pd.DataFrame:
    """The rows with what stands around them as columns, unless they have their own."""
    rows, about = series
    if "gap" in about:
        rows = rows.mask(rows.apply(pd.to_numeric, errors="coerce") == about["gap"])
    if "id" in rows and rows["id"].map(str).is_unique and not _is_one_year(rows):
        # It numbers the records, and is no station.
        rows = rows.drop(columns="id")
    for column in ("site", "unit"):
        if column in about and not _has(rows, column):
            rows = rows.assign(**{column: str(about[column])})
    if isinstance(about.get("parameter"), str) and "parameter" not in rows:
        rows = rows.assign(parameter=about["parameter"])
    return rows


def _is_one_year(rows: pd.DataFrame) -> bool:
    return "year" in rows and rows["year"].map(str).nunique() == 1


def _search(node: Any, around: dict[str, Any]) -> Iterator[_Series]:
    """Every series at or under this node."""
    if isinstance(node, dict):
        about = around | _about(node)
        rows = _from_dated_keys(node)
        if rows is None:
            rows = _from_parallel_lists(node, about.get("units_by_name", {}))
        if rows is not None:
            yield _Series(rows, about)
            return
        for name, child in node.items():
            units = node.get(f"{name}_units")
            yield from _search(child, about | {"units_by_name": units} if isinstance(units, dict) else about)
    elif isinstance(node, list) and node:
        rows = _from_list(node, around.get("columns"))
        if rows is not None:
            yield _Series(rows, around)
            return
        for child in node:
            yield from _search(child, around)


def _about(node: dict[str, Any]) -> dict[str, Any]:
    """What this object and the plain objects in it say of a series, such as ``station.id`` or ``unit``."""
    facts = dict(_facts(node, "", depth=2))
    about: dict[str, Any] = {}
    for topic, patterns in _ABOUT.items():
        stated = [fact for pattern in patterns for path, fact in facts.items() if _is_about(topic, pattern, path)]
        if stated:
            about[topic] = stated[0]
    columns = node.get("columns")
    if isinstance(columns, str | list):
        about["columns"] = columns.split(",") if isinstance(columns, str) else [str(name) for name in columns]
    return about


def _is_about(topic: str, pattern: str, path: str) -> bool:
    # An area or an altitude has a unit too.
    if topic == "unit" and re.search(r"area|altitude|elevation|time_unit", path):
        return False
    return bool(re.fullmatch(rf"(.*_)?({pattern})", path))


def _facts(node: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for name, child in list(node.items())[:SAMPLE_ROWS]:
        path = prefix + key(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name[:LONGEST_HEADING]))
        if isinstance(child, dict) and depth > 0:
            yield from _facts(child, f"{path}_", depth - 1)
        elif isinstance(child, str | int | float) and child != "":
            yield path, child


def _are_dates(cells: list[Any]) -> bool:
    """Most will do, so that a series with a bad date is refused, and not overlooked."""
    sample = cells[:_DATES_TRIED]
    return sum(isinstance(cell, str) and is_date(cell) for cell in sample) > len(sample) / 2


def _is_plain(cell: Any) -> bool:
    return not isinstance(cell, dict | list)


def _from_dated_keys(node: dict[str, Any]) -> pd.DataFrame | None:
    if not _are_dates(list(node)) or not all(map(_is_plain, node.values())):
        return None
    return pd.DataFrame(list(node.items()), columns=["date", "value"], dtype=object)


def _from_parallel_lists(node: dict[str, Any], units: dict[str, Any]) -> pd.DataFrame | None:
    lists = {name: cells for name, cells in node.items() if isinstance(cells, list) and all(map(_is_plain, cells))}
    times = [name for name, cells in lists.items() if _are_dates(cells) or name_of(name) in MAXIMA["year"]]
    if not times:
        return None
    columns = {name: cells for name, cells in lists.items() if len(cells) == len(lists[times[0]])}
    if len(columns) < 2:
        return None
    headings = {name: f"{name} ({units[name]})" for name in columns if name in units and name not in times}
    return _with_date(pd.DataFrame(columns, dtype=object).rename(columns=headings))


def _from_list(items: list[Any], columns: list[str] | None) -> pd.DataFrame | None:
    if all(isinstance(item, dict) for item in items):
        return _from_records(items)
    if all(isinstance(item, list) and len(item) == len(items[0]) > 1 for item in items):
        if columns is not None and len(set(columns)) == len(columns) == len(items[0]):
            return _with_date(pd.DataFrame(items, columns=columns, dtype=object))
        if len(items[0]) == 2 and _are_dates([item[0] for item in items]):
            return pd.DataFrame(items, columns=["date", "value"], dtype=object)
    if len(items) % 2 == 0 and _are_dates(items[::2]) and not _are_dates(items[1:2]):
        # The UK's archive gives a flagged day as a list of its flow and its flag.
        flows = [item[0] if isinstance(item, list) and item else item for item in items[1::2]]
        flags = ["estimated" if isinstance(item, list) and item[1:] == ["E"] else "" for item in items[1::2]]
        return pd.DataFrame({"date": items[::2], "value": flows, "flags": flags}, dtype=object)
    return None


def _from_records(records: list[dict[str, Any]]) -> pd.DataFrame | None:
    """None if they are not observations, but the descriptions of series that they hold."""
    for record in records[:SAMPLE_ROWS]:
        if any(next(_search(child, {}), None) is not None for child in record.values() if not _is_plain(child)):
            return None
    return _with_date(pd.DataFrame(records, dtype=object))


def _with_date(rows: pd.DataFrame) -> pd.DataFrame | None:
    """The rows, if they have a column of dates or years and something beside it."""
    has_time = any(
        name_of(name) in MAXIMA["year"] or _are_dates(rows[name].iloc[:SAMPLE_ROWS].dropna().tolist()) for name in rows
    )
    return rows if has_time and len(rows.columns) > 1 else None
