"""Carry one site's draws from its Gaussian stand-in to its exact likelihood.

The map is the Knothe-Rosenblatt rearrangement from cavity × factor to cavity × likelihood: each coordinate in turn
keeps its quantile, given those before it. The target is tabulated on a grid. A draw keeps its rank, so its
correlation with the other sites survives. Fields beyond the main ones are integrated out of the table, and stay
Gaussian given those.

It mends a site at which the draws of `fast` prove to be poor.

References
----------
Rosenblatt (1952), Remarks on a multivariate transformation.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesflood.inference.propagation import SiteFactors
from bayesflood.inference.tilting import MAIN_FIELDS, SiteLoglik

# In SDs: cells of a fifth in the middle, widening out to 9.
_EDGES = 1.4 * np.sinh(np.linspace(-2.56, 2.56, 36))
_CENTRES = (_EDGES[1:] + _EDGES[:-1]) / 2
_WIDTHS = np.diff(_EDGES)
# With more than this in its outermost cells, the grid does not hold the posterior.
_MOST_MASS_AT_RIM = 1e-3
# Quantiles are kept this far from 0 and 1, so that none falls in an empty cell at either end.
_LEAST_TAIL = 1e-9


def to_exact_likelihood(loglik: SiteLoglik, factors: SiteFactors, site: int, gaussian: np.ndarray) -> np.ndarray | None:
    """The mapped draws, (field, draw) like ``gaussian``; or None if the grid does not hold the site's posterior.

    The map acts on standardised draws, so any width that shared noise has added is kept in proportion.
    """
    centre = factors.moments.mean[site, :, None]
    axes = np.linalg.cholesky(factors.moments.covariance[site])
    mass = _tabulate(loglik, factors, site, centre, axes)
    if mass is None:
        return None

    draws_mean = gaussian.mean(axis=1, keepdims=True)
    draws_axes = np.linalg.cholesky(np.atleast_2d(np.cov(gaussian)))
    scores = np.linalg.solve(draws_axes, gaussian - draws_mean)
    scores[:MAIN_FIELDS] = _rearrange(mass, special.ndtr(scores[:MAIN_FIELDS]))
    exact = centre + axes @ scores

    # Measure the exact points against the stand-in, and put them in the same place against the draws.
    mean, covariance = _cavity_times_factor(factors, site)
    standardised = np.linalg.solve(np.linalg.cholesky(covariance), exact - mean[:, None])
    return draws_mean + draws_axes @ standardised


def _cavity_times_factor(factors: SiteFactors, site: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the site's Gaussian posterior."""
    cavity_precision = 1 / factors.cavity_variance[site]
    covariance = np.linalg.inv(factors.precision[site] + np.diag(cavity_precision))
    mean = covariance @ (factors.shift[site] + cavity_precision * factors.cavity_mean[site])
    return mean, covariance


def _tabulate(
    loglik: SiteLoglik, factors: SiteFactors, site: int, centre: np.ndarray, axes: np.ndarray
) -> np.ndarray | None:
    """The probability of each cell under cavity × likelihood, with one axis for each main field."""
    fields = min(len(centre), MAIN_FIELDS)
    shape = (_CENTRES.size,) * fields
    cells = np.indices(shape).reshape(fields, -1)
    on_main_axes = centre + axes[:, :fields] @ _CENTRES[cells]
    log_densities = []
    for offset in _cubature_points(len(centre) - fields):
        points = on_main_axes + axes[:, fields:] @ offset[:, None]
        log_likelihood = loglik(np.array([site]), points[:, None])[0]
        log_cavity = -0.5 * (points.T - factors.cavity_mean[site]) ** 2 @ (1 / factors.cavity_variance[site])
        log_densities.append(np.nan_to_num(log_likelihood + log_cavity, nan=-np.inf, neginf=-np.inf))
    log_mass = np.logaddexp.reduce(log_densities) + np.log(_WIDTHS)[cells].sum(axis=0)
    possible = np.isfinite(log_mass)
    if not possible.any():
        return None
    mass = special.softmax(np.where(possible, log_mass, -np.inf)).reshape(shape)
    inside_rim = (slice(1, -1),) * fields
    return mass if mass[inside_rim].sum() > 1 - _MOST_MASS_AT_RIM else None


def _cubature_points(axes: int) -> np.ndarray:
    """±√d along each of d axes. With equal weights they have a standard normal's first three moments."""
    if not axes:
        return np.empty((1, 0))
    return np.sqrt(axes) * np.vstack([np.eye(axes), -np.eye(axes)])


def _rearrange(mass: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Points of the tabulated distribution, at these conditional quantiles (field, draw). Each cell is flat."""
    count = quantiles.shape[1]
    each_draw = np.arange(count)
    points = np.empty(quantiles.shape)
    earlier_cells: list[np.ndarray] = []
    for axis, quantile in enumerate(np.clip(quantiles, _LEAST_TAIL, 1 - _LEAST_TAIL)):
        later_axes = tuple(range(axis + 1, mass.ndim))
        marginal = mass.sum(axis=later_axes)
        conditional = np.broadcast_to(marginal[tuple(earlier_cells)], (count, _CENTRES.size))
        totals = np.cumsum(conditional, axis=1)
        wanted = quantile * totals[:, -1]
        cell = (totals < wanted[:, None]).sum(axis=1)
        overshoot = (totals[each_draw, cell] - wanted) / conditional[each_draw, cell]
        points[axis] = _EDGES[cell + 1] - overshoot * _WIDTHS[cell]
        earlier_cells.append(cell)
    return points
