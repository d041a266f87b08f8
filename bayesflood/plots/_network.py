"""Plots with a point for each site of a network.

They are the map of design floods, the pooled floods against the gauges' own, and the L-moment ratio diagram.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesflood.data.geometry import numeric_column
from bayesflood.decision.design import one_period
from bayesflood.errors import DataError, ModelError, named_sites
from bayesflood.hierarchical import RegionalFit
from bayesflood.plots import _maps, _style
from bayesflood.regional import Gauges
from bayesflood.regional.lmoment_analysis import CANDIDATES, lkurtosis, with_lmoments
from bayesflood.results import FloodPosterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The map's markers share about this area in square points, so long as a typical one stays within the limits.
_ALL_MARKERS_AREA = 3000
_MARKER_AREA_LIMITS = (8, 70)

# With more gauges than this, the pooling plot has finer points and lines.
_CROWDED_ABOVE = 200
_SHORTEST_RECORD = 5

_CURVE_POINTS = 60
_FAMILY_NAMES = {
    "glo": "Gen. logistic",
    "gev": "GEV",
    "gno": "Lognormal (3)",
    "pearson3": "Pearson III",
    "gpa": "Gen. Pareto",
}


def level_map_data(
    posterior: FloodPosterior, return_period: float = 100, *, prob: float = 0.9, per: str | None = None
) -> pd.DataFrame:
    """The numbers of `level_map`.

    Parameters
    ----------
    posterior, return_period, prob, per
        As for `level_map`.

    Returns
    -------
    DataFrame
        The posterior's table, the coordinates, and ``uncertainty``, which is ``upper`` over ``lower``.
    """
    places = _maps.places_of(posterior)
    table = posterior.table(one_period(return_period), prob)
    places = table[["site"]].merge(places)  # In the order of the table.
    if per is not None:
        divisors = numeric_column(places, per)
        unusable = places["site"][divisors <= 0]
        if not unusable.empty:
            raise DataError(f"{per} must be positive to divide by it, and is not at {named_sites(unusable)}.")
        table[["median", "lower", "upper", "predictive"]] /= divisors[:, None]
    return table.assign(**_maps.coordinates_of(places), uncertainty=table["upper"] / table["lower"])


def level_map(
    posterior: FloodPosterior,
    return_period: float = 100,
    *,
    prob: float = 0.9,
    per: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The T-year flood as colour, and its uncertainty as size.

    A marker's area is proportional to log(upper / lower), the width of the credible interval on the log scale.

    Parameters
    ----------
    posterior
        A regional fit or a prediction, whose sites have coordinates.
    return_period
        T, in years.
    prob
        The probability within the interval.
    per
        A column to divide by, such as ``"area"``, so that the map shows more than the catchments' sizes.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import bayesflood as bf
    >>> fit = bf.RegionalModel(location="log(area)").fit(bf.datasets.simulated(20), seed=1)  # doctest: +SKIP
    >>> ax = bf.plots.level_map(fit, 100, per="area")  # doctest: +SKIP
    """
    from matplotlib.colors import LogNorm

    table = level_map_data(posterior, return_period, prob=prob, per=per)
    # Large markers go first, so that they hide no small ones.
    table = table.sort_values("uncertainty", ascending=False)
    # The clipping keeps every marker's area positive and finite, and every flood on the log scale of colours.
    log_widths = np.log(table["uncertainty"].clip(1.001, 1000))
    floods = table["median"].clip(lower=1e-12)
    area_per_width = np.clip(_ALL_MARKERS_AREA / len(table), *_MARKER_AREA_LIMITS) / log_widths.median()

    ax = _style.axes(ax)
    eastings, northings = _maps.lay_out(ax, table)
    points = ax.scatter(
        eastings,
        northings,
        s=area_per_width * log_widths,
        c=floods,
        norm=LogNorm(),
        cmap=_style.COLOUR_MAP,
        edgecolors="white",
        linewidths=0.4,
    )
    label = _style.flow_label(posterior.unit, f"Median Q{return_period:g}")
    if per is not None:
        label += f" / {_style.literal(per)}"
    colour_bar = ax.figure.colorbar(points, ax=ax, label=label + _style.allowance_note(posterior))
    _style.plain_log_ticks(colour_bar.ax.yaxis)
    _add_size_legend(ax, log_widths, area_per_width, prob)
    return ax


def _add_size_legend(ax: Axes, log_widths: pd.Series, area_per_width: float, prob: float) -> None:
    """A key with markers for the least, the median and the greatest uncertainty."""
    ratios = np.exp(log_widths.quantile([0, 0.5, 1])).round(1)
    # A ratio that rounds to 1 would have a marker of no area.
    for ratio in np.unique(ratios.clip(lower=1.1)):
        ax.scatter([], [], s=area_per_width * np.log(ratio), color=_style.GREY, label=f"× {ratio:g}")
    _style.legend(ax, title=f"{100 * prob:g} % interval,\nupper / lower", title_fontsize="small")


def pooling_data(fit: RegionalFit, return_period: float = 100, *, prob: float = 0.9) -> pd.DataFrame:
    """The numbers of `pooling`.

    Parameters
    ----------
    fit, return_period, prob
        As for `pooling`.

    Returns
    -------
    DataFrame
        The fit's table, with each gauge's ``years`` and its ``at_site`` estimate by L-moments.
    """
    if not isinstance(fit, RegionalFit):
        raise ModelError(f"This plot needs the fit of a RegionalModel, not a {type(fit).__name__}.")
    period = one_period(return_period)
    family = fit.layout.link.family
    at_site_family = "gev" if family.from_lmoments is None else family.name
    gauges = Gauges(fit.network, period, family=at_site_family, shortest=_SHORTEST_RECORD)
    at_site = pd.DataFrame({"site": gauges.ids, "years": gauges.lengths, "at_site": np.exp(gauges.log_quantiles[:, 0])})
    return fit.table(period, prob).merge(at_site)


