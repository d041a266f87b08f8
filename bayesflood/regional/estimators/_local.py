"""Local polynomial regression: a new fit about each target, weighted towards the gauges that are like it.

This file chooses the terms and the number of neighbours. ``_smoother`` does the fits.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesflood.errors import ModelError, unknown
from bayesflood.inference.fields import distances
from bayesflood.inference.tasks import checked_count
from bayesflood.regional.estimators._generalised import Scatter, error_covariance
from bayesflood.regional.estimators._least_squares import DROPPED_TERM, subset_errors
from bayesflood.regional.estimators._smoother import SINGULAR, generalised_rows, monomials, smoother_rows, spent_degrees
from bayesflood.regional.estimators.regression import Model, Problem, Regression, formula_of
from bayesflood.regional.kernels import check_kernel, nearest_weights
from bayesflood.regional.protocol import Answer, Support, need_gauges
from bayesflood.regional.sites import Sites, Standardiser

# Up to so many gauges, every number of neighbours is tried. With more, a few in equal ratios are.
_MOST_FOR_FULL_SCAN = 80
_SIZES_IN_SHORT_SCAN = 30
# Beyond one per coefficient: the gauge left out, the last one (whose weight may be zero), and one to spare.
_SPARE_NEIGHBOURS = 3
# The fit that measures the errors has so few neighbours to a coefficient that it has little bias.
_PILOT_NEIGHBOURS = 4
_CRITERIA = ("leave_one_out", "cp")


@dataclass(frozen=True)
class LocalPolynomial(Regression):
    """A polynomial in the standardised terms, fitted about each target: Latraverse's region of influence.

    The log flood at the target is the value there of the polynomial f that minimises

        sum_i w_i W(d_i / h) (y_i - f(x_i))²,

    for the gauges' log floods y, weights w, and distances d from the target. W is the kernel, and h the distance of
    the last neighbour. The SD is the leave-one-out RMSE.

    Parameters
    ----------
    formula
        The terms, for both the distance and the polynomial.
    neighbours
        The kernel ends at this nearest gauge. By default it is chosen by the ``criterion``.
    per
        A column, such as the area, by which the flood is divided first.
    degree
        Of the polynomial: 0, 1 or 2.
    kernel
        As for `RegionOfInfluence`.
    weighted
        Also weight the gauges by record length.
    select
        Also choose among the best log-linear subsets of each size, by their leave-one-out error.
    criterion
        ``"leave_one_out"`` for the least such error, or ``"cp"`` for the least of Mallows' `LocalModel.cp`.
    gls
        In place of the record lengths, weight by the inverse of the model variance plus the sampling covariance, as
        `LogLinear` does. The kernel then divides each gauge's variance. The neighbours are chosen, and the SD found,
        under the variances alone.

    References
    ----------
    Latraverse (2000).
    """

    neighbours: int | None = None
    _: KW_ONLY
    degree: int = 1
    kernel: str = "tricube"
    weighted: bool = True
    select: bool = False
    criterion: str = "leave_one_out"
    gls: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_kernel(self.kernel)
        if self.criterion not in _CRITERIA:
            raise ModelError(unknown("criterion", self.criterion, _CRITERIA))
        checked_count("degree", self.degree, 0, 2)
        if self.neighbours is not None:
            checked_count("neighbours", self.neighbours, 2, 10**6)

    def _fit_one(self, problem: Problem) -> Model:
        formulas = self._best_of_each_size(problem) if self.select else [self.formula]
        models = []
        for formula in formulas:
            settings = replace(self, formula=formula, select=False)
            models.append(LocalModel(settings, replace(problem, formula=formula)))
        return min(models, key=lambda model: model.errors[model.settings.neighbours])

    def _best_of_each_size(self, problem: Problem) -> list[str]:
        """For each number of terms, the formula that a log-linear regression would choose."""
        errors = subset_errors(problem.x, problem.y, problem.weighted(by_length=self.weighted))
        worst_first = sorted(errors, key=lambda subset: errors[subset], reverse=True)
        best = {}
        for subset in worst_first:
            best[len(subset)] = subset
        return [formula_of(problem.names, subset) for subset in best.values()]


class LocalModel(Model):
    """`LocalPolynomial`, fitted to one return period."""

    settings: LocalPolynomial

    def __init__(self, settings: LocalPolynomial, problem: Problem) -> None:
        self.settings = settings
        self._problem = problem
        self._scale = Standardiser(problem.x)
        self._points = self._standardised(problem.x)
        self._weights = problem.weighted(by_length=settings.weighted or settings.gls)
        self._coefficient_count = monomials(self._points[:1], settings.degree).shape[1]
        self._sizes = pd.Index(self._sizes_to_try(), name="neighbours")
        self._between = distances(self._points, self._points)
        self._doubts = {DROPPED_TERM: not self._scale.varies.all()}
        self._covariance = None
        if settings.gls:
            self._covariance, doubts = error_covariance(problem, self._pilot())
            self._doubts |= doubts
            self._weights = problem.weights / self._covariance.diagonal()

        self._size = int((self.cp if settings.criterion == "cp" else self.errors).idxmin())
        self.settings = replace(settings, neighbours=self._size)

    def _standardised(self, terms: np.ndarray) -> np.ndarray:
        """Without the terms that are constant among the gauges."""
        return self._scale(terms)[:, self._scale.varies]

    def _sizes_to_try(self) -> list[int]:
        count = len(self._points)
        fewest = self._coefficient_count + _SPARE_NEIGHBOURS
        need_gauges(count, fewest + 1)
        if self.settings.neighbours is not None:
            return [self.settings.neighbours]
        if count <= _MOST_FOR_FULL_SCAN:
            return list(range(fewest, count))
        return np.unique(np.geomspace(fewest, count - 1, _SIZES_IN_SHORT_SCAN).astype(int)).tolist()

    def _closeness(self, between: np.ndarray, size: int) -> np.ndarray:
        return nearest_weights(between, size, self.settings.kernel)

    def _rows(self, at: np.ndarray, closeness: np.ndarray, *, correlated: bool) -> tuple[np.ndarray, np.ndarray]:
        """The smoother at these points. Correlated errors cost a factorisation at each, so the search ignores them."""
        degree = self.settings.degree
        if correlated and self._covariance is not None:
            return generalised_rows(self._points, at, closeness * self._problem.weights, degree, self._covariance)
        return smoother_rows(self._points, at, closeness * self._weights, degree)

    def _smoother(self, size: int, *, correlated: bool = False) -> np.ndarray:
        """From the gauges' values to their fitted ones."""
        return self._rows(self._points, self._closeness(self._between, size), correlated=correlated)[0]

    def _left_out_at(self, size: int, *, correlated: bool = False) -> np.ndarray:
        """The leave-one-out residuals. Each gauge still counts as its own first neighbour, but has no weight."""
        closeness = self._closeness(self._between, size)
        np.fill_diagonal(closeness, 0)
        # A gauge with no other neighbour is fitted to all the others, equally weighted.
        closeness[~closeness.any(axis=1)] = 1 / self._weights
        np.fill_diagonal(closeness, 0)
        rows, _ = self._rows(self._points, closeness, correlated=correlated)
        return self._problem.y - rows @ self._problem.y

    def _pilot(self) -> Scatter:
        """The scatter about a fit with few neighbours."""
        y = self._problem.y
        rows = self._smoother(_PILOT_NEIGHBOURS * self._coefficient_count + _SPARE_NEIGHBOURS)
        return Scatter(y - rows @ y, max(y.size - spent_degrees(rows, self._weights), 1))

    def _rmse_at(self, size: int) -> float:
        return float(np.sqrt(np.mean(self._left_out_at(size) ** 2)))

    @cached_property
    def errors(self) -> pd.Series:
        """The leave-one-out RMSE for each number of neighbours that was tried."""
        return pd.Series([self._rmse_at(size) for size in self._sizes], self._sizes, name="rmse")

    @cached_property
    def cp(self) -> pd.Series:
        """Mallows' Cp for each number of neighbours that was tried.

        For n gauges with the weights w, and the smoother S whose residuals are e,

            Cp = sum(w e²) / s² - n + 2 trace(S).

        The variance s² is sum(w e²) / (n - trace(2 S - W S W^-1 S')) in a fit that has little bias, since it has only
        four neighbours to a coefficient, and three more.

        References
        ----------
        Cleveland and Devlin (1988), Locally weighted regression: an approach to regression analysis by local fitting.
        """
        y = self._problem.y
        variance = self._pilot().variance(self._weights)
        values = []
        for size in self._sizes:
            rows = self._smoother(size)
            values.append(self._weights @ (y - rows @ y) ** 2 / variance - y.size + 2 * rows.trace())
        return pd.Series(values, self._sizes, name="cp")

    @cached_property
    def _residuals(self) -> np.ndarray:  # type: ignore[override]
        return self._problem.y - self._smoother(self._size, correlated=True) @ self._problem.y

    @property
    def left_out_residuals(self) -> pd.Series:
        """At the chosen settings. They are optimistic, since the choice saw every gauge."""
        return self._by_site(self._left_out_at(self._size, correlated=True))

    def _located(self, targets: Sites) -> tuple[np.ndarray, np.ndarray]:
        """The targets' standardised terms, and their kernel weights on the gauges."""
        at = self._standardised(targets.terms(self.settings.formula))
        return at, self._closeness(distances(at, self._points), self._size)

    def support(self, targets: Sites) -> Support:
        _, closeness = self._located(targets)
        return Support(self.settings.formula, closeness * self._weights)

    def log_floods_at(self, targets: Sites) -> Answer:
        rows, singular = self._rows(*self._located(targets), correlated=True)
        return Answer(
            log=rows @ self._problem.y,
            sd=np.full(len(rows), self._rmse_at(self._size)),
            doubts={SINGULAR: singular} | self._doubts,
        )
