"""The plots by which a threshold for peaks is chosen. `Peaks.by_threshold` computes them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from bayesflood.atsite.threshold import Peaks, PeaksFit
from bayesflood.errors import DataError, ModelError, unknown
from bayesflood.plots import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_NAMES = {
    "mean_excess": "Mean excess",
    "xi": "Shape xi",
    "modified_scale": "Modified scale",
    "flood": "{:g}-year flood",
    "dispersion": "Dispersion of the yearly count",
}
_WITHOUT_UNIT = ("xi", "dispersion")


def threshold_choice_data(
    peaks: Peaks | PeaksFit,
    quantity: str = "mean_excess",
    *,
    thresholds: ArrayLike | None = None,
    return_period: float = 100,
    prob: float = 0.9,
) -> pd.DataFrame:
    """The numbers of `threshold_choice`.

    Parameters
    ----------
    peaks, quantity, thresholds, return_period, prob
        As for `threshold_choice`.

    Returns
    -------
    DataFrame
        ``threshold, peaks, rate, estimate, lower, upper``, from `Peaks.by_threshold`.
    """
    if quantity not in _NAMES:
        raise ModelError(unknown("quantity", quantity, _NAMES))
    table = _peaks_of(peaks).by_threshold(thresholds, return_period=return_period, prob=prob)
    columns = {quantity: "estimate", f"{quantity}_lower": "lower", f"{quantity}_upper": "upper"}
    return table[["threshold", "peaks", "rate", *columns]].rename(columns=columns)


def threshold_choice(
    peaks: Peaks | PeaksFit,
    quantity: str = "mean_excess",
    *,
    thresholds: ArrayLike | None = None,
    return_period: float = 100,
    prob: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """One quantity against the threshold. Choose the lowest threshold above which it behaves, within its band.

    Parameters
    ----------
    peaks
        What `atsite.peaks` returns, or its fit. Its own threshold is marked.
    quantity
        ``"mean_excess"``, the mean residual life, should be a straight line. ``"xi"``, ``"modified_scale"`` and
        ``"flood"`` should be level. ``"dispersion"`` should lie within the range of a Poisson process.
    thresholds, return_period, prob
        As for `Peaks.by_threshold`.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    References
    ----------
    Coles (2001), An introduction to statistical modeling of extreme values, section 4.3.

    Examples
    --------
    >>> import bayesflood as bf
    >>> peaks = bf.atsite.peaks(bf.read_series("daily.csv"), per_year=2)  # doctest: +SKIP
    >>> ax = bf.plots.threshold_choice(peaks, "xi")  # doctest: +SKIP
    """
    table = threshold_choice_data(peaks, quantity, thresholds=thresholds, return_period=return_period, prob=prob)
    if quantity == "dispersion" and table["estimate"].isna().all():
        raise DataError("The dispersion needs the peaks' times, and five years that are known to be complete.")
    chosen = _peaks_of(peaks)
    ax = _style.axes(ax)
    meaning = "Poisson range" if quantity == "dispersion" else "limits"
    _style.band(ax, table["threshold"], table["lower"], table["upper"], f"{100 * prob:g} % {meaning}")
    ax.plot(table["threshold"], table["estimate"], "o-", ms=3, color=_style.BLUE, label="Estimate")
    ax.axvline(
        chosen.threshold, color=_style.VERMILION, linestyle="--", label=f"Chosen: {chosen.rate:.2g} peaks a year"
    )
    unit = None if quantity in _WITHOUT_UNIT else chosen.unit
    ax.set_xlabel(_style.flow_label(chosen.unit, "Threshold"))
    ax.set_ylabel(_style.flow_label(unit, _NAMES[quantity].format(return_period)))
    _style.legend(ax)
    return ax


def _peaks_of(given: Peaks | PeaksFit) -> Peaks:
    if isinstance(given, PeaksFit):
        return given.peaks
    if not isinstance(given, Peaks):
        raise ModelError(f"This plot needs what bf.atsite.peaks returns, or its fit; not a {type(given).__name__}.")
    return given
