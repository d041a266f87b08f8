"""Tests of what `PeaksModel` assumes of its peaks: a steady Poisson process of independent sizes, in one tail.

A fit warns of what they find, and a report lists them all.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from bayesflood.atsite.threshold._choice import FEWEST_YEARS
from bayesflood.atsite.threshold._pareto import log_density, maximum_likelihood, yearly_rate
from bayesflood.atsite.threshold._peaks import Peaks
from bayesflood.errors import BayesfloodWarning, ModelWarning, named_sites

LEVEL = 0.005
"""Strict, since there are five tests."""
# The shares of the peaks that the higher thresholds leave, and the fewest that can tell anything.
_UPPER_SHARES = (0.5, 0.25)
_FEWEST_IN_TAIL = 15
# A long record shows up any departure, however slight. Under these it is not worth a warning.
_MATERIAL_DISPERSION = 1.5
_MATERIAL_CHANGE = 0.1
_EVEN_LEVEL = 0.05  # For each of two signs, which must both be there.

_CURES = {
    "Dispersion": "The limits are then too narrow, and frequent floods too high. Lengthen the separation, raise the "
    "threshold, or compare with annual maxima.",
    "Serial correlation": "The limits are then too narrow. Lengthen the separation, or raise the threshold.",
    "Trend in size": "Fit the recent years alone, or annual maxima with a trend.",
    "Trend in number": "Fit the recent years alone, or annual maxima with a trend.",
    "Higher threshold": "Raise the threshold, with the help of bf.plots.threshold_choice.",
}


def tests_of(peaks: Peaks) -> pd.DataFrame:
    """``test, alternative, p_value, found``, for each test that the peaks' number and dates allow.

    The dispersion's test is that of Cunnane (1979), against clustering; `too_even` is its other side. The trends and
    the serial correlation are by Kendall's tau.
    """
    rows = []
    counts = peaks.yearly_counts()
    if counts.size >= FEWEST_YEARS and counts.nunique() > 1:
        index, p_value = _dispersion(counts)
        alternative = f"peaks that cluster in some years (the variance of the count is {index:.2f} times its mean)"
        rows.append(("Dispersion", alternative, p_value, index > _MATERIAL_DISPERSION))
        p_value = scipy.stats.kendalltau(counts.index, counts).pvalue
        rows.append(("Trend in number", "a trend in the number of peaks a year", p_value, True))
    table = peaks.to_frame()
    values = peaks.values
    if table["year"].nunique() >= FEWEST_YEARS:
        p_value = scipy.stats.kendalltau(table["year"].to_numpy(dtype=float), values).pvalue
        rows.append(("Trend in size", "a trend in the size of the peaks", p_value, True))
    if table["time"].notna().all():
        p_value = scipy.stats.kendalltau(values[:-1], values[1:], alternative="greater").pvalue
        rows.append(("Serial correlation", "large peaks that follow one another", p_value, True))
    rows += _higher_threshold(peaks)
    tests = pd.DataFrame(rows, columns=["test", "alternative", "p_value", "found"]).astype({"found": bool})
    return tests.assign(found=tests["found"] & (tests["p_value"] < LEVEL))


def _dispersion(counts: pd.Series) -> tuple[float, float]:
    """The variance of M counts over their mean, and the chance of more: that of a chi-squared (M - 1) over M - 1."""
    index = counts.var() / counts.mean()
    return index, scipy.special.chdtrc(counts.size - 1, index * (counts.size - 1))


def too_even(peaks: Peaks, period: float, flood: float) -> bool:
    """Whether the yearly count varies much less than a Poisson's, and the fitted T-year ``flood`` suffers from it.

    Where the snow melts once a year, the model expects too many years with no flood, so its frequent floods are too
    low. That shows as more years above one than a binomial count with the chance 1 / T would often give.
    """
    counts = peaks.yearly_counts()
    if counts.size < FEWEST_YEARS or not counts.any():
        return False
    _, chance_of_more = _dispersion(counts)
    years_above = np.count_nonzero(peaks.yearly_counts(above=flood))
    chance_of_so_many = scipy.special.bdtrc(years_above - 1, counts.size, 1 / period)
    return bool(1 - chance_of_more < _EVEN_LEVEL and chance_of_so_many < _EVEN_LEVEL)


def _higher_threshold(peaks: Peaks) -> list[tuple[str, str, float, bool]]:
    """Whether the largest peaks follow the distribution that all of them give.

    Above a higher threshold v, the excesses should have the same xi and the scale sigma + xi (v - u). Twice the
    log-likelihood that they gain by a fit of their own is at most a chi-squared with two degrees of freedom.
    """
    whole = maximum_likelihood(peaks.excesses, peaks.record_length)
    counts = [share * len(peaks) for share in _UPPER_SHARES if share * len(peaks) >= _FEWEST_IN_TAIL]
    rate_of_q100 = float(yearly_rate(0.01))
    flood = peaks.threshold + whole.excess(rate_of_q100)[0]
    rows = []
    for higher in peaks.other_thresholds(counts):
        excesses = peaks.values[peaks.values > higher] - higher
        own = maximum_likelihood(excesses, peaks.record_length)
        other_flood = higher + own.excess(rate_of_q100)[0]
        if np.isnan(flood + other_flood):
            continue
        implied = log_density(excesses, whole.sigma + whole.xi * (higher - peaks.threshold), whole.xi).sum()
        p_value = min(np.exp(implied - own.log_likelihood), 1.0)
        alternative = (
            f"another tail above {higher:g} (by maximum likelihood, Q100 is {other_flood:.4g} from there and "
            f"{flood:.4g} from the threshold)"
        )
        is_material = abs(other_flood - flood) > _MATERIAL_CHANGE * (flood - peaks.threshold)
        rows.append(("Higher threshold", alternative, p_value, is_material))
    return sorted(rows, key=lambda row: row[2])[:1]


def doubts(peaks: Peaks) -> list[BayesfloodWarning]:
    """A warning for each thing that the tests find."""
    tests = tests_of(peaks)
    notes: list[BayesfloodWarning] = []
    for test in tests[tests["found"]].itertuples():
        finding = (
            f"At {named_sites([peaks.site])} there is evidence of {test.alternative}, with p = {test.p_value:.1g}."
        )
        notes.append(ModelWarning(f"{finding} {_CURES[test.test]}", [peaks.site]))
    return notes
