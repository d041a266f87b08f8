"""The check that a fitted curve passes through its own record, which site fits and regional fits both make.

It finds a family that cannot describe the floods, such as a Gumbel on a record with two humps, or a prior that the
floods contradict. One small chance of a false alarm is shared among the records that it is given.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesflood.data.kinds import FLOODS, Kind
from bayesflood.errors import BayesfloodWarning, ModelWarning, named_sites

_FALSE_ALARMS = 0.02
# A long record shows up any misfit, however slight. Under this difference in probability it is not worth a warning.
_MATERIAL_DISTANCE = 0.15
_CURE = (
    "Look for two kinds of flood, a change in the river or the unit, or a prior that the floods contradict; or try "
    "another family."
)

FittedCdf = Callable[[str, np.ndarray], np.ndarray]
"""From a site and some flows to the fitted chance that a year's flood is at most each."""


class _Miss(NamedTuple):
    """Where a curve is furthest from a record: the shares of floods up to that flow, in the record and in the fit."""

    flow: float
    observed: float
    fitted: float
    p_value: float


def misfits(
    maxima: pd.DataFrame,
    thresholds: Mapping[str, float],
    family: str,
    cdf: FittedCdf,
    cure: str = _CURE,
    kind: Kind = FLOODS,
) -> list[BayesfloodWarning]:
    """Warn of the sites whose systematic floods the fit misses. Below a low-outlier threshold it is not judged."""
    systematic = maxima[~maxima["historical"]]
    values = systematic["value"].to_numpy(dtype=float)
    at_least = np.where(np.isnan(values), systematic["lower"].fillna(0.0), values)
    at_most = np.where(np.isnan(values), systematic["upper"].fillna(np.inf), values)
    rows_of = systematic.groupby("site").indices
    found = {}
    for site, rows in rows_of.items():
        flows = np.unique(values[rows])
        flows = flows[(flows > kind.floor) & (flows >= thresholds.get(site, 0.0))]
        if not flows.size:
            continue
        miss = _worst_miss(at_least[rows], at_most[rows], flows, cdf(site, flows))
        if miss.p_value < _FALSE_ALARMS / len(rows_of) and abs(miss.observed - miss.fitted) >= _MATERIAL_DISTANCE:
            found[site] = miss
    if not found:
        return []

    worst = min(found, key=lambda site: found[site].p_value)
    miss = found[worst]
    where = f"at {worst}, " if len(found) > 1 else ""
    noun = kind.noun
    value = kind.written(miss.flow) if kind.is_level else f"{miss.flow:.4g}"
    message = (
        f"The {family} does not fit the record at {named_sites(found)}: {where}{miss.observed:.0%} of the {noun}s are "
        f"up to about {value}, where the fit puts {miss.fitted:.0%}. {cure.replace('flood', noun)}"
    )
    return [ModelWarning(message, found)]


def _worst_miss(at_least: np.ndarray, at_most: np.ndarray, flows: np.ndarray, fitted: np.ndarray) -> _Miss:
    """Kolmogorov's distance D between n floods and a curve, whose chance is at most 2 exp(-2 n D²).

    A flood that is censored, or tied with the flow in question, counts on whichever side suits the curve. The bound is
    for a curve that was fixed beforehand, so for a fitted one it errs on the side of silence.

    References
    ----------
    Massart (1990), The tight constant in the Dvoretzky-Kiefer-Wolfowitz inequality.
    """
    surely_below = np.searchsorted(np.sort(at_most), flows, side="left") / at_most.size
    possibly_below = np.searchsorted(np.sort(at_least), flows, side="right") / at_least.size
    observed = np.clip(fitted, surely_below, possibly_below)
    distances = np.abs(observed - fitted)
    worst = distances.argmax()
    p_value = 2 * np.exp(-2 * at_most.size * distances[worst] ** 2)
    return _Miss(float(flows[worst]), float(observed[worst]), float(fitted[worst]), float(p_value))
