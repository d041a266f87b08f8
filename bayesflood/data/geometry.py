"""Numbers from the sites table: positions in kilometres, and numeric descriptors.

Spatial models, maps and formulas all get their columns here, so a missing or mistyped one has the same error in each.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.data.names import EASTINGS, LATITUDES, LONGITUDES, NORTHINGS, key
from bayesflood.errors import DataError, named_sites, unknown
from bayesflood.lazy import LazyModule

pyproj = LazyModule("pyproj")

EARTH_RADIUS_KM = 6371.0088  # the mean radius

# EPSG codes, for `to_lon_lat`.
BRITISH_GRID = 27700
IRISH_GRID = 29902
SWISS_GRID = 21781
_WGS84 = 4326


def coordinate_columns(columns: Iterable[str]) -> tuple[str, ...]:
    """``lon, lat`` if the table has them, else ``x, y``, else nothing."""
    available = set(columns)
    for pair in (("lon", "lat"), ("x", "y")):
        if set(pair) <= available:
            return pair
    return ()


def positions_km(sites: pd.DataFrame, columns: tuple[str, ...]) -> np.ndarray:
    """Cartesian positions, a row for each site. ``x`` and ``y`` stay as they are.

    Degrees go onto the sphere, as R (cos lat cos lon, cos lat sin lon, sin lat). The distance between two rows is then
    a chord, with which any kernel that is valid in three dimensions stays valid, as it may not with great circles.

    References
    ----------
    Banerjee (2005), On geodetic distance computations in spatial modeling.
    """
    own = coordinate_columns(sites.columns)
    if own and columns and not set(columns) <= set(sites.columns):
        raise DataError(
            f"The gauges are placed by {' and '.join(columns)}, and these sites by {' and '.join(own)}. Plain x and y "
            "name no grid, so the two cannot be matched. Give both as layers with a CRS, or both the same columns."
        )
    if columns != ("lon", "lat"):
        x_column, y_column = columns
        return np.column_stack([numeric_column(sites, x_column), numeric_column(sites, y_column)])
    lon = np.radians(numeric_column(sites, "lon"))
    lat = np.radians(numeric_column(sites, "lat"))
    return EARTH_RADIUS_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def to_lon_lat(x: np.ndarray, y: np.ndarray, epsg: Any) -> tuple[np.ndarray, np.ndarray]:
    """Degrees, from a national grid, which is given by its EPSG code or as pyproj knows it."""
    lon, lat = _transformer(epsg).transform(x.tolist(), y.tolist())
    return np.array(lon), np.array(lat)


@cache
def _transformer(epsg: Any) -> Any:
    return pyproj.Transformer.from_crs(epsg, _WGS84, always_xy=True)


def column_named(sites: pd.DataFrame, name: str) -> str:
    """The column of that name; or else the only one that differs just in case, spacing or a unit in brackets."""
    if name in sites.columns:
        return str(name)
    alike = [column for column in sites.columns if key(column) == key(name)]
    # The gate gives a position its standard name, and a formula may still have the user's.
    for standard, spellings in (("lon", LONGITUDES), ("lat", LATITUDES), ("x", EASTINGS), ("y", NORTHINGS)):
        if not alike and key(name) in spellings and standard in sites.columns:
            return standard
    if len(alike) != 1:
        raise DataError(unknown("column of the sites table", name, sites.columns.drop("site")))
    return str(alike[0])


def numeric_column(sites: pd.DataFrame, name: str) -> np.ndarray:
    """A column that must be a finite number at every site."""
    given = sites[column_named(sites, name)]
    values = pd.to_numeric(given, errors="coerce").astype(float).to_numpy()
    text = np.isnan(values) & given.notna().to_numpy()
    if text.any():
        raise DataError(
            f"{name} is {given[text].iloc[0]!r}, not a number, at site {sites['site'][text].iloc[0]}. "
            "Correct it, or code a category as a column of 0 and 1."
        )
    blank = ~np.isfinite(values)
    if blank.any():
        raise DataError(
            f"{name} is missing at {named_sites(sites['site'][blank])}. Fill it in, or leave such sites out "
            "(dropna in Python, --drop-incomplete on the command line)."
        )
    return values
