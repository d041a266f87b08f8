"""Selectors of a bandwidth for each flood, mostly a factor times the distance to its k-th neighbour."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesflood.atsite.kernel._fixed import negative_left_out_loglik, rule_of_thumb
from bayesflood.atsite.kernel._kernels import Kernel
from bayesflood.atsite.kernel._search import Choice, minimise, scan
from bayesflood.errors import DataError

_LOWEST_FACTOR, _HIGHEST_FACTOR = 0.01, 100.0
_FINALISTS = 4


def _neighbour_distances(x: np.ndarray) -> np.ndarray:
    """Row k is each flood's distance to its k-th nearest other."""
    return np.sort(np.abs(x[:, None] - x), axis=0)


def _usable(distances: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, list[str]]:
    usable = allowed[distances[allowed].min(axis=1) > 0]
    if not usable.size:
        raise DataError("Ties leave no number of neighbours to choose from. Use a fixed bandwidth.")
    tied = bool(distances[1].min() == 0)
    return usable, ["Ties give some floods a neighbour at no distance, which misleads this selector."] * tied


def _best_pair(x: np.ndarray, score: Callable[[np.ndarray], np.ndarray], points: int) -> Choice:
    """The best k and factor. ``score`` takes bandwidths (candidate, flood)."""
    distances = _neighbour_distances(x)
    usable, doubts = _usable(distances, np.arange(1, x.size))

    def at(k: int, factors: np.ndarray) -> np.ndarray:
        return score(factors[:, None] * distances[k])

    grid = np.geomspace(_LOWEST_FACTOR, _HIGHEST_FACTOR, points)
    coarse = np.array([scan(partial(at, k), grid, x.size) for k in usable])
    results, reach = [], (grid[1] / grid[0]) ** 2
    for row in np.argsort(coarse.min(axis=1))[:_FINALISTS]:
        centre = grid[coarse[row].argmin()]
        bounds = max(centre / reach, _LOWEST_FACTOR), min(centre * reach, _HIGHEST_FACTOR)
        results.append((*minimise(partial(at, usable[row]), *bounds, x.size, rough=False), int(usable[row])))
    factor, _, on_bound, k = min(results, key=lambda result: result[1])
    return Choice(factor * distances[k], doubts + on_bound, k, factor)


def breiman(x: np.ndarray, kernel: Kernel) -> Choice:
    nearest, uniform = _neighbour_distances(x)[1], np.arange(1, x.size + 1) / x.size

    def misfit(bandwidths: np.ndarray) -> np.ndarray:
        totals = (kernel.pdf((x[:, None] - x) / bandwidths[:, None]) / bandwidths[:, None]).sum(axis=2)
        return ((np.sort(np.exp(-2 * totals * nearest), axis=1) - uniform) ** 2).sum(axis=1)

    return _best_pair(x, misfit, 400)


def variable_lscv(x: np.ndarray, kernel: Kernel) -> Choice:
    n, (first, second) = x.size, np.triu_indices(x.size, 1)
    gap = x[first] - x[second]

    def score(bandwidths: np.ndarray) -> np.ndarray:
        a, b = bandwidths[:, first], bandwidths[:, second]
        roughness = (kernel.convolution(np.zeros(())) / bandwidths).sum(axis=1) + 2 * kernel.overlap(gap, a, b).sum(
            axis=1
        )
        return roughness / n**2 - 2 * (kernel.pdf(gap / b) / b + kernel.pdf(-gap / a) / a).sum(axis=1) / (n * (n - 1))

    return _best_pair(x, score, 60)


def variable_ml(x: np.ndarray, kernel: Kernel) -> Choice:
    distances = _neighbour_distances(x)
    rise, allowed = np.diff(distances.mean(axis=1)), np.arange(2, x.size - 1)
    usable, doubts = _usable(distances, allowed[rise[allowed - 1] > 0])
    k = int(usable[(rise[usable] / rise[usable - 1]).argmax()])
    factor, _, on_bound = minimise(
        lambda a: negative_left_out_loglik(x, kernel, a[:, None] * distances[k]),
        _LOWEST_FACTOR,
        _HIGHEST_FACTOR,
        x.size,
        rough=kernel.compact,
    )
    return Choice(factor * distances[k], doubts + on_bound, k, factor)


def abramson(x: np.ndarray, kernel: Kernel) -> Choice:
    pilot = rule_of_thumb(x, kernel).bandwidth
    log_density = np.log(kernel.pdf((x[:, None] - x) / pilot).sum(axis=1))
    return Choice(pilot * np.exp((log_density.mean() - log_density) / 2))
