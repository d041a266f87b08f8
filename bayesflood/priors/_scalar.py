"""Priors of single parameters, named as in PyMC.

Each serves two kinds of engine. NUTS gets the PyMC variable of the same name from ``declare``. The other samplers work
on a standard normal score z, which ``from_normal_score`` turns into the value F⁻¹(Φ(z)), F being the prior's
distribution function. A formula that takes Φ(-z) does so to stay precise far into the upper tail.
"""

# Why not scipy.stats, which these formulas are tested against? Its quantiles take 11 times as long a call, which is 2 %
# of a fit of 45 gauges. But that fit has no other use for it, and its import takes 0.5 s, or 11 % of the whole process.

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesflood.errors import ModelError
from bayesflood.internal import internal
from bayesflood.priors.numbers import Numbers


@internal("declare", "from_normal_score", "in_words", "support")
@dataclass(frozen=True)
class Prior(Numbers):
    """Base of the priors of single parameters."""

    def from_normal_score(self, score: Any) -> Any:
        """The value at the same quantile as this standard normal score."""
        raise NotImplementedError

    def support(self) -> tuple[float, float]:
        """The lowest and highest values. Most of these priors are for positive numbers."""
        return 0.0, math.inf

    def in_words(self) -> str:
        """The name and the parameters, to three digits, for a report."""
        numbers = ", ".join(f"{name} {value:.3g}" for name, value in asdict(self).items())
        return f"{type(self).__name__}({numbers})"

    def declare(self, name: str, **options: Any) -> Any:
        """Add the variable to the current PyMC model."""
        import pymc as pm

        distribution = getattr(pm, type(self).__name__)
        return distribution(name, **asdict(self), **options)


@dataclass(frozen=True)
class Normal(Prior):
    """A normal prior, for a coefficient or any number of either sign.

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation.

    Examples
    --------
    >>> Normal(0.1, 0.05)
    Normal(mu=0.1, sigma=0.05)
    """

    mu: float
    sigma: float
    positive_fields = ("sigma",)

    def from_normal_score(self, score: Any) -> Any:
        return self.mu + self.sigma * score

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf


@dataclass(frozen=True)
class LogNormal(Prior):
    """A prior for a positive number that is known to within a factor, such as a range.

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation of the natural log. The median is exp(mu).

    Examples
    --------
    >>> LogNormal(4.6, 0.7)  # about 100, within a factor of 2
    LogNormal(mu=4.6, sigma=0.7)
    """

    mu: float
    sigma: float
    positive_fields = ("sigma",)

    def from_normal_score(self, score: Any) -> Any:
        return np.exp(self.mu + self.sigma * score)


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The size of a normal variable with mean 0.

    Parameters
    ----------
    sigma
        The standard deviation of that normal variable.

    Examples
    --------
    >>> HalfNormal(0.3)
    HalfNormal(sigma=0.3)
    """

    sigma: float
    positive_fields = ("sigma",)

    def from_normal_score(self, score: Any) -> Any:
        # 1 - F(x) = 2 Φ(-x / sigma)
        return -self.sigma * special.ndtri(special.ndtr(-score) / 2)


@dataclass(frozen=True, kw_only=True)
class Exponential(Prior):
    """An exponential prior, with the density exp(-x / scale) / scale.

    Parameters
    ----------
    scale
        The mean. It must be named, since PyMC's first argument is the rate.

    Examples
    --------
    >>> Exponential(scale=0.2)
    Exponential(scale=0.2)
    """

    scale: float
    positive_fields = ("scale",)

    def from_normal_score(self, score: Any) -> Any:
        # 1 - F(x) = exp(-x / scale)
        return -self.scale * special.log_ndtr(-score)


@dataclass(frozen=True)
class Gamma(Prior):
    """A gamma prior, with a density proportional to x^(alpha - 1) exp(-beta x).

    Parameters
    ----------
    alpha, beta
        The shape and the rate. The mean is alpha / beta.

    Examples
    --------
    >>> Gamma(2, 10)
    Gamma(alpha=2.0, beta=10.0)
    """

    alpha: float
    beta: float
    positive_fields = ("alpha", "beta")

    def from_normal_score(self, score: Any) -> Any:
        # 1 - F(x) = Q(alpha, beta x), the regularised upper incomplete gamma function
        return special.gammainccinv(self.alpha, special.ndtr(-score)) / self.beta


@dataclass(frozen=True)
class InverseGamma(Prior):
    """An inverse gamma prior, with a density proportional to x^(-alpha - 1) exp(-beta / x).

    Parameters
    ----------
    alpha, beta
        The shape and the scale. The mode is beta / (alpha + 1).

    Examples
    --------
    >>> InverseGamma(3, 200)
    InverseGamma(alpha=3.0, beta=200.0)
    """

    alpha: float
    beta: float
    positive_fields = ("alpha", "beta")

    def from_normal_score(self, score: Any) -> Any:
        # F(x) = Q(alpha, beta / x)
        return self.beta / special.gammainccinv(self.alpha, special.ndtr(score))


@dataclass(frozen=True)
class Beta(Prior):
    """A prior on 0 to 1, with a density proportional to x^(alpha - 1) (1 - x)^(beta - 1).

    Parameters
    ----------
    alpha, beta
        The two shapes. The mean is alpha / (alpha + beta).

    Examples
    --------
    >>> Beta(2, 2)
    Beta(alpha=2.0, beta=2.0)
    """

    alpha: float
    beta: float
    positive_fields = ("alpha", "beta")

    def from_normal_score(self, score: Any) -> Any:
        return special.betaincinv(self.alpha, self.beta, special.ndtr(score))

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True)
class Uniform(Prior):
    """Flat between its bounds.

    Parameters
    ----------
    lower, upper
        The bounds, both finite.

    Examples
    --------
    >>> Uniform(10, 500)
    Uniform(lower=10.0, upper=500.0)
    """

    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.lower < self.upper:
            raise ModelError(f"Uniform needs lower < upper, not {self.lower:g} and {self.upper:g}.")

    def from_normal_score(self, score: Any) -> Any:
        return self.lower + (self.upper - self.lower) * special.ndtr(score)

    def support(self) -> tuple[float, float]:
        return self.lower, self.upper


@dataclass(frozen=True)
class Fixed(Prior):
    """A known value, which is not estimated.

    Parameters
    ----------
    value
        The value.

    Examples
    --------
    >>> Fixed(50)
    Fixed(value=50.0)
    """

    value: float

    def from_normal_score(self, score: Any) -> Any:
        return np.full(np.shape(score), self.value)

    def support(self) -> tuple[float, float]:
        return self.value, self.value

    def declare(self, name: str, **options: Any) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        value = pt.as_tensor(np.full(options.get("shape", ()), self.value))
        return pm.Deterministic(name, value, dims=options.get("dims"))
