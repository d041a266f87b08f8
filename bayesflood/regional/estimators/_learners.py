"""The learners that `Regressor` knows by name. They need scikit-learn, which is loaded only when one is asked for.

A new one is one more entry in `LEARNERS`: a function that lists the candidates among which the inner folds choose.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Self

import numpy as np

from bayesflood.errors import ModelError, unknown
from bayesflood.lazy import LazyModule

ensemble = LazyModule("sklearn.ensemble")
linear_model = LazyModule("sklearn.linear_model")
neural_network = LazyModule("sklearn.neural_network")

NEEDS_SCIKIT_LEARN = "scikit-learn 1.7 or later. Run: pip install 'bayesflood[sklearn]'"
# The first whose networks take weights.
_OLDEST_VERSION = (1, 7)
_MEMBERS = 8
_TREES_IN_A_MEMBER = 25
_HIDDEN_UNITS = 8
_WEIGHT_DECAYS = (1.0, 4.0, 16.0)
_RIDGE_PENALTIES = np.geomspace(1e-3, 1e3, 13)
# Trees break ties, and networks part ways, on the last digits. These would let the unit of flow change the answer.
_DECIMALS = 6


@dataclass
class AboutTrend:
    """A ridge regression on the ``trend`` columns, plus the mean of some copies of a learner fitted to what it leaves.

    Trees are level beyond their gauges, and so, soon, is a network. The trend carries on.
    """

    learner: Any
    trend: slice
    members: int = 1
    seed: int = 0

    def fit(self, x: np.ndarray, y: np.ndarray, sample_weight: np.ndarray) -> Self:
        x = x.round(_DECIMALS)
        self._line = linear_model.RidgeCV(_RIDGE_PENALTIES).fit(x[:, self.trend], y, sample_weight)
        residuals = y - self._line.predict(x[:, self.trend])
        self._sd = residuals.std()
        standardised = (residuals / max(self._sd, 10.0**-_DECIMALS)).round(_DECIMALS)
        self._fitted = []
        for member in range(self.members):
            learner = copy.deepcopy(self.learner).set_params(random_state=(self.seed + member) % 2**32)
            self._fitted.append(learner.fit(x, standardised, sample_weight=sample_weight))
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        x = x.round(_DECIMALS)
        learned = np.mean([learner.predict(x) for learner in self._fitted], axis=0)
        return self._line.predict(x[:, self.trend]) + self._sd * learned

    def in_full(self) -> AboutTrend:
        """The whole ensemble. One member is enough to rank the candidates."""
        return AboutTrend(self.learner, self.trend, _MEMBERS, self.seed)


def _networks(seed: int) -> list[AboutTrend]:
    networks = [
        neural_network.MLPRegressor(
            hidden_layer_sizes=[_HIDDEN_UNITS], activation="tanh", solver="lbfgs", alpha=decay, tol=2e-3, max_iter=5000
        )
        for decay in _WEIGHT_DECAYS
    ]
    return [AboutTrend(network, slice(None), seed=seed) for network in networks]


def _trees(seed: int) -> list[AboutTrend]:
    """Deep trees or coarse ones, about a trend in all the terms; or deep ones about the first term alone."""
    deep = ensemble.ExtraTreesRegressor(_TREES_IN_A_MEMBER, min_samples_leaf=2)
    coarse = ensemble.ExtraTreesRegressor(_TREES_IN_A_MEMBER, min_samples_leaf=10)
    choices = [(deep, slice(None)), (coarse, slice(None)), (deep, slice(1))]
    return [AboutTrend(trees, trend, seed=seed) for trees, trend in choices]


LEARNERS: dict[str, Callable[[int], list[AboutTrend]]] = {"neural_network": _networks, "tree_ensemble": _trees}


def has_scikit_learn() -> bool:
    """Whether a recent enough one is installed."""
    try:
        major, minor = import_module("sklearn").__version__.split(".")[:2]
    except ImportError:
        return False
    return (int(major), int(minor)) >= _OLDEST_VERSION


def check_learner(name: str) -> None:
    """Refuse a name that is not in `LEARNERS`, or that cannot be fitted here."""
    if name not in LEARNERS:
        raise ModelError(unknown("regressor", name, LEARNERS))
    if not has_scikit_learn():
        raise ModelError(f"{name} needs {NEEDS_SCIKIT_LEARN}")
