"""The additive model: one smooth curve per term.

This file has the settings, and the fitted model with its checks. ``_backfitting`` fits the curves, and
``_span_search`` chooses how smooth they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from bayesflood.data.formula import parse
from bayesflood.errors import ModelError, unknown
from bayesflood.regional.estimators._backfitting import DROPPED, LINEAR, Backfitter, Span, Spans
from bayesflood.regional.estimators._generalised import Scatter, error_covariance, precision_times
from bayesflood.regional.estimators._least_squares import DROPPED_TERM, student_inflation
from bayesflood.regional.estimators._smoother import SINGULAR
from bayesflood.regional.estimators._span_search import SpanSearch, gcv, mallows_cp, pilot, without_constants
from bayesflood.regional.estimators.regression import SPARE_GAUGES, Model, Problem, Regression, effect_table, formula_of
from bayesflood.regional.kernels import check_kernel
from bayesflood.regional.protocol import Answer, Support, need_gauges
from bayesflood.regional.sites import Sites, Standardiser
from bayesflood.results.arguments import checked_prob

_DIVERGED = "backfitting did not converge, so every term is taken as linear"
_CRITERIA = ("gcv", "cp")
# With more, the search interpolates its smooths. The fit at the chosen spans is always exact.
_MOST_FOR_EXACT_SEARCH = 300


@dataclass(frozen=True)
class Additive(Regression):
    """A sum of one smooth curve per term.

    The log flood is a + sum_j f_j(x_j). Each f_j is a local-linear smooth with the matrix S_j, and they are fitted
    together by backfitting. For n gauges, the spans minimise

        GCV = MSE / (1 - (1 + penalty * sum_j (trace(S_j) - 1)) / n)²,

    where a linear term adds 1 to the sum, and a dropped one 0. Or they minimise Mallows'

        Cp = RSS / s² - n + 2 (1 + penalty * sum_j (trace(S_j) - 1)),

    where s² is the residual variance at the least span that spends at most a third of the degrees of freedom. The SD is
    the RMSE times n over the residual degrees of freedom, inflated as a Student's t is.

    Parameters
    ----------
    formula
        The terms.
    spans
        For each term, the share of the gauges in its local fit, ``"linear"`` or ``"dropped"``. By default they are
        searched for, by the ``criterion``.
    per
        A column, such as the area, by which the flood is divided first.
    penalty
        The cost of a degree of freedom in that search: 1 for Latraverse's MA1, and 2 for his smoother MA2.
    kernel
        As for `RegionOfInfluence`.
    weighted
        Weight the gauges by record length.
    criterion
        ``"gcv"`` or ``"cp"``. Mallows' own Cp has ``penalty=1``.
    gls
        In place of the record lengths, weight by the inverse of the model variance plus the sampling covariance, as
        `LogLinear` does. The terms' straight lines use the whole matrix. Their bends, and the search, use its diagonal.

    References
    ----------
    Hastie and Tibshirani (1990), Generalized Additive Models.

    Latraverse (2000).

    Examples
    --------
    >>> from bayesflood import datasets, regional
    >>> procedure = regional.Procedure(regional.AllSites(), Additive("log(area_km2)", [0.5]))
    >>> model = procedure.fit(datasets.latraverse("texas"), 50).model()
    >>> bool(model.linearity_test()["p_value"] < 0.001)
    True
    """

    spans: Sequence[Span] | None = None
    _: KW_ONLY
    penalty: float = 2.0
    kernel: str = "tricube"
    weighted: bool = True
    criterion: str = "gcv"
    gls: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_kernel(self.kernel)
        if self.criterion not in _CRITERIA:
            raise ModelError(unknown("criterion", self.criterion, _CRITERIA))
        if self.spans is None:
            return
        spans = tuple(self.spans)
        if len(spans) != len(parse(self.formula).terms) or not all(_is_span(span) for span in spans):
            raise ModelError(f"spans needs, for each term, a share below 1, 'linear' or 'dropped'; got {self.spans!r}.")
        object.__setattr__(self, "spans", spans)

    def _fit_one(self, problem: Problem) -> Model:
        return AdditiveModel(self, problem)


def _is_span(span: Span) -> bool:
    return span in (LINEAR, DROPPED) or (isinstance(span, Real) and 0 < span < 1)


def _straightened(spans: Spans) -> Spans:
    return tuple(DROPPED if span == DROPPED else LINEAR for span in spans)


class AdditiveModel(Model):
    """`Additive`, fitted to one return period."""

    settings: Additive

    def __init__(self, settings: Additive, problem: Problem) -> None:
        need_gauges(problem.y.size, problem.x.shape[1] + SPARE_GAUGES)
        self.settings = settings
        self._problem = problem
        self._scale = Standardiser(problem.x)
        varies = self._scale.varies
        self._doubts = {DROPPED_TERM: not varies.all()}
        weights = problem.weighted(by_length=settings.weighted or settings.gls)
        self._covariance = None
        precision = None
        if settings.gls:
            self._covariance, doubts = error_covariance(problem, self._first_scatter(weights))
            self._doubts |= doubts
            weights = problem.weights / self._covariance.diagonal()
            precision = precision_times(self._covariance, problem.weights, np.eye(weights.size))
            weights /= weights.mean()

        spans = self._searched(weights) if settings.spans is None else without_constants(settings.spans, varies)
        fitter = Backfitter(self._scale(problem.x), weights, settings.kernel, precision=precision)
        solution = fitter.solve(problem.y, spans)
        self._doubts[_DIVERGED] = not solution.converged
        if not solution.converged:
            spans = _straightened(spans)
            solution = fitter.solve(problem.y, spans)

        self.settings = replace(settings, spans=spans)
        self._fitter = fitter
        self._spans = spans
        self._solution = solution
        self._residuals = solution.residuals
        self._residual_degrees = max(problem.y.size - 1 - fitter.degrees(spans), 1)

    def _trial_fitter(self, weights: np.ndarray) -> Backfitter:
        coarse = weights.size > _MOST_FOR_EXACT_SEARCH
        return Backfitter(self._scale(self._problem.x), weights, self.settings.kernel, coarse=coarse)

    def _first_scatter(self, weights: np.ndarray) -> Scatter:
        """About the curves at the spans that were given, or else about ones with little bias."""
        fitter = self._trial_fitter(weights)
        if self.settings.spans is not None:
            spans = without_constants(self.settings.spans, self._scale.varies)
            solution = fitter.solve(self._problem.y, spans)
            if solution.converged:
                return fitter.scatter(solution, spans)
        return pilot(fitter, self._problem.y, self._scale.varies)

    def _searched(self, weights: np.ndarray) -> Spans:
        fitter = self._trial_fitter(weights)
        y = self._problem.y
        varies = self._scale.varies
        penalty = self.settings.penalty
        if self.settings.criterion == "cp":
            criterion = mallows_cp(fitter, penalty, pilot(fitter, y, varies).variance(weights))
        else:
            criterion = gcv(fitter, penalty)
        return SpanSearch(fitter, y, varies, penalty, criterion).best()

    def log_floods_at(self, targets: Sites) -> Answer:
        at = self._scale(targets.terms(self.settings.formula))
        logs = np.full(len(targets), self._solution.coefficients[0])
        singular = np.zeros(len(targets), dtype=bool)
        for term in self._solution.kept:
            effect, singular_in_term = self._fitter.effect(self._solution, self._spans, term, at[:, term])
            logs += effect
            singular |= singular_in_term
        sum_of_squares = self._problem.weights @ self._residuals**2
        sd = np.sqrt(sum_of_squares * self._residuals.size) / self._residual_degrees
        sd *= np.sqrt(student_inflation(self._residual_degrees))
        return Answer(logs, np.full(logs.size, sd), self._doubts | {SINGULAR: singular})

    def support(self, targets: Sites) -> Support:
        return Support(formula_of(self._problem.names, self._solution.kept), self._problem.weights)

    @property
    def gcv(self) -> float:
        """The generalised cross-validation score at these spans."""
        return gcv(self._fitter, self.settings.penalty)(self._residuals, self._spans)

    @property
    def cp(self) -> float:
        """Mallows' Cp at these spans."""
        weights = self._fitter.weights
        variance = pilot(self._trial_fitter(weights), self._problem.y, self._scale.varies).variance(weights)
        return mallows_cp(self._fitter, self.settings.penalty, variance)(self._residuals, self._spans)

    def linearity_test(self) -> pd.Series:
        """An approximate F test of these curves against straight lines. It is too keen if the spans were searched.

        F = ((RSS of the lines - RSS of the curves) / df1) / (RSS of the curves / df2), where the sums of squares are
        weighted, df1 is the degrees of freedom that the curves add, and df2 those that they leave.

        Returns
        -------
        Series
            ``F, df1, df2, p_value``.

        References
        ----------
        Hastie and Tibshirani (1990), Generalized Additive Models.
        """
        fitter = self._fitter
        lines = _straightened(self._spans)
        df1 = fitter.degrees(self._spans) - fitter.degrees(lines)
        df2 = self._residual_degrees
        if df1 <= 0:
            raise ModelError("Every term is linear or dropped, so there is nothing to test. Give spans.")
        rss_lines = fitter.misfit(fitter.solve(self._problem.y, lines).residuals)
        rss_curves = fitter.misfit(self._residuals)
        ratio = max((rss_lines - rss_curves) / df1 / (rss_curves / df2), 0)
        return pd.Series({"F": ratio, "df1": df1, "df2": df2, "p_value": special.fdtrc(df1, df2, ratio)})

    def partial_effects(self, prob: float = 0.9) -> pd.DataFrame:
        """Each term's centred curve at the gauges, with a band that ignores the bias of smoothing.

        A curve is linear in the log floods, f_j = R_j y. So its covariance is s² R_j diag(1 / w) R_j', for the
        residual variance s² and the weights w. Under ``gls`` it is R_j C R_j', for the errors' covariance C.

        Parameters
        ----------
        prob
            The probability within the band, at each point.

        Returns
        -------
        DataFrame
            ``term, site, value, effect, lower, upper``, and the gauge's partial ``residual``.

        References
        ----------
        Latraverse (2000).
        """
        fitter = self._fitter
        problem = self._problem
        z = special.ndtri((1 + checked_prob(prob)) / 2)
        residual_sd = np.sqrt(fitter.weights @ self._residuals**2 / self._residual_degrees)
        # A fit to the identity matrix gives every R_j.
        operator = fitter.solve(np.eye(problem.y.size), self._spans, tolerance=1e-6)
        if not operator.kept:
            raise ModelError("Every term was dropped, so there is no effect to show.")
        parts = []
        for term in operator.kept:
            rows, _ = fitter.effect(operator, self._spans, term, fitter.x[:, term])
            centred_rows = rows - fitter.weights @ rows / fitter.weights.sum()
            if self._covariance is None:
                sd = residual_sd * np.sqrt(centred_rows**2 @ (1 / fitter.weights))
            else:
                sd = np.sqrt(((centred_rows @ self._covariance) * centred_rows).sum(axis=1))
            parts.append(effect_table(problem, term, centred_rows @ problem.y, z * sd, self._residuals))
        return pd.concat(parts, ignore_index=True)
