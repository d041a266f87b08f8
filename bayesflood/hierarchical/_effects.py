"""What each descriptor does to a parameter of a regional fit: its partial effect, and its importance.

The partial effect of descriptor j at the value v is the mean, over the gauges, of the parameter that a gauge would
have with v in place of its own value. The geographic process and the nugget are left out, since v does not change them.

References
----------
Friedman (2001), Greedy function approximation: partial dependence.

Greenwell, Boehmke and McCarthy (2018), A simple and effective model-based variable importance measure: its spread.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.data.formula import parse
from bayesflood.data.geometry import column_named
from bayesflood.errors import ModelError, unknown
from bayesflood.hierarchical._states import States
from bayesflood.hierarchical.layout import Layout
from bayesflood.inference.fields import Kernel
from bayesflood.inference.linear_algebra import whiten
from bayesflood.inference.tasks import one_thread, stream

# The values tried are the midpoints of this many equal shares of the gauges, so that each stands for as many.
_VALUES = 12
_GAUGES_AVERAGED = 20
_EFFECTS_STREAM = 11


class EffectDraws(NamedTuple):
    """Of every descriptor."""

    names: list[str]
    values: np.ndarray
    """(descriptor, value), in the table's units."""
    effects: np.ndarray
    """(draw, descriptor, value). Each curve has the mean 0."""


def draw_effects(layout: Layout, posterior: xr.Dataset, parameter: str, seed: int) -> EffectDraws:
    """A mean of a Gaussian process over some points is normal, and is drawn given the gauges as `conditioning` does."""
    with_descriptors = [name for name in layout.link.parameters if name not in layout.slopes]
    if parameter not in with_descriptors:
        raise ModelError(unknown("parameter", parameter, with_descriptors))
    states = States.of(layout, posterior, parameter)
    names = _descriptors_of(layout, parameter)
    rng = stream(seed, _EFFECTS_STREAM)
    background = layout.gauges.iloc[np.sort(rng.permutation(len(layout.gauges))[:_GAUGES_AVERAGED])]
    averaging = np.repeat(np.eye(_VALUES), len(background), axis=1) / len(background)
    shares = (np.arange(_VALUES) + 0.5) / _VALUES
    values = np.array([pd.to_numeric(layout.gauges[name]).astype(float).quantile(shares) for name in names])

    altered = []
    for name, tried in zip(names, values, strict=True):
        sites = pd.concat([background.assign(**{name: value}) for value in tried], ignore_index=True)
        altered.append(layout.fields_at(sites)[states.number])

    draws = []
    with one_thread():
        for state in states:
            theta = states.without_geography(state.theta)
            white_residuals = whiten(state.factor, state.residuals.T)
            of_state = []
            for field in altered:
                loadings = whiten(state.factor, Kernel(states.field, field)(theta) @ averaging.T)
                unexplained = averaging @ Kernel(field, field)(theta) @ averaging.T - loadings.T @ loadings
                mean = state.coefs @ (averaging @ field.design).T + white_residuals.T @ loadings
                scatter = rng.multivariate_normal(np.zeros(_VALUES), unexplained, len(mean), check_valid="ignore")
                of_state.append(mean + scatter)
            draws.append(np.stack(of_state, axis=1))
    effects = np.concatenate(draws)
    return EffectDraws(names, values, effects - effects.mean(axis=2, keepdims=True))


def _descriptors_of(layout: Layout, parameter: str) -> list[str]:
    """The columns of numbers that the parameter depends on."""
    formulas = [layout.terms[parameter].numbers_alone(layout.gauges).formula]
    if layout.has("descriptor_gp", parameter):
        formulas.append(str(layout.specification.descriptor_space))
    names = [column_named(layout.gauges, column) for formula in formulas for column in parse(formula).columns]
    if layout.chosen is not None:
        names += layout.chosen.names
    if not names:
        raise ModelError(f"The {parameter} has no descriptors. Give the model descriptors='all', or {parameter}=.")
    return list(dict.fromkeys(names))


def partial_effects(draws: EffectDraws, prob: float) -> pd.DataFrame:
    """A row for each descriptor and value."""
    lower, median, upper = _limits(draws.effects, prob).reshape(3, -1)
    terms = np.repeat(draws.names, _VALUES)
    table = pd.DataFrame({"term": terms, "value": draws.values.ravel(), "effect": median})
    # Many gauges may share a value, such as zero.
    return table.assign(lower=lower, upper=upper).drop_duplicates(["term", "value"], ignore_index=True)


def importance(draws: EffectDraws, prob: float) -> pd.DataFrame:
    """A row for each descriptor, the most important first."""
    lower, median, upper = _limits(draws.effects.std(axis=2), prob)
    table = pd.DataFrame({"descriptor": draws.names, "importance": median, "lower": lower, "upper": upper})
    return table.sort_values("importance", ascending=False, ignore_index=True)


def _limits(draws: np.ndarray, prob: float) -> np.ndarray:
    return np.quantile(draws, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
