"""`FloodPosterior`, what a new kind of result must supply, and the views of one. Its numbers are in `_answers`.

Decisions, plots and reports are written once, against `FloodPosterior`. Beside the calls for users it has members
for those packages, which are marked internal:

- A subclass must supply ``unit``, ``warnings``, `sites` and `curves`. All the numbers follow from these.
- It may override `record_at`, `places`, `lineage` and `summary_lines`, so that plots and reports can show more;
  `years_of_evidence`, so that a return period far beyond them is warned of; `parameter_draws`, if its curves are not
  of one family; and `trend`, if its floods change over time.
- Other packages also call `one_site`, `curves_in_chunks`, `doubts_about`, `table_attrs` and the calls that end in
  ``quietly``, which need no override.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.errors import BayesfloodWarning, ModelError, emit, named_sites, some, unknown
from bayesflood.internal import internal
from bayesflood.results._answers import Answers, Index
from bayesflood.results.call import Call
from bayesflood.results.curves import Curves
from bayesflood.results.trend import Trend, years_table

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from bayesflood.data import Record

__all__ = ["FloodPosterior", "Index", "Lineage"]

Lineage = tuple["FloodPosterior", tuple[Call, ...]]
"""A fit, and the calls that lead from it to some posterior."""

_PREVIEW_SITES = 5


@internal("lineage", "one_site", "places", "record_at", "versions", "years_of_evidence")
class FloodPosterior(Answers):
    """Posterior draws of the flood frequency curve at one or more sites.

    Attributes
    ----------
    unit
        The unit of flow, if the data named one.
    warnings
        Every doubt that was raised in making this result.
    """

    versions: Mapping[str, str] | None = None
    """Set by ``bf.load``: the packages that made the result, which may not be those now installed."""

    def record_at(self, site: str) -> Record | None:
        """The floods behind a site, which a frequency plot draws. None at an ungauged site, and by default."""
        return None

    def places(self) -> pd.DataFrame | None:
        """A sites table for maps and reports, or by default None.

        It has a row for each of ``self.sites``, but may have others, in any order, and need not have coordinates.
        """
        return None

    def lineage(self) -> Lineage:
        """Where this posterior came from, so that a report can describe the fit, and repeat the steps on a refit.

        Returns
        -------
        fit : FloodPosterior
            The fit behind it. By default a posterior is its own.
        calls : tuple of Call
            Such as ``predict`` and then ``select``. Made in turn on that fit, they give this posterior; made on another
            fit like it, they give its counterpart.
        """
        return self, ()

    def years_of_evidence(self) -> float | None:
        """How many years of floods a fit rests on, with all that it pools. By default None, for unknown."""
        return None

    def _years_behind(self) -> float | None:
        fit, _ = self.lineage()
        return fit.years_of_evidence()

    def doubts_at_low_end(self, *, periods: ArrayLike = (), flows: ArrayLike = ()) -> list[BayesfloodWarning]:
        """Those of the fit behind this posterior. Only a fit of peaks over a threshold has any."""
        fit, _ = self.lineage()
        return [] if fit is self else fit.doubts_at_low_end(periods=periods, flows=flows)

    def select(self, sites: str | Iterable[str]) -> FloodPosterior:
        """The same posterior at these sites alone, which is quicker to summarise.

        Parameters
        ----------
        sites
            One id, or several.

        Returns
        -------
        FloodPosterior
            A view of the same draws, with the sites in the order given, each once.
        """
        if isinstance(sites, str):
            sites = [sites]
        wanted = list(dict.fromkeys(str(site) for site in sites))
        position = {site: number for number, site in enumerate(self.sites)}
        for site in wanted:
            if site not in position:
                raise ModelError(unknown("site", site, self.sites))
        if not wanted:
            raise ModelError("No site was selected. Name at least one.")
        return _Selection(self, np.array([position[site] for site in wanted]))

    def at(self, **covariates: ArrayLike) -> FloodPosterior:
        """The posterior in a named year, as in ``at(year=2050)``, with a value for every covariate.

        Sequences, as in ``at(year=range(2030, 2080))``, stand for a design life. The result is then the steady curve
        with the same risk over that life, F = (F_1 F_2 ... F_n)^(1/n), whose T-year flood is the design life level.
        A model with no trend is the same in every year.

        Parameters
        ----------
        **covariates
            A number for each, or a sequence with one for each year of the life.

        Returns
        -------
        FloodPosterior
            It answers ``table``, ``return_levels`` and the other calls of a fit.

        References
        ----------
        Rootzén and Katz (2013), Design life level: quantifying risk in a changing climate.
        """
        trend = self.trend()
        if trend is None:
            if any(call.name == "at" for call in self.lineage()[1]):
                raise ModelError(
                    "This posterior is already that of named years. Call at() on the one that it came from."
                )
            years_table(covariates, ())
            return self
        in_years = trend.at(covariates, ())
        emit(in_years.warnings[len(self.warnings) :])
        return in_years

    def risk(self, flow: ArrayLike, **covariates: ArrayLike) -> xr.DataArray:
        """Draws of the chance that ``flow`` is exceeded in a life such as ``year=range(2030, 2080)``.

        That chance is 1 - F_1(flow) F_2(flow) ... F_n(flow), with one distribution function for each year.

        Parameters
        ----------
        flow
            The design flood.
        **covariates
            As for `at`.

        Returns
        -------
        DataArray
            One risk for each draw. Their mean is the predictive risk.
        """
        in_years = self.at(**covariates)
        life = max(np.size(values) for values in covariates.values())
        return in_years.exceedance_probability(flow, years=life).rename("risk")

    def one_site(self, site: str | None) -> FloodPosterior:
        """The posterior at the one site that a user chose. None is an error unless there is only one."""
        if site is not None:
            return self.select(str(site))
        if len(self.sites) > 1:
            raise ModelError(f"There are {len(self.sites)} sites ({some(self.sites)}). Choose one with site=.")
        return self

    def summary_lines(self) -> list[str]:
        """By default, only a title that names the class and the sites."""
        return [f"<{type(self).__name__.lstrip('_')}: {named_sites(self.sites)}>"]

    def preview_table(self) -> pd.DataFrame:
        """The floods of the first few sites. Any warning that this raises goes into the caption."""
        periods = [10, 100] if len(self.sites) == 1 else [100]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayesfloodWarning)
            table = self.select(self.sites[:_PREVIEW_SITES]).table(periods)
        in_unit = f" in {self.unit}" if self.unit else ""
        which_sites = f", at the first {_PREVIEW_SITES} sites" if len(self.sites) > _PREVIEW_SITES else ""
        sentences = [f"Floods{in_unit} with 90 % credible intervals{which_sites}."]
        sentences += [str(note.message) for note in caught]
        table.attrs["caption"] = " ".join(sentences)
        return table


class _Selection(FloodPosterior):
    """Some of another posterior's sites, by position. It copies no draws."""

    def __init__(self, whole: FloodPosterior, index: np.ndarray) -> None:
        self._whole = whole
        self._index = index
        self.unit = whole.unit
        self.warnings = whole.warnings

    @property
    def sites(self) -> list[str]:
        all_sites = self._whole.sites
        return [all_sites[position] for position in self._index]

    def curves(self, sites: Index) -> Curves:
        return self._whole.curves(self._index[sites])

    def parameter_draws(self, sites: Index) -> dict[str, np.ndarray]:
        return self._whole.parameter_draws(self._index[sites])

    def trend(self) -> Trend | None:
        whole = self._whole.trend()
        if whole is None:
            return None
        return whole._replace(at=lambda covariates, notes: whole.at(covariates, notes).select(self.sites))

    def record_at(self, site: str) -> Record | None:
        return self._whole.record_at(site)

    def places(self) -> pd.DataFrame | None:
        return self._whole.places()

    def lineage(self) -> Lineage:
        fit, calls = self._whole.lineage()
        return fit, (*calls, Call("select", (self.sites,), {}))
