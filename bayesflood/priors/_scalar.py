"""Priors of single parameters, named as in PyMC."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesflood.errors import ModelError


@dataclass(frozen=True)
class Numbers:
    """Fields that must all be finite numbers."""

    _positive: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            positive = name in self._positive
            if not (isinstance(value, Real) and math.isfinite(value) and (float(value) > 0 or not positive)):
                kind = "positive" if positive else "finite"
                raise ModelError(f"{type(self).__name__} needs a {kind} number for {name}, not {value!r}.")
            object.__setattr__(self, name, float(value))


@dataclass(frozen=True)
class Prior(Numbers):
    """Base of the priors of single parameters."""

    def _from_normal(self, score: Any) -> Any:
        """The value at the same quantile as this standard normal score."""
        raise NotImplementedError

    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _declare(self, name: str, **options: Any) -> Any:
        """Add the variable to the current PyMC model."""
        import pymc as pm

        return getattr(pm, type(self).__name__)(name, **asdict(self), **options)


@dataclass(frozen=True)
class Normal(Prior):
    """Mean ``mu`` and SD ``sigma``."""

    mu: float
    sigma: float
    _positive = ("sigma",)

    def _from_normal(self, score: Any) -> Any:
        return self.mu + self.sigma * score

    def _support(self) -> tuple[float, float]:
        return -math.inf, math.inf


@dataclass(frozen=True)
class LogNormal(Prior):
    """``mu`` and ``sigma`` describe the natural log."""

    mu: float
    sigma: float
    _positive = ("sigma",)

    def _from_normal(self, score: Any) -> Any:
        return np.exp(self.mu + self.sigma * score)


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The size of a normal variable with mean 0 and SD ``sigma``."""

    sigma: float
    _positive = ("sigma",)

    def _from_normal(self, score: Any) -> Any:
        return -self.sigma * special.ndtri(special.ndtr(-score) / 2)


@dataclass(frozen=True, kw_only=True)
class Exponential(Prior):
    """``scale`` is the mean. It must be named, since PyMC's first argument is the rate."""

    scale: float
    _positive = ("scale",)

    def _from_normal(self, score: Any) -> Any:
        return -self.scale * special.log_ndtr(-score)


@dataclass(frozen=True)
class Gamma(Prior):
    """Shape ``alpha`` and rate ``beta``."""

    alpha: float
    beta: float
    _positive = ("alpha", "beta")

    def _from_normal(self, score: Any) -> Any:
        return special.gammainccinv(self.alpha, special.ndtr(-score)) / self.beta


@dataclass(frozen=True)
class InverseGamma(Prior):
    """Shape ``alpha`` and scale ``beta``."""

    alpha: float
    beta: float
    _positive = ("alpha", "beta")

    def _from_normal(self, score: Any) -> Any:
        return self.beta / special.gammainccinv(self.alpha, special.ndtr(score))


@dataclass(frozen=True)
class Beta(Prior):
    """On 0 to 1, with mean alpha / (alpha + beta)."""

    alpha: float
    beta: float
    _positive = ("alpha", "beta")

    def _from_normal(self, score: Any) -> Any:
        return special.betaincinv(self.alpha, self.beta, special.ndtr(score))

    def _support(self) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True)
class Uniform(Prior):
    """Flat between its bounds."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.lower < self.upper:
            raise ModelError(f"Uniform needs lower < upper, not {self.lower:g} and {self.upper:g}.")

    def _from_normal(self, score: Any) -> Any:
        return self.lower + (self.upper - self.lower) * special.ndtr(score)

    def _support(self) -> tuple[float, float]:
        return self.lower, self.upper


@dataclass(frozen=True)
class Fixed(Prior):
    """A known value."""

    value: float

    def _from_normal(self, score: Any) -> Any:
        return np.full(np.shape(score), self.value)

    def _support(self) -> tuple[float, float]:
        return self.value, self.value

    def _declare(self, name: str, **options: Any) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        value = pt.as_tensor(np.full(options.get("shape", ()), self.value))
        return pm.Deterministic(name, value, dims=options.get("dims"))
