"""A regional posterior whose floods change from year to year: its curves in named years, and its slopes.

`Changing` does the work for a fit and for a prediction alike, from their latent draws.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.arviz_compat import to_idata
from bayesflood.errors import BayesfloodWarning, emit
from bayesflood.hierarchical import labels
from bayesflood.hierarchical._trend import TrendLink
from bayesflood.hierarchical.layout import Layout
from bayesflood.results import FloodPosterior, Prediction
from bayesflood.results.call import Call
from bayesflood.results.curves import Curves, FamilyCurves, LargestOf
from bayesflood.results.in_years import InYears
from bayesflood.results.posterior import Index
from bayesflood.results.trend import Trend, years_table


@dataclass(frozen=True, eq=False)
class Changing:
    """The members that a ``posterior`` with a trend overrides. ``latent`` has its draws, (chain, draw, site)."""

    posterior: FloodPosterior
    link: TrendLink
    latent: xr.Dataset

    def trend(self) -> Trend:
        """The covariates of the gauges' years, and the way to others."""
        return Trend(self.link.terms.past, self._at, self.link.terms.covariate_names)

    def curves(self, sites: Index) -> Curves:
        """Those of the record's last year, with a warning."""
        emit([self.trend().last_year_note(self.posterior.sites)])
        return self._curves_in(self.link.terms.past.tail(1), sites)

    def parameter_draws(self, sites: Index, years: pd.DataFrame | None = None) -> dict[str, np.ndarray]:
        """The family's parameters, in the year if there is just one and otherwise at the mean terms; and the slopes."""
        latent = self._latent_at(sites)
        if years is not None and len(years) == 1:
            latent = self.link.moved(latent, self.link.terms.centred(years)[0].tolist())
        by_name = dict(zip(self.link.latent_names, latent, strict=True))
        natural = dict(zip(self.link.family.parameters, self.link.natural(*latent), strict=True))
        return natural | {slope.name: by_name[slope.name] for slope in self.link.slopes}

    def _latent_at(self, sites: Index) -> list[np.ndarray]:
        return [self.latent[name].to_numpy()[..., sites] for name in self.link.latent_names]

    def _curves_in(self, years: pd.DataFrame, sites: Index) -> Curves:
        latent = [values[..., None] for values in self._latent_at(sites)]
        by_year = np.broadcast_arrays(*self.link.natural_at(latent, list(self.link.terms.centred(years).T)))
        if len(years) == 1:
            return FamilyCurves(self.link.family, tuple(values[..., 0] for values in by_year))
        return LargestOf(self.link.family, tuple(by_year), len(years))

    def _at(self, covariates: Mapping[str, Any], notes: Sequence[BayesfloodWarning]) -> FloodPosterior:
        years = years_table(covariates, self.link.terms.covariate_names)
        beyond = self.link.terms.extrapolation(years, self.posterior.sites)
        return InYears(
            _whole=self.posterior,
            _curves=partial(self._curves_in, years),
            _parameters=partial(self.parameter_draws, years=years),
            _call=Call("at", (), dict(covariates)),
            unit=self.posterior.unit,
            warnings=(*self.posterior.warnings, *notes, *beyond),
        )


@dataclass(frozen=True, eq=False, repr=False)
class _ChangingPrediction(Prediction):
    """A prediction from a model with a trend."""

    _link: TrendLink = field(kw_only=True)
    _latent: xr.Dataset = field(kw_only=True)

    @cached_property
    def idata(self) -> Any:
        variables = {
            name: ((*labels.SAMPLE, "site"), draws) for name, draws in self.parameter_draws(slice(None)).items()
        }
        return to_idata({"posterior": xr.Dataset(variables, self._latent.coords)})

    def trend(self) -> Trend:
        return Changing(self, self._link, self._latent).trend()

    def curves(self, sites: Index) -> Curves:  # type: ignore[override]
        return Changing(self, self._link, self._latent).curves(sites)

    def parameter_draws(self, sites: Index) -> dict[str, np.ndarray]:
        return Changing(self, self._link, self._latent).parameter_draws(sites)


def prediction_of(layout: Layout, latent: xr.Dataset, **about: Any) -> Prediction:
    """The result for these latent draws at new sites. ``about`` holds its warnings, targets and origin."""
    about |= {"_family": layout.link.family, "unit": layout.network.unit}
    parameters = labels.natural_parameters(layout, latent)
    if layout.trend is None:
        return Prediction(_parameters=parameters, **about)
    return _ChangingPrediction(_parameters=parameters, _link=layout.trend, _latent=latent, **about)


def recentred(latent: xr.Dataset, fitted: TrendLink | None, wanted: TrendLink | None) -> xr.Dataset:
    """Draws from a fit to a part of a network, moved to the mean terms of the whole."""
    if fitted is None or wanted is None:
        return latent
    names = fitted.latent_names
    shift = wanted.terms.mean - fitted.terms.mean
    return xr.Dataset(dict(zip(names, fitted.moved([latent[name] for name in names], list(shift)), strict=True)))
