"""Floods at several sites in one year, for one value of the dependence."""

from __future__ import annotations

import numpy as np

from bayesflood.maxstable._processes import Process
from bayesflood.maxstable._simulation import log_fields, storm_shapes

_STORMS, _YEARS_AT_ONCE = 4000, 5000
GUMBEL_VARIATES = np.linspace(-3, 20, 231)


def count_probabilities(process: Process, points: np.ndarray, period: float, rng: np.random.Generator) -> np.ndarray:
    """The chance that at least 1, 2, ... sites pass their T-year level.

    Only the storms that pass it somewhere are simulated, so a rare level costs no more than a common one.
    """
    size, rate = len(points), -np.log1p(-1 / period)
    anchors = np.arange(max(_STORMS // size, 1) * size) % size
    passed = storm_shapes(process, points, anchors, rng) + rng.standard_exponential((anchors.size, 1)) > 0
    passed[np.arange(anchors.size), anchors] = True
    # A storm is found from each site at which it passes, and so is weighted down by their number.
    weights = 1 / passed.sum(axis=1)
    expected = size * rate * weights.mean()
    first_arrival = -np.log1p(rng.random(_STORMS) * np.expm1(-expected))
    more = rng.poisson(np.maximum(expected - first_arrival, 0))
    # The first storm of each year keeps its weight, which is steadier than resampling it.
    first = np.arange(_STORMS) % anchors.size
    years = passed[first]
    for number in range(more.max()):
        rows = np.flatnonzero(more > number)
        years[rows] |= passed[rng.choice(anchors.size, rows.size, p=weights / weights.sum())]
    shares = np.bincount(years.sum(axis=1), weights[first], size + 1)[1:] / weights[first].sum()
    return -np.expm1(-expected) * np.cumsum(shares[::-1])[::-1]


def total_quantiles(
    process: Process, points: np.ndarray, curves: np.ndarray, periods: np.ndarray, years: int, rng: np.random.Generator
) -> np.ndarray:
    """``curves`` is each site's weighted flow at the `GUMBEL_VARIATES`."""
    totals = []
    for start in range(0, years, _YEARS_AT_ONCE):
        fields = log_fields(process, points, min(_YEARS_AT_ONCE, years - start), rng)
        position = np.clip(
            (fields - GUMBEL_VARIATES[0]) / np.diff(GUMBEL_VARIATES[:2]), 0, GUMBEL_VARIATES.size - 1.001
        )
        cell = position.astype(int)
        low, high = (curves[np.arange(len(points)), cell + step] for step in (0, 1))
        totals.append((low + (position - cell) * (high - low)).sum(axis=1))
    return np.quantile(np.concatenate(totals), 1 - 1 / periods, method="median_unbiased")
