"""The one observation model: a flood is measured, or lies between two bounds.

A censored flood has NaN as its ``value``. Zero flows, low outliers, historical floods and the years under a perception
threshold all reach the models in that form.
"""

from __future__ import annotations

import numpy as np

from bayesflood.distributions.family import Family


def stand_in(value: np.ndarray, lower: np.ndarray, upper: np.ndarray, floor: float = 0.0) -> np.ndarray:
    """One number per flood for display: the value, the one finite bound, or the interval's middle."""
    if_bounded_above = np.where(lower > floor, (lower + upper) / 2, upper)
    if_censored = np.where(np.isinf(upper), lower, if_bounded_above)
    return np.where(np.isnan(value), if_censored, value)


def open_below(lower: np.ndarray, floor: float = 0.0) -> np.ndarray:
    """A lower bound at the floor is an open end: whatever a family puts below zero is a zero flow."""
    return np.where(lower > floor, lower, -np.inf)


def pointwise_loglik(
    family: Family, value: np.ndarray, lower: np.ndarray, upper: np.ndarray, *parameters: np.ndarray
) -> np.ndarray:
    """The log-likelihood of each flood: log f(value) if it was measured, and log(F(upper) - F(lower)) if not.

    Floods run along the last axis of the parameters.

    References
    ----------
    Stedinger and Cohn (1986), Flood frequency analysis with historical and paleoflood information.
    """
    censored = np.isnan(value)
    # A censored flood is given any valid flow here, and its density is then overwritten.
    result = np.asarray(family.logpdf(np.where(censored, 1.0, value), *parameters))
    if censored.any():
        at_censored = [np.broadcast_to(parameter, result.shape)[..., censored] for parameter in parameters]
        result[..., censored] = family.log_interval(open_below(lower[censored]), upper[censored], *at_censored)
    return result
