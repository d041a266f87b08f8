"""The base of the estimators that model each return period on its own.

A `Regression` holds the settings. For each return period it poses a `Problem`, and its subclass fits a `Model` to
that. `ByPeriod` puts the models' answers side by side.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from bayesflood.data.formula import parse
from bayesflood.internal import internal
from bayesflood.regional.gauges import Gauges
from bayesflood.regional.protocol import Answer, Estimator, Support
from bayesflood.regional.sites import Sites

# The gauges that a flexible model needs, beyond one per term.
SPARE_GAUGES = 8


@dataclass(frozen=True)
class Problem:
    """The regression for one return period."""

    gauges: Gauges
    period: int
    """Its position among the gauges' return periods."""
    formula: str
    y: np.ndarray
    """The log flood, less the log of any divisor."""
    weights: np.ndarray
    """The neighbourhood's, with a mean of 1."""
    seed: int

    @property
    def x(self) -> np.ndarray:
        """The terms' values, (gauge, term)."""
        return self.gauges.terms(self.formula)

    @property
    def names(self) -> tuple[str, ...]:
        """The terms' names."""
        return parse(self.formula).terms

    def weighted(self, by_length: bool) -> np.ndarray:
        """The neighbourhood's weights, times the record lengths if asked, with a mean of 1."""
        weights = self.weights * self.gauges.lengths if by_length else self.weights
        return weights / weights.mean()


@internal("log_floods_at", "support")
class Model(ABC):
    """A regression of one flood's natural log.

    Attributes
    ----------
    settings
        The estimator, with whatever it chose fixed.
    """

    settings: Regression
    _problem: Problem
    _residuals: np.ndarray

    @abstractmethod
    def log_floods_at(self, targets: Sites) -> Answer:
        """The prediction of the problem's ``y``, and its SD, with one value per target."""

    def support(self, targets: Sites) -> Support:
        """The terms and the gauges behind the prediction. A model that uses fewer of either says so."""
        return Support(self.settings.formula, self._problem.weights)

    def _by_site(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, pd.Index(self._problem.gauges.ids, name="site"))

    @property
    def residuals(self) -> pd.Series:
        """Each gauge's log flood less its fitted value."""
        return self._by_site(self._residuals)

    def __repr__(self) -> str:
        rmse = np.sqrt(np.mean(self._residuals**2))
        return f"<{self.settings!r}: RMSE of log flood {rmse:.3f} in the sample>"


@internal("model_of", "offset")
@dataclass(frozen=True)
class Regression(Estimator):
    """The settings that every regression has. A subclass adds its own, and ``_fit_one``."""

    formula: str
    _: KW_ONLY
    per: str | None = None

    @abstractmethod
    def _fit_one(self, problem: Problem) -> Model:
        """Fit one return period."""

    def offset(self, sites: Sites) -> np.ndarray:
        """The log of the column ``per``, which is taken from the log floods before a fit and added back after."""
        if self.per is None:
            return np.zeros(len(sites))
        return sites.terms(f"log(`{self.per}`)")[:, 0]

    def model_of(self, gauges: Gauges, period: int, weights: np.ndarray, seed: int) -> Model:
        """Fit the return period in position ``period``."""
        y = gauges.log_quantiles[:, period] - self.offset(gauges)
        problem = Problem(gauges=gauges, period=period, formula=self.formula, y=y, weights=weights, seed=seed)
        return self._fit_one(problem)

    def fit_gauges(self, gauges: Gauges, weights: np.ndarray, seed: int) -> ByPeriod:
        """Fit every return period."""
        return ByPeriod([self.model_of(gauges, period, weights, seed) for period in range(gauges.periods.size)])

    def tuned(self, gauges: Gauges, seed: int) -> Estimator:
        """The estimator with each return period's own choices fixed."""
        fitted = self.fit_gauges(gauges, np.ones(len(gauges)), seed)
        return _SettingsByPeriod(tuple(model.settings for model in fitted.models))


@dataclass(frozen=True)
class _SettingsByPeriod(Estimator):
    """A regression whose settings differ between the return periods."""

    settings: tuple[Regression, ...]

    @property
    def is_of_true_flood(self) -> bool:
        return self.settings[0].is_of_true_flood

    def fit_gauges(self, gauges: Gauges, weights: np.ndarray, seed: int) -> ByPeriod:
        models = [settings.model_of(gauges, period, weights, seed) for period, settings in enumerate(self.settings)]
        return ByPeriod(models)


@dataclass(frozen=True)
class ByPeriod:
    """One fitted model for each return period."""

    models: list[Model]

    def answer(self, targets: Sites) -> Answer:
        """The log floods, (target, period). A doubt at any return period is a doubt about the target."""
        parts = [model.log_floods_at(targets) for model in self.models]
        offset = self.models[0].settings.offset(targets)
        answer = Answer(
            log=np.column_stack([part.log for part in parts]) + offset[:, None],
            sd=np.column_stack([part.sd for part in parts]),
        )
        for part in parts:
            for doubt, mask in part.doubts.items():
                answer.doubts[doubt] = answer.doubts.get(doubt, False) | mask
        return answer

    def supports(self, targets: Sites) -> list[Support]:
        """Those of every return period, and of the divisor."""
        supports = [model.support(targets) for model in self.models]
        per = self.models[0].settings.per
        if per is not None:
            supports.append(Support(f"log(`{per}`)", supports[0].weights))
        return supports


def effect_table(
    problem: Problem, term: int, effect: np.ndarray, half_width: np.ndarray, residuals: np.ndarray
) -> pd.DataFrame:
    """One term's rows of an additive model's ``partial_effects``, in the order of its values."""
    columns = {
        "term": problem.names[term],
        "site": problem.gauges.ids,
        "value": problem.x[:, term],
        "effect": effect,
        "lower": effect - half_width,
        "upper": effect + half_width,
        "residual": effect + residuals,
    }
    return pd.DataFrame(columns).sort_values("value")


def formula_of(names: tuple[str, ...], chosen: Sequence[int]) -> str:
    """A formula of the terms in the ``chosen`` positions."""
    if not chosen:
        return "1"
    return " + ".join(_quoted(names[position]) for position in sorted(chosen))


def _quoted(term: str) -> str:
    """A bare column with an odd name, such as ``mean rain``, needs its quotes back."""
    is_expression = "(" in term or ":" in term
    return term if is_expression or term.isidentifier() else f"`{term}`"
