"""A regression's coefficients as one PyMC variable, when each may have a prior of its own kind."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesflood.priors._scalar import Normal, Prior


def part_name(name: str) -> str:
    """The name of one coefficient's variable. PyMC allows no slash in it, and a term may have one."""
    return name.replace("/", " over ")


def declare_together(name: str, priors: Mapping[str, Prior], dims: str | None) -> Any:
    """Add a vector to the current model: a normal one if it can be, and else a stack of variables with these names."""
    import pymc as pm
    import pytensor.tensor as pt

    normals = [prior for prior in priors.values() if isinstance(prior, Normal)]
    if len(normals) == len(priors):
        means = np.array([normal.mu for normal in normals])
        return pm.Normal(name, means, np.array([normal.sigma for normal in normals]), dims=dims)
    parts = [prior.declare(part_name(part)) for part, prior in priors.items()]
    return pm.Deterministic(name, pt.stack(parts), dims=dims)
