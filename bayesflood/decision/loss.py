"""Losses of an estimate, and the estimate that minimises one over posterior draws.

A loss is any callable of ``(estimate, truth)``, and `PowerLoss` is the one supplied. Every decision, policy and
comparison applies its loss through `evaluate`, so a new one has nothing to register.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from bayesflood.data.kinds import FLOODS, Kind
from bayesflood.errors import ModelError
from bayesflood.priors.numbers import Numbers

Loss = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A function of the estimate and the true flood, given as arrays of one shape."""

# The scan for a minimum covers these quantiles of the draws, and goes past each extreme by these factors.
_SCAN_QUANTILES = np.linspace(0, 1, 33)
_SCAN_FACTORS = 2.0 ** np.arange(1, 8)
_RELATIVE_TOLERANCE = 1e-10


@dataclass(frozen=True)
class PowerLoss(Numbers):
    """The relative error's size to the power ``r``, times ``alpha`` if the estimate is too low.

    With e = estimate / truth - 1, the loss is alpha |e|^r if e < 0, and e^r otherwise.

    Parameters
    ----------
    alpha
        How many times worse it is to fall short than to overshoot. At 1 there is no margin of safety.
    r
        The power: 1 for the absolute error, 2 for the squared.

    References
    ----------
    Fortin (1994), master's thesis, INRS-Eau, equation 12.

    Examples
    --------
    >>> PowerLoss(alpha=3, r=2)([90, 110], 100).round(3)
    array([0.03, 0.01])
    """

    alpha: float = 1.0
    r: float = 2.0
    positive_fields = ("alpha", "r")

    def __call__(self, estimate: Any, truth: Any) -> np.ndarray:
        """The loss of each estimate, broadcast against the true flood."""
        error = np.asarray(estimate) / truth - 1
        return np.where(error < 0, self.alpha, 1.0) * np.abs(error) ** self.r


SQUARED = PowerLoss()


def loss_name(loss: Loss) -> str:
    """A label for tables and legends: a `PowerLoss`'s parameters, a function's name, or else the repr."""
    # A subclass may compute something else.
    if type(loss) is PowerLoss:
        return f"alpha={loss.alpha:g}, r={loss.r:g}"
    return getattr(loss, "__name__", repr(loss))


def check_suits(loss: Loss, kind: Kind) -> None:
    """Refuse a choice by loss that makes no sense for levels or for minima."""
    kind.refuse_minima(
        "A loss",
        "it is made to guard against too low an estimate, and it is too high a low flow that is unsafe",
        "Use the predictive column of table, or flood_for_risk (--risk).",
    )
    if isinstance(loss, PowerLoss):
        kind.refuse_levels(
            "A PowerLoss",
            "a relative error changes with the datum",
            "Give a loss of differences, such as lambda estimate, truth: abs(estimate - truth), or design by risk "
            "(--risk) or by cost.",
        )


def evaluate(loss: Loss, estimate: Any, truth: Any, where: str) -> np.ndarray:
    """The loss of each broadcast pair, checked. ``where``, such as "at site A", goes into the error message."""
    if not callable(loss) or isinstance(loss, type):
        raise ModelError(f"The loss must be a PowerLoss, or a function of (estimate, truth); got {loss!r}.")
    estimate, truth = np.broadcast_arrays(estimate, truth)
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(loss(estimate, truth), dtype=float)
        except (TypeError, ValueError):
            # The loss may be written for single numbers.
            values = np.vectorize(loss, otypes=[float])(estimate, truth)
    if values.shape != truth.shape:
        raise ModelError(f"The loss must give one value for each pair, shape {truth.shape}; it gave {values.shape}.")
    bad = ~np.isfinite(values)
    if bad.any():
        raise ModelError(
            f"The loss is not finite {where}, for an estimate of {estimate[bad][0]:.4g} and a true flood of "
            f"{truth[bad][0]:.4g}. A relative loss needs floods above zero; write one on absolute errors."
        )
    return values


def minimiser(loss: Loss, floods: np.ndarray, where: str, kind: Kind = FLOODS) -> float:
    """The estimate with the least mean loss over these draws of the true flood.

    A user's loss may have several minima, so a grid is scanned first. Brent's method then searches between the
    neighbours of the best point.

    References
    ----------
    Brent (1973), Algorithms for Minimization without Derivatives.
    """
    if kind.is_level:
        # The search is among heights above an origin that no datum changes.
        origin = floods.min() - max(np.ptp(floods), _RELATIVE_TOLERANCE)
        return origin + minimiser(lambda height, truth: loss(origin + height, origin + truth), floods - origin, where)

    def mean_loss(estimate: Any) -> Any:
        return evaluate(loss, np.asarray(estimate)[..., None], floods, where).mean(axis=-1)

    within = np.quantile(floods, _SCAN_QUANTILES)
    below = floods.min() / _SCAN_FACTORS
    above = floods.max() * _SCAN_FACTORS
    grid = np.unique(np.concatenate([within, below, above]))
    scores = mean_loss(grid)
    best = int(scores.argmin())
    # A flow of zero is a true limit, so a minimum may lie there.
    if best in (0, grid.size - 1) and grid[best] > 0:
        raise ModelError(f"The expected loss {where} has no minimum. It must penalise errors on both sides.")
    found = scipy.optimize.minimize_scalar(
        mean_loss, bounds=neighbours(grid, best), options={"xatol": _RELATIVE_TOLERANCE * grid[best]}
    )
    return float(found.x if found.fun <= scores[best] else grid[best])


def neighbours(grid: np.ndarray, index: int) -> tuple[float, float]:
    """The points on either side of ``grid[index]``. At an end, the point stands in for its missing neighbour."""
    return grid[max(index - 1, 0)], grid[min(index + 1, grid.size - 1)]
