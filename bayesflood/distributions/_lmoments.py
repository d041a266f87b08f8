"""Sample L-moments, and each family's parameters from them (Hosking and Wallis 1997).

Every fit takes the mean, the L-scale and the ratios t3, t4, ... as flat arrays, and gives NaN where the family
cannot match them.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bayesflood.distributions._ops import NUMPY
from bayesflood.distributions._roots import off_zero, root

Array = np.ndarray
Parameters = tuple[Array, ...]
_LOG2, _LOG3, _ROOT_PI = math.log(2), math.log(3), math.sqrt(math.pi)


def lmoment_weights(size: int, count: int) -> Array:
    """(order statistic, moment): the weights of the unbiased L-moments."""
    rank = np.arange(size)
    falling = np.cumprod([np.ones(size), *((rank - k) / (size - 1 - k) for k in range(count - 1))], axis=0)
    legendre = [[(-1) ** (r - k) * math.comb(r, k) * math.comb(r + k, k) for k in range(count)] for r in range(count)]
    return (np.array(legendre) @ falling).T / size


def sample_lmoments(samples: Array, count: int) -> Array:
    """l1, l2, t3, t4, ... along the last axis."""
    moments = np.sort(samples, axis=-1) @ lmoment_weights(samples.shape[-1], count)
    with np.errstate(divide="ignore", invalid="ignore"):
        moments[..., 2:] /= moments[..., 1:2]
    return moments


def normal(l1: Array, l2: Array) -> Parameters:
    return l1, l2 * _ROOT_PI


def gumbel(l1: Array, l2: Array) -> Parameters:
    return l1 - np.euler_gamma * l2 / _LOG2, l2 / _LOG2


def gev_lskewness(xi: Array) -> Array:
    xi = off_zero(xi, 1e-12)
    return 2 * np.expm1(_LOG3 * xi) / np.expm1(_LOG2 * xi) - 3


def gev(l1: Array, l2: Array, t3: Array) -> Parameters:
    c = 2 / (3 + t3) - _LOG2 / _LOG3
    xi = -c * (7.859 + 2.9554 * c)
    # Hosking's approximation is close, so one slope serves every Newton step.
    slope = (gev_lskewness(xi + 1e-4) - gev_lskewness(xi - 1e-4)) / 2e-4
    for _ in range(3):
        step = (gev_lskewness(xi) - t3) / slope
        xi = xi - step
    if (hard := np.abs(step) > 1e-7).any():
        xi[hard] = root(lambda x, target: gev_lskewness(x) - target, -30.0, 1.0, t3[hard])
    xi = np.where(np.abs(t3) < 1 - 1e-9, off_zero(xi, 1e-8), np.nan)
    growth = special.gamma(1 - xi)
    sigma = l2 * xi / (np.expm1(_LOG2 * xi) * growth)
    return l1 - sigma * (growth - 1) / xi, sigma, xi


def glo(l1: Array, l2: Array, t3: Array) -> Parameters:
    xi = np.where(np.abs(t3) < 1 - 1e-9, off_zero(t3, 1e-8), np.nan)
    return l1 - l2 * (1 - np.sinc(xi)) / xi, l2 * np.sinc(xi), xi


def gpa(l1: Array, l2: Array, t3: Array) -> Parameters:
    xi = np.where(np.abs(t3) < 1 - 1e-9, (3 * t3 - 1) / (1 + t3), np.nan)
    return l1 - (2 - xi) * l2, (1 - xi) * (2 - xi) * l2, xi


def gno(l1: Array, l2: Array, t3: Array) -> Parameters:
    def excess(xi: Array, target: Array) -> Array:
        xi = off_zero(xi, 1e-7)
        return (1 - 12 * special.owens_t(xi / math.sqrt(2), 1 / math.sqrt(3))) / special.erf(xi / 2) - target

    xi = np.where(np.abs(t3) < 1e-4, t3 * 2 * _ROOT_PI / math.sqrt(3), root(excess, -8.0, 8.1, t3))
    xi = off_zero(xi, 1e-12)
    sigma = l2 * xi * np.exp(-(xi**2) / 2) / special.erf(xi / 2)
    return l1 - sigma * np.expm1(xi**2 / 2) / xi, sigma, xi


def lognormal3(l1: Array, l2: Array, t3: Array) -> Parameters:
    mu, sigma, xi = gno(l1, l2, np.where(t3 > 1e-6, t3, np.nan))
    return mu - sigma / xi, np.log(sigma / xi), xi


def _gamma_lcv(shape: Array) -> Array:
    return special.poch(shape, 0.5) / (_ROOT_PI * shape)


def pearson3(l1: Array, l2: Array, t3: Array) -> Parameters:
    def excess(log_shape: Array, target: Array) -> Array:
        return 6 * special.betainc(np.exp(log_shape), 2 * np.exp(log_shape), 1 / 3) - 3 - target

    nearly_normal = 1 / (3 * np.pi * off_zero(t3, 1e-12) ** 2)
    shape = np.where(np.abs(t3) < 1e-3, nearly_normal, np.exp(root(excess, -12.0, 12.0, np.abs(t3))))
    return l1, l2 / (_gamma_lcv(shape) * np.sqrt(shape)), 2 * np.sign(t3) / np.sqrt(shape)


def gamma(l1: Array, l2: Array) -> Parameters:
    log_shape = root(lambda x, target: _gamma_lcv(np.exp(x)) - target, -12.0, 40.0, l2 / l1)
    return l1, l1 * np.exp(-log_shape / 2)


def weibull(l1: Array, l2: Array) -> Parameters:
    power = -_LOG2 / np.log1p(-l2 / l1)
    return l1 / special.gamma(1 + 1 / power), np.where(power > 0, power, np.nan)


def weibull3(l1: Array, l2: Array, t3: Array) -> Parameters:
    mu, sigma, xi = gev(-l1, l2, -t3)
    xi = np.where(xi < -1e-6, xi, np.nan)
    return sigma / xi - mu, -sigma / xi, -1 / xi


def _kappa_terms(xi: Array, h: Array) -> Array:
    """Hosking's g1 to g4, along the first axis."""
    k, h, order = -off_zero(xi, 1e-6), off_zero(h, 1e-6), np.arange(1, 5)[:, None]
    ratio = np.where(h > 0, 1 / special.poch(1 + order / h, k), special.poch(-order / h, -k))
    return np.where((k > -1) & ((h > 0) | (h * k > -1)), special.gamma(1 + k) * np.abs(h) ** -k * ratio, np.nan)


