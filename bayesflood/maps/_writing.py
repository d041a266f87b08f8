"""A `Layer` as a GeoDataFrame, a GeoPackage or GeoJSON. The last needs no geopandas."""

from __future__ import annotations

import json
import math
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.data.geometry import to_lon_lat
from bayesflood.data.shapes import Geometry, import_geopandas
from bayesflood.errors import DataError, FileError
from bayesflood.files import MAP_SUFFIXES, PathLike, atomic_path, check_writable, write_text
from bayesflood.maps.layer import Layer

LAYER_NAME = "bayesflood"
_DECIMALS_OF_A_DEGREE = 8  # About a millimetre.


def geodataframe_of(layer: Layer, purpose: str = "A GeoDataFrame") -> Any:
    """In the layer's CRS."""
    geopandas = import_geopandas(purpose)
    import shapely.geometry

    shapes = np.full(len(layer.geometries), None, dtype=object)
    for crs in {geometry.crs for geometry in layer.geometries}:
        rows = [row for row, each in enumerate(layer.geometries) if each.crs == crs and each.shape is not None]
        part = geopandas.GeoSeries([shapely.geometry.shape(layer.geometries[row].shape) for row in rows], crs=crs)
        shapes[rows] = (part if crs is None or crs == layer.crs else part.to_crs(layer.crs)).to_numpy()
    return geopandas.GeoDataFrame(layer.table, geometry=geopandas.GeoSeries(shapes, crs=layer.crs))


def write_layer(layer: Layer, path: PathLike) -> None:
    """Write a whole file or none, in the format that its name ends in."""
    target = check_writable(path)
    if target.suffix.lower() not in MAP_SUFFIXES:
        raise FileError(f"Cannot tell the format of {path}. End its name in {' or '.join(MAP_SUFFIXES)}.")
    if layer.crs is None:
        raise DataError(
            "These sites have x and y on an unknown grid, which a GIS cannot place. Name it with crs= (--crs), such as "
            "EPSG:27700."
        )
    if target.suffix.lower() == ".gpkg":
        _write_geopackage(layer, target)
    else:
        write_text(target, _geojson(layer))


def _write_geopackage(layer: Layer, target: Path) -> None:
    """Into a copy of any file that is there, so that its other layers and its styles are kept."""
    frame = geodataframe_of(layer, f"Writing the GeoPackage {target}")
    # SQLite keeps recent changes in this file, and would apply them to the new one.
    if Path(f"{target}-wal").exists():
        raise FileError(f"{target} is open in another program, such as QGIS. Close it there, or choose another name.")
    with atomic_path(target) as scratch:
        if target.exists():
            shutil.copyfile(target, scratch)
        try:
            frame.to_file(scratch, layer=LAYER_NAME, driver="GPKG", index=False)
        except RuntimeError as error:
            raise FileError(f"Cannot write {target}: {str(error)[-120:]}. Choose another place.") from error


def _geojson(layer: Layer) -> str:
    """In degrees of WGS 84, as RFC 7946 requires, with a line for each feature."""
    features = []
    for row, geometry in zip(layer.table.to_dict("records"), layer.geometries, strict=True):
        feature = {"type": "Feature", "properties": _properties(row), "geometry": _in_degrees(geometry)}
        features.append(json.dumps(feature, ensure_ascii=False, allow_nan=False))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"


def _properties(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, so the feature's warnings say which blanks stand for that."""
    infinite = [name for name, value in row.items() if isinstance(value, float) and math.isinf(value)]
    plain = {str(name): None if name in infinite else _plain(value) for name, value in row.items()}
    if infinite:
        line = f"Infinite, and so left blank: {', '.join(infinite)}."
        plain["warnings"] = f"{row['warnings']}\n{line}".strip()
        plain["warning_count"] = row["warning_count"] + 1
    return plain


def _plain(value: Any) -> Any:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    return value if isinstance(value, str | int | float) else str(value)


def _in_degrees(geometry: Geometry) -> Mapping[str, Any] | None:
    shape = geometry.as_geojson
    if shape is None or geometry.crs is None:
        return None
    if shape["type"] == "GeometryCollection":
        members = [_in_degrees(Geometry(member, geometry.crs)) for member in shape["geometries"]]
        return {"type": shape["type"], "geometries": [member for member in members if member]}
    coordinates = _moved(shape["coordinates"], geometry.crs)
    if shape["type"] == "Polygon":
        coordinates = _wound(coordinates)
    elif shape["type"] == "MultiPolygon":
        coordinates = [_wound(polygon) for polygon in coordinates]
    return {"type": shape["type"], "coordinates": coordinates} if coordinates else None


def _moved(coordinates: Any, crs: str) -> list[Any]:
    """A position, a list of them, or lists of those, in degrees."""
    if not len(coordinates):
        return []
    if np.isscalar(coordinates[0]):
        return _moved([coordinates], crs)[0]
    if not len(coordinates[0]) or not np.isscalar(coordinates[0][0]):
        return [_moved(part, crs) for part in coordinates]
    points = np.array(coordinates, dtype=float)
    degrees = np.column_stack(to_lon_lat(points[:, 0], points[:, 1], crs))
    if not np.isfinite(degrees).all():
        raise DataError(f"The position {points[0, 0]:g}, {points[0, 1]:g} is not on the globe in {crs[:60]}. Check it.")
    return degrees.round(_DECIMALS_OF_A_DEGREE).tolist()


def _wound(rings: list[Any]) -> list[Any]:
    """The outer ring anticlockwise and the holes clockwise, as RFC 7946 requires."""
    wound = []
    for number, ring in enumerate(rings):
        x, y = (np.array(ring) - ring[0]).T
        is_anticlockwise = x @ np.roll(y, -1) > y @ np.roll(x, -1)
        wound.append(ring if is_anticlockwise == (number == 0) else ring[::-1])
    return wound
