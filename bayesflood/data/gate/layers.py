"""The positions of a table of sites that came from a map.

Shapes with a CRS become ``lon, lat``, so that layers in any two projections agree. The rest of this file is for what
does not say where on Earth it is: a layer with no CRS, and plain ``x`` and ``y``.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesflood.data.checks import Table
from bayesflood.data.geometry import coordinate_columns
from bayesflood.data.shapes import GEOMETRY, Centre, EqualAreaPlane, Geometry, centre_of, crs_named, is_on_globe
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, named_sites

SURELY_METRES = 10_000
"""No grid's coordinates reach this in kilometres."""
# A change of datum moves a point by less than this.
_SAME_PLACE_KM = 1.0
_FEWEST_TO_MATCH_A_GRID = 5
_MOST_GRID_ERROR = 0.005  # As a share of the network's width.
_WRONG_SHAPE = (KeyError, TypeError, ValueError, IndexError, AttributeError, RecursionError, OverflowError)


def place_shapes(table: Table, notes: list[BayesfloodWarning], gauges: pd.DataFrame | None) -> None:
    """Replace the column of shapes, if there is one, by positions of the kind that the ``gauges`` have."""
    if GEOMETRY not in table.frame:
        return
    # A row that came from another file, with no shapes, has NaN.
    geometries = [each if isinstance(each, Geometry) else Geometry(None, None) for each in table.frame.pop(GEOMETRY)]
    centres = _centres(table, geometries)
    systems = {geometry.crs for geometry in geometries if geometry.shape is not None}
    given = coordinate_columns(table.frame.columns)
    wanted = () if gauges is None else coordinate_columns(gauges.columns)
    if centres["x"].isna().all():
        if not given:
            _note_unplaced(table, centres, notes)
        return
    if None in systems and len(systems) > 1:
        raise DataError(f"In {table.name}, some layers have a CRS and some have none. Give each its own.")

    if wanted == ("x", "y") and set(wanted) <= set(table.frame):
        return
    if None in systems:
        if not given:
            _place_without_crs(table, centres, wanted, notes)
    elif wanted == ("x", "y"):
        assert gauges is not None
        _place_on_grid_of_gauges(table, centres, systems, gauges, notes)
    else:
        _check_against_crs(table, centres, systems)
        if given == ("lon", "lat"):
            _complete_degrees(table, centres, notes)
            return
        table.frame[["lon", "lat"]] = centres[["lon", "lat"]]
        _note_unplaced(table, centres, notes)


def _centres(table: Table, geometries: list[Geometry]) -> pd.DataFrame:
    centres = []
    for site, geometry in zip(table.frame["site"], geometries, strict=True):
        try:
            centres.append(centre_of(geometry))
        except _WRONG_SHAPE:
            raise DataError(f"In {table.name}, the geometry of site {site} is damaged. Draw it again.") from None
    return pd.DataFrame(centres, columns=Centre._fields)


def _note_unplaced(table: Table, centres: pd.DataFrame, notes: list[BayesfloodWarning]) -> None:
    sites = table.frame["site"][centres["x"].isna()]
    if len(sites):
        message = (
            f"In {table.name}, the geometry gives no position at {named_sites(sites)}. Give each site one point, or a "
            "valid polygon."
        )
        notes.append(DataWarning(message, sites))


def _check_against_crs(table: Table, centres: pd.DataFrame, systems: set[str | None]) -> None:
    """Refuse metres that are labelled as degrees, and the reverse."""
    cure = "Give the layer its true CRS, as with set_crs(..., allow_override=True)."
    placed = centres["x"].notna().to_numpy()
    off_globe = placed & ~is_on_globe(centres[["lon", "lat"]].to_numpy(dtype=float))
    table.refuse(off_globe, lambda _: "the geometry is not on the globe in the layer's CRS", cure)
    is_projected = all(crs_named(name).is_projected for name in systems)
    if is_projected and is_on_globe(centres[["x", "y"]].to_numpy(dtype=float)[placed]).all():
        raise DataError(f"In {table.name}, the coordinates look like degrees, and the CRS is a projected one. {cure}")


