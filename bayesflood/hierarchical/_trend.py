"""Floods that change from year to year: the terms of ``trend=``, and the link that has a slope for each.

A slope is one more latent field, so the engines, the priors and the prediction take it as they take the other three.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesflood.data.covariates import by_year, in_years
from bayesflood.data.formula import parse
from bayesflood.distributions.links import Link
from bayesflood.distributions.ops import Tensor
from bayesflood.errors import BayesfloodWarning, DataError, ExtrapolationWarning, ModelError, named_sites, some

Stack = Sequence[Tensor] | np.ndarray
"""Several arrays, or one whose first axis runs over them."""

# The fast engine's quadrature triples in size with each.
_MOST_SLOPES = 4
_FEWEST_YEARS = 5
# A covariate is far outside the record when it is beyond its range by this many SDs: 17 years, for records of 60.
_FAR_SDS = 1.0


@dataclass(frozen=True, eq=False)
class YearlyTerms:
    """A formula on yearly covariates, whose terms are centred on their means over the floods."""

    formula: str
    past: pd.DataFrame
    """A row for each year with any evidence, oldest first: ``year``, and each other covariate."""
    floods_by_year: np.ndarray
    """How many floods each of those rows has."""

    @classmethod
    def over(
        cls, formula: str, observations: pd.DataFrame, maxima: pd.DataFrame, covariates: pd.DataFrame | None
    ) -> YearlyTerms:
        """Find the covariates of every year of the ``observations``: in the given table, or else in the maxima."""
        undated = observations["site"][observations["year"].isna()]
        if len(undated):
            raise DataError(
                f"A trend needs the year of every flood, and floods or exceedances at {named_sites(undated)} have "
                "none. Date them, or leave trend= out."
            )
        years, counts = np.unique(observations["year"].to_numpy(dtype=int), return_counts=True)
        if years.size < _FEWEST_YEARS:
            raise DataError(f"A trend needs floods in {_FEWEST_YEARS} or more years, and there are {years.size}.")
        columns = parse(formula).columns
        table = _among_maxima(maxima, columns) if covariates is None else by_year(covariates)
        terms = cls(formula, in_years(table, pd.Series(years), dict.fromkeys(["year", *columns])), counts)
        for name, column in zip(terms.names, terms._values(terms.past).T, strict=True):
            if np.ptp(column) == 0:
                raise DataError(f"{name} is the same in every year. Take it out of trend=.")
        return terms

    @property
    def names(self) -> tuple[str, ...]:
        """The terms, as the formula spells them."""
        return tuple(parse(self.formula).terms)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The columns that the formula uses."""
        return tuple(parse(self.formula).columns)

    @cached_property
    def mean(self) -> np.ndarray:
        """Of each term, over the floods."""
        return np.average(self._values(self.past), axis=0, weights=self.floods_by_year)

    @cached_property
    def sd(self) -> np.ndarray:
        """Of each term, over the floods."""
        return np.sqrt(np.average(self.centred(self.past) ** 2, axis=0, weights=self.floods_by_year))

    def centred(self, covariates: pd.DataFrame) -> np.ndarray:
        """The terms at any covariates, less their means: (row, term)."""
        return self._values(covariates) - self.mean

    def in_past_years(self, years: np.ndarray) -> np.ndarray:
        """The centred terms of these years of the record, (year, term)."""
        return self._centred_past[np.searchsorted(self.past["year"].to_numpy(), years)]

    @cached_property
    def _centred_past(self) -> np.ndarray:
        return self.centred(self.past)

    def _values(self, covariates: pd.DataFrame) -> np.ndarray:
        try:
            return parse(self.formula).evaluate(covariates.assign(site=""))
        except DataError:
            raise DataError(f"trend={self.formula!r} is not finite for some years. Check the covariates.") from None

    def extrapolation(self, covariates: pd.DataFrame, sites: Sequence[str]) -> list[BayesfloodWarning]:
        """A warning for each covariate that lies far outside the range that it had in the record."""
        notes: list[BayesfloodWarning] = []
        for name in self.covariate_names:
            seen = self.past[name]
            margin = _FAR_SDS * np.sqrt(np.cov(seen.to_numpy(dtype=float), fweights=self.floods_by_year))
            beyond = np.maximum(seen.min() - covariates[name], covariates[name] - seen.max())
            if beyond.max() > margin:
                message = (
                    f"{name} runs from {seen.min():g} to {seen.max():g} in the gauges' records, and this result "
                    f"reaches {covariates[name][beyond.idxmax()]:g}. It assumes that the fitted relation goes on, "
                    "and its intervals do not count the doubt about that."
                )
                notes.append(ExtrapolationWarning(message, sites))
        return notes


