"""A layer as plain data: the attributes of some sites, and the shape of each."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.data.gate.site_ids import fuller_spellings
from bayesflood.data.gate.sites import recognise_sites
from bayesflood.data.geometry import coordinate_columns
from bayesflood.data.readers import read_sites
from bayesflood.data.shapes import GEOMETRY, WGS84, Geometry, crs_named, crs_on_earth, with_geometries
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, emit, named_sites
from bayesflood.files import PathLike
from bayesflood.maps._columns import attributes
from bayesflood.results import FloodPosterior

_BEYOND_ANY_GRID_KM = 70_000  # Some eastings start with the number of their zone, which runs to 60.


@dataclass(frozen=True)
class Layer:
    """A row of ``table`` for each of the ``geometries``. Where those have no CRS, they may be x and y in km."""

    table: pd.DataFrame
    geometries: list[Geometry]
    crs: str | None
    """The one that the layer is wanted in."""


def layer_of(
    table: pd.DataFrame, notes: Iterable[BayesfloodWarning], sites: pd.DataFrame | PathLike, crs: Any = None
) -> Layer:
    """The layer of a table of results, with the shapes or the positions of a table or file of ``sites``."""
    wanted = crs_on_earth(crs)
    given = with_geometries(sites if isinstance(sites, pd.DataFrame) else read_sites(sites))
    # The gate has had its say on these sites when they were fitted or predicted.
    checked = recognise_sites(given, "sites of the map", [])
    geometries = _own_shapes(given, wanted) if GEOMETRY in given else _points(checked, wanted)

    ids = list(dict.fromkeys(attributes(table, [])["site"]))
    fuller = fuller_spellings([checked, pd.DataFrame({"site": ids})])
    row_of = {fuller.get(site, site): row for row, site in enumerate(checked["site"])}
    absent = [site for site in ids if fuller.get(site, site) not in row_of]
    if absent:
        raise DataError(f"The sites of the map lack {named_sites(absent)}. Add them, or leave them out of the table.")
    rows = [row_of[fuller.get(site, site)] for site in ids]
    chosen = [geometries[row] for row in rows]

    unplaced = [site for site, geometry in zip(ids, chosen, strict=True) if geometry.shape is None]
    doubts = []
    if unplaced:
        doubts.append(DataWarning(f"The map has no position for {named_sites(unplaced)}, but keeps the row.", unplaced))
    emit(doubts)
    wide = attributes(table, [*notes, *doubts])
    if "name" in checked and "name" not in wide:
        wide.insert(1, "name", checked["name"].to_numpy()[rows])
    return Layer(wide, chosen, wanted or next((geometry.crs for geometry in chosen if geometry.crs), None))


def places_of(posterior: FloodPosterior) -> pd.DataFrame | None:
    """The table of a posterior's sites, which a fit of one site keeps with its record."""
    places = posterior.places()
    if places is not None:
        return places
    records = [posterior.record_at(site) for site in posterior.sites]
    if any(record is None for record in records):
        return None
    return pd.concat([record.to_network().sites for record in records if record is not None])


def _own_shapes(sites: pd.DataFrame, wanted: str | None) -> list[Geometry]:
    geometries = [each if isinstance(each, Geometry) else Geometry(None, None) for each in sites[GEOMETRY]]
    return [geometry if geometry.crs else replace(geometry, crs=wanted) for geometry in geometries]


def _points(sites: pd.DataFrame, wanted: str | None) -> list[Geometry]:
    columns = coordinate_columns(sites.columns)
    if not columns:
        raise DataError("These sites have no positions, so they cannot be mapped. Give them with sites= (--sites).")
    points = sites[list(columns)].to_numpy(dtype=float, copy=True)
    crs = wanted
    if columns == ("lon", "lat"):
        points[points[:, 0] > 180, 0] -= 360
        crs = WGS84
    elif wanted is not None:
        points = _in_unit_of_grid(points, wanted)
    shapes = [
        {"type": "Point", "coordinates": point.tolist()} if np.isfinite(point).all() else None for point in points
    ]
    return [Geometry(shape, crs) for shape in shapes]


def _in_unit_of_grid(km: np.ndarray, name: str) -> np.ndarray:
    crs = crs_named(name)
    if not crs.is_projected:
        raise DataError(f"These sites have x and y in km, so crs must name their grid, and {crs.name} is none.")
    if np.nanmax(np.abs(km), initial=0.0) > _BEYOND_ANY_GRID_KM:
        raise DataError("x and y are taken as km, and are too large for that. Head them 'x (m)' and 'y (m)'.")
    return km * 1000 / crs.axis_info[0].unit_conversion_factor
