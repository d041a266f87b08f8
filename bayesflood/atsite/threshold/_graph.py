"""The model of peaks in PyMC. It is the only file here that loads PyMC, and is imported only when needed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm

from bayesflood.atsite.threshold._density import SHAPE_BOUNDS, Density
from bayesflood.atsite.threshold._pareto import excess_at, log_density
from bayesflood.distributions.ops import Tensor
from bayesflood.priors import Normal


def build(density: Density) -> pm.Model:
    """The definition: three priors, the number of peaks, and their sizes."""
    peaks = density.peaks

    def logp(flow: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        return log_density(flow - peaks.threshold, sigma, xi)

    def random(sigma: np.ndarray, xi: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        return peaks.threshold + excess_at(rng.exponential(size=size), sigma, xi)

    with pm.Model(coords={"observation": np.arange(len(peaks))}) as model:
        rate = density.priors["rate"].declare("rate")
        sigma = density.priors["sigma"].declare("sigma")
        xi = _declare_shape(density)
        pm.Poisson("count", rate * peaks.record_length, observed=len(peaks))
        pm.CustomDist("flow", sigma, xi, logp=logp, random=random, observed=peaks.values, dims="observation")
    return model


def _declare_shape(density: Density) -> Tensor:
    prior = density.priors["xi"]
    low, high = SHAPE_BOUNDS
    if isinstance(prior, Normal):
        return pm.TruncatedNormal("xi", prior.mu, prior.sigma, lower=low, upper=high)
    if "xi" in density.fixed:
        return prior.declare("xi")
    return density.free["xi"].cut(low, high).declare("xi")
