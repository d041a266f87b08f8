"""Posterior predictive checks: do data sets simulated from a fit look like the observed one?

`MaxStableFit` simulates the ``sets``, each shaped (site, year). These functions compare them with the data.

References
----------
Gelman, Meng and Stern (1996), Posterior predictive assessment of model fitness via realized discrepancies.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesflood.errors import ApproximationWarning, BayesfloodWarning, ModelWarning, named_sites
from bayesflood.maxstable.layout import Layout
from bayesflood.maxstable.summaries import Pairs, Simulator, madogram_to_theta, uniform_margins
from bayesflood.results import FloodPosterior

# Keeps a class whose coefficient never varies from dividing by zero.
_LEAST_SD = 1e-12
# Scatter that is less than this many times the model's does little harm, however sure it is.
_HARMFUL_SCATTER = 1.5
# On 12 simulated gauges, the error of a pooled Q50 was 5 % over that of a Gaussian copula where a rare flood reached
# 0.1 others, 20 % over at 0.5 others, and 30 to 40 % over at 1.5 to 5.
_MOST_OTHERS_FLOODED = 0.3


def coefficient_curves(layout: Layout, sets: list[np.ndarray]) -> np.ndarray:
    """(set, class of distance): the extremal coefficients of the observed data, and then of each simulated set."""
    pairs = Pairs(layout)
    madograms = [pairs.madogram(uniform_margins(values, layout.present)) for values in (layout.values, *sets)]
    return madogram_to_theta(np.array(madograms))


def curve_notes(layout: Layout, sets: list[np.ndarray]) -> list[BayesfloodWarning]:
    """Warn if the observed curve strays further than every simulated one, by its sum of squared z-scores."""
    curves = coefficient_curves(layout, sets)
    z_scores = (curves - curves.mean(axis=0)) / (curves.std(axis=0) + _LEAST_SD)
    observed, *simulated = (z_scores**2).sum(axis=1)
    if observed > max(simulated):
        message = (
            "The observed extremal coefficients stray further from the fitted curve than in any of "
            f"{len(sets)} simulated sets. See predictive_check, and try another process."
        )
        return [ModelWarning(message)]
    return []


def surface_notes(layout: Layout, sets: list[np.ndarray]) -> list[BayesfloodWarning]:
    """Warn if the log mean floods scatter about the location's surface more than in every simulated set."""
    simulator = Simulator(layout)
    log_means = np.array([simulator.lmoment_ratios(values).log_mean for values in (layout.values, *sets)]).T
    design = layout.designs["location"]
    residuals = log_means - design @ np.linalg.lstsq(design, log_means)[0]
    observed, *simulated = residuals.std(axis=0)
    usual = np.median(simulated)
    if observed > max(np.max(simulated), _HARMFUL_SCATTER * usual):
        message = (
            f"Mean floods scatter {observed / usual:.1f} times as much about the location's surface as the "
            "model allows, so its margins are too sure. Fit on ranks, and take the margins from a RegionalModel."
        )
        return [ModelWarning(message)]
    return []


def narrow_margins(layout: Layout, values: Mapping[str, float], margins: FloodPosterior) -> list[BayesfloodWarning]:
    """The warning that margins which another model fitted are too sure of themselves, under this dependence.

    Such a model takes the gauges as independent, or as joined by a Gaussian copula, whose largest floods are unrelated.
    Here a gauge's rare flood is shared by Σ (2 - theta) other gauges, so the network knows less of the tail.
    """
    fit, _ = margins.lineage()
    if fit.years_of_evidence() is None:
        return []
    apart = layout.points[:, None] - layout.points if layout.model.anisotropic else layout.distance
    shared = 2 - layout.process(values).extremal_coefficient(apart)
    others = float(shared.sum(axis=1).mean()) - 1
    if others <= _MOST_OTHERS_FLOODED:
        return []
    message = (
        f"The limits of the total at {named_sites(margins.sites)} are probably too narrow. A rare flood at one gauge "
        f"is rare at {others:.1f} others on average, which the fit of the margins does not fully count. In simulation, "
        "such 90 % limits held the truth about 75 % of the time. Allow a third to a half more on each side."
    )
    return [ApproximationWarning(message, margins.sites)]
