"""The Pearson III distribution with mean 0 and variance 1, smooth through zero skew.

With c = skew / 2 and u = c z, the variable (1 + u) / c² is gamma with shape 1 / c². Every formula is
arranged so that nothing divides by c.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bayesflood.distributions._ops import NUMPY, Ops, Tensor, polynomial

_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_STIRLING_SERIES = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188]
# Below this |c| the gamma shape passes 10,000 and the incomplete gamma function loses digits.
_NEARLY_NORMAL = 0.01
# The tail integral stops where the density has fallen by exp(-_TAIL_DROP).
_TAIL_DROP = 32.0
_nodes, _weights = np.polynomial.legendre.leggauss(32)
_NODES, _WEIGHTS = (_nodes + 1) / 2, _weights / 2


def edge_distance(z: Tensor, skew: Tensor) -> Tensor:
    """Positive inside the support, and zero at its endpoint."""
    return 1 + skew * z / 2


def _log_constant(c: Tensor, ops: Ops) -> Tensor:
    """The normal's log constant, less the error of Stirling's formula at the gamma shape."""
    small = c * c < 0.05
    shape = 1 / ops.where(small, 1.0, c * c)
    direct = ops.gammaln(shape) - (shape - 0.5) * ops.log(shape) + shape - _LOG_SQRT_2PI
    return -_LOG_SQRT_2PI - ops.where(small, c * c * polynomial(c**4, _STIRLING_SERIES), direct)


def logpdf(z: Tensor, skew: Tensor, ops: Ops) -> Tensor:
    c = skew / 2
    inside = c * z > -1
    u = ops.where(inside, c * z, 0.0)
    density = _log_constant(c, ops) + (z * z - u * u) * ops.log1p_remainder(u) - u
    return ops.where(inside, density, -np.inf)


def summed_logpdf(u: np.ndarray, counts: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """The sum of ``logpdf`` down the rows of u = skew z, which is overwritten. NaN outside the support."""
    u *= 0.5
    linear = counts @ u
    logs = counts @ np.log1p(u, out=u)
    return counts.sum() * _log_constant(skew / 2, NUMPY) + (logs - linear) * (2 / skew) ** 2 - logs


def _log_upper_tail(z: Tensor, c: Tensor, ops: Ops) -> Tensor:
    """log P(Z > z) for z >= 0, by quadrature in log(1 + c z) / c, where the density is log-concave.

    Unlike the incomplete gamma function, this has a cheap gradient and does not underflow.
    """
    u = c * z
    curvature = 1 + ops.maximum(u, 0.0)
    slope = 2 * z - _TAIL_DROP * ops.maximum(-c, 0.0)
    reach = ops.constant(4 * _TAIL_DROP / (slope + ops.sqrt(slope * slope + 8 * _TAIL_DROP * curvature)))
    step = reach[..., None] * _NODES**2
    drop = z[..., None] * step + (1 + u[..., None]) * step**2 * ops.expm1_remainder(c[..., None] * step)
    integral = reach * (ops.exp(-drop) * (2 * _NODES * _WEIGHTS)).sum(axis=-1)
    return _log_constant(c, ops) + z * z * ops.log1p_remainder(u) + ops.log(integral)


def _log_upper_tail_numpy(z: Tensor, c: Tensor, ops: Ops) -> Tensor:
    """The same through SciPy's faster incomplete gamma function, wherever that is accurate."""
    z, c = np.broadcast_arrays(z, c)
    tail = np.zeros(z.shape)
    for side, function in ((c > _NEARLY_NORMAL, special.gammaincc), (c < -_NEARLY_NORMAL, special.gammainc)):
        shape = c[side] ** -2.0
        tail[side] = function(shape, shape * (1 + c[side] * z[side]))
    rest = tail < 1e-280
    result = np.asarray(np.log(tail))
    result[rest] = _log_upper_tail(z[rest], c[rest], ops)
    return result


def log_tails(z: Tensor, skew: Tensor, ops: Ops) -> tuple[Tensor, Tensor]:
    """The logs of the distribution and survival functions."""
    inside = skew * z > -2
    upper = z > 0
    sign = ops.where(upper, 1.0, -1.0)
    outer_tail = _log_upper_tail if ops.symbolic else _log_upper_tail_numpy
    outer = outer_tail(ops.where(inside, sign * z, 0.0), sign * skew / 2, ops)
    inner = ops.where(inside, ops.log1mexp(outer), 0.0)
    outer = ops.where(inside, outer, -np.inf)
    return ops.where(upper, inner, outer), ops.where(upper, outer, inner)


def _nearly_normal_quantile(n: Tensor, c: Tensor) -> Tensor:
    """The Cornish-Fisher series about the normal quantile n."""
    m = n * n
    terms = [n, (m - 1) / 3, n * (m - 7) / 36, -(3 * m * m + 7 * m - 16) / 810, n * (9 * m * m + 256 * m - 433) / 38880]
    return polynomial(c, terms)


def _upper_quantile(tail: Tensor, c: Tensor, ops: Ops) -> Tensor:
    """The z with P(Z > z) = tail."""
    normal = abs(c) < _NEARLY_NORMAL
    safe = ops.where(normal, 1.0, c)
    shape = 1 / (safe * safe)
    if ops.symbolic:
        gamma = ops.where(c > 0, ops.gammainccinv(shape, tail), ops.gammaincinv(shape, tail))
    else:
        shape, tail, rising, skewed = np.broadcast_arrays(shape, tail, c > 0, ~normal)
        gamma = np.ones(shape.shape)
        for side, inverse in ((rising & skewed, special.gammainccinv), (~rising & skewed, special.gammaincinv)):
            gamma[side] = inverse(shape[side], tail[side])
    return ops.where(normal, _nearly_normal_quantile(-ops.ndtri(tail), c), gamma * safe - 1 / safe)


def quantile(below: Tensor, above: Tensor, skew: Tensor, ops: Ops) -> Tensor:
    """The quantile with these two tail probabilities; the smaller carries the digits."""
    sign = ops.where(above < below, 1.0, -1.0)
    tail, mirrored = ops.where(above < below, above, below), sign * skew
    z = ops.constant(_upper_quantile(tail, mirrored / 2, ops))
    if ops.symbolic:
        # The inverse gamma function has no gradient in its shape. One Newton step supplies the exact one.
        inside = ops.constant(edge_distance(z, mirrored)) > 1e-12
        safe = ops.where(inside, z, 0.0)
        log_sf = log_tails(safe, mirrored, ops)[1]
        rate = ops.constant(ops.exp(log_sf - logpdf(safe, mirrored, ops)))
        endpoint = -2 / ops.where(inside, 1.0, mirrored)
        z = ops.where(inside, safe + (log_sf - ops.log(tail)) * rate, endpoint)
    return sign * z


def tangent_points(skew: Tensor, distance: Tensor, _: Tensor, ops: Ops) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """A low z and a high z, each with the steepness of the log density there."""
    c = ops.maximum(abs(skew) / 2, 1e-3)
    reach, steepness = (1 - distance) / c, ((1 - distance) / c - c) / distance
    return ops.where(skew > 2e-3, -reach, -1e30), steepness, ops.where(skew < -2e-3, reach, 1e30), steepness
