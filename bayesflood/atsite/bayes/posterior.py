"""What a site fit and an average of site fits share: one record, and curves that may change from year to year.

The functions at the end label a record's observations for ArviZ.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.atsite.bayes._curves import extrapolation
from bayesflood.atsite.bayes._evidence import Evidence
from bayesflood.atsite.bayes._specification import Specification
from bayesflood.data import Record
from bayesflood.data.kinds import Kind
from bayesflood.distributions.links import link_for
from bayesflood.errors import BayesfloodWarning, emit
from bayesflood.internal import internal
from bayesflood.priors import Regional
from bayesflood.results import FloodPosterior
from bayesflood.results.call import Call
from bayesflood.results.curves import Curves
from bayesflood.results.in_years import InYears
from bayesflood.results.posterior import Index
from bayesflood.results.trend import Trend, years_table

# Roughly the standard errors, from one flood, of the log spread and of the shape's link in its own unit.
_LOG_SPREAD_ERROR = 0.9
_SHAPE_ERROR = 6.0


@internal("covariate_names", "curves_in", "parameters_in")
class SitePosterior(FloodPosterior):
    """The posterior at one gauged site, from one model or several."""

    @property
    @abstractmethod
    def _evidences(self) -> list[Evidence]:
        """One for each model. All are of the same record."""

    @abstractmethod
    def curves_in(self, years: pd.DataFrame | None) -> Curves:
        """With one row of covariates for each of ``years``; for None, at the record's mean terms."""

    @abstractmethod
    def parameters_in(self, years: pd.DataFrame | None) -> dict[str, np.ndarray]:
        """Each parameter's draws (chain, draw, 1): in the year, if there is one row; otherwise at the mean terms."""

    @property
    def record(self) -> Record:
        """The data."""
        return self._evidences[0].record

    @property
    def unit(self) -> str | None:  # type: ignore[override]
        """The unit of flow, if the data named one."""
        return self.record.unit

    @property
    def sites(self) -> list[str]:
        """The site's id, in a list."""
        return [self.record.site]

    @property
    def kind(self) -> Kind:
        """That of the record."""
        return self.record.kind

    def record_at(self, site: str) -> Record:
        """The one record."""
        return self.record

    def years_of_evidence(self) -> float:
        """The record's years, those under a perception threshold included, and what a regional prior is worth."""
        return min(len(evidence.floods) + _years_in_prior(evidence.model) for evidence in self._evidences)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The columns that any model's formulas use, each once."""
        names: list[str] = []
        for evidence in self._evidences:
            names.extend(evidence.model.covariate_names)
        return tuple(dict.fromkeys(names))

    def trend(self) -> Trend | None:
        """The covariates of the record's years, if any model has some."""
        if not self.covariate_names:
            return None
        columns = {"year": self._evidences[0].floods["year"]}
        for evidence in self._evidences:
            columns.update(evidence.covariates.items())
        return Trend(
            pd.DataFrame(columns).sort_values("year", ignore_index=True), self._at_quietly, self.covariate_names
        )

    def curves(self, sites: Index) -> Curves:
        """If floods change over time, those of the record's last year, with a warning."""
        trend = self.trend()
        if trend is None:
            return self.curves_in(None)
        emit([trend.last_year_note(self.sites)])
        return self.curves_in(trend.past.tail(1).reset_index(drop=True))

    def parameter_draws(self, sites: Index) -> dict[str, np.ndarray]:
        """Those of the model, at the record's mean terms."""
        return self.parameters_in(None)

    def _at_quietly(self, covariates: Mapping[str, Any], notes: Sequence[BayesfloodWarning]) -> FloodPosterior:
        years = years_table(dict(covariates), self.covariate_names)
        beyond = distinct_warnings(extrapolation(evidence, years) for evidence in self._evidences)
        return InYears(
            _whole=self,
            _curves=partial(_at_the_one_site, self.curves_in(years)),
            _parameters=partial(_at_the_one_site, self.parameters_in(years)),
            _call=Call("at", (), dict(covariates)),
            unit=self.unit,
            warnings=(*self.warnings, *notes, *beyond),
        )


def _at_the_one_site(value: Any, sites: Index) -> Any:
    return value


def _years_in_prior(model: Specification) -> float:
    """The length of record that would tell the spread or the shape as closely as a regional prior does; else zero.

    A record of n years gives either with a variance of about e² / n, where e is the error from one flood.
    """
    for prior in model.listed_priors:
        if isinstance(prior, Regional):
            variances = np.diag(prior.covariance)[1:]
            errors = np.array([_LOG_SPREAD_ERROR, _SHAPE_ERROR * link_for(prior.family).use.shape_unit])
            return float(np.max(errors[: variances.size] ** 2 / variances))
    return 0.0


def distinct_warnings(lists: Iterable[Iterable[BayesfloodWarning]]) -> list[BayesfloodWarning]:
    """Several models' warnings, with each message once."""
    by_message = {}
    for notes in lists:
        for note in notes:
            by_message[str(note)] = note
    return list(by_message.values())


def observed_groups(evidence: Evidence) -> dict[str, xr.Dataset]:
    """ArviZ's groups for the data: a flow for each year of evidence, and its year and censoring bounds."""
    coords: dict[str, Any] = {"observation": np.arange(len(evidence.floods))}
    about = {name: ("observation", evidence.floods[name].to_numpy(dtype=float)) for name in ("year", "lower", "upper")}
    return {
        "observed_data": xr.Dataset({"flow": ("observation", evidence.shown)}, coords),
        "constant_data": xr.Dataset(about, coords),
    }


def by_observation(values: np.ndarray, draws: xr.Dataset) -> xr.Dataset:
    """Label an array (sample, observation) as the variable ``flow``."""
    coords = {"chain": draws["chain"], "draw": draws["draw"], "observation": np.arange(values.shape[1])}
    by_chain = values.reshape(draws.sizes["chain"], draws.sizes["draw"], -1)
    return xr.Dataset({"flow": (("chain", "draw", "observation"), by_chain)}, coords)
