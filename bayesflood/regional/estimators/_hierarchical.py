"""A `RegionalModel` as an estimator, so that it can be validated beside the classical procedures.

The model itself is in ``bayesflood.hierarchical``. Here its posterior is cut down to a median and an SD.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesflood.data.formula import parse
from bayesflood.errors import DataWarning, ModelError
from bayesflood.hierarchical import RegionalFit, RegionalModel
from bayesflood.hierarchical.ungauged import draw_latent, lacking_their_class
from bayesflood.inference.settings import Settings
from bayesflood.regional.gauges import Gauges
from bayesflood.regional.protocol import Answer, Estimator, Support, need_gauges
from bayesflood.regional.sites import Sites

_FEWEST_GAUGES = 3
# Few draws are enough for a median and an SD, and keep many folds quick. But among hundreds of gauges, some would then
# fail their checks by chance.
_FEW_DRAWS = 400
_MOST_GAUGES_FOR_FEW_DRAWS = 100
# The width of a normal distribution's central 90 %, in SDs.
_WIDTH_OF_90 = 3.29


@dataclass(frozen=True, repr=False)
class Hierarchical(Estimator):
    """Fits the model to the neighbourhood's annual series. Every gauge counts fully, whatever its weight.

    The prediction is the posterior median of the log flood, and its SD is (95 % point - 5 % point) / 3.29. See
    `RegionalModel` for the model and its sources.
    """

    model: RegionalModel

    inherits_at_site_bias = False

    def __post_init__(self) -> None:
        if self.model.trend is not None:
            raise ModelError("Procedures estimate one steady flood for each site. Leave trend= out of this model.")

    @property
    def is_of_true_flood(self) -> bool:
        return True

    def fit_gauges(self, gauges: Gauges, weights: np.ndarray, seed: int) -> HierarchicalModel:
        need_gauges(len(gauges), _FEWEST_GAUGES)
        draws = _FEW_DRAWS if len(gauges) <= _MOST_GAUGES_FOR_FEW_DRAWS else Settings.draws
        engine = "auto" if self.model.copula or self.model.normal_stand_ins() else "fast"
        classes = gauges.classes(self.model.formulas_in_use())
        fit = self.model.fit_quietly(gauges.network, engine, Settings(seed, draws=draws), classes=classes)
        # A class is known or refused, so only numbers can lie beyond the gauges.
        formulas = [parse(formula).without(classes) for formula in self.model.formulas_in_use()]
        return HierarchicalModel(fit, gauges.periods, [Support(formula, np.ones(len(gauges))) for formula in formulas])

    def __repr__(self) -> str:
        return repr(self.model)


@dataclass(frozen=True)
class HierarchicalModel:
    """The model's ``fit``, and the return periods to predict."""

    fit: RegionalFit
    periods: np.ndarray
    _supports: list[Support]

    def supports(self, targets: Sites) -> list[Support]:
        return self._supports

    def answer(self, targets: Sites) -> Answer:
        layout = self.fit.layout
        link = layout.link
        latent = draw_latent(layout, self.fit.draws, targets.sites, joint=False, seed=self.fit.seed)
        # From here the axes are (chain, draw, site, period).
        latent_values = [latent[name].to_numpy()[..., None] for name in link.latent_names]
        floods = link.family.isf(1 / self.periods, *link.natural(*latent_values))
        logs = np.log(np.maximum(floods, 1e-300))
        low, median, high = np.quantile(logs, [0.05, 0.5, 0.95], axis=(0, 1))
        doubts: dict[str, np.ndarray | bool] = {}
        lacking = lacking_their_class(layout, targets.sites)
        if lacking.any():
            doubts["no gauge in the fit is of the same class, whose effect so comes from its prior alone"] = lacking
        for note in self.fit.warnings:
            if not isinstance(note, DataWarning):
                doubts[f"the fit behind it warned: {str(note).rstrip('.')}"] = True
        return Answer(median, (high - low) / _WIDTH_OF_90, doubts)
