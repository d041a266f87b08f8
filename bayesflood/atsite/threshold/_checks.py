"""The checks of a fit against its peaks: an outsized one, a curve or a rate that misses them, and a shape held back."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayesflood.atsite.misfit import misfits
from bayesflood.atsite.outsized import outsized_floods
from bayesflood.atsite.threshold import screening
from bayesflood.atsite.threshold._pareto import PeaksCurves, log_survival
from bayesflood.atsite.threshold._peaks import Peaks
from bayesflood.errors import BayesfloodWarning, ModelWarning, named_sites
from bayesflood.priors import Prior

_DRAWS_CHECKED = 200
_NEAR_BOUND = 0.8  # A median of xi beyond this presses on a bound, which its prior already holds it back from.
_UNLIKELY_COUNT = 0.001
_FAR_SCORE = 3.1  # One part in a thousand of a prior lies beyond this normal score.


def doubts(peaks: Peaks, curves: PeaksCurves, priors: Mapping[str, Prior]) -> list[BayesfloodWarning]:
    """All that the peaks cast on the fit, and on the analyst's own ``priors``."""
    some = curves.at_draws(np.linspace(0, curves.xi.size - 1, _DRAWS_CHECKED).astype(int))

    def fitted_cdf(site: str, flows: np.ndarray) -> np.ndarray:
        return -np.expm1(log_survival(flows - peaks.threshold, some.sigma, some.xi)).mean(axis=(0, 1))

    floods = peaks.to_frame().assign(historical=False, lower=np.nan, upper=np.nan)
    advice = "Check for a slipped decimal point or another unit, since one such flood can double Q100."
    cure = "Raise the threshold, or look for a prior that the peaks contradict."
    return [
        *outsized_floods(floods, advice),
        *misfits(floods, {}, "generalised Pareto", fitted_cdf, cure),
        *screening.doubts(peaks),
        *_unlikely_count(peaks, some.rate),
        *_overruled_priors(peaks.site, curves, priors),
        *_presses_on_bound(peaks.site, float(np.median(curves.xi))),
    ]


def _unlikely_count(peaks: Peaks, rates: np.ndarray) -> list[BayesfloodWarning]:
    """A warning if a prior has held the rate where the number of peaks is far in a tail."""
    expected = rates * peaks.record_length
    if min(special.pdtr(len(peaks), expected).mean(), special.pdtrc(len(peaks) - 1, expected).mean()) > _UNLIKELY_COUNT:
        return []
    message = (
        f"At {named_sites([peaks.site])} there are {peaks.rate:.3g} peaks a year, and the prior holds the rate near "
        f"{np.median(rates):.3g}. Check that the prior is for this threshold."
    )
    return [ModelWarning(message, [peaks.site])]


def _overruled_priors(site: str, curves: PeaksCurves, priors: Mapping[str, Prior]) -> list[BayesfloodWarning]:
    """A warning for each prior that the peaks contradict. The usual cause is its unit."""
    notes: list[BayesfloodWarning] = []
    for name, prior in priors.items():
        least, most = prior.from_normal_score(np.array([-_FAR_SCORE, _FAR_SCORE]))
        low, median, high = np.quantile(getattr(curves, name), [0.1, 0.5, 0.9])
        if high < least or low > most:
            message = (
                f"The peaks at {named_sites([site])} put {name} near {median:.3g}, far out in its prior, "
                f"{prior.in_words()}. Check that prior: the rate and sigma are those at this threshold."
            )
            notes.append(ModelWarning(message, [site]))
    return notes


def _presses_on_bound(site: str, xi: float) -> list[BayesfloodWarning]:
    if abs(xi) < _NEAR_BOUND:
        return []
    cause = "a threshold that is too low" if xi > 0 else "a gauge or a dam that caps the flow"
    message = f"xi is about {xi:.2f} at {named_sites([site])}, and presses on its bounds (-1, 1). Look for {cause}."
    return [ModelWarning(message, [site])]
