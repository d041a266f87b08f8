"""A global search for a bandwidth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

Criterion = Callable[[np.ndarray], np.ndarray]
"""A score to minimise, for each of many candidates."""

_ENTRIES_AT_ONCE = 60_000


@dataclass(frozen=True)
class Choice:
    bandwidth: float | np.ndarray
    """One for all, or one for each sorted flood."""
    doubts: list[str] = field(default_factory=list)
    neighbours: int | None = None
    factor: float | None = None


def scan(criterion: Criterion, candidates: np.ndarray, size: int) -> np.ndarray:
    """The scores, a few candidates at a time, since each takes a matrix of the sample's ``size`` squared."""
    step = max(1, _ENTRIES_AT_ONCE // size**2)
    with np.errstate(divide="ignore"):
        return np.concatenate([criterion(candidates[i : i + step]) for i in range(0, candidates.size, step)])


def minimise(
    criterion: Criterion, low: float, high: float, size: int, *, rough: bool
) -> tuple[float, float, list[str]]:
    """The best candidate, its score, and a doubt if it is a bound. A ``rough`` criterion has many local minima."""
    grid = np.geomspace(low, high, 1500 if rough else 40)
    for _ in range(3 if rough else 5):
        scores = scan(criterion, grid, size)
        best = int(scores.argmin())
        found, grid = float(grid[best]), np.geomspace(grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)], 11)
    doubts = []
    if not low * (1 + 1e-9) < found < high * (1 - 1e-9):
        doubts.append(f"The search ended on its bound, {found:.4g}, which is not a true optimum. Try another selector.")
    return found, float(scores[best]), doubts
