"""Design by least expected cost.

The total cost of a capacity is its construction, from `_costs`, plus its discounted expected damage, from `_damage`.
`cost_optimum` searches all capacities, `rank_options` scores a given few, and `cost_sensitivity` repeats either.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesflood.decision._costs import Costs, checked_costs, checked_options
from bayesflood.decision._damage import SiteDamage
from bayesflood.decision._meaning import predictive_q100
from bayesflood.decision._risk import predictive_risk
from bayesflood.decision.life import over_life
from bayesflood.decision.loss import neighbours
from bayesflood.decision.site_by_site import (
    each_site,
    finished,
    instability,
    label_cases,
    monte_carlo_error,
    settings_to_try,
)
from bayesflood.errors import ExtrapolationWarning, named_sites
from bayesflood.results import FloodPosterior
from bayesflood.results.curves import Curves, predictive_period

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# Each scan after the first spans two steps of the one before, and so is ten times finer.
_SCANS = 3
_POINTS_IN_FINER_SCAN = 21


def cost_optimum(posterior: FloodPosterior, costs: Costs, *, bounds: tuple[float, float] | None = None) -> pd.DataFrame:
    """The capacity at each site with the least construction cost plus discounted expected damage.

    It minimises construction(c) + Σ_t E[damage in year t | c] / (1 + i)^t over the capacity c, at the discount rate i.
    The expectation is over the year's flood and the posterior. Under a trend each year has its own curve: the years
    are those named with ``at``, or else those that follow the record.

    Parameters
    ----------
    posterior
        A site fit, regional fit, prediction or model average.
    costs
        The `Costs` of building and of flooding.
    bounds
        The smallest and largest capacity to try. By default they run from a flood that most years exceed to well
        above the 10,000-year flood.

    Returns
    -------
    DataFrame
        ``site, design_flood``; its predictive ``return_period`` and ``risk`` over the life; ``construction,
        expected_damage, total``; the total's Monte Carlo error, ``mcse``; and to compare with, the predictive
        100-year flood, ``predictive_q100``.

    References
    ----------
    van Dantzig (1956), Economic decision problems for flood prevention.

    Examples
    --------
    >>> import bayesflood as bf
    >>> fit = bf.SiteModel().fit(bf.datasets.fortin()["02PJ007"], seed=1)
    >>> costs = Costs(construction=lambda capacity: capacity, damage=500, life=50, discount_rate=0.03)
    >>> cost_optimum(fit, costs)["return_period"].item() > 100
    True
    """
    return _optima(posterior, [checked_costs(costs)], bounds)


def rank_options(posterior: FloodPosterior, options: pd.DataFrame | Mapping[str, float], costs: Costs) -> pd.DataFrame:
    """Design options at each site, cheapest in expectation first, by the total cost of `cost_optimum`.

    Parameters
    ----------
    posterior, costs
        As for `cost_optimum`.
    options
        A mapping from names to capacities, or a table of ``option, capacity`` and, optionally, ``cost``.

    Returns
    -------
    DataFrame
        With ``regret``, the expected cost over the best option's, its ``mcse``, and ``probability_best``, the
        posterior chance that the option would be the cheapest if the flood distribution were known. Its
        ``risk``, ``return_period`` and ``predictive_q100`` are as in `cost_optimum`.

    Examples
    --------
    >>> import bayesflood as bf
    >>> fit = bf.SiteModel().fit(bf.datasets.fortin()["02PJ007"], seed=1)
    >>> costs = Costs(construction=lambda capacity: capacity, damage=500, life=50)
    >>> rank_options(fit, {"ford": 250, "culvert": 450, "bridge": 900}, costs)["option"].tolist()
    ['culvert', 'bridge', 'ford']
    """
    return _rankings(posterior, options, [checked_costs(costs)])


def cost_sensitivity(
    posterior: FloodPosterior,
    costs: Costs,
    damage_factor: ArrayLike = (0.5, 1, 2),
    discount_rate: ArrayLike | None = None,
    *,
    options: pd.DataFrame | Mapping[str, float] | None = None,
    bounds: tuple[float, float] | None = None,
) -> pd.DataFrame:
    """`cost_optimum`, or the best of ``options``, for each multiple of the damage and each discount rate.

    Parameters
    ----------
    posterior, costs
        As for `cost_optimum`.
    damage_factor
        One or several multiples of the damage.
    discount_rate
        One or several rates. By default half, once and twice that of ``costs``.
    options
        As for `rank_options`. By default any capacity may be built.
    bounds
        As for `cost_optimum`. They do not apply to ``options``.

    Returns
    -------
    DataFrame
        ``site, damage_factor, discount_rate``, and the columns that describe the cheapest design.
    """
    checked_costs(costs)
    if discount_rate is None:
        discount_rate = costs.discount_rate * np.array([0.5, 1, 2])
    rates = sorted(set(settings_to_try("discount_rate", discount_rate)))
    pairs = list(product(settings_to_try("damage_factor", damage_factor), rates))
    cases = [replace(costs, damage=_scaled(costs.damage, factor), discount_rate=rate) for factor, rate in pairs]
    if options is None:
        table = _optima(posterior, cases, bounds)
    else:
        winners = _rankings(posterior, options, cases).query("rank == 1")
        table = winners.drop(columns=["rank", "regret"]).reset_index(drop=True)
    label_cases(table, np.array(pairs), names=("damage_factor", "discount_rate"), position=1)
    return table


def _scaled(damage: Any, factor: float) -> Any:
    if callable(damage):
        return lambda flow, capacity: factor * damage(flow, capacity)
    return factor * damage


class _Optimum(NamedTuple):
    capacity: float
    construction: float
    damage: np.ndarray
    """(chain, draw, 1)."""
    is_unstable: bool
    is_at_an_end: bool


def _optima(posterior: FloodPosterior, cases: list[Costs], bounds: tuple[float, float] | None) -> pd.DataFrame:
    """A row for each site and case, in that order."""
    rows = []
    unstable = []
    at_an_end = []
    posterior, notes = over_life(posterior, cases[0].life)
    for site, curves in each_site(posterior):
        site_damage = SiteDamage(curves, posterior.kind, bounds)
        q100 = predictive_q100(curves)
        for costs in cases:
            optimum = _search(site_damage, costs)
            rows.append({"site": site, **_described(optimum, curves, costs.life), "predictive_q100": q100})
            if optimum.is_unstable:
                unstable.append(site)
            if optimum.is_at_an_end:
                at_an_end.append(site)
    notes += instability(unstable)
    if at_an_end:
        message = f"The least cost at {named_sites(at_an_end)} is at an end of the capacities tried. Set wider bounds."
        notes.append(ExtrapolationWarning(message, at_an_end))
    table = pd.DataFrame(rows)
    notes += posterior.doubts_at_low_end(flows=table["design_flood"])
    return finished(table, posterior, notes)


def _search(site_damage: SiteDamage, costs: Costs) -> _Optimum:
    """Scan the capacities, then scan again around the cheapest."""
    capacities = site_damage.capacities
    for _ in range(_SCANS):
        building = costs.building_cost(capacities)
        damage = site_damage.expected(costs, capacities)
        best = int((building + damage.draws.mean(axis=(0, 1))).argmin())
        capacity = capacities[best]
        low, high = neighbours(capacities, best)
        capacities = np.linspace(low, high, _POINTS_IN_FINER_SCAN)
    best_damage = damage.draws[..., [best]]
    return _Optimum(
        capacity=capacity,
        construction=building[best],
        damage=best_damage,
        is_unstable=damage.is_unstable(building[best] + best_damage),
        is_at_an_end=capacity in (site_damage.capacities[0], site_damage.capacities[-1]),
    )


def _described(optimum: _Optimum, curves: Curves, life: float) -> dict[str, float]:
    return {
        "design_flood": optimum.capacity,
        "return_period": predictive_period(curves, optimum.capacity)[0],
        "risk": predictive_risk(curves, optimum.capacity, life)[0],
        "construction": optimum.construction,
        "expected_damage": optimum.damage.mean(),
        "total": (optimum.construction + optimum.damage).mean(),
        "mcse": monte_carlo_error(optimum.damage)[0],
    }


def _rankings(posterior: FloodPosterior, options: Any, cases: list[Costs]) -> pd.DataFrame:
    """The options in rank order, for each site and case in that order."""
    posterior, notes = over_life(posterior, cases[0].life)
    # The cases differ in damage and discounting, and not in construction.
    listed = checked_options(options, cases[0], posterior.kind.floor)
    parts = []
    unstable = []
    for site, curves in each_site(posterior):
        site_damage = SiteDamage(curves, posterior.kind)
        q100 = predictive_q100(curves)
        for costs in cases:
            ranking, is_unstable = _ranking(curves, site_damage, listed, costs)
            ranking.insert(0, "site", site)
            parts.append(ranking.assign(predictive_q100=q100))
            if is_unstable:
                unstable.append(site)
    notes += posterior.doubts_at_low_end(flows=listed["capacity"])
    return finished(pd.concat(parts, ignore_index=True), posterior, [*notes, *instability(unstable)])


def _ranking(curves: Curves, site_damage: SiteDamage, options: pd.DataFrame, costs: Costs) -> tuple[pd.DataFrame, bool]:
    """One site's options, cheapest first, and whether the cost of that one is unstable."""
    capacities = options["capacity"].to_numpy()
    damage = site_damage.expected(costs, capacities)
    totals = options["construction"].to_numpy() + damage.draws
    means = totals.mean(axis=(0, 1))
    best = means.argmin()
    best_by_draw = totals.argmin(axis=2).ravel()
    table = options.assign(
        expected_damage=means - options["construction"],
        total=means,
        regret=means - means.min(),
        mcse=monte_carlo_error(totals - totals[..., [best]]),
        probability_best=np.bincount(best_by_draw, minlength=len(options)) / best_by_draw.size,
        risk=predictive_risk(curves, capacities, costs.life),
        return_period=predictive_period(curves, capacities),
    )
    table = table.sort_values("total", kind="stable")
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table, damage.is_unstable(totals[..., best])
