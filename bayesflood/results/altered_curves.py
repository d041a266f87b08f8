"""Curves that are made from other curves: those of minima, and those that carry a climate allowance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesflood.results.curves import Curves, take_draws


@dataclass(frozen=True)
class LowCurves:
    """Annual minima X, from the curves of the maxima -X. A chance is that of falling to a value, or below it.

    A zero flow is fitted as censored below a limit, so whatever the curves put under that limit is a zero flow:

        P(X <= x) = F(max(x, limit)),   and the quantile is 0 wherever F's is below the limit.
    """

    negated: Curves
    dry_below: float
    """That limit. It is 0 for a river that never ran dry, and -inf for levels."""

    def isf(self, probability: Any) -> np.ndarray:
        """The value that the year's minimum falls below with this probability."""
        values = -self.negated.isf(probability)
        return np.where(values < self.dry_below, 0.0, values)

    def sf(self, flow: Any) -> np.ndarray:
        """The probability that the year's minimum is no more than this."""
        return self.negated.sf(-np.maximum(flow, self.dry_below))

    def at_sites(self, index: np.ndarray) -> LowCurves:
        """The curves of some sites."""
        return replace(self, negated=self.negated.at_sites(index))

    def at_draws(self, rows: np.ndarray) -> LowCurves:
        """Some of the draws, as one chain."""
        return replace(self, negated=self.negated.at_draws(rows))

    def by_year(self) -> list[Curves]:
        """Each year's own."""
        return [replace(self, negated=curves) for curves in self.negated.by_year()]

    def at_mean_parameters(self) -> LowCurves:
        """The curves at the mean of each parameter."""
        return replace(self, negated=self.negated.at_mean_parameters())


@dataclass(frozen=True)
class ScaledCurves:
    """Every flow of a draw times its own factor, shaped (chain, draw, 1), so that F(x) becomes F(x / factor)."""

    unscaled: Curves
    factor: np.ndarray

    def isf(self, probability: Any) -> np.ndarray:
        """The quantile times the factor."""
        return self.factor * self.unscaled.isf(probability)

    def sf(self, flow: Any) -> np.ndarray:
        """The chance of the flow over the factor."""
        return self.unscaled.sf(flow / self.factor)

    def at_sites(self, index: np.ndarray) -> ScaledCurves:
        """The curves of some sites."""
        return replace(self, unscaled=self.unscaled.at_sites(index))

    def at_draws(self, rows: np.ndarray) -> ScaledCurves:
        """Some of the draws, as one chain."""
        return ScaledCurves(self.unscaled.at_draws(rows), take_draws(self.factor, rows))

    def by_year(self) -> list[Curves]:
        """Each year's own, all with the same factor."""
        return [replace(self, unscaled=curves) for curves in self.unscaled.by_year()]

    def at_mean_parameters(self) -> ScaledCurves:
        """The curves at the mean of each parameter, the factor included."""
        return ScaledCurves(self.unscaled.at_mean_parameters(), self.factor.mean(axis=(0, 1), keepdims=True))
