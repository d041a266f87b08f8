"""Moments of a Gaussian times one site's likelihood, by adaptive Gauss-Hermite quadrature."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

SiteLoglik = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Given site numbers (n,) and parameter values (field, n, point), the log-likelihoods (n, point)."""

_NODES_PER_AXIS = 7
_MOST_MOVES = 40


@dataclass
class Moments:
    """Each site's mean (n, k), covariance (n, k, k), and third moments in whitened coordinates (n, k, k, k)."""

    mean: np.ndarray
    covariance: np.ndarray
    skewness: np.ndarray

    @classmethod
    def independent(cls, mean: np.ndarray, sd: np.ndarray) -> Moments:
        count, size = mean.shape
        return cls(mean.copy(), sd[:, :, None] ** 2 * np.eye(size), np.zeros((count, size, size, size)))

    @property
    def variance(self) -> np.ndarray:
        return np.einsum("nkk->nk", self.covariance)


@cache
def _grid(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and log weights for integrating against a flat measure. Negligible corners are left out."""
    axis, axis_weights = np.polynomial.hermite_e.hermegauss(_NODES_PER_AXIS)
    index = np.array(list(itertools.product(range(_NODES_PER_AXIS), repeat=size)))
    weights = (axis_weights / axis_weights.sum())[index].prod(axis=1)
    kept = weights > 1e-6
    nodes = axis[index[kept]]
    return nodes, np.log(weights[kept]) + 0.5 * (nodes**2).sum(axis=1)


def tilt(loglik: SiteLoglik, cavity_mean: np.ndarray, cavity_variance: np.ndarray, guess: Moments) -> Moments:
    """The moments of cavity times likelihood. Each site's grid moves from ``guess`` until it fits them."""
    result = Moments(guess.mean.copy(), guess.covariance.copy(), guess.skewness.copy())
    nodes, log_weights = _grid(guess.mean.shape[1])
    identity = np.eye(nodes.shape[1])
    active = np.arange(len(guess.mean))
    for _ in range(_MOST_MOVES):
        factor = np.linalg.cholesky(result.covariance[active])
        points = result.mean[active, :, None] + factor @ nodes.T
        log_cavity = -0.5 * ((points - cavity_mean[active, :, None]) ** 2 / cavity_variance[active, :, None]).sum(
            axis=1
        )
        log_mass = np.nan_to_num(loglik(active, points.swapaxes(0, 1)), nan=-1e300, neginf=-1e300)
        log_mass += log_cavity + log_weights
        mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
        mass /= mass.sum(axis=1, keepdims=True)
        shift = mass @ nodes
        centred = nodes.T - shift[:, :, None]
        spread = (centred * mass[:, None]) @ centred.swapaxes(1, 2)
        sizes, axes = np.linalg.eigh(spread)
        misfit = (np.abs(shift).max(axis=1) > 0.5) | (sizes[:, 0] < 0.6) | (sizes[:, -1] > 1.5)
        # A grid that misses the mass sees a spike. Shrink it gently, and not at all while it is travelling.
        least = np.where(np.abs(shift).max(axis=1) > 2, 1.0, 0.2)
        spread = (axes * np.maximum(sizes, least[:, None])[:, None]) @ axes.swapaxes(1, 2)
        white = np.linalg.solve(np.linalg.cholesky(spread), identity) @ centred
        result.mean[active] += (factor @ shift[:, :, None])[..., 0]
        result.covariance[active] = factor @ spread @ factor.swapaxes(1, 2)
        result.skewness[active] = (white[:, :, None] * (white * mass[:, None])[:, None]) @ white.swapaxes(1, 2)[:, None]
        active = active[misfit]
        if not active.size:
            break
    return result
