"""Exact simulation by extremal functions (Dombry, Engelke and Oesting 2016), compiled.

Site by site, storms are drawn in falling order of their value there, and one is kept if it exceeds no earlier site.
Most fail at a near neighbour, so a storm is first drawn at the nearest few, and only then completed by kriging.
Values are logs for log-Gaussian storms (``degrees`` 0), and otherwise the ``degrees``-th root.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from bayesflood.maxstable._normals import fill_normals

_NEIGHBOURS = 6
# Normals, and whole Gaussian fields, are drawn this many at a time.
_NORMAL_STOCK, _STORM_STOCK = 512, 32
_compiled = njit(cache=True, nogil=True, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")


@_compiled
def _nearest_earlier(separation: np.ndarray) -> np.ndarray:
    nearest = np.zeros((len(separation), _NEIGHBOURS), np.int64)
    for k in range(1, len(separation)):
        for site in range(k):
            place = min(site, _NEIGHBOURS)
            while place > 0 and separation[k, site] < separation[k, nearest[k, place - 1]]:
                if place < _NEIGHBOURS:
                    nearest[k, place] = nearest[k, place - 1]
                place -= 1
            if place < _NEIGHBOURS:
                nearest[k, place] = site
    return nearest


@_compiled
def _leading_columns(covariance: np.ndarray, pull: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """For each anchor, the first columns of its storm's Cholesky factor when its neighbours come first."""
    size = len(covariance)
    columns = np.zeros((size, _NEIGHBOURS, size))
    for k in range(1, size):
        for j in range(min(k, _NEIGHBOURS)):
            site, column = nearest[k, j], columns[k, j]
            own, shared = pull[k, site], covariance[k, site] - pull[k, site] * covariance[k, k]
            for i in range(size):
                column[i] = covariance[site, i] - own * covariance[k, i] - pull[k, i] * shared
            for earlier in range(j):
                weight = columns[k, earlier, site]
                for i in range(size):
                    column[i] -= weight * columns[k, earlier, i]
            scale = 1 / math.sqrt(column[site]) if column[site] > 1e-14 * covariance[k, k] else 0.0
            for i in range(size):
                column[i] *= scale
    return columns


