"""What the estimators that model each return period on its own share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from bayesflood.data._formula import parse
from bayesflood.regional._gauges import Gauges
from bayesflood.regional._protocol import Answer, Estimator
from bayesflood.regional._sites import Sites


@dataclass(frozen=True)
class Problem:
    """One return period. ``y`` is the log flood, less the log of any divisor."""

    gauges: Gauges
    period: int
    formula: str
    y: np.ndarray
    weights: np.ndarray
    seed: int

    @property
    def x(self) -> np.ndarray:
        return self.gauges._terms(self.formula)

    @property
    def names(self) -> tuple[str, ...]:
        return parse(self.formula).terms

    def weighted(self, by_length: bool) -> np.ndarray:
        weights = self.weights * self.gauges._lengths if by_length else self.weights
        return weights / weights.mean()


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
    def _at(self, targets: Sites) -> Answer: ...

    def _by_site(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, pd.Index(self._problem.gauges._ids, name="site"))

    @property
    def residuals(self) -> pd.Series:
        """Each gauge's log flood less its fitted value."""
        return self._by_site(self._residuals)

    def __repr__(self) -> str:
        return f"<{self.settings!r}: RMSE of log flood {np.sqrt(np.mean(self._residuals**2)):.3f} in the sample>"


@dataclass(frozen=True)
class Regression(Estimator):
    formula: str
    _: KW_ONLY
    per: str | None = None

    @abstractmethod
    def _fit_one(self, problem: Problem) -> Model: ...

    def _offset(self, sites: Sites) -> np.ndarray:
        return np.zeros(len(sites)) if self.per is None else sites._terms(f"log(`{self.per}`)")[:, 0]

    def _model(self, gauges: Gauges, period: int, weights: np.ndarray, seed: int) -> Model:
        y = gauges._log_quantiles[:, period] - self._offset(gauges)
        return self._fit_one(Problem(gauges, period, self.formula, y, weights, seed))

    def _fit(self, gauges: Gauges, weights: np.ndarray, seed: int) -> ByPeriod:
        return ByPeriod([self._model(gauges, period, weights, seed) for period in range(gauges._periods.size)])

    def _tuned(self, gauges: Gauges, seed: int) -> Estimator:
        return _SettingsByPeriod(
            tuple(model.settings for model in self._fit(gauges, np.ones(len(gauges)), seed).models)
        )


@dataclass(frozen=True)
class _SettingsByPeriod(Estimator):
    settings: tuple[Regression, ...]

    @property
    def _of_true_flood(self) -> bool:
        return self.settings[0]._of_true_flood

    def _fit(self, gauges: Gauges, weights: np.ndarray, seed: int) -> ByPeriod:
        return ByPeriod(
            [settings._model(gauges, period, weights, seed) for period, settings in enumerate(self.settings)]
        )


@dataclass(frozen=True)
class ByPeriod:
    models: list[Model]

    def _predict(self, targets: Sites) -> Answer:
        parts = [model._at(targets) for model in self.models]
        logs = np.column_stack([part.log for part in parts]) + self.models[0].settings._offset(targets)[:, None]
        answer = Answer(logs, np.column_stack([np.broadcast_to(part.sd, len(targets)) for part in parts]))
        for doubt, mask in (item for part in parts for item in part.doubts.items()):
            answer.doubts[doubt] = answer.doubts.get(doubt, False) | mask
        return answer


def formula_of(names: tuple[str, ...], chosen: tuple[int, ...] | list[int]) -> str:
    """A formula of some of the terms. A bare column's name may need its quotes back."""

    def quoted(term: str) -> str:
        return term if "(" in term or ":" in term or term.isidentifier() else f"`{term}`"

    return " + ".join(quoted(names[i]) for i in sorted(chosen)) or "1"
