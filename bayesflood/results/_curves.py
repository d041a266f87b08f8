"""Frequency curves, one per draw and site, as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayesflood.distributions import Family


class Curves(Protocol):
    """Results have the shape (chain, draw, site); arguments broadcast against it."""

    def isf(self, probability: Any) -> np.ndarray: ...

    def sf(self, flow: Any) -> np.ndarray: ...

    def at_sites(self, index: np.ndarray) -> Curves: ...

    def at_mean_parameters(self) -> Curves: ...


@dataclass(frozen=True)
class FamilyCurves:
    family: Family
    parameters: tuple[np.ndarray, ...]

    def isf(self, probability: Any) -> np.ndarray:
        # Whatever a family puts below zero is a year without flow.
        return np.maximum(self.family.isf(probability, *self.parameters), 0.0)

    def sf(self, flow: Any) -> np.ndarray:
        return self.family.sf(flow, *self.parameters)

    def at_sites(self, index: np.ndarray) -> FamilyCurves:
        return FamilyCurves(self.family, tuple(values[..., index] for values in self.parameters))

    def at_mean_parameters(self) -> FamilyCurves:
        return FamilyCurves(self.family, tuple(v.mean(axis=(0, 1), keepdims=True) for v in self.parameters))


def predictive_quantile(curves: Curves, probability: float, levels: np.ndarray) -> np.ndarray:
    """The flow at each site whose exceedance probability, averaged over the draws, is ``probability``.

    ``levels`` are the draws' own quantiles, which bracket it.
    """
    from scipy.optimize.elementwise import find_root

    low, high = levels.min(axis=(0, 1)), np.minimum(levels.max(axis=(0, 1)), 1e99)
    typical = np.median(levels, axis=(0, 1))
    scale = np.where(typical > 0, typical, np.where(high > 0, high, 1.0)) / 100

    def excess(position: np.ndarray, index: np.ndarray) -> np.ndarray:
        chance = curves.at_sites(index).sf(np.sinh(position) * scale[index]).mean(axis=(0, 1))
        return np.log(np.maximum(chance, 1e-300) / probability)

    bracket = np.arcsinh(low / scale), np.arcsinh(high / scale)
    root = find_root(excess, bracket, args=(np.arange(low.size),), tolerances={"xatol": 1e-9, "xrtol": 0.0})
    # No sign change means that the draws agree, or that the quantile is a zero flow.
    return np.where(root.status == -1, low, np.sinh(root.x) * scale)