def _among_maxima(maxima: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """The covariates that stand beside the floods, indexed by year."""
    of_year = maxima.groupby("year")[[name for name in columns if name != "year" and name in maxima]]
    for name, counts in of_year.nunique().items():
        if (counts > 1).any():
            raise DataError(
                f"{name} differs between gauges in {some(counts.index[counts > 1].astype(int))}, but a regional trend "
                "takes one value a year. Give that as covariates=, or fit each gauge with a SiteModel."
            )
    return of_year.first()


class Slope(NamedTuple):
    """The field of one parameter's slopes in one term."""

    name: str
    """In the posterior and the priors, such as ``trend_year`` or ``scale_trend_year``."""
    parameter: str
    """What it moves: ``location`` or ``scale``."""
    term: int


@dataclass(frozen=True, eq=False)
class TrendLink(Link):
    """A link whose latent values go on, after the steady ones, to the slopes s and r of the centred terms x:

        a_t = a + Σ_k s_k x_tk,    b_t = b + Σ_k r_k x_tk

    So s_k is the relative change of every flood quantile for one unit of term k, if there is no r.
    """

    terms: YearlyTerms
    moves_scale: bool

    def __post_init__(self) -> None:
        if len(self.slopes) > _MOST_SLOPES:
            raise ModelError(
                f"A trend can have {_MOST_SLOPES} slopes at each site, and {self.terms.formula!r} gives "
                f"{len(self.slopes)}. Use fewer terms, or scale_trend=False."
            )

    @cached_property
    def steady(self) -> Link:
        """The link without the slopes."""
        return Link(self.family, self.use)

    @cached_property
    def slopes(self) -> tuple[Slope, ...]:
        """Those of the location, and then any of the scale."""
        words = [re.sub(r"[\W_]+", "_", name).strip("_") for name in self.terms.names]
        if len(set(words)) < len(words) or not all(words):
            words = [str(number + 1) for number in range(len(words))]
        slopes = [Slope(f"trend_{word}", "location", term) for term, word in enumerate(words)]
        if self.moves_scale:
            slopes += [Slope(f"scale_trend_{word}", "scale", term) for term, word in enumerate(words)]
        return tuple(slopes)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The steady parameters, and then the slopes."""
        return (*self.steady.parameters, *(slope.name for slope in self.slopes))

    @property
    def latent_names(self) -> tuple[str, ...]:
        """A slope has the same name in both."""
        return (*self.steady.latent_names, *(slope.name for slope in self.slopes))

    def natural(self, *latent: Tensor) -> tuple[Tensor, ...]:
        """The family's parameters at the mean terms."""
        return self.steady.natural(*latent[: len(self.steady.parameters)])

    def changes(self, latent: Stack, terms: Stack) -> tuple[Tensor, Tensor]:
        """Σ s_k x_k and Σ r_k x_k. ``terms`` has an entry for each term, which broadcasts against the latent values."""
        changes: dict[str, Tensor] = {}
        for slope, values in zip(self.slopes, latent[len(self.steady.parameters) :], strict=True):
            part = values * terms[slope.term]
            changes[slope.parameter] = changes[slope.parameter] + part if slope.parameter in changes else part
        return changes["location"], changes.get("scale", 0.0)

    def moved(self, latent: Stack, terms: Stack) -> list[Tensor]:
        """The same latent values, with a_t and b_t in place of a and b."""
        of_location, of_scale = self.changes(latent, terms)
        return [latent[0] + of_location, latent[1] + of_scale, *latent[2:]]

    def natural_at(self, latent: Stack, terms: Stack) -> tuple[Tensor, ...]:
        """The family's parameters at these terms."""
        return self.natural(*self.moved(latent, terms))
