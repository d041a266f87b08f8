"""The classical numbers of `Peaks`: its maximum-likelihood table, and a row of those that a threshold is chosen by."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesflood.atsite.threshold._pareto import maximum_likelihood, yearly_rate
from bayesflood.errors import DataError, named_sites

FEWEST_YEARS = 5
"""That a dispersion is taken from."""


class Sample(NamedTuple):
    """The peaks over one threshold."""

    threshold: float
    excesses: np.ndarray
    years: float


def estimates(sample: Sample, periods: np.ndarray, site: str) -> tuple[pd.DataFrame, float]:
    """The table of `Peaks.maximum_likelihood`, and the log-likelihood."""
    fit = maximum_likelihood(sample.excesses, sample.years)
    if np.isnan(fit.xi):
        raise DataError(
            f"The likelihood of the peaks at {named_sites([site])} has no maximum with xi above -1. Lower the "
            "threshold, or use PeaksModel."
        )
    rows = {
        "rate": (fit.rate, fit.standard_error(by_rate=1)),
        "sigma": (fit.sigma, fit.standard_error(by_sigma=1)),
        "xi": (fit.xi, fit.standard_error(by_xi=1)),
    }
    for name, rates in (("Q", yearly_rate(1 / periods)), ("ARI", 1 / periods)):
        for period, rate in zip(periods, rates, strict=True):
            excess, error = fit.excess(rate)
            rows[f"{name}{period:.10g}"] = (sample.threshold + excess, error)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "standard_error"])
    return table.rename_axis("quantity"), float(fit.log_likelihood)


def row(sample: Sample, counts: np.ndarray, period: float, prob: float) -> dict[str, float]:
    """One threshold's row of `Peaks.by_threshold`. ``counts`` are the peaks in each complete year."""
    threshold, excesses, years = sample
    fit = maximum_likelihood(excesses, years)
    scores = special.ndtri(np.array([0.5, (1 - prob) / 2, (1 + prob) / 2]))
    flood, flood_error = fit.excess(float(yearly_rate(1 / period)))

    def steps(error: float) -> np.ndarray:
        """From an estimate to itself and its limits. The estimate stands even if its error is unknown."""
        return np.append(0.0, scores[1:] * error)

    with_limits = {
        "mean_excess": excesses.mean() + steps(excesses.std(ddof=1) / np.sqrt(excesses.size)),
        "xi": fit.xi + steps(fit.standard_error(by_xi=1)),
        "modified_scale": fit.sigma - fit.xi * threshold + steps(fit.standard_error(by_sigma=1, by_xi=-threshold)),
        "flood": threshold + flood * np.exp(steps(flood_error / flood)),
        "dispersion": _dispersion(counts, prob),
    }
    cells = {"threshold": threshold, "peaks": excesses.size, "rate": fit.rate}
    for name, values in with_limits.items():
        cells.update(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))
    return cells


def _dispersion(counts: np.ndarray, prob: float) -> np.ndarray:
    """The variance over the mean, and its Poisson range: for M years, that of a chi-squared (M - 1) over M - 1."""
    if counts.size < FEWEST_YEARS or not counts.any():
        return np.full(3, np.nan)
    degrees = counts.size - 1
    limits = special.chdtri(degrees, np.array([(1 + prob) / 2, (1 - prob) / 2])) / degrees
    return np.append(counts.var(ddof=1) / counts.mean(), limits)
