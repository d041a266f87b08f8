"""An additive model of local-linear terms, by backfitting with the straight lines solved jointly.

This is the array code under `Additive`. A term's span is the share of the gauges in its local fit, `LINEAR` or
`DROPPED`. ``_span_search`` chooses the spans.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from bayesflood.regional.estimators._generalised import Scatter
from bayesflood.regional.estimators._least_squares import with_intercept
from bayesflood.regional.estimators._smoother import smoother_rows, spent_degrees
from bayesflood.regional.kernels import nearest_weights

Span = float | str
Spans = tuple[Span, ...]
LINEAR = "linear"
DROPPED = "dropped"
_MOST_SWEEPS = 1000
# A sweep that moves a log flood so far is diverging.
_DIVERGENT_CHANGE = 1e6
# A coarse smoother is found at so many quantiles of its term, and so many even steps, which serve the sparse tails.
_COARSE_QUANTILES = 64
_COARSE_STEPS = 32


@dataclass(frozen=True)
class Solution:
    """A fit to a response with any number of columns."""

    kept: list[int]
    """The terms that are not dropped."""
    coefficients: np.ndarray
    """The intercept, then the slope of each kept term."""
    curves: dict[int, np.ndarray]
    """Each smooth term's departure from its line, at the gauges."""
    residuals: np.ndarray
    converged: bool


class _Smoother(NamedTuple):
    """One term's smoother S at the gauges, split into a straight line and the rest."""

    line: np.ndarray
    """From a response to the intercept and slope of the line through its smooth."""
    bend: np.ndarray
    """From a response to its smooth less that line: at the gauges, or at a coarse smoother's points."""
    spread: Any
    """None, or the sparse matrix that interpolates from those points to the gauges."""
    degrees: float
    """The trace of S, less 1 for the intercept."""

    def curve(self, response: np.ndarray) -> np.ndarray:
        values = self.bend @ response
        return values if self.spread is None else self.spread @ values


def _coarse_points(x: np.ndarray) -> tuple[np.ndarray, Any]:
    """Some of the values, and the sparse matrix that interpolates linearly from them to all the values."""
    ordered = np.sort(x)
    by_rank = np.linspace(0, x.size - 1, _COARSE_QUANTILES).astype(int)
    by_value = np.searchsorted(ordered, np.linspace(ordered[0], ordered[-1], _COARSE_STEPS, endpoint=False))
    points = np.unique(ordered[np.append(by_rank, by_value)])
    shares = [np.interp(x, points, unit) for unit in np.eye(points.size)]
    return points, scipy.sparse.csr_array(np.column_stack(shares))


