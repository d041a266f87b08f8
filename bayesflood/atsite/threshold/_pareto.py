"""The Poisson and generalised Pareto model on arrays: its density, its floods, and its maximum-likelihood fit.

Peaks pass the threshold u at ``rate`` a year, and a share S(y) = (1 + xi y / sigma)^(-1 / xi) of them pass u + y.

References
----------
Davison and Smith (1990), Models for exceedances over high thresholds.

Coles (2001), An introduction to statistical modeling of extreme values, chapter 4.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from bayesflood.distributions.ops import NUMPY, Tensor, ops_for
from bayesflood.results.curves import Curves, take_draws

# At and below this shape, maximum likelihood has no normal limit (Smith 1985).
_IRREGULAR_SHAPE = -0.5
# Trial values of log(1 + xi y / sigma) at the largest excess.
_TRIAL_STRETCHES = np.linspace(-12, 16, 113)


def log_survival(excess: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
    """log S, which is minus infinity beyond an upper endpoint. One formula serves arrays and PyTensor graphs."""
    ops = ops_for(excess, sigma, xi)
    z = ops.convert(excess / sigma)
    inside = xi * z > -1
    with np.errstate(invalid="ignore"):
        return ops.where(inside, -z * ops.log1p_ratio(ops.where(inside, xi * z, 0.0)), -np.inf)


def log_density(excess: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
    """log f = (1 + xi) log S - log sigma, for xi above -1."""
    return (1 + xi) * log_survival(excess, sigma, xi) - ops_for(sigma).log(sigma)


def excess_at(log_odds: Any, sigma: Any, xi: Any) -> np.ndarray:
    """The excess with log S = -log_odds: sigma (exp(xi log_odds) - 1) / xi."""
    return sigma * log_odds * scipy.special.exprel(xi * log_odds)


def yearly_rate(probability: Any) -> np.ndarray:
    """How many times a year a flow is passed, if it is passed at least once in a year with this probability."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.asarray(probability, dtype=float))


@dataclass(frozen=True)
class PeaksCurves:
    """The annual maximum, with an array (chain, draw, 1) for each parameter.

    At and above the threshold, F(x) = exp(-rate S(x - u)). That is a GEV with the same xi, the scale sigma rate^xi
    and the location u + sigma (rate^xi - 1) / xi. Of a year with no peak the model knows only that its maximum did not
    pass u, so such a year is put at u. Any flood or chance that depends on it is then an upper bound.
    """

    threshold: float
    rate: np.ndarray
    sigma: np.ndarray
    xi: np.ndarray

    def isf(self, probability: Any) -> np.ndarray:
        """The flood with this chance in a year, or the threshold if that is higher."""
        with np.errstate(divide="ignore"):
            log_odds = np.log(self.rate / yearly_rate(probability))
        return self.threshold + excess_at(np.maximum(log_odds, 0.0), self.sigma, self.xi)

    def sf(self, flow: Any) -> np.ndarray:
        """1 - F(flow), and 1 under the threshold."""
        excess = np.asarray(flow, dtype=float) - self.threshold
        share = np.exp(log_survival(np.clip(excess, 0.0, 1e99), self.sigma, self.xi))
        return np.where(excess < 0, 1.0, -np.expm1(-self.rate * share))

    def _each(self, change: Any) -> PeaksCurves:
        return replace(self, rate=change(self.rate), sigma=change(self.sigma), xi=change(self.xi))

    def at_sites(self, index: np.ndarray) -> PeaksCurves:
        """The curves of some sites."""
        return self._each(lambda values: values[..., index])

    def at_draws(self, rows: np.ndarray) -> PeaksCurves:
        """Some of the draws, as one chain."""
        return self._each(lambda values: take_draws(values, rows))

    def by_year(self) -> list[Curves]:
        """The same in every year."""
        return [self]

    def at_mean_parameters(self) -> PeaksCurves:
        """The curve at the mean of each parameter."""
        return self._each(lambda values: values.mean(axis=(0, 1), keepdims=True))


class Estimate(NamedTuple):
    """The maximum-likelihood fit of ``count`` excesses. ``sigma`` and ``xi`` are NaN if there is no maximum."""

    count: int  # type: ignore[assignment]
    rate: float
    sigma: float
    xi: float
    log_likelihood: float
    """Of the excesses alone."""

    def standard_error(self, by_rate: float = 0.0, by_sigma: float = 0.0, by_xi: float = 0.0) -> float:
        """Of a quantity with these derivatives, by the expected information. With n peaks:

        var(rate) = rate² / n,  var(sigma) = 2 sigma² (1 + xi) / n,  var(xi) = (1 + xi)² / n,
        cov(sigma, xi) = -sigma (1 + xi) / n
        """
        variance = (by_rate * self.rate) ** 2
        if by_sigma or by_xi:
            if not self.xi > _IRREGULAR_SHAPE:
                return np.nan
            by_log_sigma = by_sigma * self.sigma
            variance += (1 + self.xi) * (2 * by_log_sigma**2 - 2 * by_log_sigma * by_xi + (1 + self.xi) * by_xi**2)
        return float(np.sqrt(variance / self.count))

    def excess(self, times_a_year: float) -> tuple[float, float]:
        """The excess that is passed so often, and its standard error. Both are NaN if it is under the threshold."""
        log_odds = np.log(self.rate / times_a_year)
        if log_odds <= 0:
            return np.nan, np.nan
        excess = float(excess_at(log_odds, self.sigma, self.xi))
        step = 1e-5
        by_xi = np.diff(excess_at(log_odds, self.sigma, self.xi + np.array([-step, step]))).item() / (2 * step)
        by_rate = self.sigma * np.exp(self.xi * log_odds) / self.rate
        return excess, self.standard_error(by_rate, excess / self.sigma, by_xi)


def maximum_likelihood(excesses: np.ndarray, years: float) -> Estimate:
    """The highest local maximum with xi above -1. Below that the likelihood is unbounded.

    With t = xi / sigma fixed, the best xi is mean(log(1 + t y)), and the log-likelihood is -n (log sigma + xi + 1). So
    the search is over t alone.

    References
    ----------
    Grimshaw (1993), Computing maximum likelihood estimates for the generalized Pareto distribution.
    """
    count = excesses.size

    def given(stretch: Any) -> Estimate:
        t = np.expm1(stretch) / excesses.max()
        sigma = (excesses * NUMPY.log1p_ratio(np.multiply.outer(t, excesses))).mean(axis=-1)
        return Estimate(count, count / years, sigma, t * sigma, -count * (np.log(sigma) + t * sigma + 1))

    with np.errstate(invalid="ignore"):
        heights = np.asarray(given(_TRIAL_STRETCHES).log_likelihood)
        summits = 1 + np.flatnonzero((heights[:-2] < heights[1:-1]) & (heights[1:-1] >= heights[2:]))
        if summits.size:
            best = summits[heights[summits].argmax()]
            found = scipy.optimize.minimize_scalar(
                lambda stretch: -given(stretch).log_likelihood,
                bounds=_TRIAL_STRETCHES[[best - 1, best + 1]],
                options={"xatol": 1e-9},
            )
            if (fit := given(found.x)).xi > -1:
                return fit
    return Estimate(count, count / years, np.nan, np.nan, np.nan)
