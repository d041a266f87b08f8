"""What a `Network` and a `Record` hold, and how they show it.

A network holds three checked tables: maxima, sites and perception thresholds. A record is a view of a network of one
site.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesflood.data import _tables
from bayesflood.data.gate.assembly import SET_ASIDE_COLUMNS
from bayesflood.data.gridded import frames_to_xarray
from bayesflood.data.kinds import FLOODS, Kind
from bayesflood.data.observations import observations_of
from bayesflood.errors import BayesfloodWarning, counted, emit
from bayesflood.internal import internal

if TYPE_CHECKING:
    import xarray as xr


@internal("kind")
@dataclass(frozen=True, eq=False, repr=False)
class Held:
    """The tables of a `Network`."""

    _maxima: pd.DataFrame
    _sites: pd.DataFrame
    _thresholds: pd.DataFrame
    unit: str | None = None
    warnings: tuple[BayesfloodWarning, ...] = ()
    _set_aside: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SET_ASIDE_COLUMNS))
    kind: Kind = FLOODS

    @property
    def quantity(self) -> str:
        """``"flow"``, or ``"level"`` for heights on a datum."""
        return self.kind.quantity

    @property
    def extreme(self) -> str:
        """``"max"``, or ``"min"`` if each value is its year's lowest."""
        return self.kind.extreme

    def to_xarray(self) -> xr.Dataset:
        """The network along ``site`` and ``year`` (``position`` where years are unknown).

        Returns
        -------
        xarray.Dataset
            The flows as ``value``, with the descriptors and thresholds. `from_xarray` reads it back.
        """
        return frames_to_xarray(self._maxima, self._sites, self._thresholds, self.unit, self.kind)

    @property
    def maxima(self) -> pd.DataFrame:
        """A copy of the floods: ``site, year, value, lower, upper, historical``."""
        return self._maxima.copy()

    @property
    def sites(self) -> pd.DataFrame:
        """A copy of the sites table."""
        return self._sites.copy()

    @property
    def thresholds(self) -> pd.DataFrame:
        """A copy of the perception thresholds."""
        return self._thresholds.copy()

    @property
    def set_aside(self) -> pd.DataFrame:
        """What was left out on the way in: ``site, year, value, reason``."""
        return self._set_aside.copy()

    @property
    def record_lengths(self) -> pd.Series:
        """The number of systematic years at each site."""
        systematic = self._maxima.loc[~self._maxima["historical"], "site"]
        return systematic.value_counts().reindex(self._sites["site"], fill_value=0).rename("years")

    def observations(self) -> pd.DataFrame:
        """What a likelihood sees, in one row per year of evidence.

        Each unrecorded year under a perception threshold is a row, and zero flows are censored.

        Returns
        -------
        pandas.DataFrame
            ``site, year, value, lower, upper``. A row has either a value or both bounds.
        """
        observations, notes = observations_of(self._maxima, self._thresholds, self.kind)
        emit(notes)
        return observations

    def __iter__(self) -> Iterator[str]:
        return iter(self._sites["site"].tolist())

    def __len__(self) -> int:
        return len(self._sites)

    def __repr__(self) -> str:
        parts = [counted(len(self), "site"), counted(len(self._maxima), self.kind.noun)]
        censored = int(np.isnan(self._maxima["value"]).sum())
        if censored:
            parts.append(f"{censored} censored")
        summary = ", ".join(parts + _tables.span_and_unit(self._maxima, self.unit))
        columns = ", ".join(self._sites.columns.drop("site"))
        return f"<Network: {summary}; {columns}>" if columns else f"<Network: {summary}>"


@internal("kind")
class HeldAtSite:
    """The tables of a `Record`."""

    _network: Held

    @property
    def kind(self) -> Kind:
        """What the values are."""
        return self._network.kind

    @property
    def quantity(self) -> str:
        """``"flow"``, or ``"level"`` for heights on a datum."""
        return self.kind.quantity

    @property
    def extreme(self) -> str:
        """``"max"``, or ``"min"`` if each value is its year's lowest."""
        return self.kind.extreme

    @property
    def site(self) -> str:
        """The site's id."""
        return next(iter(self._network))

    @property
    def unit(self) -> str | None:
        """The unit of flow, if one was given."""
        return self._network.unit

    @property
    def warnings(self) -> tuple[BayesfloodWarning, ...]:
        """What was set aside or reinterpreted on the way in."""
        return self._network.warnings

    @property
    def maxima(self) -> pd.DataFrame:
        """Every flood, as in `Network.maxima`."""
        return self._network.maxima

    @property
    def thresholds(self) -> pd.DataFrame:
        """The perception thresholds."""
        return self._network.thresholds

    @property
    def descriptors(self) -> pd.Series:
        """The site's row of the sites table."""
        return self._network.sites.set_index("site").iloc[0]

    @property
    def values(self) -> np.ndarray:
        """The measured flows of the systematic years, in order of year."""
        return _tables.measured(self.maxima)["value"].to_numpy()

    @property
    def years(self) -> np.ndarray | None:
        """The years of ``values``, or None if any is unknown."""
        years = _tables.measured(self.maxima)["year"]
        return None if years.isna().any() else years.to_numpy(dtype=int)

    def observations(self) -> pd.DataFrame:
        """What a likelihood sees, as in `Network.observations`.

        Returns
        -------
        pandas.DataFrame
            ``site, year, value, lower, upper``, one row per year of evidence.
        """
        return self._network.observations()

    def __len__(self) -> int:
        return len(self.maxima)

    def __repr__(self) -> str:
        parts = [f"{len(self)} {self.kind.noun}s", *_tables.span_and_unit(self.maxima, self.unit)]
        return f"<Record {self.site}: {', '.join(parts)}>"
