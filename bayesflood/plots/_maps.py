"""The places of a map, and its axes in degrees or in kilometres."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesflood.data.geometry import coordinate_columns, numeric_column
from bayesflood.errors import DataError
from bayesflood.results import FloodPosterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def places_of(posterior: FloodPosterior) -> pd.DataFrame:
    """Its sites table, which must have coordinates."""
    places = posterior.places()
    if places is None or not coordinate_columns(places):
        raise DataError("A map needs a regional result whose sites have lon and lat, or x and y. Add them.")
    return places


def coordinates_of(places: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each coordinate as numbers, by its name."""
    return {name: numeric_column(places, name) for name in coordinate_columns(places)}


def lay_out(ax: Axes, places: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Label the axes and give them true proportions. Returns where to draw each place, across and up."""
    if coordinate_columns(places) == ("x", "y"):
        ax.set(xlabel="x (km)", ylabel="y (km)")
        ax.set_aspect(1, adjustable="datalim")
        return places["x"].to_numpy(), places["y"].to_numpy()
    longitudes = _unbroken(places["lon"].to_numpy())
    ax.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    if longitudes.max() > 180:
        ax.xaxis.set_major_formatter(_longitude_label)
    # A degree of longitude is shorter than one of latitude by the cosine of the latitude.
    ax.set_aspect(1 / np.cos(np.radians(places["lat"].mean())), adjustable="datalim")
    return longitudes, places["lat"].to_numpy()


def _unbroken(longitudes: np.ndarray) -> np.ndarray:
    """The longitudes on the shortest arc that holds them all, so that no map is cut at 180° or at 0°."""
    if np.ptp(longitudes) <= 180:
        return longitudes
    around = np.sort(longitudes % 360)
    gaps_before = np.diff(around, prepend=around[-1] - 360)
    west_end = around[gaps_before.argmax()]
    arc = np.where(longitudes % 360 < west_end, longitudes % 360 + 360, longitudes % 360)
    return arc - 360 if west_end >= 180 else arc


def _longitude_label(longitude: float, position: float) -> str:
    """A tick east of 180° is named as the western longitude that it is."""
    return f"{longitude - 360 if longitude > 180 else longitude:g}".replace("-", "\N{MINUS SIGN}")