class Backfitter:
    """Fits y = a + sum_j (b_j x_j + g_j(x_j)) to standardised terms ``x``, at any spans.

    From g = 0, two steps are repeated until no curve moves:

    1. Fit a and b by weighted least squares to y less all the curves.
    2. Set each g_j to the smooth of its partial residual, less the straight line through that smooth.

    The matrices are kept, since a search fits many spans to the same gauges. Given the errors' ``precision``, the
    lines are fitted by generalised least squares. A ``coarse`` fit interpolates each smooth between about 100 points,
    so that a sweep's cost grows with the number of gauges, and not with its square.

    References
    ----------
    Hastie and Tibshirani (1990), Generalized Additive Models.

    Latraverse (2000).
    """

    def __init__(
        self,
        x: np.ndarray,
        weights: np.ndarray,
        kernel: str,
        *,
        precision: np.ndarray | None = None,
        coarse: bool = False,
    ) -> None:
        self.x = x
        self.weights = weights
        self._root_precision = None if precision is None else np.linalg.cholesky(precision).T
        self._coarse_points = [_coarse_points(column) for column in x.T] if coarse else None
        self._kernel = kernel
        self._smoothers: dict[tuple[int, Span], _Smoother] = {}
        self._solvers: dict[tuple[int, ...], np.ndarray] = {}

    def _solver(self, terms: list[int]) -> np.ndarray:
        """From a response to its least-squares intercept and slopes in these terms."""
        key = tuple(terms)
        if key not in self._solvers:
            design = with_intercept(self.x[:, terms])
            if self._root_precision is None:
                root_weights = np.sqrt(self.weights)
                self._solvers[key] = np.linalg.pinv(design * root_weights[:, None], rtol=1e-9) * root_weights
            else:
                self._solvers[key] = np.linalg.pinv(self._root_precision @ design, rtol=1e-9) @ self._root_precision
        return self._solvers[key]

    def _rows(self, term: int, span: Span, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`smoother_rows` for one term, at the values ``at``."""
        x = self.x[:, [term]]
        neighbours = int(float(span) * len(x) + 1e-9)  # Rounded down, unless only by floating-point error.
        weights = nearest_weights(np.abs(at[:, None] - x.T), neighbours, self._kernel)
        return smoother_rows(x, at[:, None], weights * self.weights, degree=1)

    def _rows_at_gauges(self, term: int, span: Span) -> np.ndarray:
        if self._coarse_points is None:
            return self._rows(term, span, self.x[:, term])[0]
        points, spread = self._coarse_points[term]
        return spread @ self._rows(term, span, points)[0]

    def _smoother(self, term: int, span: Span) -> _Smoother:
        if (term, span) not in self._smoothers:
            points, spread = (self.x[:, term], None) if self._coarse_points is None else self._coarse_points[term]
            rows, _ = self._rows(term, span, points)
            if spread is None:
                line = self._solver([term]) @ rows
                trace = rows.trace()
            else:
                line = self._solver([term]) @ spread @ rows
                trace = (spread * rows.T).sum()
            bend = rows - with_intercept(points) @ line
            self._smoothers[term, span] = _Smoother(line=line, bend=bend, spread=spread, degrees=float(trace) - 1)
        return self._smoothers[term, span]

    def misfit(self, residuals: np.ndarray) -> float:
        """The weighted, or the generalised, sum of squares."""
        if self._root_precision is None:
            return float(self.weights @ residuals**2)
        return float(((self._root_precision @ residuals) ** 2).sum())

    def scatter(self, solution: Solution, spans: Spans) -> Scatter:
        """A fit's residuals. What it takes from their degrees of freedom is summed over the terms, as if apart."""
        spent = 1.0 + len(solution.kept)
        for term in solution.curves:
            # The term's intercept and line are counted already.
            spent += spent_degrees(self._rows_at_gauges(term, spans[term]), self.weights) - 2
        return Scatter(solution.residuals, max(len(self.x) - spent, 1))

    def degrees(self, spans: Spans) -> float:
        """The degrees of freedom, beside the intercept's."""
        return sum(self._term_degrees(term, span) for term, span in enumerate(spans))

    def _term_degrees(self, term: int, span: Span) -> float:
        if span == DROPPED:
            return 0
        if span == LINEAR:
            return 1
        return self._smoother(term, span).degrees

    def solve(self, y: np.ndarray, spans: Spans, tolerance: float = 1e-7, start: Solution | None = None) -> Solution:
        """Sweep until no curve moves by ``tolerance``. A ``start`` at similar spans saves sweeps."""
        kept = [term for term, span in enumerate(spans) if span != DROPPED]
        design = with_intercept(self.x[:, kept])
        solver = self._solver(kept)
        smoothers = {term: self._smoother(term, spans[term]) for term in kept if spans[term] != LINEAR}
        earlier_curves = {} if start is None else start.curves
        curves = {term: earlier_curves.get(term, np.zeros_like(y)) for term in smoothers}
        for _ in range(_MOST_SWEEPS):
            without_curves = y - sum(curves.values())
            coefficients = solver @ without_curves
            residuals = without_curves - design @ coefficients
            change = 0.0
            for term, smoother in smoothers.items():
                partial_residuals = residuals + curves[term]
                curve = smoother.curve(partial_residuals)
                change = max(change, np.abs(curve - curves[term]).max())
                curves[term] = curve
                residuals = partial_residuals - curve
            if change < tolerance or change >= _DIVERGENT_CHANGE:
                break
        return Solution(
            kept=kept, coefficients=coefficients, curves=curves, residuals=residuals, converged=bool(change < tolerance)
        )

    def effect(self, solution: Solution, spans: Spans, term: int, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One kept term's line and curve at new values, and where its local design was singular."""
        slope = solution.coefficients[1 + solution.kept.index(term)]
        line = np.multiply.outer(at, slope)
        if term not in solution.curves:
            return line, np.zeros(at.size, dtype=bool)
        rows, singular = self._rows(term, spans[term], at)
        bend = rows - with_intercept(at[:, None]) @ self._smoother(term, spans[term]).line
        partial_residuals = solution.residuals + solution.curves[term]
        return line + bend @ partial_residuals, singular
