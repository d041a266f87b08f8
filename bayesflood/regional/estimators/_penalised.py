"""Penalised splines, and the choice of their penalties by restricted likelihood: the array code of `SplineGAM`.

Each spline is written as a straight line plus bends, whose coefficients are the second differences of the spline's own.
The penalty is then a plain ridge on the bends, and the model a linear mixed one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bayesflood.regional.estimators._least_squares import independent_columns, with_intercept
from bayesflood.regional.estimators.ridges import spline_basis
from bayesflood.regional.sites import Standardiser

# The least penalty leaves a spline almost free, and the greatest leaves a straight line among any number of gauges.
_LOG_SMOOTHING_BOUNDS = (-5, 20)
# The likelihood may have one peak at a curve and another at a line, so the search starts from both sides.
_LOG_SMOOTHING_STARTS = (0.0, 6.0)
# A penalised sum of squares that is a smaller share of the whole is rounding error.
_LEAST_MISFIT = 1e-12


class Splines:
    """The design: an intercept, a line for each kept term, and then their bends. All but the first are centred.

    Attributes
    ----------
    kept
        The terms that vary, and are no combination of the earlier ones.
    columns, bends
        Masks (term, column of the design): all of each term's columns, and its penalised ones.
    """

    def __init__(self, x: np.ndarray, df: int) -> None:
        self._scale = Standardiser(x)
        standardised = self._scale(x)
        self.kept = [int(column) - 1 for column in independent_columns(with_intercept(standardised))[1:]]
        self._low = standardised.min(axis=0)
        self._high = standardised.max(axis=0)
        self._from_differences = np.linalg.pinv(np.diff(np.eye(df + 1), 2, axis=0))
        self._lines_in_bends = {
            term: np.linalg.lstsq(with_intercept(standardised[:, term]), self._raw_bends(standardised, term))[0]
            for term in self.kept
        }
        owners = np.concatenate([[-1], self.kept, np.repeat(self.kept, df - 1)])
        self.columns = owners == np.arange(x.shape[1])[:, None]
        self.bends = self.columns & (np.arange(owners.size) > len(self.kept))

    def _raw_bends(self, standardised: np.ndarray, term: int) -> np.ndarray:
        basis, _ = spline_basis(standardised[:, term], self._low[term], self._high[term], len(self._from_differences))
        return basis @ self._from_differences

    def design(self, x: np.ndarray) -> np.ndarray:
        """(site, column), from the terms as they are."""
        standardised = self._scale(x)
        bends = [
            self._raw_bends(standardised, term) - with_intercept(standardised[:, term]) @ line
            for term, line in self._lines_in_bends.items()
        ]
        return np.hstack([with_intercept(standardised[:, self.kept]), *bends])


class PenalisedFit(NamedTuple):
    """b = A^-1 X' W y, where A = X' W X + P, for the design X, the weights W and the diagonal penalty P."""

    smoothing: np.ndarray
    coefficients: np.ndarray
    unscaled_covariance: np.ndarray
    """A^-1."""
    degrees: np.ndarray
    """Each coefficient's effective degrees of freedom, the diagonal of A^-1 X' W X."""
    leverages: np.ndarray
    residuals: np.ndarray

    @property
    def residual_degrees(self) -> float:
        return max(self.residuals.size - float(self.degrees.sum()), 1.0)


def fit_penalised(
    data: np.ndarray, weighted_data: np.ndarray, bends: np.ndarray, smoothing: Sequence[float] | None
) -> PenalisedFit:
    """Fit the last column of ``data`` to the others. ``weighted_data`` is W times it, and ``bends`` as in `Splines`."""
    design, y = data[:, :-1], data[:, -1]
    weighted_design = weighted_data[:, :-1]
    information = design.T @ weighted_design
    # About the mean, so that the unit of flow does not reach the sums of squares.
    centred = y - y.mean()
    projected = weighted_design.T @ centred
    if smoothing is None:
        total = centred @ (weighted_data[:, -1] - y.mean() * weighted_data[:, 0])
        penalties = _RestrictedLikelihood(information, projected, total, len(y), bends).best()
    else:
        penalties = np.array(smoothing, dtype=float)
    inverse, _ = _inverse_and_log_determinant(information + np.diag(penalties @ bends))
    coefficients = inverse @ projected
    coefficients[0] += y.mean()
    return PenalisedFit(
        smoothing=penalties,
        coefficients=coefficients,
        unscaled_covariance=inverse,
        degrees=(inverse * information).sum(axis=1),
        leverages=((design @ inverse) * weighted_design).sum(axis=1),
        residuals=y - design @ coefficients,
    )


def _inverse_and_log_determinant(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    factor = scipy.linalg.cho_factor(matrix)
    return scipy.linalg.cho_solve(factor, np.eye(len(matrix))), 2 * np.log(factor[0].diagonal()).sum()


class _RestrictedLikelihood(NamedTuple):
    """The likelihood of the penalties, with the coefficients integrated out and the variance at its best.

    For n gauges, m unpenalised columns, q_j bends under the penalty l_j, and the least penalised sum of squares R,

        -2 log L = (n - m) log R + log |A| - sum_j q_j log l_j.

    Its derivative in log l_j is l_j ((n - m) |b_j|² / R + trace(A^-1 over those bends)) - q_j.

    References
    ----------
    Wood (2011), Fast stable restricted maximum likelihood and marginal likelihood estimation of semiparametric
    generalized linear models.
    """

    information: np.ndarray
    projected: np.ndarray
    total: float
    gauge_count: int
    bends: np.ndarray

    def best(self) -> np.ndarray:
        """The likeliest penalty of each term."""
        term_count = len(self.bends)
        if not self.bends.any():
            return np.ones(term_count)
        bounds = [_LOG_SMOOTHING_BOUNDS] * term_count
        searches = [
            scipy.optimize.minimize(self._deviance, np.full(term_count, start), jac=True, bounds=bounds)
            for start in _LOG_SMOOTHING_STARTS
        ]
        return np.exp(min(searches, key=lambda search: search.fun).x)

    def _deviance(self, log_smoothing: np.ndarray) -> tuple[float, np.ndarray]:
        smoothing = np.exp(log_smoothing)
        inverse, log_determinant = _inverse_and_log_determinant(self.information + np.diag(smoothing @ self.bends))
        coefficients = inverse @ self.projected
        misfit = max(self.total - coefficients @ self.projected, _LEAST_MISFIT * self.total, 1e-300)
        sizes = self.bends.sum(axis=1)
        degrees = self.gauge_count - (coefficients.size - sizes.sum())
        value = degrees * np.log(misfit) + log_determinant - sizes @ log_smoothing
        gradient = smoothing * (self.bends @ (degrees * coefficients**2 / misfit + inverse.diagonal())) - sizes
        return value, gradient
