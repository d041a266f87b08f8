"""The user's description of what building and flooding cost, and of the options on the table.

Nothing here knows of a posterior. `_damage` takes the expectation of these costs, and `_least_cost` minimises it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.errors import ModelError
from bayesflood.internal import internal


@internal("building_cost", "present_values")
@dataclass(frozen=True, kw_only=True)
class Costs:
    """What a structure costs to build, and what a flood above its capacity costs.

    Damage falls at the end of each year of the life, and the structure is restored after each.

    Parameters
    ----------
    construction
        A function of capacity, on arrays. It may be left out if each option has its own cost.
    damage
        A fixed amount for any exceedance, or a function of arrays ``(flow, capacity)``.
    life
        In years.
    discount_rate
        A yearly fraction, such as 0.03.

    Examples
    --------
    >>> costs = Costs(construction=lambda capacity: 2000 * capacity, damage=5e6, life=50, discount_rate=0.03)
    """

    construction: Callable[[np.ndarray], np.ndarray] | None = None
    damage: float | Callable[[np.ndarray, np.ndarray], np.ndarray]
    life: float
    discount_rate: float = 0.0

    def __post_init__(self) -> None:
        are_numbers = isinstance(self.life, Real) and isinstance(self.discount_rate, Real)
        if not (are_numbers and 0 < self.life < np.inf and -0.1 <= self.discount_rate < 1):
            raise ModelError(
                f"Give a life in years and a discount_rate such as 0.03; got {self.life}, {self.discount_rate}."
            )
        is_amount = isinstance(self.damage, Real) and 0 <= self.damage < np.inf
        if not (is_amount or callable(self.damage)):
            raise ModelError(f"damage must be an amount, or a function of (flow, capacity); got {self.damage!r}.")

    def present_values(self, parts: int) -> np.ndarray:
        """The present value of paying 1 at the end of each year, in each of some equal parts of the life.

        The first t years are worth (1 - (1 + i)^-t) / i at the discount rate i, so year t alone is worth (1 + i)^-t.
        """
        ends = np.linspace(0, self.life, parts + 1)
        rate = self.discount_rate
        if rate == 0:
            return np.diff(ends)
        return np.diff((1 - (1 + rate) ** -ends) / rate)

    def building_cost(self, capacities: np.ndarray) -> np.ndarray:
        """The cost of building for each capacity, checked."""
        if not callable(self.construction):
            raise ModelError("Costs needs construction=, a function of capacity, such as lambda q: 2000 * q.")
        return amounts_from("construction", self.construction, capacities)


def checked_costs(costs: Any) -> Costs:
    """What a user gave as the costs, if it is that."""
    if not isinstance(costs, Costs):
        raise ModelError(f"costs must be a Costs, such as Costs(damage=5e6, life=50, ...); got {costs!r}.")
    return costs


def amounts_from(name: str, function: Callable[..., Any], flows: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """What a user's cost function gives at these flows, checked."""
    try:
        amounts = function(flows, *others)
    except (TypeError, ValueError):
        # The function may be written for single numbers.
        amounts = np.vectorize(function, otypes=[float])(flows, *others)
    return _checked_amounts(name, amounts, flows)


def _checked_amounts(name: str, given: Any, flows: np.ndarray) -> np.ndarray:
    amounts = np.broadcast_to(np.asarray(given, dtype=float), flows.shape)
    bad = ~np.isfinite(amounts) | (amounts < 0)
    if bad.any():
        raise ModelError(
            f"{name} is {amounts[bad][0]} at a flow of {flows[bad][0]:.4g}. It must be finite, and not negative."
        )
    return amounts


def checked_options(options: pd.DataFrame | Mapping[str, float], costs: Costs, floor: float = 0.0) -> pd.DataFrame:
    """``option, capacity, construction``. Options without their own ``cost`` are priced by ``costs``."""
    if isinstance(options, Mapping):
        options = pd.DataFrame({"option": list(options), "capacity": list(options.values())})
    if not isinstance(options, pd.DataFrame) or not {"option", "capacity"} <= set(options) or options.empty:
        raise ModelError("options must map names to capacities, or be a table of option, capacity and cost.")
    capacities = _as_numbers(options["capacity"])
    bad = ~np.isfinite(capacities) | (capacities <= floor)
    if bad.any():
        raise ModelError(f"The capacity of option {options['option'][bad].iloc[0]} must be a positive number.")
    if "cost" in options:
        building = _checked_amounts("The cost of an option", _as_numbers(options["cost"]), capacities)
    else:
        building = costs.building_cost(capacities)
    return pd.DataFrame({"option": options["option"].to_numpy(), "capacity": capacities, "construction": building})


def _as_numbers(column: pd.Series) -> np.ndarray:
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float)
