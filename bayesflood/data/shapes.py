"""The points and polygons of a map, and the one position that each stands for.

A layer from any source becomes a table whose column `GEOMETRY` holds a `Geometry` for each row. Shapes are read as
GeoJSON describes them, which Shapely's also can be, so nothing here needs geopandas.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesflood.data.geometry import EARTH_RADIUS_KM, to_lon_lat
from bayesflood.errors import BayesfloodError, DataError
from bayesflood.lazy import LazyModule

pyproj = LazyModule("pyproj")

GEOMETRY = "<geometry>"
"""The heading of that column, which no user's table has."""
WGS84 = "EPSG:4326"


@dataclass(frozen=True, eq=False)
class Geometry:
    """One feature's shape: GeoJSON's, Shapely's or None. ``crs`` is None if the layer does not say what it is."""

    shape: Any
    crs: str | None

    @property
    def as_geojson(self) -> Mapping[str, Any] | None:
        """The shape as a mapping with ``type`` and ``coordinates``."""
        return getattr(self.shape, "__geo_interface__", self.shape)


class Centre(NamedTuple):
    """Where a shape is, in its own coordinates and in degrees. What cannot be known is NaN."""

    x: float = np.nan
    y: float = np.nan
    lon: float = np.nan
    lat: float = np.nan
    is_point: bool = False


def import_geopandas(purpose: str) -> Any:
    """The library, or an error that says how to get it."""
    try:
        import geopandas
    except ImportError:
        raise BayesfloodError(
            f"{purpose} needs geopandas. Install it with: pip install 'bayesflood[maps]'. GeoJSON files need no extra."
        ) from None
    return geopandas


@cache
def crs_named(name: Any) -> Any:
    """pyproj's CRS, from an EPSG code or any text that pyproj knows."""
    try:
        return pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise DataError(f"{str(name)[:80]!r} is no known CRS. Give an EPSG code, such as EPSG:27700.") from None


def crs_on_earth(name: Any) -> str | None:
    """The CRS as text, or None if there is none, or it is a local one that is not tied to the Earth."""
    crs = None if name is None else crs_named(name)
    if crs is None or not (crs.is_geographic or crs.is_projected) or crs.name.lower().startswith("undefined"):
        return None
    return str(crs.srs)


def with_geometries(frame: pd.DataFrame) -> pd.DataFrame:
    """A GeoDataFrame as a plain table with the column `GEOMETRY`. Any other table is returned as it is."""
    shaped = [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    if not shaped:
        return frame
    active = getattr(frame, "active_geometry_name", None)
    shapes = frame[active if active in shaped else shaped[0]].array
    crs = crs_on_earth(shapes.crs)
    plain = pd.DataFrame(frame).drop(columns=shaped)
    plain[GEOMETRY] = pd.Series([Geometry(shape, crs) for shape in shapes], dtype=object).to_numpy()
    plain.attrs = dict(frame.attrs)
    return plain


def centre_of(geometry: Geometry) -> Centre:
    """A point itself, or the centroid of some polygons. A line, several points or an empty shape has no centre."""
    points = []
    rings = []
    for kind, coordinates in _parts(geometry.as_geojson):
        if kind == "Point":
            points.append(np.array(coordinates[:2], dtype=float).reshape(2))
        elif kind == "Polygon":
            outer, *holes = [np.array(ring, dtype=float)[:, :2] for ring in coordinates]
            rings += [(1, outer), *((-1, hole) for hole in holes)]
    if rings:
        return _centre_of_rings(rings, geometry.crs)
    if len(points) != 1:
        return Centre()
    x, y = points[0]
    if geometry.crs is None:
        return Centre(x, y, is_point=True)
    lon, lat = to_lon_lat(np.array([x]), np.array([y]), geometry.crs)
    return Centre(x, y, lon[0], lat[0], is_point=True)


def _parts(shape: Mapping[str, Any] | None) -> Iterator[tuple[str, Any]]:
    """The type and the coordinates of each single, non-empty part."""
    if shape is None:
        return
    kind = shape["type"]
    if kind == "GeometryCollection":
        for member in shape["geometries"]:
            yield from _parts(member)
        return
    parts = shape["coordinates"] if kind.startswith("Multi") else [shape["coordinates"]]
    for part in parts:
        if len(part):
            yield kind.removeprefix("Multi"), part


def _centre_of_rings(rings: list[tuple[int, np.ndarray]], crs: str | None) -> Centre:
    """The centroid in degrees is found on an equal-area plane, so that it does not depend on the layer's projection."""
    x, y = _centroid(rings)
    if crs is None:
        return Centre(x, y)
    in_degrees = [(sign, np.column_stack(to_lon_lat(ring[:, 0], ring[:, 1], crs))) for sign, ring in rings]
    vertices = np.vstack([ring for _, ring in in_degrees])
    if not is_on_globe(vertices).all():
        return Centre(x, y, np.inf, np.inf)
    plane = EqualAreaPlane(vertices)
    middle = _centroid([(sign, plane.from_degrees(ring)) for sign, ring in in_degrees])
    lon, lat = plane.to_degrees(middle[None])[0]
    return Centre(x, y, lon, lat)


def _centroid(rings: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """Σ (p_i + p_i+1) c_i / (3 Σ c_i), where c_i is the cross product of the two, and a hole's sum is negative.

    It is NaN if there is no area, or if a ring crosses itself so that the result falls outside the shape's box.
    """
    vertices = np.vstack([ring for _, ring in rings])
    origin = vertices[0]
    twice_area = 0.0
    moment = np.zeros(2)
    for sign, ring in rings:
        start = ring - origin
        end = np.roll(start, -1, axis=0)
        cross = start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]
        # A ring may be wound either way.
        cross = cross * sign * np.sign(cross.sum())
        twice_area += cross.sum()
        moment += cross @ (start + end)
    if not twice_area > 0:
        return np.full(2, np.nan)
    centroid = origin + moment / (3 * twice_area)
    is_inside = (vertices.min(axis=0) <= centroid).all() and (centroid <= vertices.max(axis=0)).all()
    return centroid if is_inside else np.full(2, np.nan)


def is_on_globe(degrees: np.ndarray) -> np.ndarray:
    """Which rows could be a longitude and a latitude."""
    return (np.abs(degrees[:, 0]) <= 360) & (np.abs(degrees[:, 1]) <= 90)


class EqualAreaPlane:
    """Lambert's azimuthal equal-area projection of the sphere, in km, about the middle of some rows of lon and lat.

    With a point's unit vector written as (e, n, u) along east, north and up at the middle, its place on the plane is
    R (e, n) √(2 / (1 + u)).
    """

    def __init__(self, degrees: np.ndarray) -> None:
        middle = _unit_vectors(degrees).mean(axis=0)
        up = middle / np.linalg.norm(middle)
        longitude = np.arctan2(up[1], up[0])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        self._axes = np.array([east, np.cross(up, east), up])

    def from_degrees(self, degrees: np.ndarray) -> np.ndarray:
        """Rows of km east and north."""
        local = _unit_vectors(degrees) @ self._axes.T
        return EARTH_RADIUS_KM * local[:, :2] * np.sqrt(2 / (1 + local[:, 2:]))

    def to_degrees(self, km: np.ndarray) -> np.ndarray:
        """The inverse of `from_degrees`."""
        flat = km / EARTH_RADIUS_KM
        square = (flat**2).sum(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            x, y, z = (np.hstack([flat * np.sqrt(1 - square / 4), 1 - square / 2]) @ self._axes).T
        return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def _unit_vectors(degrees: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
