"""Distributions under PyMC's names and parameters, which PreliZ, pymc-extras and our own priors share.

Each function has the defaults and the alternative parameters of PyMC's class, and gives the same distribution in
SciPy's terms. Parameters after the ``*`` are the alternatives.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from bayesflood.priors.converted import Converted


def _sd(sigma: float | None, precision: float | None) -> float:
    if sigma is not None and precision is not None:
        raise ValueError("give the SD or the precision, and not both")
    if precision is not None:
        return 1 / math.sqrt(precision)
    return 1.0 if sigma is None else sigma


def _are_given(first: tuple[float | None, ...], second: tuple[float | None, ...]) -> bool:
    """Whether the first of two parametrisations is the one in use. Exactly one must be whole, and the other absent."""
    for used, unused in ((first, second), (second, first)):
        if None not in used and all(value is None for value in unused):
            return used is first
    raise ValueError("give one whole set of its parameters")


def _normal(mu: float = 0, sigma: float | None = None, *, tau: float | None = None) -> Converted:
    return Converted("norm", (), mu, _sd(sigma, tau))


def _truncated_normal(
    mu: float = 0,
    sigma: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    *,
    tau: float | None = None,
) -> Converted:
    return Converted("norm", (), mu, _sd(sigma, tau), lower, upper)


def _half_normal(sigma: float | None = None, *, tau: float | None = None) -> Converted:
    return Converted("halfnorm", (), 0, _sd(sigma, tau))


def _log_normal(mu: float = 0, sigma: float | None = None, *, tau: float | None = None) -> Converted:
    return Converted("lognorm", (_sd(sigma, tau),), 0, math.exp(mu))


def _skew_normal(alpha: float = 1, mu: float = 0, sigma: float | None = None, *, tau: float | None = None) -> Converted:
    return Converted("skewnorm", (alpha,), mu, _sd(sigma, tau))


def _student(nu: float, mu: float = 0, sigma: float | None = None, *, lam: float | None = None) -> Converted:
    return Converted("t", (nu,), mu, _sd(sigma, lam))


def _half_student(nu: float, sigma: float | None = None, *, lam: float | None = None) -> Converted:
    return Converted("t", (nu,), 0, _sd(sigma, lam), lower=0)


def _exponential(lam: float = math.nan, *, scale: float = math.nan) -> Converted:
    if math.isnan(lam) == math.isnan(scale):
        raise ValueError("give either the rate lam or the mean scale")
    return Converted("expon", (), 0, 1 / lam if math.isnan(scale) else scale)


def _gamma(alpha: Any = None, beta: Any = None, *, mu: Any = None, sigma: Any = None) -> Converted:
    if _are_given((alpha, beta), (mu, sigma)):
        return Converted("gamma", (alpha,), 0, 1 / beta)
    return Converted("gamma", ((mu / sigma) ** 2,), 0, sigma**2 / mu)


def _inverse_gamma(alpha: Any = None, beta: Any = None, *, mu: Any = None, sigma: Any = None) -> Converted:
    if _are_given((alpha, beta), (mu, sigma)):
        return Converted("invgamma", (alpha,), 0, beta)
    shape = 2 + (mu / sigma) ** 2
    return Converted("invgamma", (shape,), 0, mu * (shape - 1))


def _beta(alpha: Any = None, beta: Any = None, *, mu: Any = None, sigma: Any = None, nu: Any = None) -> Converted:
    if _are_given((alpha, beta), (mu, sigma if nu is None else nu)):
        return Converted("beta", (alpha, beta))
    total = nu if _are_given((nu,), (sigma,)) else mu * (1 - mu) / sigma**2 - 1
    return Converted("beta", (mu * total, (1 - mu) * total))


def _triangular(lower: float = 0, upper: float = 1, c: float = 0.5) -> Converted:
    return Converted("triang", ((c - lower) / (upper - lower),), lower, upper - lower)


PYMC_NAMES: dict[str, Callable[..., Converted]] = {
    "Beta": _beta,
    "BetaScaled": lambda alpha, beta, lower, upper: Converted("beta", (alpha, beta), lower, upper - lower),
    "Cauchy": lambda alpha, beta: Converted("cauchy", (), alpha, beta),
    "ChiSquared": lambda nu: Converted("gamma", (nu / 2,), 0, 2),
    "Exponential": _exponential,
    "Gamma": _gamma,
    "Gumbel": lambda mu, beta: Converted("gumbel_r", (), mu, beta),
    "HalfCauchy": lambda beta: Converted("halfcauchy", (), 0, beta),
    "HalfNormal": _half_normal,
    "HalfStudentT": _half_student,
    "InverseGamma": _inverse_gamma,
    "Laplace": lambda mu, b: Converted("laplace", (), mu, b),
    "Logistic": lambda mu=0, s=1: Converted("logistic", (), mu, s),
    "LogLogistic": lambda alpha, beta: Converted("fisk", (beta,), 0, alpha),
    "LogNormal": _log_normal,
    "Normal": _normal,
    "Pareto": lambda alpha, m: Converted("pareto", (alpha,), 0, m),
    "SkewNormal": _skew_normal,
    "StudentT": _student,
    "Triangular": _triangular,
    "TruncatedNormal": _truncated_normal,
    "Uniform": lambda lower=0, upper=1: Converted("uniform", (), lower, upper - lower),
    "Wald": lambda mu, lam: Converted("invgauss", (mu / lam,), 0, lam),
    "Weibull": lambda alpha, beta: Converted("weibull_min", (alpha,), 0, beta),
}
"""BetaScaled and LogLogistic are PreliZ's alone."""
