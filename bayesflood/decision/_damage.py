"""The discounted expected damage at one site, for each posterior draw and capacity.

This is the integral behind every decision in money. It gives arrays, which `_least_cost` and `_information` label.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesflood.data.kinds import FLOODS, Kind
from bayesflood.decision._costs import Costs, amounts_from
from bayesflood.decision.site_by_site import is_top_heavy
from bayesflood.errors import ModelError
from bayesflood.results.curves import Curves

# Yearly chances of exceedance. Capacities span the usual to the rare flood, and damage is summed out to the rarest.
_USUAL = 0.9
_RARE = 1e-4
_RAREST = 1e-10
_BODY_POINTS = 150
_TAIL_POINTS = 80
# Keeps the grid finite under the heaviest tails.
_LARGEST_FLOW = 1e60

# No record settles the damage from floods this remote, so they may make only a small share of it.
_REMOTE = 1e3 * _RAREST
_LARGEST_REMOTE_SHARE = 0.05


class Damage(NamedTuple):
    """The discounted expected damage (chain, draw, capacity), and the share of it that remote floods do."""

    draws: np.ndarray
    remote_share: float
    """At the first capacity."""

    def is_unstable(self, totals: np.ndarray) -> bool:
        """Whether the chosen design's total cost, given by draw, rests on remote floods or on a few draws."""
        return self.remote_share > _LARGEST_REMOTE_SHARE or is_top_heavy(totals)


def mean_chance(years: list[Curves], flows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(chain, draw, flow): the weighted mean over the years of the chance of exceedance."""
    total = weights[0] * years[0].sf(flows)
    for weight, curves in zip(weights[1:], years[1:], strict=True):
        total += weight * curves.sf(flows)
    return total / weights.sum()


def _origin_of_levels(curves: Curves, bounds: tuple[float, float] | None) -> float:
    """A level that lies below every capacity, by about the spread of the floods."""
    usual, common = (float(np.median(curves.isf(chance))) for chance in (_USUAL, 1 - _USUAL))
    lowest = usual if bounds is None else min(usual, bounds[0])
    return lowest - (common - usual)


class SiteDamage:
    """A site's curves, with the ``capacities`` that are worth trying and a grid of flows on which to sum damage."""

    def __init__(self, curves: Curves, kind: Kind = FLOODS, bounds: tuple[float, float] | None = None) -> None:
        kind.refuse_minima(
            "A design by cost", "its damage is done by flows above a capacity", "Use flood_for_risk (--risk)."
        )
        if bounds is not None and not kind.floor < bounds[0] < bounds[1] < np.inf:
            raise ModelError(f"bounds must be a smallest and a largest capacity, both positive; got {bounds!r}.")
        # The grids are geometric in the height above this.
        origin = _origin_of_levels(curves, bounds) if kind.is_level else 0.0
        rare_floods = curves.isf(_RARE) - origin
        if not np.median(rare_floods) > 0:
            raise ModelError("Even the rare floods of a site are zero, so there is nothing to build for. Leave it out.")
        # The usual flood of a dry river is zero, where a geometric grid cannot start.
        low = max(float(np.median(curves.isf(_USUAL))) - origin, 1e-4 * float(np.median(rare_floods)))
        high = 2 * float(np.quantile(rare_floods, 0.95))
        farthest = np.clip(curves.isf(_RAREST).max() - origin, 2 * high, _LARGEST_FLOW)

        body = np.geomspace(low, high, _BODY_POINTS)
        tail = np.geomspace(high, farthest, _TAIL_POINTS)
        self.capacities = origin + body
        if bounds is not None:
            self.capacities = origin + np.geomspace(bounds[0] - origin, bounds[1] - origin, _BODY_POINTS)
        self._origin = origin
        self._flows = origin + np.concatenate([body, tail])
        self._years = curves.by_year()

    def expected(self, costs: Costs, capacities: np.ndarray) -> Damage:
        """The sum over the life of each year's discounted expected damage, for each draw and capacity c.

        With S the chance of exceedance, a fixed damage D gives D S(c) a year. A function gives the sum of
        D(m_k, c) (S(q_k) - S(q_k+1)) over the classes of flow above c, where m_k = sqrt(q_k q_k+1). Both are linear in
        S, so the sum is the life's present value times the damage under the discounted mean of the years' S.
        """
        present_values = costs.present_values(len(self._years))
        annuity = present_values.sum()
        if not callable(costs.damage):
            return Damage(annuity * costs.damage * mean_chance(self._years, capacities, present_values), 0.0)

        # Every capacity is an edge, so that no class lies on both sides of one.
        edges = np.union1d(self._flows[self._flows > capacities.min()], capacities)
        # The last class has no upper edge, and is priced just above its lower one.
        heights = edges - self._origin
        middles = self._origin + np.append(np.sqrt(heights[1:] * heights[:-1]), heights[-1] * 1.01)
        flow, capacity = np.broadcast_arrays(middles[:, None], capacities)
        floods_over = flow > capacity
        damage = np.zeros(flow.shape)
        damage[floods_over] = amounts_from("damage", costs.damage, flow[floods_over], capacity[floods_over])

        exceedance = mean_chance(self._years, edges, present_values)
        class_chances = -np.diff(exceedance, append=0)
        yearly = class_chances @ damage
        remote_chances = np.where(exceedance < _REMOTE, class_chances, 0).mean(axis=(0, 1))
        remote_share = remote_chances @ damage[:, 0] / max(yearly[..., 0].mean(), 1e-300)
        return Damage(annuity * yearly, float(remote_share))