def kappa(l1: Array, l2: Array, t3: Array, t4: Array) -> Parameters:
    def misfit(point: Array) -> Array:
        g1, g2, g3, g4 = _kappa_terms(*point)
        return np.array([(3 * g2 - g1 - 2 * g3) / (g1 - g2) - t3, (g1 - 6 * g2 + 10 * g3 - 5 * g4) / (g1 - g2) - t4])

    # Newton's method from the generalised Pareto. Above the logistic line the solution is not unique.
    point = np.array([(3 * t3 - 1) / (1 + t3), np.where(t4 < (1 + 5 * t3**2) / 6, 1.0, np.nan)])
    for _ in range(60):
        error = misfit(point)
        if not (moving := np.hypot(*error) > 1e-9).any():
            break
        (a, c), (b, d) = ((misfit(point + e) - misfit(point - e)) / 2e-4 for e in 1e-4 * np.eye(2)[:, :, None])
        step = np.array([d * error[0] - b * error[1], a * error[1] - c * error[0]]) / (a * d - b * c)
        for _ in range(15):
            trial = point - step
            better = moving & (np.hypot(*misfit(trial)) < np.hypot(*error)) & (trial[1] > -1)
            point, moving, step = np.where(better, trial, point), moving & ~better, step / 2
            if not moving.any():
                break
        point = np.where(moving & (np.hypot(*error) > 1e-7), np.nan, point)
    xi, h = off_zero(np.where(np.hypot(*misfit(point)) < 1e-7, point, np.nan), 1e-6)
    g1, g2, *_ = _kappa_terms(xi, h)
    sigma = l2 * xi / (g2 - g1)
    # Near the lower limit of t4 the location and scale grow until a quantile has no digits left.
    sigma = np.where(np.abs(sigma / xi) < 1e9 * l2, sigma, np.nan)
    return l1 - sigma * (g1 - 1) / xi, sigma, xi, h


def wakeby(l1: Array, l2: Array, t3: Array, t4: Array, t5: Array) -> Parameters:
    n1, n2, n3 = 3 - 25 * t3 + 32 * t4, -3 + 5 * t3 + 8 * t4, 3 + 5 * t3 + 2 * t4
    c1, c2, c3 = 7 - 85 * t3 + 203 * t4 - 125 * t5, -7 + 25 * t3 + 7 * t4 - 25 * t5, 7 + 5 * t3 - 7 * t4 - 5 * t5
    a, b, c = n2 * c3 - n3 * c2, n1 * c3 - n3 * c1, n1 * c2 - n2 * c1
    centre, reach = -b / (2 * a), np.sqrt(b * b - 4 * a * c) / np.abs(2 * a)
    beta, delta = centre + reach, reach - centre
    alpha = l2 * (1 + beta) * (2 + beta) * (3 + beta) * (1 + delta - (3 - delta) * t3) / (8 * reach)
    gamma = -l2 * (1 - delta) * (2 - delta) * (3 - delta) * (1 - beta - (3 + beta) * t3) / (8 * reach)
    delta = np.where((delta < 1) & (gamma >= 0) & (alpha + gamma >= 0), delta, np.nan)
    return l1 - alpha / (1 + beta) - gamma / (1 - delta), alpha, beta, gamma, delta


def power_curve(variate: Array, xi: Array) -> Array:
    """(exp(xi variate) - 1) / xi, the shape that Hosking's generalised families share."""
    return variate * NUMPY.expm1_ratio(xi * variate)