@_compiled
def gaussian_storms(
    separation: np.ndarray,
    covariance: np.ndarray,
    factor: np.ndarray,
    degrees: float,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """``factor`` is the lower Cholesky factor of ``covariance``."""
    size, student = len(separation), degrees > 0
    pull = 1 - separation if student else np.ones((size, size))
    centre = pull if student else -separation
    nearest = _nearest_earlier(separation)
    columns = _leading_columns(covariance, pull, nearest)
    fields = np.full((count, size), 0.0 if student else -1e300)
    storm, first, update = np.empty(size), np.zeros(_NEIGHBOURS), np.zeros(_NEIGHBOURS)
    normals, white, stock = np.empty(_NORMAL_STOCK), np.empty((_STORM_STOCK, size)), np.empty((_STORM_STOCK, size))
    arrival, used, taken = rng.standard_exponential(), _NORMAL_STOCK, _STORM_STOCK
    for row in range(count):
        field = fields[row]
        for k in range(size):
            near, last = min(k, _NEIGHBOURS), field[k] ** -degrees if student else math.exp(-field[k])
            while True:
                if arrival >= last:
                    # The wait beyond the last useful arrival is a fresh exponential, and serves the next site.
                    arrival -= last
                    break
                peak = arrival ** (-1 / degrees) if student else -math.log(arrival)
                # The storm is shift + gain * centre + spread * noise.
                shift, gain, spread = peak, 1.0, 1.0
                if student:
                    shift, gain, spread = 0.0, peak, peak / math.sqrt(2 * rng.standard_gamma((degrees + 1) / 2))
                if used + near > _NORMAL_STOCK:
                    fill_normals(normals, rng)
                    used = 0
                alive = True
                for j in range(near):
                    site, first[j], value = nearest[k, j], normals[used], 0.0
                    used += 1
                    for earlier in range(j + 1):
                        value += columns[k, earlier, site] * first[earlier]
                    if shift + gain * centre[k, site] + spread * value >= field[site]:
                        alive = False
                        break
                if alive:
                    if taken == _STORM_STOCK:
                        fill_normals(white.reshape(-1), rng)
                        _correlate(factor, white, stock)
                        taken = 0
                    anchor = stock[taken, k]
                    for j in range(near):
                        site = nearest[k, j]
                        pivot, value = columns[k, j, site], stock[taken, site] - pull[k, site] * anchor
                        for earlier in range(j):
                            value -= columns[k, earlier, site] * (first[earlier] - update[earlier])
                        update[j] = first[j] - value / pivot if pivot > 0 else 0.0
                    for i in range(size):
                        value = stock[taken, i] - pull[k, i] * anchor
                        for j in range(_NEIGHBOURS):
                            value += columns[k, j, i] * update[j]
                        storm[i] = shift + gain * centre[k, i] + spread * value
                    taken += 1
                    beaten = 0
                    for i in range(k):
                        beaten += storm[i] >= field[i]
                    if not beaten:
                        for i in range(size):
                            field[i] = max(field[i], storm[i])
                        last = arrival
                arrival += rng.standard_exponential()
    return fields


@_compiled
def _correlate(factor: np.ndarray, white: np.ndarray, fields: np.ndarray) -> None:
    """``white @ factor.T``, four sites of two fields at a time. BLAS is slower here, since it multiplies the zeros."""
    size = len(factor)
    for i in range(size - 1, -1, -4):
        second, third, fourth = max(i - 1, 0), max(i - 2, 0), max(i - 3, 0)
        for row in range(0, len(white), 2):
            a = b = c = d = e = f = g = h = 0.0
            for j in range(min(i // 4 * 4 + 4, size)):
                x, y = white[row, j], white[row + 1, j]
                a, e = a + factor[i, j] * x, e + factor[i, j] * y
                b, f = b + factor[second, j] * x, f + factor[second, j] * y
                c, g = c + factor[third, j] * x, g + factor[third, j] * y
                d, h = d + factor[fourth, j] * x, h + factor[fourth, j] * y
            fields[row, i], fields[row + 1, i] = a, e
            fields[row, second], fields[row + 1, second] = b, f
            fields[row, third], fields[row + 1, third] = c, g
            fields[row, fourth], fields[row + 1, fourth] = d, h


@_compiled
def _keep(field: np.ndarray, storm: np.ndarray, k: int, peak: float) -> bool:
    for i in range(k):
        if storm[i] >= field[i]:
            return False
    for i in range(k + 1, len(field)):
        field[i] = max(field[i], storm[i])
    field[k] = peak
    return True


@_compiled
def smith_storms(separation: np.ndarray, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """A Smith storm is a plane in logs, so it needs one normal for each axis."""
    size, axes = points.shape
    nearest, across = _nearest_earlier(separation), np.ascontiguousarray(points.T)
    fields, storm, slope = np.full((count, size), -1e300), np.empty(size), np.empty(axes)
    for row in range(count):
        field = fields[row]
        for k in range(size):
            arrival = rng.standard_exponential()
            while True:
                level = peak = -math.log(arrival)
                if peak <= field[k]:
                    break
                for axis in range(axes):
                    slope[axis] = rng.standard_normal()
                    level -= slope[axis] * points[k, axis]
                alive = True
                for j in range(min(k, _NEIGHBOURS)):
                    site = nearest[k, j]
                    value = level - separation[k, site]
                    for axis in range(axes):
                        value += slope[axis] * points[site, axis]
                    if value >= field[site]:
                        alive = False
                        break
                if alive:
                    for i in range(size):
                        storm[i] = level - separation[k, i]
                    for axis in range(axes):
                        for i in range(size):
                            storm[i] += slope[axis] * across[axis, i]
                    if _keep(field, storm, k, peak):
                        break
                arrival += rng.standard_exponential()
    return fields


@_compiled
def rank_margins(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """(site, year): ranks over the site's count plus one, with ties averaged, and zero in the gaps."""
    uniform = np.zeros(values.shape)
    for site in range(len(values)):
        row, seen = values[site], present[site]
        total = seen.sum()
        for year in range(row.size):
            below, value = 0.0, row[year]
            for other in range(row.size):
                below += seen[other] * ((row[other] < value) + (row[other] <= value))
            uniform[site, year] = seen[year] * (below + 1) / (2 * total + 2)
    return uniform


@_compiled
def pair_sums(uniform: np.ndarray, present: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Half the absolute differences of each pair, summed over their shared years."""
    sums = np.empty(len(pairs))
    for number in range(len(pairs)):
        a, b, total = pairs[number, 0], pairs[number, 1], 0.0
        for year in range(uniform.shape[1]):
            total += abs(uniform[a, year] - uniform[b, year]) * present[a, year] * present[b, year]
        sums[number] = total / 2
    return sums


@_compiled
def triplet_sums(inverse: np.ndarray, triplets: np.ndarray) -> np.ndarray:
    """The least of three inverse Fréchet values, summed over the years. Gaps are zeros, and so add nothing."""
    sums = np.empty(len(triplets))
    for number in range(len(triplets)):
        a, b, c, total = triplets[number, 0], triplets[number, 1], triplets[number, 2], 0.0
        for year in range(inverse.shape[1]):
            total += min(inverse[a, year], inverse[b, year], inverse[c, year])
        sums[number] = total
    return sums
