"""Any prior that has no class of its own here, as plain data: one of SciPy's standard forms, moved, stretched and cut.

`foreign.py` makes these from other libraries' distributions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesflood.errors import ModelError, unknown
from bayesflood.lazy import LazyModule
from bayesflood.priors._kernels import KERNELS, Functions
from bayesflood.priors._scalar import Prior

stats = LazyModule("scipy.stats")

# With less than this between its bounds, a prior's quantiles lose their digits.
_LEAST_MASS = 1e-100


class _Shares(NamedTuple):
    """The uncut distribution's probability below the lower bound, between the bounds, and above the upper one."""

    below: float
    between: float
    above: float


@dataclass(frozen=True, repr=False)
class Converted(Prior):
    """loc + scale Z, given that it lies between ``lower`` and ``upper``. Z is SciPy's ``name`` with these ``shapes``.

    With f and F those of loc + scale Z, the density is f(x) / (F(upper) - F(lower)). A bound of None is no bound.
    """

    name: str
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        if self.name not in KERNELS:
            raise ModelError(unknown("distribution", self.name, KERNELS))
        object.__setattr__(self, "shapes", tuple(float(shape) for shape in self.shapes))
        object.__setattr__(self, "loc", float(self.loc))
        object.__setattr__(self, "scale", float(self.scale))
        is_complete = len(self.shapes) == self._scipy.numargs and np.isfinite([*self._arguments]).all()
        low, high = self._scipy.support(*self._arguments) if is_complete else (math.nan, math.nan)
        if not low < high:
            raise ModelError(f"{self} is no distribution. Check that its numbers are finite and within their ranges.")
        # A bound that cuts nothing is dropped, so that equal priors compare equal.
        object.__setattr__(self, "lower", None if self.lower is None or self.lower <= low else float(self.lower))
        object.__setattr__(self, "upper", None if self.upper is None or self.upper >= high else float(self.upper))
        if not self._shares.between > _LEAST_MASS:
            raise ModelError(f"{self} has no probability between its bounds. Move them, or the distribution.")

    @property
    def _scipy(self) -> Any:
        return getattr(stats, self.name)

    @property
    def _arguments(self) -> tuple[float, ...]:
        return (*self.shapes, self.loc, self.scale)

    @cached_property
    def _support(self) -> tuple[float, float]:
        low, high = self._scipy.support(*self._arguments)
        return float(low if self.lower is None else self.lower), float(high if self.upper is None else self.upper)

    @cached_property
    def _shares(self) -> _Shares:
        with np.errstate(all="ignore"):
            below, below_upper = self._scipy.cdf(self._support, *self._arguments)
            above_lower, above = self._scipy.sf(self._support, *self._arguments)
        # The difference of the two smaller numbers keeps its digits.
        between = below_upper - below if below < 0.5 else above_lower - above
        return _Shares(float(below), float(between), float(above))

    @cached_property
    def _median(self) -> float:
        return float(self.from_normal_score(0.0))

    @cached_property
    def _log_constant(self) -> float:
        """What the kernel lacks, found where the density is surely finite."""
        whole = self._scipy.logpdf(self._median, *self._arguments) - math.log(self._shares.between)
        return float(whole - self._log_kernel(np.float64(self._median)))

    def _log_kernel(self, value: Any) -> Any:
        return KERNELS[self.name](Functions(value), (value - self.loc) / self.scale, *self.shapes)

    def support(self) -> tuple[float, float]:
        """The lowest and highest values."""
        return self._support

    def cut(self, lower: float | None, upper: float | None) -> Converted:
        """The same prior, given that the value also lies between these bounds."""
        low, high = self._support
        return replace(
            self, lower=low if lower is None else max(lower, low), upper=high if upper is None else min(upper, high)
        )

    def from_normal_score(self, score: Any) -> Any:
        """The value at the same quantile as this standard normal score, found from the nearer tail."""
        score = np.asarray(score, dtype=float)
        below = self._shares.below + self._shares.between * special.ndtr(score)
        above = self._shares.above + self._shares.between * special.ndtr(-score)
        is_low = below < above
        value = np.empty(score.shape)
        if is_low.any():
            value[is_low] = self._scipy.ppf(below[is_low], *self._arguments)
        if not is_low.all():
            value[~is_low] = self._scipy.isf(above[~is_low], *self._arguments)
        return np.clip(value, *self._support)

    def log_density(self, value: Any) -> Any:
        """Of an array or a PyTensor variable. It is -inf outside the support."""
        functions = Functions(value)
        low, high = self._support
        is_inside = (value >= low) & (value <= high)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            # A value outside is replaced first, or its NaN would reach the gradient.
            kernel = self._log_kernel(functions.where(is_inside, value, np.float64(self._median)))
        return functions.where(is_inside, kernel + self._log_constant, -np.inf)

    def declare(self, name: str, **options: Any) -> Any:
        """Add the variable to the current PyMC model."""
        import pymc as pm
        import pytensor.tensor as pt

        def random(rng: np.random.Generator, size: Any) -> np.ndarray:
            return self.from_normal_score(rng.standard_normal(size))

        def support_point(variable: Any, size: Any) -> Any:
            return pt.full_like(variable, np.float64(self._median))

        def logp(value: Any) -> Any:
            return self.log_density(value)

        low, high = [np.float64(bound) if math.isfinite(bound) else None for bound in self._support]
        if low is not None or high is not None:
            options["default_transform"] = pm.distributions.transforms.Interval(low, high)
        return pm.CustomDist(name, logp=logp, random=random, support_point=support_point, **options)

    def in_words(self) -> str:
        """As SciPy would be called, to three digits, with any cut."""
        return self._written("{:.3g}")

    def __repr__(self) -> str:
        return self._written("{!r}")

    def _written(self, style: str) -> str:
        shape_names = self._scipy.shapes.split(", ") if self._scipy.shapes else []
        numbers: dict[str, float | None] = dict(zip(shape_names, self.shapes, strict=False))
        numbers |= {"loc": self.loc, "scale": self.scale, "lower": self.lower, "upper": self.upper}
        arguments = [f"{name}={style.format(number)}" for name, number in numbers.items() if number is not None]
        return f"{self.name}({', '.join(arguments)})"
