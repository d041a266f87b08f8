"""What a record's yearly values are: flows or water levels, and the year's highest or its lowest.

Every network and every posterior has a `Kind`. What suits only floods calls `Kind.require_floods`, and what suits all
takes its `floor` and its words from here.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

from bayesflood.display import rounded
from bayesflood.errors import ModelError, unknown

_QUANTITIES = ("flow", "level")
_EXTREMES = ("max", "min")
_LONGEST_DURATION = 183


@dataclass(frozen=True)
class Kind:
    """The arguments of `read` that have the same names."""

    quantity: str = "flow"
    extreme: str = "max"
    duration: int | None = None

    def __post_init__(self) -> None:
        if self.quantity not in _QUANTITIES:
            raise ModelError(unknown("quantity", self.quantity, _QUANTITIES))
        if self.extreme not in _EXTREMES:
            raise ModelError(unknown("extreme", self.extreme, _EXTREMES))
        if self.duration is None:
            return
        if not self.is_minimum:
            raise ModelError("duration is for minima, as in the 7-day low flow. Give extreme='min' (--extreme min).")
        if not (isinstance(self.duration, Integral) and 1 <= self.duration <= _LONGEST_DURATION):
            raise ModelError(f"duration is a whole number of days, 1 to {_LONGEST_DURATION}; got {self.duration!r}.")
        object.__setattr__(self, "duration", int(self.duration))

    @property
    def is_level(self) -> bool:
        """Whether the values are heights on a datum, whose zero means nothing."""
        return self.quantity == "level"

    @property
    def is_minimum(self) -> bool:
        """Whether it is the low values that are rare."""
        return self.extreme == "min"

    @property
    def is_flood(self) -> bool:
        """Whether these are annual maximum flows."""
        return not (self.is_level or self.is_minimum)

    @property
    def floor(self) -> float:
        """The least possible value. As a lower bound, it is an open end."""
        return -math.inf if self.is_level else 0.0

    @property
    def noun(self) -> str:
        """One year's value: flood, flood level, low flow or low level, as in ``7-day low flow``."""
        if self.is_minimum:
            days = f"{self.duration}-day " if self.duration else ""
            return f"{days}low {self.quantity}"
        return "flood level" if self.is_level else "flood"

    @property
    def passed(self) -> str:
        """What a rare year does to a design value."""
        return "undercut" if self.is_minimum else "exceeded"

    def written(self, value: float) -> str:
        """A value in a text. A level has fixed decimals, since its leading digits are the datum's."""
        return f"{value:,.2f}" if self.is_level and math.isfinite(value) else rounded(value)

    def stated(self) -> dict[str, Any]:
        """The fields that differ from those of floods, for a table's ``attrs`` or a file."""
        usual = asdict(Kind())
        return {name: value for name, value in asdict(self).items() if value != usual[name]}

    def refuse_levels(self, what: str, reason: str, cure: str) -> None:
        """Raise if these are levels."""
        if self.is_level:
            raise ModelError(f"{what} cannot be used on water levels: {reason}. {cure}")

    def refuse_minima(self, what: str, reason: str, cure: str) -> None:
        """Raise if these are minima."""
        if self.is_minimum:
            raise ModelError(f"{what} cannot be used on annual minima: {reason}. {cure}")

    def require_floods(self, what: str) -> None:
        """Raise unless these are annual maximum flows."""
        cure = "Fit each site with a SiteModel, or with atsite.estimate."
        self.refuse_minima(what, "it is made for floods, and judges the upper tail", cure)
        self.refuse_levels(what, "it works on ratios or logs of flows, and those of levels change with the datum", cure)


FLOODS = Kind()
"""Annual maximum flows."""
