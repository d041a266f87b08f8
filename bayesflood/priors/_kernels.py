"""The log densities of the distributions that a converted prior may have, each up to a constant.

They are SciPy's standard forms, under its names and with its shapes. SciPy supplies the quantiles and the constants,
but NUTS needs a gradient, so each formula is written here once for NumPy arrays and for PyTensor graphs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


class Functions:
    """The few functions of the formulas, for an array or for a graph."""

    def __init__(self, value: Any) -> None:
        self._symbolic = type(value).__module__.startswith("pytensor")
        library: Any = np
        if self._symbolic:
            import pytensor.tensor as pt

            library = pt
        self._library = library
        self.exp = library.exp
        self.log = library.log
        self.log1p = library.log1p
        self.where = library.where

    def log_normal_cdf(self, z: Any) -> Any:
        """log Φ(z). In a graph the lower tail is scaled, as erfcx(x) = exp(x²) erfc(x), so that it cannot underflow."""
        if not self._symbolic:
            return special.log_ndtr(z)
        pt = self._library
        below = pt.log(pt.erfcx(pt.maximum(-z, 0.0) / math.sqrt(2)) / 2) - z**2 / 2
        above = pt.log1p(-pt.erfc(pt.maximum(z, 0.0) / math.sqrt(2)) / 2)
        return pt.where(z < 0, below, above)

    def log_power(self, z: Any, power: float) -> Any:
        """log(z^power), which is zero for the power 0 even at z = 0."""
        return power * self.log(z) if power else 0.0 * z


def _generalised_extreme_value(f: Functions, z: Any, c: float) -> Any:
    # SciPy's c is minus xi, so a positive c has an upper endpoint, at 1 / c.
    reduced = -f.log1p(-c * z) / c if c else z
    return -(1 - c) * reduced - f.exp(-reduced)


def _generalised_pareto(f: Functions, z: Any, c: float) -> Any:
    # Here SciPy's c is xi itself.
    return -(1 + 1 / c) * f.log1p(c * z) if c else -z


def _triangular(f: Functions, z: Any, mode: float) -> Any:
    if mode == 0:
        return f.log1p(-z)
    if mode == 1:
        return f.log(z)
    return f.log(f.where(z < mode, z / mode, (1 - z) / (1 - mode)))


KERNELS: dict[str, Callable[..., Any]] = {
    "beta": lambda f, z, a, b: f.log_power(z, a - 1) + f.log_power(1 - z, b - 1),
    "cauchy": lambda f, z: -f.log1p(z**2),
    "expon": lambda f, z: -z,
    "fisk": lambda f, z, c: f.log_power(z, c - 1) - 2 * f.log1p(z**c),
    "gamma": lambda f, z, a: f.log_power(z, a - 1) - z,
    "genextreme": _generalised_extreme_value,
    "genpareto": _generalised_pareto,
    "gumbel_l": lambda f, z: z - f.exp(z),
    "gumbel_r": lambda f, z: -z - f.exp(-z),
    "halfcauchy": lambda f, z: -f.log1p(z**2),
    "halfnorm": lambda f, z: -(z**2) / 2,
    "invgamma": lambda f, z, a: -(a + 1) * f.log(z) - 1 / z,
    "invgauss": lambda f, z, mean: -1.5 * f.log(z) - (z - mean) ** 2 / (2 * z * mean**2),
    "laplace": lambda f, z: -abs(z),
    "logistic": lambda f, z: -abs(z) - 2 * f.log1p(f.exp(-abs(z))),
    "lognorm": lambda f, z, s: -f.log(z) - (f.log(z) / s) ** 2 / 2,
    "loguniform": lambda f, z, a, b: -f.log(z),
    "norm": lambda f, z: -(z**2) / 2,
    "pareto": lambda f, z, b: -(b + 1) * f.log(z),
    "skewnorm": lambda f, z, a: -(z**2) / 2 + f.log_normal_cdf(a * z),
    "t": lambda f, z, df: -(df + 1) / 2 * f.log1p(z**2 / df),
    "triang": _triangular,
    "uniform": lambda f, z: 0.0 * z,
    "weibull_min": lambda f, z, c: f.log_power(z, c - 1) - z**c,
}
"""Each takes the `Functions`, the standard value z, and the shapes."""
