"""The regional skew of Bulletin 17C, from what the other gauges of a regional LP3 fit say of one site."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np
import pandas as pd

from bayesflood.errors import ModelError, ModelWarning, emit
from bayesflood.hierarchical.layout import Layout
from bayesflood.priors import Regional, RegionalSkew

# Gauss-Hermite quadrature over a standard normal.
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(41)
# The rule "auto" censors half of a dry gauge's floods. Above this share, it has done so at many gauges.
_MOST_CENSORED = 0.2


class SkewStudy:
    """A part of `RegionalFit`."""

    layout: Layout

    @abstractmethod
    def site_prior(self, site: str | pd.DataFrame, *, seed: int | None = None) -> Regional:
        """What the other gauges say of one site."""

    def regional_skew(self, site: str | pd.DataFrame, *, seed: int | None = None) -> RegionalSkew:
        """The regional skew of log flow at one site, and its error, from the other gauges of an LP3 fit.

        With g the site's true skew, they are G = E[g | other gauges] and MSE = Var[g | other gauges], taken over
        `site_prior`. The MSE is what skew studies call the variance of prediction: how far true skews lie from the
        region's, plus the error of the region's own. It has none of a record's sampling error.

        Bulletin 17C weights G with the station's skew as an independent estimate. So for a gauge the model is fitted
        again without it, which takes as long as the first fit. Fit with ``low_outliers="grubbs_beck"``, so that
        the two skews are of the same floods.

        Parameters
        ----------
        site
            The id of a site of the network, gauged or not, or a one-row table as for `predict`.
        seed
            By default the fit's own.

        Returns
        -------
        priors.RegionalSkew
            With G as ``mean``, and ``mse`` and its root ``sd``. It serves as the ``regional_skew`` of
            `atsite.expected_moments`, and as the ``prior`` of a `SiteModel`.

        References
        ----------
        England et al. (2019), Bulletin 17C.

        Reis, Stedinger and Martins (2005), Bayesian generalized least squares regression with application to log
        Pearson type 3 regional skew estimation.
        """
        link = self.layout.link
        if link.family.name != "lp3":
            raise ModelError(
                f"A regional skew is that of log flow, which the {link.family.name} does not fit. Fit "
                "RegionalModel('lp3')."
            )
        censored = self.layout.low_outliers["censored"].sum() / len(self.layout.floods)
        if self.layout.specification.low_outliers == "auto" and censored > _MOST_CENSORED:
            message = (
                f"This fit censored {censored:.0%} of the floods, so its skew is that of their upper part, and may be "
                "well above the station skews of Bulletin 17C. Fit with its rule, low_outliers='grubbs_beck'."
            )
            emit([ModelWarning(message)])
        prior = self.site_prior(site, seed=seed)
        position = link.parameters.index("shape")
        skews = link.shape(prior.mean[position] + math.sqrt(prior.covariance[position][position]) * _SCORES)
        mean = np.average(skews, weights=_WEIGHTS)
        mse = np.average((skews - mean) ** 2, weights=_WEIGHTS)
        return RegionalSkew(mean, math.sqrt(mse))
