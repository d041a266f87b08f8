"""The standard generalised logistic distribution. Shape xi > 0 is a heavy upper tail."""

from __future__ import annotations

import numpy as np

from bayesflood.distributions._gev import edge_distance, from_gumbel_variate, gumbel_variate
from bayesflood.distributions._ops import Ops, Tensor

__all__ = ["edge_distance", "log_tails", "logpdf", "quantile"]


def logpdf(z: Tensor, xi: Tensor, ops: Ops) -> Tensor:
    variate, inside = gumbel_variate(z, xi, ops)
    return ops.where(inside, -(1 + xi) * variate - 2 * ops.softplus(-variate), -np.inf)


def log_tails(z: Tensor, xi: Tensor, ops: Ops) -> tuple[Tensor, Tensor]:
    variate, inside = gumbel_variate(z, xi, ops)
    return (
        ops.where(inside, -ops.softplus(-variate), ops.where(z > 0, 0.0, -np.inf)),
        ops.where(inside, -ops.softplus(variate), ops.where(z > 0, -np.inf, 0.0)),
    )


def quantile(below: Tensor, above: Tensor, xi: Tensor, ops: Ops) -> Tensor:
    return from_gumbel_variate(ops.log(below) - ops.log(above), xi, ops)
