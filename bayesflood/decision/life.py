"""The years of a design life, for a posterior whose floods change over time.

Every decision starts with `over_life`. Its result has the steady curve with the same risk over the life, and each
year's own curve behind that. A steady posterior passes through unchanged.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesflood.errors import BayesfloodWarning, ModelError, ModelWarning, named_sites, some
from bayesflood.results import FloodPosterior
from bayesflood.results.trend import Trend

USUAL_LIFE = 50

# A covariate whose correlation with its value a year before is above this drifts, as warming or urban area do. One
# below it varies about a level, as ENSO does.
_PERSISTENT = 0.7
# The most years of the record whose covariates a life goes through. Each takes a copy of the draws.
_MOST_PAST_YEARS = 200
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Life(NamedTuple):
    """A posterior over a design life, and the warnings about those years, which are not yet issued."""

    posterior: FloodPosterior
    notes: list[BayesfloodWarning]


def over_life(
    posterior: FloodPosterior,
    life: float | None,
    first_year: int | None = None,
    held: Mapping[str, float] | None = None,
) -> Life:
    """The posterior over ``life`` years from ``first_year``, which is by default the year after the record.

    Years that were named with ``at`` stand: one is held throughout, and several are spread evenly over the life. A
    life of None is those years, or else the usual one. The covariates that are ``held`` keep those values.
    """
    if not isinstance(posterior, FloodPosterior):
        raise ModelError(f"A decision needs a fit or a prediction, not {type(posterior).__name__}.")
    if life is not None:
        life = one_life(life)
    trend = posterior.trend()
    if trend is None:
        if held:
            raise ModelError(f"This fit has no trend, so {some(held)} cannot change it. Leave that out.")
        return Life(posterior, [] if life is None else _other_length(posterior, life))

    length = math.ceil(USUAL_LIFE if life is None else life)
    first = int(trend.past["year"].max()) + 1 if first_year is None else first_year
    covariates, assumptions = _future(trend, first, length, held or {})
    if first_year is None and (assumptions or "year" in trend.uses):
        years = f"the design life is taken as {first} to {first + length - 1}, which follows the record"
        assumptions.insert(0, years)
    notes = []
    if assumptions:
        message = (
            f"Floods at {named_sites(posterior.sites)} change over time, and {'; '.join(assumptions)}. To choose, "
            "give at() a value for each year of the life."
        )
        notes.append(ModelWarning(message, posterior.sites))
    in_life = trend.at(covariates, notes)
    return Life(in_life, list(in_life.warnings[len(posterior.warnings) :]))


def one_life(life: Any) -> float:
    """The design life, checked, for a call that takes only one."""
    try:
        years = float(life)
    except (TypeError, ValueError):
        years = math.nan
    if not 0 < years < math.inf:
        raise ModelError(f"life must be finite and above 0, one number of years; got {life!r}.")
    return years


def named_years(posterior: FloodPosterior) -> dict[str, Any]:
    """The arguments of the ``at`` behind a posterior. It is empty if there is none, or if floods do not change."""
    fit, calls = posterior.lineage()
    if fit.trend() is None:
        return {}
    return next((call.options for call in calls if call.name == "at"), {})


def in_next_years(posterior: FloodPosterior, years: int) -> FloodPosterior:
    """The same sites in the years just after the record, whatever years the posterior is for or allows for."""
    if named_years(posterior) or posterior.allowance is not None:
        posterior, calls = posterior.lineage()
        for call in calls:
            if call.name not in ("at", "with_allowance"):
                posterior = call(posterior)
    return over_life(posterior, years).posterior


def _future(trend: Trend, first: int, length: int, held: Mapping[str, float]) -> tuple[dict[str, Any], list[str]]:
    """The arguments of ``at`` for a life, and in words what they assume of the covariates other than the year."""
    others = trend.past.drop(columns=["year", *held], errors="ignore")
    drifting = [name for name in others if others[name].autocorr() > _PERSISTENT]
    varying = others.drop(columns=drifting).tail(_MOST_PAST_YEARS)

    covariates: dict[str, Any] = {"year": range(first, first + length), **held}
    assumptions = []
    for name in drifting:
        covariates[name] = float(others[name].iloc[-1])
        assumptions.append(f"{name} is held at its last value, {covariates[name]:g}, though it has drifted")
    if not varying.columns.empty:
        steps = _spread_through(varying, length)
        covariates["year"] = first + np.floor((np.arange(len(steps)) + 0.5) * length / len(steps)).astype(int)
        for name in varying:
            covariates[name] = steps[name].to_numpy(dtype=float)
            assumptions.append(f"{name} is taken to vary as it did in the record")
    return covariates, assumptions


def _spread_through(past: pd.DataFrame, length: int) -> pd.DataFrame:
    """Every row equally often, in at least ``length`` steps, so ordered that any run of steps is a fair sample.

    The multiples of the golden ratio, less their whole parts, fill the unit interval evenly at every length.
    """
    repeats = math.ceil(length / len(past))
    shares = np.arange(1, repeats * len(past) + 1) * _GOLDEN_RATIO % 1
    ranks = shares.argsort().argsort()
    return past.sort_values(list(past.columns)).iloc[ranks // repeats]


def _other_length(posterior: FloodPosterior, life: float) -> list[BayesfloodWarning]:
    """A warning if the years that were named with ``at`` are more or fewer than those of the life."""
    named = named_years(posterior)
    count = max((np.size(values) for values in named.values()), default=1)
    if count == 1:
        return []
    shortest = longest = count
    if np.size(named.get("year", 0)) > 1:
        # The years may be a sample, such as every tenth.
        years = np.unique(named["year"])
        shortest = np.ptp(years) + 1
        longest = np.ptp(years) + np.diff(years).max(initial=1)
    if shortest <= math.ceil(life) <= longest:
        return []
    message = (
        f"At {named_sites(posterior.sites)}, at() names {shortest:g} years and the life is {life:g}. The named years "
        "are spread evenly over the life. Make the two agree."
    )
    return [ModelWarning(message, posterior.sites)]