def _complete_degrees(table: Table, centres: pd.DataFrame, notes: list[BayesfloodWarning]) -> None:
    """Columns of degrees come first, since they may be a catchment's outlet. The shapes fill their blanks."""
    stated = np.column_stack([table.numbers("lon"), table.numbers("lat")])
    drawn = centres[["lon", "lat"]].to_numpy(dtype=float)
    is_blank = np.isnan(stated).any(axis=1)
    table.frame[["lon", "lat"]] = np.where(is_blank[:, None], drawn, stated)
    compared = centres["is_point"].to_numpy() & is_on_globe(stated) & is_on_globe(drawn)
    if not compared.any():
        return
    plane = EqualAreaPlane(drawn[compared])
    gaps = np.linalg.norm(plane.from_degrees(stated[compared]) - plane.from_degrees(drawn[compared]), axis=1)
    sites = table.frame["site"][compared][gaps > _SAME_PLACE_KM]
    if len(sites):
        message = (
            f"In {table.name}, the point is up to {gaps.max():,.0f} km from lon and lat at {named_sites(sites)}. The "
            "columns are used; remove them to use the points."
        )
        notes.append(DataWarning(message, sites))


def _place_without_crs(
    table: Table, centres: pd.DataFrame, wanted: tuple[str, ...], notes: list[BayesfloodWarning]
) -> None:
    """Guess the unit from the size of the numbers, and say so."""
    values = centres[["x", "y"]].to_numpy(dtype=float)
    known = values[~np.isnan(values).any(axis=1)]
    could_be_degrees = is_on_globe(known).all() and known[:, 0].max() <= 180
    if could_be_degrees and wanted != ("x", "y"):
        table.frame[["lon", "lat"]] = values
        unit = "degrees"
    elif np.abs(known).max() > SURELY_METRES:
        table.frame[["x", "y"]] = values / 1000
        unit = "metres"
    else:
        table.frame[["x", "y"]] = values
        unit = "km"
    message = f"In {table.name}, the geometry has no CRS, and is read in {unit}. Give it its CRS, as with set_crs."
    notes.append(DataWarning(message))
    _note_unplaced(table, centres, notes)


def _place_on_grid_of_gauges(
    table: Table, centres: pd.DataFrame, systems: set[str | None], gauges: pd.DataFrame, notes: list[BayesfloodWarning]
) -> None:
    """The gauges' grid is unknown. It is taken to be the layer's, if that puts the new sites among the gauges."""
    crs = crs_named(next(iter(systems)))
    if len(systems) == 1 and crs.is_projected:
        km = centres[["x", "y"]].astype(float) * crs.axis_info[0].unit_conversion_factor / 1000
        known = gauges[["x", "y"]]
        width = (known.max() - known.min()).max()
        if km.median().between(known.min() - width, known.max() + width).all():
            table.frame[["x", "y"]] = km
            message = (
                f"The gauges have x and y with no CRS, and are taken to be on the grid of {table.name}, {crs.name}, in "
                "km. To be sure, give the gauges as a layer with its CRS."
            )
            notes.append(DataWarning(message))
            _note_unplaced(table, centres, notes)
            return
    # A model that needs positions will refuse these, and one that needs none can still be mapped.
    _check_against_crs(table, centres, systems)
    table.frame[["lon", "lat"]] = centres[["lon", "lat"]]


def degrees_by_gauges(table: Table, notes: list[BayesfloodWarning], gauges: pd.DataFrame | None) -> None:
    """Give degrees to new sites that have only x and y, where the gauges have both and so show how the two relate.

    Over a region, any usual grid is close to an affine map of an equal-area plane. That map is fitted to the gauges by
    least squares, and is used only if it reproduces them.
    """
    both = ["x", "y", "lon", "lat"]
    if gauges is None or not set(both) <= set(gauges) or coordinate_columns(table.frame.columns) != ("x", "y"):
        return
    known = gauges[both].dropna().to_numpy(dtype=float)
    if len(known) < _FEWEST_TO_MATCH_A_GRID:
        return
    plane = EqualAreaPlane(known[:, 2:])
    km = plane.from_degrees(known[:, 2:])
    origin = known[:, :2].mean(axis=0)
    design = np.column_stack([np.ones(len(known)), known[:, :2] - origin])
    coefs, _, rank, _ = np.linalg.lstsq(design, km)
    error = np.linalg.norm(design @ coefs - km, axis=1).max()
    if rank < 3 or error > _MOST_GRID_ERROR * np.ptp(km, axis=0).max():
        return
    grid = np.column_stack([table.numbers("x"), table.numbers("y")])
    table.frame[["lon", "lat"]] = plane.to_degrees(coefs[0] + (grid - origin) @ coefs[1:])
    if error > _SAME_PLACE_KM:
        message = f"In {table.name}, x and y became degrees like the gauges', to {error:.0f} km. Give lon and lat."
        notes.append(DataWarning(message))