def pooling(fit: RegionalFit, return_period: float = 100, *, prob: float = 0.9, ax: Axes | None = None) -> Axes:
    """Each gauge's pooled flood against its own estimate. Short records move furthest from the diagonal.

    A gauge's own estimate is by L-moments, in the fit's family, or in the GEV if that family has no such estimate.

    Parameters
    ----------
    fit
        What `RegionalModel.fit` returns.
    return_period
        In years.
    prob
        The probability within the intervals of the pooled floods.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import bayesflood as bf
    >>> fit = bf.RegionalModel("gev").fit(bf.datasets.fortin(), seed=1)  # doctest: +SKIP
    >>> ax = bf.plots.pooling(fit, 100)  # doctest: +SKIP
    """
    table = pooling_data(fit, return_period, prob=prob)
    at_site = table["at_site"]
    crowded = len(table) > _CROWDED_ABOVE
    line_width = 0.4 if crowded else 1
    marker_area = 6 if crowded else 22

    ax = _style.axes(ax)
    label = f"{100 * prob:g} % credible interval"
    ax.vlines(at_site, table["lower"], table["upper"], color="0.7", lw=line_width, label=label)
    points = ax.scatter(at_site, table["median"], s=marker_area, c=table["years"], cmap=_style.COLOUR_MAP, zorder=3)
    ends = [at_site.min(), at_site.max()]
    ax.plot(ends, ends, color="black", linestyle="--", lw=0.8, label="No change")
    ax.figure.colorbar(points, ax=ax, label="Record length (years)")

    ax.set(xscale="log", xlabel=_style.flow_label(fit.unit, f"At-site Q{return_period:g}, by L-moments"))
    ax.set(yscale="log", ylabel=_style.flow_label(fit.unit, f"Pooled Q{return_period:g}"))
    _style.plain_log_ticks(ax.xaxis)
    _style.plain_log_ticks(ax.yaxis)
    _style.legend(ax, loc="upper left")
    return ax


class LMomentData(NamedTuple):
    """The ratios of the ``sites``, their ``regional`` average, and the families' ``curves``."""

    sites: pd.DataFrame
    """``years, t_3, t_4``, by site."""
    regional: pd.Series
    """``t_3, t_4``, averaged by record length."""
    curves: pd.DataFrame
    """Each family's ``t_4``, indexed by ``t_3``."""


def lmoment_diagram_data(data: Any) -> LMomentData:
    """The numbers of `lmoment_diagram`.

    Parameters
    ----------
    data
        As for `lmoment_diagram`.

    Returns
    -------
    LMomentData
        The ratios ``t_3, t_4`` of the ``sites``, their ``regional`` average, and the families' ``curves``.

    Examples
    --------
    >>> import bayesflood as bf
    >>> bf.plots.lmoment_diagram_data(bf.datasets.fortin()).sites.columns.tolist()
    ['t_3', 't_4', 'years']
    """
    gauges = with_lmoments(data)
    # The columns of the ratios are the mean, t, t_3, t_4 and t_5.
    sites = pd.DataFrame(gauges.ratios[:, 2:4], index=pd.Index(gauges.ids, name="site"), columns=["t_3", "t_4"])
    regional = pd.Series(np.average(sites, axis=0, weights=gauges.lengths), index=sites.columns)

    # The curves cover the usual L-skewness of floods, 0 to 0.4, and follow the sites beyond it up to a limit.
    lowest = np.clip(sites["t_3"].min() - 0.05, -0.7, 0)
    highest = np.clip(sites["t_3"].max() + 0.05, 0.4, 0.75)
    grid = np.linspace(lowest, highest, _CURVE_POINTS)
    curves = pd.DataFrame({name: lkurtosis(name, grid) for name in CANDIDATES}, index=pd.Index(grid, name="t_3"))
    return LMomentData(sites.assign(years=gauges.lengths), regional, curves)


def lmoment_diagram(data: Any, *, ax: Axes | None = None) -> Axes:
    """The gauges' L-skewness and L-kurtosis among the families' curves.

    A gauge is at t_3 = l_3 / l_2 and t_4 = l_4 / l_2, where l_r is its sample L-moment of order r. The regional
    average weights the gauges by record length. A family suits the region if its curve passes near that average.

    Parameters
    ----------
    data
        A `Network`, or a table of L-moment ratios, as for `regional.homogeneity`.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    References
    ----------
    Hosking and Wallis (1997), Regional Frequency Analysis: An Approach Based on L-Moments.

    Examples
    --------
    >>> import bayesflood as bf
    >>> ax = bf.plots.lmoment_diagram(bf.datasets.fortin())  # doctest: +SKIP
    """
    sites, regional, curves = lmoment_diagram_data(data)
    shrinkage = min(1, 10 / len(sites) ** 0.5)  # Markers shrink beyond 100 sites.
    areas = 20 * sites["years"] / sites["years"].median() * shrinkage

    ax = _style.axes(ax)
    ax.scatter(sites["t_3"], sites["t_4"], s=areas, color="0.65", linewidths=0, label="Gauges, sized by record")
    for number, name in enumerate(curves):
        ax.plot(curves[name], label=_FAMILY_NAMES[name], **_style.line_style(number))
    ax.plot(regional["t_3"], regional["t_4"], "*", color="black", ms=13, label="Regional average")
    ax.set(xlabel="L-skewness", ylabel="L-kurtosis")
    _style.legend(ax, loc="upper left")
    return ax
