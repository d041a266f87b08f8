"""The two calls that put a result on a map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesflood.data import Network
from bayesflood.errors import DataError, ModelError
from bayesflood.files import PathLike
from bayesflood.maps._writing import geodataframe_of, write_layer
from bayesflood.maps.layer import Layer, layer_of, places_of
from bayesflood.regional import Estimates
from bayesflood.results import FloodPosterior

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def to_geodataframe(
    result: FloodPosterior | Estimates,
    table: pd.DataFrame | pd.Series | ArrayLike,
    *,
    sites: pd.DataFrame | Network | PathLike | None = None,
    crs: Any = None,
) -> Any:
    """A result as a GeoDataFrame, with one row for each site. It needs the extra ``bayesflood[maps]``.

    Parameters
    ----------
    result
        A fit, a prediction, or a regional procedure's estimates. It gives the positions and the warnings.
    table
        Return periods; or any table of that result by site, such as those of ``table``, ``return_period``,
        ``parameters`` and ``bf.decision``.
    sites
        A layer, table or file of the sites, whose own shapes and CRS are then kept, catchments included. By default
        each site is a point, at the position that the model used. A procedure's estimates need it.
    crs
        The CRS wanted, such as ``"EPSG:27700"``. Positions that are plain ``x`` and ``y`` in km are taken to be on it.

    Returns
    -------
    geopandas.GeoDataFrame
        ``site``; a column for each value, such as ``q100_median``; the ``unit`` and the intervals' ``prob``, where
        known; and in ``warning_count`` and ``warnings`` the doubts that concern that site.

    Examples
    --------
    >>> to_geodataframe(fit, [10, 100]).plot("q100_median")  # doctest: +SKIP
    """
    return geodataframe_of(_layer(result, table, sites, crs))


def write_map(
    result: FloodPosterior | Estimates,
    table: pd.DataFrame | pd.Series | ArrayLike,
    path: PathLike,
    *,
    sites: pd.DataFrame | Network | PathLike | None = None,
    crs: Any = None,
) -> None:
    """Write what `to_geodataframe` gives to a file that QGIS opens, whole or not at all.

    Parameters
    ----------
    result, table
        As for `to_geodataframe`.
    path
        A name that ends in ``.geojson``, which is always in WGS 84 and needs no geopandas; or in ``.gpkg``, for the
        layer ``bayesflood`` of a GeoPackage. Any other layers of that file are kept.
    sites, crs
        As for `to_geodataframe`.

    Examples
    --------
    >>> write_map(fit.predict("catchments.gpkg"), [10, 100], "floods.gpkg", sites="catchments.gpkg")  # doctest: +SKIP
    """
    write_layer(_layer(result, table, sites, crs), path)


def _layer(result: Any, table: Any, sites: Any, crs: Any) -> Layer:
    if not isinstance(result, FloodPosterior | Estimates):
        raise ModelError(f"A map needs a fit or a prediction first, and then its table; got {type(result).__name__}.")
    if isinstance(table, pd.Series) and "site" in table.index.names:
        attrs = table.attrs
        table = table.to_frame(table.name or "value")
        table.attrs = attrs
    elif not isinstance(table, pd.DataFrame):
        if isinstance(result, Estimates):
            raise ModelError("Estimates have their return periods already. Give estimates.table() as the table.")
        table = result.table(table)
    if sites is None and isinstance(result, FloodPosterior):
        sites = places_of(result)
    if sites is None:
        raise DataError("This result does not keep its sites' positions. Give their table or layer as sites=.")
    return layer_of(table, result.warnings, sites.sites if isinstance(sites, Network) else sites, crs)
