"""`estimate`, the one entry to the classical fits.

It checks the flows, has `_batch.py` fit them, and asks `_doubts.py` what is wrong with the `Estimate`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesflood.atsite.classical import _doubts
from bayesflood.atsite.classical._batch import fitted_values
from bayesflood.atsite.classical._result import Estimate
from bayesflood.atsite.classical.catalogue import entry_for, name_for, standard_names
from bayesflood.atsite.outlying import outlying
from bayesflood.atsite.outsized import outsized_floods, outsized_in_sample
from bayesflood.atsite.samples import as_record, complete_samples, kind_of
from bayesflood.data import Network, Record
from bayesflood.distributions.lmoments import sample_lmoments
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, counted, emit, named_sites
from bayesflood.inference.tasks import checked_count


def estimate(samples: Any, family: str, method: str) -> Estimate:
    """Fit a distribution to each sample along the last axis, or to a `Record`.

    Parameters
    ----------
    samples
        Flows, in an array of any shape, or a `Record` with no censored or historical floods. A record of levels
        refuses a family that measures from zero. One of minima gives low flows, with gev and gumbel in mirror image.
    family
        gev, gumbel, lp3, lognormal, gamma, pearson3, glo, normal, weibull, gengamma, gno, gpa, lognormal3,
        weibull3, kappa or wakeby.
    method
        ``"pwm"`` (L-moments; of the logs for lp3 and lognormal), ``"mm"`` (moments), ``"ml"`` (maximum
        likelihood) or ``"ml_corrected"`` (for bias). LP3 has ``"wrc"`` (moments of logs) and ``"bob"`` (of flows).

    Returns
    -------
    Estimate
        The parameters and quantiles of every sample; NaN for one that has no solution. A lone sample gets a warning
        that says why, or that its fit is doubtful. A batch gets one warning for all that are ``doubtful``, and none
        for those that are not ``solved``.

    References
    ----------
    Fortin (1994), for the pairs of family and method.

    Hosking and Wallis (1997), Regional frequency analysis: an approach based on L-moments.

    Examples
    --------
    >>> fit = estimate([[120, 95, 310, 150, 180], [7, 7, 7, 7, 7]], "gumbel", "pwm")
    >>> fit.quantile(100).round(), fit.solved
    (array([455.,  nan]), array([ True, False]))
    """
    family, method = standard_names(family, method)
    if not kind_of(samples).is_flood:
        return _of_another_kind(as_record(samples), family, method)
    fit = _fitted(complete_samples(samples, _fewest_floods(family)), family, method)
    if fit.samples.ndim > 1:
        notes = _doubts.wild_tails_in_batch(fit.doubtful, family, method)
    elif fit.solved:
        sites = list(samples.maxima["site"].unique()) if isinstance(samples, Record | Network) else []
        notes = [*_outsized(samples, fit.samples), *_doubts.wild_tail(fit.samples, family, method, fit.values, sites)]
    else:
        notes = [_doubts.no_solution(fit.samples, family, method)]
    emit(notes)
    return fit.with_doubts(notes)


def _of_another_kind(record: Record, family: str, method: str) -> Estimate:
    """The fit to levels or minima. Zero flows are left out of it, and `Estimate` gives them their own share."""
    kind = record.kind
    family = name_for(family, kind)
    values = complete_samples(record, _fewest_floods(family), any_kind=True)
    wet = values[values > kind.floor]
    if wet.size < _fewest_floods(family):
        raise DataError(f"Site {record.site} has only {counted(wet.size, 'year')} above zero, too few to fit.")
    fit = replace(_fitted(wet, family, method), kind=kind, dry_years=values.size - wet.size)

    notes = outlying(record.maxima, kind)
    if fit.dry_years:
        message = (
            f"The minimum is zero in {counted(fit.dry_years, 'year')} of {values.size} at "
            f"{named_sites([record.site])}. The {family} is fitted to the others, and the chances allow for both."
        )
        notes.append(DataWarning(message, [record.site]))
    if not fit.solved:
        notes.append(_doubts.no_solution(wet, family, method))
    elif not kind.is_minimum:
        heights = wet - wet.min()
        notes += _doubts.wild_tail(heights, family, method, fitted_values(heights, family, method), [record.site])
    emit(notes)
    return fit.with_doubts(notes)


def estimate_quietly(samples: np.ndarray, family: str, method: str) -> Estimate:
    """`estimate` for procedures whose flows are checked, and which judge the fits themselves. It never warns."""
    family, method = standard_names(family, method)
    as_batch = complete_samples(np.asarray(samples)[None], _fewest_floods(family))
    return _fitted(as_batch[0], family, method)


def _fewest_floods(family: str) -> int:
    return max(3, len(entry_for(family).parameters))


def _outsized(given: Any, flows: np.ndarray) -> list[BayesfloodWarning]:
    """By year if the flows came as a record, and otherwise by position."""
    return outsized_floods(given.maxima) if isinstance(given, Record | Network) else outsized_in_sample(flows)


def _fitted(flows: np.ndarray, family: str, method: str) -> Estimate:
    return Estimate(family, method, values=fitted_values(flows, family, method), samples=flows)


def lmoments(samples: Any, count: int = 4) -> np.ndarray:
    """The unbiased sample L-moments l1 and l2, then the ratios t3, t4, ..., along the last axis.

    With the sample in rising order, b_k is the mean of x_i C(i - 1, k) / C(n - 1, k). Then
    l_(r+1) = Σ_k (-1)^(r-k) C(r, k) C(r + k, k) b_k, and t_r = l_r / l2.

    Parameters
    ----------
    samples
        Flows, with each sample along the last axis, or a `Record`.
    count
        How many, from 2 to 10.

    Returns
    -------
    ndarray
        The samples' batch shape, then ``count``.

    References
    ----------
    Hosking (1990), L-moments: analysis and estimation of distributions using linear combinations of order statistics.

    Examples
    --------
    >>> lmoments([1, 2, 3, 10], 3).round(3)
    array([4.   , 2.333, 0.643])
    """
    count = checked_count("count", count, 2, 10)
    return sample_lmoments(complete_samples(samples, count, any_kind=True), count)
