"""JSON and GeoJSON: the answers of agencies' web services, and tables saved as JSON.

The document becomes a table with a row for each observation. One of the USGS's goes to `gate.usgs`, and is completed by
PeakFQ's specifications if a .psf file stands beside it. Any other is read like a worksheet, by the format that knows
its headings.
"""

from __future__ import annotations

import json
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from bayesflood.data.gate import usgs, usgs_stations
from bayesflood.data.gate.contents import Contents
from bayesflood.data.readers.formats._json_series import series_table
from bayesflood.data.readers.formats._peakfq import add_specification
from bayesflood.data.readers.registry import BY_OPENING, Format, InputFile, open_file, register
from bayesflood.data.readers.text import WORKSHEET, Grid
from bayesflood.data.shapes import GEOMETRY, WGS84, Geometry, crs_on_earth
from bayesflood.errors import DataError, FileError

# What the code that walks a document raises when a part is not of the kind that its name promises.
_WRONG_SHAPE = (KeyError, TypeError, AttributeError, IndexError, RecursionError, OverflowError)


def _is_json(file: InputFile) -> bool:
    return bool(re.match(r'\{|\[\s*[\[{"]', file.opening))


def _read(file: InputFile) -> Contents:
    source = file.source
    around = Contents("JSON")
    try:
        document = _parsed(file)
        table = _table(document, file, around)
        has_next_page = _has_next_page(document)
    except _WRONG_SHAPE as error:
        raise FileError(f"{source} is JSON, but its parts are not as expected. Export the flows as CSV.") from error

    table.index = pd.RangeIndex(1, len(table) + 1)
    table.attrs = {"source": source, "row_word": "record"}
    shapes = table.pop(GEOMETRY) if GEOMETRY in table else None
    if usgs.holds_floods(table):
        contents = usgs.floods(table, file.options, file.site, "GeoJSON" if "geometry" in table else "JSON")
    elif usgs_stations.lists_stations(table):
        contents = Contents("a USGS list of stations", sites=usgs_stations.stations(table))
    else:
        contents = open_file(replace(file, worksheet=_grid(table, source)))
        contents.format = f"JSON: {contents.format}"
        if shapes is not None and contents.sites is not None:
            # Both are indexed by the number of the record.
            contents.sites[GEOMETRY] = shapes
    contents.notes += around.notes
    if contents.sites is None and file.role == "maxima":
        contents.sites = around.sites
    if has_next_page:
        contents.note(f"{source} is one page of a longer answer. Download the rest too, and read the files together.")
    return contents


def _parsed(file: InputFile) -> Any:
    try:
        return json.loads(file.text)
    except ValueError as error:
        # An integer of thousands of digits raises an error with no line.
        line = getattr(error, "lineno", 1)
        raise FileError(
            f"In {file.source}, line {line}: the JSON is damaged or cut short. Download it again."
        ) from error


def _table(document: Any, file: InputFile, around: Contents) -> pd.DataFrame:
    if isinstance(document, dict):
        if "features" in document or document.get("type") == "Feature":
            return _from_features(document.get("features", [document]), document.get("crs"), file, around)
        if isinstance(document.get("value"), dict) and "timeSeries" in document["value"]:
            return _from_water_services(document["value"]["timeSeries"], file.source)
    if file.role != "maxima" and isinstance(document, list):
        return pd.DataFrame([dict(record.items()) for record in document], dtype=object)
    return series_table(document, file.source, file.options.kind, around)


def _from_features(features: list[Any], crs: Any, file: InputFile, around: Contents) -> pd.DataFrame:
    if not features:
        raise FileError(f"{file.source} has no features. Check the station and the dates that were asked for.")
    properties = [dict(feature["properties"].items()) for feature in features]
    table = pd.DataFrame(properties, dtype=object)
    points = [(feature.get("geometry") or {}).get("coordinates") for feature in features]
    if usgs_stations.API_NAME in table and not {"id", usgs_stations.API_SITE} & set(table):
        table["id"] = [feature["id"] for feature in features]
    if usgs.holds_floods(table) or usgs_stations.lists_stations(table):
        return table.assign(geometry=points)
    if file.role == "sites" and any(feature.get("geometry") for feature in features):
        named = _crs_of(crs, file.source)
        return table.assign(**{GEOMETRY: [Geometry(feature.get("geometry"), named) for feature in features]})
    if file.role != "maxima":
        return table
    return series_table(properties, file.source, file.options.kind, around)


def _crs_of(member: Any, source: str) -> str | None:
    """GeoJSON is in degrees, unless it has the member ``crs`` of its first version, which QGIS still writes."""
    if member is None:
        return WGS84
    about = member["properties"]
    try:
        return crs_on_earth(str(about["name"]) if "name" in about else f"EPSG:{about['code']}")
    except DataError as error:
        raise FileError(f"In {source}, {error}") from None


def _from_water_services(all_series: list[Any], source: str) -> pd.DataFrame:
    """The USGS's older service, under the headings of its Water Data API."""
    rows = []
    for series in all_series:
        variable = series["variable"]
        options = variable.get("options", {}).get("option") or [{}]
        about = {
            usgs_stations.API_SITE: series["sourceInfo"]["siteCode"][0]["value"],
            "parameter_code": variable["variableCode"][0]["value"],
            "statistic_id": options[0].get("optionCode"),
            "unit_of_measure": variable["unit"]["unitCode"],
        }
        for method in series["values"]:
            for day in method["value"]:
                rows.append(
                    about | {"time": day["dateTime"], "value": day["value"], "qualifier": day.get("qualifiers")}
                )
    if not rows:
        raise FileError(f"{source} has no values. Check the station and the dates that were asked for.")
    return pd.DataFrame(rows, dtype=object)


def _has_next_page(document: Any) -> bool:
    if not isinstance(document, dict):
        return False
    links = document.get("links")
    if isinstance(links, list):
        return any(isinstance(link, dict) and link.get("rel") == "next" for link in links)
    return bool(document.get("next") or (isinstance(links, dict) and links.get("next")))


def _grid(table: pd.DataFrame, source: str) -> Grid:
    """The header is line 0, so that an error gives the number of the record."""
    rows = [[str(name) for name in table], *([_text(cell) for cell in row] for row in table.to_numpy())]
    return Grid.of(enumerate(rows), source, WORKSHEET)


def _text(cell: Any) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if pd.isna(cell):
        return ""
    if cell.is_integer():
        return str(int(cell))
    # An exponent shows that the point is a decimal one, and does not group thousands.
    digits = repr(float(cell))
    return digits if "e" in digits or "inf" in digits else f"{digits}e0"


# This takes any JSON, so it goes after a format that knows its own kind.
register(
    Format(
        name="GeoJSON", precedence=BY_OPENING + 50, recognises=_is_json, read=_read, add_companions=add_specification
    )
)
