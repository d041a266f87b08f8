"""The check of each gauge against the rest: is its index flood anywhere near what the other gauges predict?

A gauge in another unit, or with a wrong area, passes every check of its own record. It widens the whole fit, and drags
the sites near it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayesflood.errors import BayesfloodWarning, ModelWarning, named_sites, some
from bayesflood.hierarchical import labels
from bayesflood.hierarchical.layout import Layout
from bayesflood.inference import conditioning
from bayesflood.inference.covariance import DENSE_UP_TO
from bayesflood.inference.fields import Field, Kernel

# The chance of a false alarm, which all the gauges share.
_FALSE_ALARMS = 0.005
# Under this factor a gauge may be odd, but is not taken for a mistake.
_MATERIAL_FACTOR = 5.0
# Real errors have long tails: chalk, lakes and diversions put a few British gauges out by factors of up to 20. Short of
# the factor that no river explains, a gauge is therefore judged on these few degrees of freedom.
_UNNATURAL_FACTOR = 25.0
_FREEDOM_OF_RIVERS = 6
# Up to this share of the gauges may be wrong together.
_MOST_DISCORDANT = 0.2
_LEAST_FREEDOM = 3


class _Discord(NamedTuple):
    """A gauge whose index flood is ``factor`` times what the others predict."""

    gauge: int
    factor: float
    p_value: float


def judge(layout: Layout, posterior: xr.Dataset) -> list[BayesfloodWarning]:
    """Warn of the discordant gauges."""
    sites = discordant_sites(layout, posterior)
    if not sites:
        return []
    factors = [f"{factor:,.0f} times" if factor > 1 else f"1/{1 / factor:,.0f} of" for factor in sites.values()]
    message = (
        f"The floods at {named_sites(sites)} are far from what the other gauges predict: {some(factors)} that. Check "
        "the unit of flow (1 m³/s is 35.3 ft³/s), the descriptors and the position, or leave such a gauge out with "
        "network.drop. It distorts the whole fit, and most of all the sites near it."
    )
    return [ModelWarning(message, sites)]


def discordant_sites(layout: Layout, posterior: xr.Dataset) -> dict[str, float]:
    """The gauges that are significantly and materially far from the others' prediction, each with its factor."""
    field = layout.fields[0]
    if not field.is_random:
        return {}
    draws = labels.pooled_latent_of(layout, posterior)[0][:, labels.gauge_columns(layout, posterior)]
    residuals = draws.mean(axis=0) - field.mean
    variances = draws.var(axis=0)
    theta = np.median(labels.thetas_of(layout, posterior, "location"), axis=0)

    # In a large network each gauge is judged by its neighbours, as a new site would be predicted from them.
    found = {}
    for members, neighbours in conditioning.plan(field, field, joint=len(field) <= DENSE_UP_TO):
        block = np.union1d(members, neighbours)
        covariance = _covariance(field.take(block), theta) + np.diag(variances[block])
        freedom = block.size - int(np.count_nonzero(field.coef_sd)) - 1
        for discord in _peel(np.linalg.inv(covariance), residuals[block], freedom, _FALSE_ALARMS / len(field)):
            if block[discord.gauge] in members:
                found[layout.gauges["site"].iloc[block[discord.gauge]]] = discord.factor
    return found


def _covariance(field: Field, theta: np.ndarray) -> np.ndarray:
    """Of the field at its sites, with the coefficients integrated out."""
    regression = (field.design * field.coef_sds(theta) ** 2) @ field.design.T
    return regression + Kernel(field, field)(theta) + field.noise_variance(theta) * np.eye(len(field))


def _peel(precision: np.ndarray, residuals: np.ndarray, freedom: int, level: float) -> list[_Discord]:
    """Take out the worst gauge in turn, and name all up to the last that is significant, so that none hides another.

    With P the precision, the others' prediction misses gauge i by e_i = (P r)_i / P_ii, and z_i² = e_i² P_ii. A wrong
    gauge has inflated the fitted variances, so the scale is taken from the others alone:

        t_i² = z_i² n / (r · P r - z_i²),  which is Student's t on n = gauges - coefficients - 1 degrees of freedom.

    References
    ----------
    Sundararajan and Keerthi (2001), Predictive approaches for choosing hyperparameters in Gaussian processes.

    Rosner (1983), Percentage points for a generalized ESD many-outlier procedure.
    """
    gauges = np.arange(residuals.size)
    peeled: list[_Discord] = []
    significant = 0
    for step in range(min(math.ceil(_MOST_DISCORDANT * residuals.size), freedom - _LEAST_FREEDOM + 1)):
        weighted = precision @ residuals
        errors = weighted / np.diag(precision)
        squares = np.where(np.abs(errors) >= math.log(_MATERIAL_FACTOR), errors * weighted, 0.0)
        worst = int(squares.argmax())
        if squares[worst] == 0:
            break
        left = freedom - step
        t = math.sqrt(squares[worst] * left / max(residuals @ weighted - squares[worst], 1e-12))
        if abs(errors[worst]) < math.log(_UNNATURAL_FACTOR):
            left = min(left, _FREEDOM_OF_RIVERS)
        peeled.append(_Discord(int(gauges[worst]), math.exp(errors[worst]), 2 * float(special.stdtr(left, -t))))
        if peeled[-1].p_value < level:
            significant = len(peeled)

        others = np.arange(gauges.size) != worst
        column = precision[others, worst]
        precision = precision[np.ix_(others, others)] - np.outer(column, column) / precision[worst, worst]
        gauges = gauges[others]
        residuals = residuals[others]
    return peeled[:significant]
