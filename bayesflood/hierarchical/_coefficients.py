"""Priors of a regression that are not normal.

The fast engine integrates the coefficients out, which needs normal priors, so any other goes to NUTS. The fields then
hold a normal stand-in, which only tells NUTS where to start. The PyMC model and the prior draws use the prior itself.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesflood.errors import ModelError
from bayesflood.hierarchical.parts import Terms
from bayesflood.priors import Normal, Prior
from bayesflood.priors.vectors import part_name

# A chain starts within this many SDs of a prior's middle, and so inside its bounds.
_FURTHEST_START = 3.0


def not_normal(priors: Mapping[str, Prior]) -> dict[str, Prior]:
    """Those of intercepts and coefficients that the fast engine cannot take."""
    of_regression = {name: prior for name, prior in priors.items() if name.endswith("_intercept") or "_coef[" in name}
    return {name: prior for name, prior in of_regression.items() if not isinstance(prior, Normal)}


def stand_in(prior: Prior) -> Normal:
    """The normal prior with the same median, and the same width of its central 68 %."""
    if isinstance(prior, Normal):
        return prior
    low, median, high = prior.from_normal_score(np.array([-1.0, 0.0, 1.0]))
    return Normal(median, (high - low) / 2)


def check_shared(parameter: str, terms: Terms, priors: Mapping[str, Prior]) -> None:
    """Several effects that share one prior are drawn in a rotated basis, which only a normal prior survives."""
    for term in terms.common:
        name = f"{parameter}_coef[{term.name}]"
        if term.basis.shape != (1, 1) and not isinstance(priors[name], Normal):
            raise ModelError(
                f"The effects of {term.name} share one prior, so that of {name} must be Normal. Other distributions "
                "work for an intercept, or for the slope of one number."
            )


def by_variable(parameter: str, terms: Terms, priors: Mapping[str, Prior]) -> dict[str, Prior]:
    """The prior of the intercept and of each free coefficient, under the name that it would have on its own in PyMC."""
    names = terms.prior_of_each_coef(parameter)
    return {
        part_name(name if names.count(name) == 1 else f"{name}[{number}]"): priors[name]
        for number, name in enumerate(names)
    }


def starts(priors: Mapping[str, Prior], coefs: np.ndarray) -> dict[str, np.ndarray]:
    """For `by_variable`'s priors, these coefficients, each moved to where its prior allows it."""
    limits = np.array([-_FURTHEST_START, _FURTHEST_START])
    return {
        name: coef if isinstance(prior, Normal) else np.clip(coef, *prior.from_normal_score(limits))
        for (name, prior), coef in zip(priors.items(), coefs, strict=True)
    }
