"""The map of a regional trend."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesflood.errors import ModelError, unknown
from bayesflood.plots import _maps, _style
from bayesflood.results import FloodPosterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLOPE_PREFIXES = ("trend_", "scale_trend_")
# The markers share about this area in square points, so long as each stays within the limits.
_ALL_MARKERS_AREA = 9000
_MARKER_AREA_LIMITS = (14, 80)


def slope_map_data(posterior: FloodPosterior, slope: str | None = None, *, prob: float = 0.9) -> pd.DataFrame:
    """The numbers of `slope_map`.

    Parameters
    ----------
    posterior, slope, prob
        As for `slope_map`.

    Returns
    -------
    DataFrame
        That slope's rows of ``posterior.parameters``, the coordinates, and whether the interval ``excludes_zero``.
    """
    table = posterior.parameters(prob)
    slopes = [name for name in table["parameter"].unique() if name.startswith(_SLOPE_PREFIXES)]
    if not slopes:
        raise ModelError("A map of slopes needs the fit or prediction of a RegionalModel with trend=.")
    if slope is not None and slope not in slopes:
        raise ModelError(unknown("slope", slope, slopes))
    places = _maps.places_of(posterior)
    table = table[table["parameter"] == (slope or slopes[0])].reset_index(drop=True)
    places = table[["site"]].merge(places)  # In the order of the table.
    return table.assign(**_maps.coordinates_of(places), excludes_zero=(table["lower"] > 0) | (table["upper"] < 0))


def slope_map(
    posterior: FloodPosterior, slope: str | None = None, *, prob: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Each site's slope s as colour: the change for one unit of its term, exp(s) - 1, in per cent.

    A triangle points the way of a slope whose interval excludes zero.

    Parameters
    ----------
    posterior
        The fit or a prediction of a regional model with a trend, whose sites have coordinates.
    slope
        Its name, such as ``"trend_year"`` or ``"scale_trend_year"``. By default it is the first.
    prob
        The probability within the interval.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import bayesflood as bf
    >>> fit = bf.RegionalModel(trend="year").fit(bf.datasets.simulated(20), seed=1)  # doctest: +SKIP
    >>> ax = bf.plots.slope_map(fit)  # doctest: +SKIP
    """
    from matplotlib.colors import CenteredNorm

    table = slope_map_data(posterior, slope, prob=prob)
    ax = _style.axes(ax)
    eastings, northings = _maps.lay_out(ax, table)
    percentages = 100 * np.expm1(table["median"].to_numpy())
    norm = CenteredNorm(halfrange=np.abs(percentages).max())
    area = np.clip(_ALL_MARKERS_AREA / len(table), *_MARKER_AREA_LIMITS)
    kinds = {
        "^": (table["lower"] > 0, "above zero"),
        "o": (~table["excludes_zero"], "includes zero"),
        "v": (table["upper"] < 0, "below zero"),
    }
    for marker, (chosen, label) in kinds.items():
        if chosen.any():
            shared = {"marker": marker, "s": area, "edgecolors": _style.GREY, "linewidths": 0.4}
            points = ax.scatter(
                eastings[chosen], northings[chosen], c=percentages[chosen], norm=norm, cmap="RdBu", **shared
            )
            ax.scatter([], [], color="white", label=label, **shared)
    name = _style.literal(table["parameter"].iloc[0])
    ax.figure.colorbar(points, ax=ax, label=f"Median {name} (% per unit)")
    _style.legend(ax, title=f"{100 * prob:g} % interval", title_fontsize="small")
    return ax
