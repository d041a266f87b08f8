"""The standard generalised extreme-value distribution. Shape xi > 0 is a heavy tail."""

from __future__ import annotations

import numpy as np

from bayesflood.distributions._ops import Ops, Tensor

# Below this Gumbel variate the log density is under -1e260, and its gradient would overflow.
_LOWEST_VARIATE = -600.0


def edge_distance(z: Tensor, xi: Tensor) -> Tensor:
    """Positive inside the support, and zero at its endpoint."""
    return 1 + xi * z


def gumbel_variate(z: Tensor, xi: Tensor, ops: Ops) -> tuple[Tensor, Tensor]:
    """log(1 + xi z) / xi, and where it exists. Elsewhere a harmless stand-in is returned."""
    u = xi * z
    inside = u > -1
    variate = z * ops.log1p_ratio(ops.where(inside, u, 0.0))
    inside = inside & (variate > _LOWEST_VARIATE)
    return ops.where(inside, variate, 0.0), inside


def logpdf(z: Tensor, xi: Tensor, ops: Ops) -> Tensor:
    variate, inside = gumbel_variate(z, xi, ops)
    return ops.where(inside, -(1 + xi) * variate - ops.exp(-variate), -np.inf)


def summed_logpdf(u: np.ndarray, counts: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """The sum of ``logpdf`` down the rows of u = xi z, which is overwritten. NaN outside the support."""
    minus_variate = np.log1p(u, out=u)
    minus_variate *= -1 / xi
    return (1 + xi) * (counts @ minus_variate) - counts @ np.exp(minus_variate, out=u)


def log_tails(z: Tensor, xi: Tensor, ops: Ops) -> tuple[Tensor, Tensor]:
    """The logs of the distribution and survival functions."""
    variate, inside = gumbel_variate(z, xi, ops)
    log_cdf = -ops.exp(-variate)
    log_sf = ops.where(variate > 40, -variate, ops.log1mexp(-ops.exp(-ops.minimum(variate, 41.0))))
    return (
        ops.where(inside, log_cdf, ops.where(z > 0, 0.0, -np.inf)),
        ops.where(inside, log_sf, ops.where(z > 0, -np.inf, 0.0)),
    )


def from_gumbel_variate(variate: Tensor, xi: Tensor, ops: Ops) -> Tensor:
    return variate * ops.expm1_ratio(xi * variate)


def quantile(below: Tensor, above: Tensor, xi: Tensor, ops: Ops) -> Tensor:
    """The quantile with these two tail probabilities; the smaller carries the digits."""
    log_cdf = ops.where(below < 0.5, ops.log(below), ops.log1p(-ops.minimum(above, 0.75)))
    return from_gumbel_variate(-ops.log(-log_cdf), xi, ops)


def tangent_points(xi: Tensor, distance: Tensor, variate: Tensor, ops: Ops) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """A low z and a high z, each with the steepness of the log density there."""
    bounded = ops.minimum(xi, -1e-3)
    return (
        from_gumbel_variate(variate, xi, ops),
        (ops.exp(-variate) - 1 - xi) * ops.exp(-xi * variate),
        ops.where(xi < -1e-3, (distance - 1) / bounded, 1e30),
        (1 + bounded - distance ** (-1 / bounded)) / distance,
    )
