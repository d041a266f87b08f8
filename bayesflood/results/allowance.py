"""An uncertain climate allowance: a factor on flows, known by a few of its percentiles."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesflood.errors import ModelError

_EXAMPLE = "{50: 1.2, 70: 1.3, 95: 1.6}"
# Beyond these a "factor" is more likely a change, given as 20 or as 0.2 for a fifth more.
_GREATEST_FACTOR = 5.0
_LEAST_MEDIAN = 0.7
# Keeps the factor's random numbers apart from those of a fit with the same seed.
_STREAM = 30


@dataclass(frozen=True)
class Allowance:
    """The log of the factor is linear in the normal score between the percentiles, and goes on so past the outer two.

    So each percentile is met exactly, two of them give a lognormal, and one gives a factor that is certain.
    """

    percentiles: tuple[float, ...]
    factors: tuple[float, ...]
    seed: int

    @classmethod
    def checked(cls, given: Any, seed: int, *, may_be_small: bool) -> Allowance:
        """From what a user gave: one factor, or a mapping from percentiles."""
        if isinstance(given, Real):
            given = {50: given}
        pairs = list(given.items()) if isinstance(given, Mapping | pd.Series) else []
        if not pairs or not all(
            isinstance(number, Real) and math.isfinite(number) for pair in pairs for number in pair
        ):
            raise ModelError(f"An allowance is one factor, or factors by percentile, as {_EXAMPLE}; got {given!r}.")
        percentiles, factors = np.array(sorted(pairs), dtype=float).T
        if percentiles[0] < 1 or percentiles[-1] >= 100 or (np.diff(percentiles) == 0).any():
            raise ModelError(
                f"Give each percentile once, from 1 to under 100, as in {_EXAMPLE}; got {percentiles.tolist()}."
            )
        if percentiles.size == 1 and percentiles[0] != 50:
            raise ModelError("One percentile does not give a spread. Give two or more, or the factor alone.")
        if (np.diff(factors) < 0).any():
            raise ModelError(
                f"A higher percentile cannot have a lower factor; got {factors.tolist()}. Check the order."
            )
        allowance = cls(tuple(percentiles.tolist()), tuple(factors.tolist()), seed)
        is_plausible = factors[0] > 0 and factors[-1] <= _GREATEST_FACTOR
        if not is_plausible or (allowance.at_scores(np.zeros(1))[0] < _LEAST_MEDIAN and not may_be_small):
            raise ModelError(
                f"An allowance is a factor on the flow, so a fifth more is 1.2, and not 20 or 0.2; got "
                f"{factors.tolist()}. Its median must be {_LEAST_MEDIAN:g} or more, and none over {_GREATEST_FACTOR:g}."
            )
        return allowance

    @property
    def by_percentile(self) -> dict[float, float]:
        """As a user gives it."""
        return dict(zip(self.percentiles, self.factors, strict=True))

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The factor at these standard normal scores."""
        logs = np.log(self.factors)
        if logs.size == 1:
            return np.full(scores.shape, self.factors[0])
        known = special.ndtri(np.array(self.percentiles) / 100)
        slopes = np.diff(logs) / np.diff(known)
        piece = np.clip(np.searchsorted(known, scores) - 1, 0, slopes.size - 1)
        return np.exp(logs[piece] + slopes[piece] * (scores - known[piece]))

    def draws(self, chains: int, draws: int) -> np.ndarray:
        """(chain, draw, 1): evenly spaced quantiles in a random order, so that the percentiles hold to one draw."""
        count = chains * draws
        shares = (np.random.default_rng([self.seed, _STREAM]).permutation(count) + 0.5) / count
        return self.at_scores(special.ndtri(shares)).reshape(chains, draws, 1)

    def __str__(self) -> str:
        if len(self.factors) == 1:
            return f"a factor of {self.factors[0]:g}"
        listed = ", ".join(f"{factor:g} at {percentile:g} %" for percentile, factor in self.by_percentile.items())
        return f"an uncertain factor, with the percentiles {listed}"
