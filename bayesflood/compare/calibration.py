"""Annual maxima against a posterior's predictive intervals.

The rest of this package scores estimates of a quantile. This checks a whole predictive distribution against the
floods themselves, for the calibration plot.
"""

from __future__ import annotations

import numpy as np

from bayesflood.data import Network
from bayesflood.decision.site_by_site import each_site
from bayesflood.errors import DataError, DataWarning, emit, named_sites
from bayesflood.results import FloodPosterior


def annual_coverage(posterior: FloodPosterior, network: Network, nominal: np.ndarray) -> np.ndarray:
    """The share of the systematic floods inside each central interval.

    A flood whose predictive chance of exceedance is u lies inside the interval of probability p if |u - 1/2| < p/2.

    References
    ----------
    Gneiting, Balabdaoui and Raftery (2007), Probabilistic forecasts, calibration and sharpness.
    """
    network.kind.require_floods("The check of coverage")
    posterior.kind.require_floods("The check of coverage")
    floods = network.maxima.query("~historical")
    # Where some floods are censored, the measured ones are a selected sample.
    is_measured = floods["value"] > 0
    censored = sorted(set(floods["site"][~is_measured]) & set(posterior.sites))
    if censored:
        emit([DataWarning(f"Coverage leaves out {named_sites(censored)}, for censored or zero floods.", censored)])
    flows = {site: values.to_numpy() for site, values in floods.groupby("site")["value"] if site not in censored}
    chances = []
    for site, curves in each_site(posterior):
        if site in flows:
            chances.append(curves.sf(flows[site]).mean(axis=(0, 1)))
    if not chances:
        raise DataError("The network has no measured floods at the posterior's sites. Check that their ids match.")
    distance_from_median = np.abs(np.concatenate(chances) - 0.5)
    return (distance_from_median[:, None] < nominal / 2).mean(axis=0)
