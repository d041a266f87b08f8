"""Splines in a formula, ``bs(x, df=4)`` and ``cr(x, df=4)``: their options, their knots, and their columns.

The knots and the curves that they allow are Formulaic's. The columns are not its basis, but a straight line and some
bends, which span the same curves. So a prior can be wide for the line and tighter for the bends.

References
----------
de Boor (1978), A Practical Guide to Splines.

Wood (2017), Generalized Additive Models, section 5.3.1, for the natural cubic spline by its values at the knots.
"""

from __future__ import annotations

import ast
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from bayesflood.errors import DataError, ModelError

# Each function's options, in the order that it takes them after its first argument.
OPTIONS = {
    "bs": ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"),
    "cr": ("df", "knots", "lower_bound", "upper_bound", "constraints"),
}
_HIGHEST_DEGREE = 5
_MOST_KNOTS = 50
# Over the gauges, all the bends together have this share of the line's prior SD.
_BEND_SHARE = 0.5


@dataclass(frozen=True)
class Spline:
    """A spline as a formula asks for it, before it has met any data."""

    natural: bool
    """Whether it is ``cr``, which is straight at both ends."""
    degree: int
    knot_count: int
    """Not counting the two ends."""
    knots: tuple[float, ...] | None
    lower_bound: float | None
    upper_bound: float | None

    @classmethod
    def of(cls, call: ast.Call) -> Spline:
        """Read the options of a call. They must be written out, since nothing in a formula is looked up or run."""
        function = ast.unparse(call.func)
        options = _options_of(call, function)
        natural = function == "cr"
        degree = _whole_number("degree", options.get("degree", 3), 1, _HIGHEST_DEGREE)
        if options.get("constraints", "center") != "center":
            raise ModelError("a spline's constraints can only be 'center'. Leave them out.")
        if natural:
            df_without_knots = 1 if "constraints" in options else 2
        else:
            df_without_knots = degree + 1 if options.get("include_intercept") else degree

        if ("df" in options and "knots" in options) or (natural and not {"df", "knots"} & set(options)):
            raise ModelError(f"{function}() takes either df or knots, as in {function}(rain, df=4).")
        knots = _knots_of(options["knots"]) if "knots" in options else None
        df = _whole_number("df", options.get("df", df_without_knots), df_without_knots, _MOST_KNOTS)
        lower, upper = (
            _number(name, options[name]) if name in options else None for name in ("lower_bound", "upper_bound")
        )
        return cls(natural, degree, df - df_without_knots if knots is None else len(knots), knots, lower, upper)

    def over(self, values: np.ndarray, name: str) -> Curve:
        """Fix the knots and the columns at the gauges' values."""
        knots = self._every_knot(values, name)
        if self.natural:
            points = knots
            hinges = scipy.interpolate.CubicSpline(knots, _hinges(points), bc_type="natural")
        else:
            padded = np.pad(knots, self.degree, mode="edge")
            # Greville's points, at which a B-spline's coefficients stand.
            points = np.convolve(padded[1:-1], np.ones(self.degree) / self.degree, mode="valid")
            hinges = scipy.interpolate.BSpline(padded, _hinges(points), self.degree)

        line = np.column_stack([np.ones(len(values)), values - values.mean()])
        at_gauges = _continued(hinges, knots, values)
        straight_part = np.linalg.lstsq(line, at_gauges)[0]
        sds = (at_gauges - line @ straight_part).std(axis=0)
        if np.unique(values).size < len(points) or (sds < 1e-9 * values.std()).any():
            raise DataError(
                f"The gauges have too few different values for {name}. Lower df, or take the term as a straight line."
            )
        bend_sd = _BEND_SHARE * values.std() / math.sqrt(max(len(sds), 1))
        return Curve(knots, hinges, float(values.mean()), straight_part, bend_sd / sds)

    def _every_knot(self, values: np.ndarray, name: str) -> np.ndarray:
        """With the two ends. Unless they are given, the inner knots are at evenly spaced quantiles."""
        lower = values.min() if self.lower_bound is None else self.lower_bound
        upper = values.max() if self.upper_bound is None else self.upper_bound
        inside = values[(lower <= values) & (values <= upper)]
        if np.unique(inside).size < 2:
            raise DataError(f"Too few gauges lie between the bounds of {name}. Leave the bounds out.")
        if self.knots is not None:
            if not all(inside.min() < knot < inside.max() for knot in self.knots):
                raise DataError(
                    f"The knots of {name} must lie among the gauges' values, {inside.min():.4g} to {inside.max():.4g}, "
                    "in each fold of a cross-validation too. Move them, or give df in their place."
                )
            return np.array([lower, *self.knots, upper])

        shares = np.linspace(0, 1, self.knot_count + 2)[1:-1]
        knots = np.array([lower, *np.quantile(inside, shares), upper])
        # Where many gauges share a value, such as zero, bs would have two knots there.
        if self.natural or not np.diff(knots).all():
            knots[1:-1] = np.quantile(np.unique(inside), shares)
        return knots


