"""The data that every model takes: a `Network` of gauges, and the `Record` of one of them.

Here they are made, from tables that pass the `gate` or from each other, which is why they share this file. What they
hold and show is in `_held`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesflood.data import _tables, checks
from bayesflood.data._held import Held, HeldAtSite
from bayesflood.data.gate.assembly import assemble
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.frames import contents_of, table_of
from bayesflood.data.gate.units import STAGE_UNITS, standard
from bayesflood.data.geometry import column_named
from bayesflood.data.gridded import frames_from_xarray
from bayesflood.errors import DataError, DataWarning, emit, named_sites, some, unknown
from bayesflood.internal import internal

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike


class UnknownSiteError(DataError, KeyError):
    """No site has this id."""

    # A KeyError would put quotation marks round the message.
    __str__ = DataError.__str__


@dataclass(frozen=True, eq=False, repr=False)
class Network(Held):
    """Annual maxima at a set of sites. Make one with ``bf.read``, ``from_frames`` or ``from_xarray``.

    ``network[site]`` is a `Record`, and iterating gives the site ids in sorted order.

    Attributes
    ----------
    unit
        The unit of flow, if one was given or read. It labels tables and plots.
    warnings
        What was set aside or reinterpreted on the way in.
    """

    @classmethod
    def from_frames(
        cls,
        maxima: pd.DataFrame,
        sites: pd.DataFrame | None = None,
        thresholds: pd.DataFrame | None = None,
        *,
        unit: str | None = None,
        quantity: str | None = None,
        extreme: str = "max",
        duration: int | None = None,
        year_start: int | None = None,
    ) -> Network:
        """Check and assemble a network. The tables are recognised and checked as ``bf.read`` does those of files.

        Parameters
        ----------
        maxima
            Columns ``site``, ``value`` and, optionally, ``year``. A censored flood has ``lower``,
            ``upper`` or both in place of a value. ``historical`` marks a flood known because it was large.
            A dated series gives its annual maxima, and the USGS's tables from ``dataretrieval`` are known.
        sites
            Column ``site``; optionally ``lon`` and ``lat`` in degrees (or ``x`` and ``y`` in km), and any
            descriptors. A site with no maxima is ungauged.
        thresholds
            Columns ``site, first_year, last_year, threshold``: a year of the period with no row in
            ``maxima`` was below the threshold. An optional ``exceedances`` counts those that were above
            it, with neither date nor size known.
        unit
            The unit wanted. Flows that state another are converted, and the rest are taken to be in it.
        quantity, extreme, duration, year_start
            As for ``bf.read``: ``quantity="level"`` declares water levels, and ``extreme="min"`` annual minima.

        Returns
        -------
        Network
            The tables, sorted by site and year.

        Examples
        --------
        >>> maxima = pd.DataFrame({"site": ["A", "A", "B"], "year": [2001, 2002, 2001], "value": [12.0, 30.0, 7.5]})
        >>> Network.from_frames(maxima, unit="m³/s")
        <Network: 2 sites, 3 floods, 2001 to 2002, m³/s>
        """
        options = Options(quantity=quantity, extreme=extreme, duration=duration, year_start=year_start)
        contents = contents_of(maxima, options)
        states_a_unit = contents.unit is not None or "unit" in contents.floods
        periods = [] if thresholds is None else [Contents("thresholds", thresholds=_tables.periods_of(thresholds))]
        checked = assemble([contents], sites, periods, unit, options)
        emit(checked.notes)
        # Where the unit only labels the flows, it stays as the user spelt it.
        return cls(*checked._replace(unit=checked.unit if states_a_unit else unit))

    @classmethod
    def from_xarray(
        cls,
        data: xr.Dataset | xr.DataArray,
        *,
        quantity: str | None = None,
        extreme: str = "max",
        duration: int | None = None,
        year_start: int | None = None,
    ) -> Network:
        """A network from flows along ``site`` and ``year``, or ``site`` and dates, with NaN in the gaps.

        Parameters
        ----------
        data
            The flows, or a dataset that names them ``value``. Variables along ``site`` alone are descriptors.
        quantity, extreme, duration, year_start
            As for ``bf.read``: ``quantity="level"`` declares water levels, and ``extreme="min"`` annual minima.

        Returns
        -------
        Network
            Its unit is the ``units`` attribute of the flows.
        """
        frames = frames_from_xarray(data)
        declared: dict[str, Any] = {
            "quantity": quantity,
            "extreme": extreme,
            "duration": duration,
            "year_start": year_start,
        }
        stated = frames.kind.stated()
        if any(declared[name] not in (None, "max", value) for name, value in stated.items()):
            raise DataError(f"The dataset says that it holds {frames.kind.noun}s. Leave out the arguments that differ.")
        declared |= stated
        # A network's own dataset has its unit as a label, and any other has it as a statement to be checked. To pick
        # a variable of levels is to ask for it.
        if frames.is_own or standard(str(frames.unit)) in STAGE_UNITS:
            return cls.from_frames(frames.maxima, frames.sites, frames.thresholds, unit=frames.unit, **declared)
        frames.maxima.attrs["unit"] = frames.unit
        return cls.from_frames(frames.maxima, frames.sites, frames.thresholds, **declared)

    def select(self, sites: Iterable[str]) -> Network:
        """The network of these sites alone.

        Parameters
        ----------
        sites
            The ids to keep.

        Returns
        -------
        Network
            It keeps the warnings that still concern it.
        """
        wanted = self._known(sites)
        if not wanted:
            raise DataError("No site is left in the network. Keep at least one.")
        left_out = set(self) - wanted
        # A site whose every flood was set aside is in no network, so its rows and warnings always stay.
        set_aside = self._set_aside[~self._set_aside["site"].isin(left_out)]
        notes = [note for note in self.warnings if not note.sites or not left_out.issuperset(note.sites)]
        return Network(
            _maxima=_tables.rows_at(self._maxima, wanted),
            _sites=_tables.rows_at(self._sites, wanted),
            _thresholds=_tables.rows_at(self._thresholds, wanted),
            unit=self.unit,
            warnings=tuple(notes),
            _set_aside=set_aside.reset_index(drop=True),
            kind=self.kind,
        )

    def drop(self, sites: Iterable[str]) -> Network:
        """The network without these sites.

        Parameters
        ----------
        sites
            The ids to leave out.

        Returns
        -------
        Network
            The other sites.
        """
        return self.select(set(self) - self._known(sites))

    def dropna(self, columns: Iterable[str]) -> Network:
        """The network without the sites that lack any of these columns, which a warning names.

        Parameters
        ----------
        columns
            Columns of the sites table.

        Returns
        -------
        Network
            The sites that have them all.
        """
        names = [column_named(self._sites, name) for name in _one_or_several(columns)]
        blank = self._sites[names].isna()
        incomplete = self._sites["site"][blank.any(axis=1)]
        if incomplete.empty:
            return self
        lacking = " or ".join(blank.columns[blank.any()])
        note = DataWarning(f"Left out {named_sites(incomplete)}, for lack of {lacking}.", incomplete)
        kept = self.drop(incomplete)
        emit([note])
        return replace(kept, warnings=(*kept.warnings, note))

    def _known(self, sites: Iterable[str]) -> set[str]:
        wanted = {checks.site_id(site) for site in _one_or_several(sites)}
        strangers = wanted - set(self)
        if strangers:
            raise UnknownSiteError(unknown("site", min(strangers), self))
        return wanted

    def __getitem__(self, site: str) -> Record:
        return Record.from_network(self.select([site]))


@internal("from_network")
class Record(HeldAtSite):
    """Annual maxima at one site: of flows or, if declared, of levels; or its annual minima.

    Parameters
    ----------
    values
        The flows, NaN where a year is missing or censored. A masked entry is missing. A pandas Series or xarray
        DataArray brings its years and its unit, and a dated series gives its annual maxima.
    years
        The year of each flow, if known.
    lower, upper
        Bounds of the censored flows, NaN elsewhere.
    historical
        True for each flood that is known only because it was large.
    thresholds
        Perception thresholds, as for `Network.from_frames`; the ``site`` column may be left out.
    site, unit
        The site's id, and the unit wanted, to which flows that state another are converted.
    quantity, extreme, duration, year_start
        As for ``bf.read``: ``quantity="level"`` declares water levels, and ``extreme="min"`` annual minima.

    Examples
    --------
    >>> Record([120.0, 95.0, 310.0], years=[2001, 2002, 2004], site="Mill Brook")
    <Record Mill Brook: 3 floods, 2001 to 2004>
    """

    _network: Network

    def __init__(
        self,
        values: ArrayLike,
        years: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        historical: ArrayLike | None = None,
        thresholds: pd.DataFrame | None = None,
        site: str = checks.ONLY_SITE,
        unit: str | None = None,
        quantity: str | None = None,
        extreme: str = "max",
        duration: int | None = None,
        year_start: int | None = None,
    ) -> None:
        maxima = table_of(values, site, year=years, lower=lower, upper=upper, historical=historical)
        network = Network.from_frames(
            maxima,
            thresholds=thresholds,
            unit=unit,
            quantity=quantity,
            extreme=extreme,
            duration=duration,
            year_start=year_start,
        )
        self._network = Record.from_network(network).to_network()

    @classmethod
    def from_network(cls, network: Network) -> Record:
        """The record of a network that has just one site."""
        if len(network) != 1:
            raise DataError(f"There are {len(network)} sites ({some(network)}). Choose one: network[site].")
        # The tables are checked already, so __init__ is skipped.
        record: Record = cls.__new__(cls)
        record._network = network
        return record

    def to_network(self) -> Network:
        """The network of this one site.

        Returns
        -------
        Network
            The same floods, descriptors and thresholds.
        """
        return self._network


def _one_or_several(names: Iterable[str]) -> Iterable[str]:
    """A lone string is one name, and not a sequence of letters."""
    return [names] if isinstance(names, str) else names
