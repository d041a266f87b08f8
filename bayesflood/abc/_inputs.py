"""Checks of what users pass to the sampler, to a reference table and to model choice."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesflood.errors import DataError, ModelError, unknown
from bayesflood.inference.tasks import checked_count
from bayesflood.priors import Fixed, Prior
from bayesflood.priors.foreign import as_prior

_SUMMARIES = ("learned", "scaled")
_ADJUSTMENTS = ("heteroscedastic", "linear", None)
_FEWEST_SIMULATIONS = 500
_MOST_SIMULATIONS = 10**8
_FEWEST_DRAWS = 20


def free_names(priors: Mapping[str, Prior]) -> list[str]:
    """The parameters that are not ``Fixed``."""
    return [name for name, prior in priors.items() if not isinstance(prior, Fixed)]


def checked_priors(priors: Any) -> dict[str, Prior]:
    """A copy of the priors, which must leave something to estimate."""
    if not isinstance(priors, Mapping) or not free_names(priors):
        raise ModelError("priors must map names to priors, of which one at least is not Fixed.")
    return {name: as_prior(name, prior) for name, prior in priors.items()}


def checked_observed(observed: Any) -> np.ndarray:
    """The observed summaries, as a vector of finite floats."""
    values = np.ravel(np.asarray(observed, dtype=float))
    if not values.size or not np.isfinite(values).all():
        raise DataError(f"The observed summaries must be finite numbers; got {values}.")
    return values


def checked_simulations(simulations: int) -> int:
    """The budget of simulations, as an int."""
    return checked_count("simulations", simulations, _FEWEST_SIMULATIONS, _MOST_SIMULATIONS)


def checked_draws(draws: int, simulations: int) -> int:
    """The effective draws to keep, which may be at most half of the simulations."""
    return checked_count("draws", draws, _FEWEST_DRAWS, simulations // 2)


def check_options(summaries: str, adjustment: str | None) -> None:
    """Refuse an unknown kind of summaries or of adjustment."""
    if summaries not in _SUMMARIES:
        raise ModelError(unknown("summaries", summaries, _SUMMARIES))
    if adjustment not in _ADJUSTMENTS:
        raise ModelError(unknown("adjustment", adjustment, map(str, _ADJUSTMENTS)))
