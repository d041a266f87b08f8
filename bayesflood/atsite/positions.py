"""Plotting positions: the empirical exceedance probability of each flood.

They place the observed floods on a frequency plot, and assume no family.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesflood.data import Record, observations
from bayesflood.distributions.censoring import stand_in
from bayesflood.errors import ModelError, unknown

# The a of (i - a) / (n + 1 - 2a).
_CONSTANTS = {"weibull": 0.0, "median": 0.3175, "blom": 0.375, "cunnane": 0.4, "gringorten": 0.44, "hazen": 0.5}


def plotting_positions(record: Record, formula: str | float = "cunnane") -> pd.DataFrame:
    """The empirical exceedance probability of each flood of known size, largest first.

    The i-th largest of n floods gets (i - a) / (n + 1 - 2a). Perception thresholds and low censoring cut the floods
    into bands, which are taken from the top. If the top of a band is exceeded with probability p, its foot is
    exceeded with p + (1 - p) A / (A + B), where A floods lie in the band and B years are known to lie below it.
    The first formula then spreads the band's floods between those two probabilities.

    Minima are ranked from the smallest, with zero flows as values. Their probability is that of falling so low, and its
    column is ``non_exceedance_probability``.

    Parameters
    ----------
    record
        The floods, with any thresholds.
    formula
        The constant a, or its name: weibull, median, blom, cunnane, gringorten or hazen.

    Returns
    -------
    DataFrame
        ``year, value, lower, upper, historical, exceedance_probability, return_period``. A flood known as an
        interval is ranked at its middle. One known only to pass a threshold is counted, but has no row.

    References
    ----------
    Cunnane (1978), Unbiased plotting positions: a review.

    Hirsch and Stedinger (1987), Plotting positions for historical floods and their precision.

    Examples
    --------
    >>> plotting_positions(Record([120.0, 95.0, 310.0]), "weibull")["return_period"].round(2).tolist()
    [4.0, 2.0, 1.33]
    """
    a = _plotting_constant(formula)
    kind = record.kind
    if kind.is_minimum:
        return _of_minima(record, a)
    floods, _ = observations.observations_of(record.maxima, record.thresholds, kind)
    lower = floods["lower"].to_numpy()
    upper = floods["upper"].to_numpy()
    size = stand_in(floods["value"].to_numpy(), lower, upper, kind.floor)
    probability = _hirsch_stedinger(size, a, only_below=lower == kind.floor, only_above=np.isinf(upper))

    maxima = record.maxima
    historical_years = maxima.loc[maxima["historical"], "year"].dropna()
    table = floods.drop(columns="site").assign(
        value=size,
        historical=floods["year"].isin(historical_years),
        exceedance_probability=probability,
        return_period=1 / probability,
    )
    return table.dropna(subset="return_period").sort_values("exceedance_probability", ignore_index=True)


def _of_minima(record: Record, a: float) -> pd.DataFrame:
    """The positions of the negated values. One that is known only to lie under a bound is ranked at the bound."""
    minima = record.maxima[["year", "value", "lower", "upper", "historical"]].astype({"year": float})
    lower = minima["lower"].to_numpy()
    upper = minima["upper"].to_numpy()
    size = stand_in(minima["value"].to_numpy(), lower, upper, record.kind.floor)
    probability = _hirsch_stedinger(-size, a, only_below=np.isinf(upper), only_above=np.zeros(size.size, dtype=bool))
    table = minima.assign(value=size, non_exceedance_probability=probability, return_period=1 / probability)
    return table.dropna(subset="return_period").sort_values("non_exceedance_probability", ignore_index=True)


def _plotting_constant(formula: str | float) -> float:
    if isinstance(formula, str):
        if formula not in _CONSTANTS:
            raise ModelError(unknown("plotting formula", formula, _CONSTANTS))
        return _CONSTANTS[formula]
    if not 0 <= formula <= 0.5:
        raise ModelError(f"The plotting constant must lie between 0 and 0.5; got {formula!r}.")
    return formula


def _hirsch_stedinger(size: np.ndarray, a: float, *, only_below: np.ndarray, only_above: np.ndarray) -> np.ndarray:
    """Exceedance probabilities; NaN for the floods that are known only to lie below or above their ``size``."""
    probability = np.full(size.size, np.nan)
    falling_limits = np.unique(size[only_below])[::-1]
    top = np.inf
    chance_of_top = 0.0
    for foot in [*falling_limits, -np.inf]:
        in_band = ~only_below & (size >= foot) & (size < top)
        under_band = np.where(only_below, size <= foot, size < foot)
        chance_of_band = (1 - chance_of_top) * in_band.sum() / max(in_band.sum() + under_band.sum(), 1)

        sized = np.flatnonzero(in_band & ~only_above)
        largest_first = sized[np.argsort(-size[sized], kind="stable")]
        rank = np.arange(1, sized.size + 1)
        probability[largest_first] = chance_of_top + chance_of_band * (rank - a) / (sized.size + 1 - 2 * a)
        top = foot
        chance_of_top += chance_of_band
    return probability


def censored_positions(record: Record) -> pd.DataFrame:
    """``year, lower, upper, return_period`` of the recorded floods that have no size: zeros, and one-sided bounds.

    Those below a limit are spread evenly under it, and one above a limit is ranked at the limit.
    """
    floods, _ = observations.observations_of(record.maxima, record.thresholds, record.kind)
    maxima = record.maxima
    floor = record.kind.floor
    if record.kind.is_minimum:
        # Zero flows and upper bounds have plotting positions, and a year that stayed above a bound is only counted.
        return maxima.loc[[], ["year", "lower", "upper"]].assign(return_period=np.nan)
    maxima.loc[maxima["value"] == floor, ["lower", "upper"]] = floor
    bounded = maxima.loc[(maxima["lower"] == floor) | np.isinf(maxima["upper"]), ["year", "lower", "upper"]]
    below = bounded["lower"] == floor
    limits = bounded["upper"].where(below, bounded["lower"])

    sized = plotting_positions(record)
    chance_of_limit = np.zeros(len(limits))
    for i, limit in enumerate(limits):
        larger = sized.loc[sized["value"] >= limit, "exceedance_probability"]
        chance_of_limit[i] = larger.to_numpy().max(initial=0)

    # The floods on one side of one limit share its room: all that lies below it, or one rank above it.
    room = np.where(below, 1 - chance_of_limit, 1 / len(floods))
    alike = limits.groupby([limits, below])
    place_in_room = (alike.cumcount() + 1) / (alike.transform("size") + 1)
    return bounded.assign(return_period=1 / (chance_of_limit + place_in_room * room))
