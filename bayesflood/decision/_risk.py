"""Risk: the chance of at least one exceedance in a design life.

The three ``design_`` functions convert between risk, life and return period for a known frequency curve.
`lifetime_risk` and `flood_for_risk` take a posterior instead, and so count the uncertainty of the curve.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from bayesflood.decision._meaning import as_series, predictive_q100
from bayesflood.decision.life import one_life, over_life
from bayesflood.decision.site_by_site import each_site, finished
from bayesflood.errors import ModelError
from bayesflood.results import FloodPosterior
from bayesflood.results.arguments import checked_prob, flows_by_site
from bayesflood.results.curves import Curves, predictive_period

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def design_risk(return_period: ArrayLike, life: ArrayLike) -> np.ndarray:
    """The chance that a known T-year flood is exceeded within ``life`` years.

    risk = 1 - (1 - 1/T)^life, for independent years.

    Parameters
    ----------
    return_period, life
        In years. Arrays broadcast.

    Returns
    -------
    ndarray
        The risk, between 0 and 1.

    References
    ----------
    Fortin (1994), master's thesis, INRS-Eau, equation 2.

    Examples
    --------
    >>> print(design_risk(100, 50).round(3))
    0.395
    """
    return -np.expm1(_checked_life(life) * np.log1p(-1 / _checked_period(return_period)))


def design_return_period(risk: ArrayLike, life: ArrayLike) -> np.ndarray:
    """The return period whose flood has this risk over ``life`` years.

    T = 1 / (1 - (1 - risk)^(1/life)), which inverts `design_risk`.

    Parameters
    ----------
    risk
        Between 0 and 1.
    life
        In years.

    Returns
    -------
    ndarray
        The return period, in years.

    Examples
    --------
    >>> print(design_return_period(0.2, 100).round())
    449.0
    """
    return -1 / np.expm1(np.log1p(-_checked_risk(risk)) / _checked_life(life))


def design_life(return_period: ArrayLike, risk: ArrayLike) -> np.ndarray:
    """The years over which the T-year flood has this risk.

    life = log(1 - risk) / log(1 - 1/T), which inverts `design_risk`.

    Parameters
    ----------
    return_period
        In years.
    risk
        Between 0 and 1.

    Returns
    -------
    ndarray
        The life, in years.

    Examples
    --------
    >>> print(design_life(100, 0.5).round())
    69.0
    """
    return np.log1p(-_checked_risk(risk)) / np.log1p(-1 / _checked_period(return_period))


def lifetime_risk(
    posterior: FloodPosterior, flow: ArrayLike | Mapping[str, float], life: float, prob: float = 0.9
) -> pd.DataFrame:
    """The predictive risk of a flow, and the credible interval of its true risk.

    A posterior draw with distribution function F has the risk 1 - F(flow)^life. The predictive risk is the mean of
    those. The power comes before the mean because all the years share one unknown curve.

    Under a trend a draw's risk is 1 - F_1(flow) F_2(flow) ... F_life(flow), over the years named with ``at``, or else
    those that follow the record. For minima the risk is that of falling to the flow, or below it.

    Parameters
    ----------
    posterior
        A site fit, regional fit, prediction or model average.
    flow
        A number, a list, or one per site, as `design_flood` gives.
    life
        In years.
    prob
        The probability between ``lower`` and ``upper``.

    Returns
    -------
    DataFrame
        ``site, flow, risk, lower, upper``.
    """
    life = one_life(life)
    posterior, notes = over_life(posterior, life)
    draws = posterior.risk_draws(flow, life)
    risks = draws.to_numpy().reshape(draws.sizes["chain"] * draws.sizes["draw"], -1)
    flows, _ = flows_by_site(flow, posterior.sites, posterior.kind)
    prob = checked_prob(prob)
    lower, upper = np.quantile(risks, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    columns = {
        "site": np.repeat(posterior.sites, len(flows)),
        "flow": flows.T.ravel(),
        "risk": risks.mean(axis=0),
        "lower": lower,
        "upper": upper,
    }
    return finished(pd.DataFrame(columns), posterior, notes)


def flood_for_risk(posterior: FloodPosterior, risk: float, life: float) -> pd.Series:
    """The flow whose predictive chance of being exceeded within ``life`` years is ``risk``.

    It solves mean(1 - F(flow)^life) = risk over the posterior draws of F, and so inverts `lifetime_risk`.

    The risk is right on average over the rivers that could have given the record. It is higher at one whose tail is
    heavier than its record shows, and the limits of `lifetime_risk` say how much higher it may be.

    Parameters
    ----------
    posterior
        A site fit, regional fit, prediction or model average.
    risk
        Between 0 and 1.
    life
        In years.

    Returns
    -------
    Series
        The design flood by site. It prints beside its ``predictive_return_period`` and the predictive 100-year flood,
        ``predictive_q100``, which are in its ``attrs``.

    Examples
    --------
    >>> import bayesflood as bf
    >>> fit = bf.SiteModel().fit(bf.datasets.fortin()["02PJ007"], seed=1)
    >>> flood = flood_for_risk(fit, risk=0.2, life=50)
    >>> lifetime_risk(fit, flood, life=50)["risk"].round(3).item()
    0.2
    """
    table = floods_for_risk(posterior, risk, life)
    return as_series(table, ["site"], ["predictive_return_period", "predictive_q100"])


def floods_for_risk(posterior: FloodPosterior, risk: float, life: float) -> pd.DataFrame:
    """`flood_for_risk` as a table: ``site, design_flood, risk, predictive_return_period, predictive_q100``."""
    life = one_life(life)
    if np.ndim(risk):
        raise ModelError(f"Give one risk here; got {risk!r}.")
    yearly_chance = 1 / float(design_return_period(risk, life))
    posterior, notes = over_life(posterior, life)
    rows = []
    for site, curves in each_site(posterior):
        flood = _solve_for_risk(curves, risk, life, yearly_chance)
        rows.append((site, flood, risk, predictive_period(curves, flood)[0], predictive_q100(curves)))
    table = pd.DataFrame(rows, columns=["site", "design_flood", "risk", "predictive_return_period", "predictive_q100"])
    return finished(table, posterior, [*notes, *posterior.doubts_about(np.array([round(1 / yearly_chance)]))])


def _solve_for_risk(curves: Curves, risk: float, life: float, yearly_chance: float) -> float:
    def excess(flow: float) -> float:
        return float(predictive_risk(curves, flow, life)[0]) - risk

    # The draws' own floods bracket the answer, unless they agree or it is a zero flow.
    floods = curves.isf(yearly_chance)
    low = floods.min()
    high = floods.max()
    if excess(low) * excess(high) < 0:
        return scipy.optimize.brentq(excess, low, high, maxiter=500)
    return low


def predictive_risk(curves: Curves, flow: ArrayLike, life: float) -> np.ndarray:
    """For each flow, the mean over the draws of 1 - F(flow)^life."""
    with np.errstate(divide="ignore"):
        return -np.expm1(life * np.log1p(-curves.sf(flow))).mean(axis=(0, 1))


def _checked_life(life: ArrayLike) -> np.ndarray:
    """The design life as an array of positive years."""
    return _checked("life", life, low=0, high=np.inf, in_words="above 0")


def _checked_risk(risk: ArrayLike) -> np.ndarray:
    return _checked("risk", risk, low=0, high=1, in_words="between 0 and 1")


def _checked_period(return_period: ArrayLike) -> np.ndarray:
    return _checked("return_period", return_period, low=1, high=np.inf, in_words="above 1")


def _checked(name: str, value: ArrayLike, *, low: float, high: float, in_words: str) -> np.ndarray:
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.all((low < values) & (values < high)):
        raise ModelError(f"{name} must be finite and {in_words}; got {value!r}.")
    return values