@dataclass(frozen=True)
class Curve:
    """A spline whose knots and columns the gauges have fixed: f(x) = b x + Σ_j b_j s_j (h_j(x) - l_j(x)).

    The hinge h_j is the spline whose coefficients are max(p - p_j, 0), at the points p where they stand. Its
    least-squares line over the gauges is l_j, so b is the slope of the whole curve's own such line. The factor s_j
    gives every bend the same SD over the gauges. Beyond the outer knots the curve goes on straight.
    """

    knots: np.ndarray
    hinges: Any
    centre: float
    straight_part: np.ndarray
    """(level and slope, bend): the lines l_j, about ``centre``."""
    factors: np.ndarray

    @property
    def labels(self) -> list[str]:
        """The names of its columns."""
        return ["line", *[f"bend {number + 1}" for number in range(len(self.factors))]]

    def columns(self, values: np.ndarray) -> np.ndarray:
        """(site, column): the values themselves, and then each bend."""
        line = np.column_stack([np.ones(len(values)), values - self.centre])
        bends = _continued(self.hinges, self.knots, values) - line @ self.straight_part
        return np.column_stack([values, bends * self.factors])


def _hinges(points: np.ndarray) -> np.ndarray:
    """(point, hinge), for a hinge at each inner point."""
    return np.maximum(points[:, None] - points[1:-1], 0)


def _continued(spline: Any, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The spline between its outer knots, and its tangent beyond them, where a polynomial would run away."""
    nearest = np.clip(values, knots[0], knots[-1])
    return spline(nearest) + (values - nearest)[:, None] * spline(nearest, 1)


def _options_of(call: ast.Call, function: str) -> dict[str, Any]:
    known = OPTIONS[function]
    given = [*zip(known, call.args[1:], strict=False), *[(keyword.arg, keyword.value) for keyword in call.keywords]]
    if len(call.args) > len(known) + 1 or len(dict(given)) < len(given):
        raise ModelError(f"{function}() takes one term, and each of {', '.join(known)} at most once.")
    options = {}
    for written, node in given:
        # Bambi's name for it.
        name = "include_intercept" if written == "intercept" else str(written)
        if name not in known:
            raise ModelError(
                f"{function}() has no option {written}: it takes {', '.join(known)}. Beyond its outer knots a spline "
                "always goes on straight, with a warning."
            )
        options[name] = _literal(name, node)
    return {name: value for name, value in options.items() if value is not None}


def _literal(name: str, node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=value):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=value)):
            return -_number(name, value)
        case ast.List(elts=members) | ast.Tuple(elts=members):
            return [_literal(name, member) for member in members]
    raise ModelError(f"a spline's {name} must be written out, as in df=4 or knots=[800, 1200].")


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ModelError(f"a spline's {name} cannot be {value!r}. Give a number.")
    return float(value)


def _whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise ModelError(f"this spline's {name} must be a whole number from {least} to {most}, not {value!r}.")
    return value


def _knots_of(given: Any) -> tuple[float, ...]:
    if not isinstance(given, list):
        raise ModelError("a spline's knots are a list, as in knots=[800, 1200]. For a number of them, give df.")
    knots = sorted(_number("knot", knot) for knot in given)
    if len(set(knots)) < len(knots) or len(knots) > _MOST_KNOTS:
        raise ModelError(f"a spline takes up to {_MOST_KNOTS} knots, all different.")
    return tuple(knots)
