"""The checks of a site fit against its record: an outsized flood, a curve that misses, a prior overruled."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from bayesflood.atsite.bayes._density import Density, simulate_flows, values_of
from bayesflood.atsite.misfit import misfits
from bayesflood.atsite.outlying import outlying
from bayesflood.errors import BayesfloodWarning, ModelWarning, named_sites
from bayesflood.inference.tasks import stream

# About this many floods are simulated, which gives any probability to within 0.01.
_SIMULATED_FLOODS = 20_000
_CHECK_STREAM = 20
# A prior is overruled if nine tenths of the posterior lie beyond this normal score of it, in its last thousandth.
_FAR_SCORE = 3.1


def against_record(density: Density, posterior: xr.Dataset, seed: int) -> list[BayesfloodWarning]:
    """The doubts that the record casts on the fit and on its priors."""
    return [*against_floods(density, posterior, seed), *_overruled_priors(density, posterior)]


def against_floods(density: Density, posterior: xr.Dataset, seed: int) -> list[BayesfloodWarning]:
    """Those that hold whatever the priors were."""
    evidence = density.evidence
    maxima = evidence.record.maxima

    def predictive_cdf(site: str, flows: np.ndarray) -> np.ndarray:
        simulated = _simulated_floods(density, posterior, seed)
        return np.searchsorted(np.sort(simulated, axis=None), flows, side="right") / simulated.size

    kind = evidence.kind
    thresholds = {evidence.record.site: evidence.low_outlier_threshold or kind.floor}
    # A second population is the user's own account of a few floods far above the rest.
    outsized = [] if evidence.model.populations else outlying(maxima, kind)
    missed = misfits(maxima, thresholds, density.family.name, predictive_cdf, kind=kind)
    return [*outsized, *missed]


def _overruled_priors(density: Density, posterior: xr.Dataset) -> list[BayesfloodWarning]:
    """A warning for each prior, given by name, that the floods contradict. The usual cause is its unit."""
    site = density.evidence.record.site
    notes: list[BayesfloodWarning] = []
    for name, draws in density.prior.scalars(values_of(posterior)):
        prior = density.prior.named.get(name)
        if prior is None:
            continue
        least, most = prior.from_normal_score(np.array([-_FAR_SCORE, _FAR_SCORE]))
        low, median, high = np.quantile(draws, [0.1, 0.5, 0.9])
        if high < least or low > most:
            scale = "the natural log of flow" if density.family.on_logs else "flow, in the record's unit"
            message = (
                f"The floods at {named_sites([site])} put {name} near {median:.3g}, far out in its prior, "
                f"{prior.in_words()}. Check that prior: mu and sigma are those of {scale}."
            )
            notes.append(ModelWarning(message, [site]))
    return notes


def _simulated_floods(density: Density, posterior: xr.Dataset, seed: int) -> np.ndarray:
    """Floods as the gauge would have recorded them in its own years, so with any trend, mixture or error."""
    evidence = density.evidence
    total = posterior.sizes["chain"] * posterior.sizes["draw"] * len(evidence.floods)
    thinned = posterior.isel(draw=slice(None, None, math.ceil(total / _SIMULATED_FLOODS)))
    with np.errstate(all="ignore"):
        flows = simulate_flows(density, values_of(thinned), stream(seed, _CHECK_STREAM))
    if not evidence.model.covariate_names:
        return flows
    maxima = evidence.record.maxima
    return flows[:, evidence.floods["year"].isin(maxima["year"][~maxima["historical"]]).to_numpy()]
