"""The choice of an additive model's spans, by generalised cross-validation or by Mallows' Cp.

`Additive` calls it when no spans are given. Each trial is a fit by ``_backfitting``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesflood.regional.estimators._backfitting import DROPPED, LINEAR, Backfitter, Solution, Span, Spans
from bayesflood.regional.estimators._generalised import Scatter

# From the most flexible to the least.
_LADDER: Spans = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, LINEAR, DROPPED)
# The search finds a local optimum, so it has two starts.
_STARTS = (0.5, 0.9)
_FEWEST_NEIGHBOURS = 6
# Looser than the final fit's, but enough to rank the trials.
_TRIAL_TOLERANCE = 2e-5
# The fit that measures the errors leaves them at least this share of the degrees of freedom.
_PILOT_SPARE_SHARE = 2 / 3

Criterion = Callable[[np.ndarray, Spans], float]
"""From a fit's residuals and spans to its score. The least is the best."""


def spare_share(fitter: Backfitter, spans: Spans, penalty: float) -> float:
    """1 - (1 + penalty * degrees of freedom) / n. Spans at which it is not positive are never chosen."""
    return 1 - (1 + penalty * fitter.degrees(spans)) / len(fitter.x)


def gcv(fitter: Backfitter, penalty: float) -> Criterion:
    """The weighted mean square error, over the square of `spare_share`."""

    def score(residuals: np.ndarray, spans: Spans) -> float:
        spare = spare_share(fitter, spans, penalty)
        return float(np.average(residuals**2, weights=fitter.weights) / spare**2) if spare > 0 else np.inf

    return score


def mallows_cp(fitter: Backfitter, penalty: float, variance: float) -> Criterion:
    """RSS / variance - n + 2 (1 + penalty * degrees of freedom), where the sum of squares is weighted."""

    def score(residuals: np.ndarray, spans: Spans) -> float:
        misfit = float(fitter.weights @ residuals**2)
        return misfit / variance - residuals.size + 2 * (1 + penalty * fitter.degrees(spans))

    return score


def _ladder_for(gauge_count: int) -> list[Span]:
    return [span for span in _LADDER if isinstance(span, str) or span * gauge_count >= _FEWEST_NEIGHBOURS]


def pilot(fitter: Backfitter, y: np.ndarray, varies: np.ndarray) -> Scatter:
    """The scatter about a fit with little bias: every term at the least span that the gauges can bear."""
    for span in _ladder_for(y.size):
        spans = without_constants([span] * varies.size, varies)
        if span == LINEAR or spare_share(fitter, spans, penalty=1) >= _PILOT_SPARE_SHARE:
            solution = fitter.solve(y, spans, _TRIAL_TOLERANCE)
            # Straight lines always converge.
            if solution.converged:
                break
    return fitter.scatter(solution, spans)


def without_constants(spans: Sequence[Span], varies: np.ndarray) -> Spans:
    """The spans, with each term that does not vary dropped."""
    return tuple(span if term_varies else DROPPED for span, term_varies in zip(spans, varies, strict=True))


class _Trial(NamedTuple):
    score: float
    solution: Solution | None


_FAILED = _Trial(score=np.inf, solution=None)


class SpanSearch:
    """From each start, makes the best move of one term by one rung of the ladder, while the criterion falls.

    References
    ----------
    Latraverse (2000).
    """

    def __init__(
        self, fitter: Backfitter, y: np.ndarray, varies: np.ndarray, penalty: float, criterion: Criterion
    ) -> None:
        self._fitter = fitter
        self._y = y
        self._varies = varies
        self._penalty = penalty
        self._criterion = criterion
        self._ladder = _ladder_for(y.size)
        self._trials: dict[Spans, _Trial] = {}

    def best(self) -> Spans:
        """The best of all the spans that are tried, among which are straight lines."""
        self._trial(self._all_at(LINEAR))
        for start in _STARTS:
            self._descend(self._all_at(start if start in self._ladder else LINEAR))
        return min(self._trials, key=lambda spans: self._trials[spans].score)

    def _all_at(self, span: Span) -> Spans:
        return without_constants([span] * self._varies.size, self._varies)

    def _descend(self, spans: Spans) -> None:
        while True:
            current = self._trial(spans)
            moves = self._moves(spans)
            scores = [self._trial(move, start=current.solution).score for move in moves]
            if min(scores, default=np.inf) >= current.score:
                return
            spans = moves[int(np.argmin(scores))]

    def _moves(self, spans: Spans) -> list[Spans]:
        moves = []
        for term, span in enumerate(spans):
            rung = self._ladder.index(span)
            for next_rung in (rung - 1, rung + 1):
                if 0 <= next_rung < len(self._ladder):
                    moved = list(spans)
                    moved[term] = self._ladder[next_rung]
                    moves.append(without_constants(moved, self._varies))
        return moves

    def _trial(self, spans: Spans, start: Solution | None = None) -> _Trial:
        if spans not in self._trials:
            self._trials[spans] = self._fit(spans, start)
        return self._trials[spans]

    def _fit(self, spans: Spans, start: Solution | None) -> _Trial:
        if not spare_share(self._fitter, spans, self._penalty) > 0:
            return _FAILED
        solution = self._fitter.solve(self._y, spans, _TRIAL_TOLERANCE, start)
        if not solution.converged:
            return _FAILED
        return _Trial(score=self._criterion(solution.residuals, spans), solution=solution)
