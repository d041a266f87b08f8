"""The design flood that minimises posterior expected loss.

Each posterior draw gives one value of the true T-year flood. The functions here average a loss from `loss` over those
values, site by site, and return labelled tables.
"""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesflood.decision._meaning import as_series, predictive_flood, too_frequent
from bayesflood.decision.life import Life, over_life
from bayesflood.decision.loss import SQUARED, Loss, PowerLoss, check_suits, evaluate, loss_name, minimiser
from bayesflood.decision.site_by_site import (
    each_site,
    finished,
    instability,
    is_top_heavy,
    label_cases,
    monte_carlo_error,
    settings_to_try,
)
from bayesflood.errors import ModelError
from bayesflood.results import FloodPosterior
from bayesflood.results.arguments import checked_return_periods, period_labels
from bayesflood.results.curves import predictive_period

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# By default a loss curve spans the central 99 % of the posterior.
_CURVE_ENDS = (0.005, 0.995)
_CURVE_POINTS = 60
_MEANING = ["predictive_return_period", "predictive"]


def design_flood(
    posterior: FloodPosterior, return_period: ArrayLike, loss: Loss = SQUARED, *, life: float | None = None
) -> pd.Series:
    """The estimate of the T-year flood with the least posterior expected loss, by site.

    It is the flow q that minimises the mean of loss(q, x_T) over the posterior draws of the T-year flood x_T.

    A relative loss leans low where x_T is uncertain. So the result prints beside its predictive return period and the
    predictive T-year flood, and one that is exceeded over three times as often as 1 / T gets a `DesignWarning`.

    Parameters
    ----------
    posterior
        A site fit, regional fit, prediction or model average.
    return_period
        In years. Several add a level to the index.
    loss
        A `PowerLoss`, or any function of arrays ``(estimate, truth)``. Levels need a function of differences.
    life
        Matters only under a trend, where x_T is that of the steady curve with the same risk over the life. By default
        it is the years named with ``at``, or else the 50 after the record.

    Returns
    -------
    Series
        The design flood by site. Its ``attrs`` hold the ``unit``, the ``warnings``, and by site the
        ``predictive_return_period`` and the ``predictive`` T-year flood.

    References
    ----------
    Berger (1985), Statistical Decision Theory and Bayesian Analysis.

    Examples
    --------
    >>> import bayesflood as bf
    >>> fit = bf.SiteModel().fit(bf.datasets.fortin()["02PJ007"], seed=1)
    >>> cautious = design_flood(fit, 100, PowerLoss(alpha=10))
    >>> cautious.item() > design_flood(fit, 100).item()
    True
    """
    table = choices(over_life(posterior, life), return_period, [loss])
    return as_series(table, ["site", "return_period"] if np.ndim(return_period) else ["site"], _MEANING)


def expected_loss(
    posterior: FloodPosterior,
    return_period: float,
    loss: Loss = SQUARED,
    flows: ArrayLike | None = None,
    *,
    life: float | None = None,
) -> pd.DataFrame:
    """The cost of taking each flow for the T-year flood: the curve whose minimum is the `design_flood`.

    Parameters
    ----------
    posterior, loss, life
        As for `design_flood`.
    return_period
        One return period, in years.
    flows
        The estimates to score. By default they span each site's posterior.

    Returns
    -------
    DataFrame
        ``site, flow, expected_loss``, and that mean's Monte Carlo error, ``mcse``.
    """
    period = one_period(return_period)
    posterior, notes = over_life(posterior, life)
    check_suits(loss, posterior.kind)
    parts = []
    unstable = []
    for site, curves in each_site(posterior):
        floods = curves.isf(1 / period)
        if flows is None:
            low, high = np.quantile(floods, _CURVE_ENDS)
            candidates = np.linspace(low, high, _CURVE_POINTS)
        else:
            candidates = np.array(settings_to_try("flows", flows))
        losses = evaluate(loss, candidates.astype(float), floods, f"at site {site}")
        means = losses.mean(axis=(0, 1))
        columns = {"site": site, "flow": candidates, "expected_loss": means, "mcse": monte_carlo_error(losses)}
        parts.append(pd.DataFrame(columns))
        if is_top_heavy(losses[..., means.argmin()]):
            unstable.append(site)
    return finished(pd.concat(parts, ignore_index=True), posterior, [*notes, *instability(unstable)])


def loss_sensitivity(
    posterior: FloodPosterior,
    return_period: ArrayLike,
    alpha: ArrayLike = (1, 3, 10),
    r: ArrayLike = (1, 2),
    *,
    life: float | None = None,
) -> pd.DataFrame:
    """The `design_flood` under every `PowerLoss` of these parameters.

    Parameters
    ----------
    posterior, return_period, life
        As for `design_flood`.
    alpha, r
        One or several values of each. Every pair is tried.

    Returns
    -------
    DataFrame
        ``site, return_period, alpha, r, design_flood, expected_loss``; that flood's ``predictive_return_period``; and
        the ``predictive`` T-year flood.
    """
    pairs = list(product(settings_to_try("alpha", alpha), settings_to_try("r", r)))
    table = choices(over_life(posterior, life), return_period, [PowerLoss(*pair) for pair in pairs])
    label_cases(table, pairs, names=("alpha", "r"), position=2)
    return table


def choices(life: Life, return_period: ArrayLike, losses: list[Loss]) -> pd.DataFrame:
    """The best estimate and what it means, with a row for each site, return period and loss, in that order."""
    periods = period_labels(checked_return_periods(return_period))
    kind = life.posterior.kind
    for loss in losses:
        check_suits(loss, kind)
    rows = []
    unstable = []
    for site, curves in each_site(life.posterior):
        for period in periods:
            floods = curves.isf(1 / period)
            predictive = predictive_flood(curves, period, floods)
            for loss in losses:
                best = minimiser(loss, floods.ravel(), f"at site {site}", kind)
                incurred = evaluate(loss, best, floods.ravel(), f"at site {site}")
                rows.append((site, period, best, incurred.mean(), predictive_period(curves, best)[0], predictive))
                if is_top_heavy(incurred):
                    unstable.append(site)
    table = pd.DataFrame(rows, columns=["site", "return_period", "design_flood", "expected_loss", *_MEANING])
    loss_by_row = [loss_name(loss) for loss in losses] * (len(table) // len(losses))
    doubts = [*life.posterior.doubts_about(periods), *instability(unstable), *too_frequent(table, loss_by_row, kind)]
    return finished(table, life.posterior, [*life.notes, *doubts])


def one_period(return_period: ArrayLike) -> float:
    """The return period, checked, for a call that takes only one."""
    periods = checked_return_periods(return_period)
    if periods.size > 1:
        raise ModelError(f"Give one return period here; got {periods.tolist()}.")
    return float(periods[0])
