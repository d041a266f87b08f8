"""A max-stable model laid over a network: the data as a matrix, the sites' coordinates, and the parameters.

Both ways of fitting start from a `Layout`, and use it to turn named parameters into a process and GEV margins.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.data import Network
from bayesflood.data.formula import parse
from bayesflood.data.geometry import coordinate_columns, positions_km
from bayesflood.distributions.links import PARAMETERS, link_for
from bayesflood.distributions.lmoments import sample_lmoments
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, ModelError, named_sites, unknown
from bayesflood.hierarchical.parts import Terms
from bayesflood.inference.fields import distances
from bayesflood.maxstable._processes import HIGHEST_POWER, BrownResnick, ExtremalT, Process, Schlather, Smith
from bayesflood.maxstable._simulation import MOST_SITES
from bayesflood.maxstable._specification import Specification
from bayesflood.priors import LogNormal, Normal, Prior, Uniform

FEWEST_YEARS = 5
_FEWEST_SITES = 3
_LINK = link_for("gev")
# At a correlation of 1, a Smith storm's covariance would be singular.
_LARGEST_CORRELATION = 1 - 1e-9

# Rough values for floods, which centre the priors of the response surfaces.
_LOG_MEDIAN_OVER_MEAN = -0.08
_LOG_SPREAD_OVER_LCV = 0.45
_USUAL_SHAPE = 0.05
# About ten times as wide as a posterior, so that the simulations can find it.
_SURFACE_PRIOR_SDS = {"location": 0.5, "scale": 0.5, "shape": 0.2}


class Layout:
    """The arrays that a fit works on.

    Attributes
    ----------
    values, present
        (site, year): the floods, with NaN in the gaps; and 1 where there is a flood, or else 0.
    sites, points, distance
        The table of the sites that are kept, their coordinates, and the distance between every two.
    terms, designs
        The terms and the design matrix of each response surface. Both are empty on rank margins.
    priors
        Every prior, by name.
    notes
        Warnings about the data that were left out.
    """

    def __init__(self, model: Specification, network: Network, *, saved: bool = False) -> None:
        if not isinstance(network, Network):
            raise DataError(f"A max-stable model needs a Network, not {type(network).__name__}. Make one with bf.read.")
        network.kind.require_floods("A max-stable model")
        self.model = model
        self.network = network
        self.notes: list[BayesfloodWarning] = []

        table = self._site_by_year(self._measured_floods())
        self.values = np.ascontiguousarray(table, dtype=float)
        self.present = np.ascontiguousarray(table.notna(), dtype=float)
        self.sites = network.select(table.index).sites

        # A saved fit keeps the slopes that it was made with, whatever its columns hold.
        if not saved:
            for formula in (model.space or "1", model.location, model.scale, model.shape):
                parse(formula).require_numbers(self.sites)

        self._space = None if model.space is None else Terms.over(model.space, self.sites, {})
        self.points = self.points_at(self.sites)
        self.distance = distances(self.points, self.points)
        if not self.distance.any():
            raise DataError(
                "Every site is at the same point, so dependence cannot fall with distance. Check the coordinates."
            )

        surfaces = PARAMETERS if model.margins == "gev" else ()
        self.terms = {name: Terms.over(getattr(model, name), self.sites, {}) for name in surfaces}
        self.designs = self.designs_at(self.sites)

        self.priors = self._dependence_priors() | self._surface_priors()
        for name, prior in model.priors.items():
            self._check_prior(name, prior)
            self.priors[name] = prior

    def _measured_floods(self) -> pd.DataFrame:
        maxima = self.network.maxima
        undated = maxima["site"][maxima["year"].isna()]
        if undated.size:
            raise DataError(f"Dependence is measured year by year, and {named_sites(undated)} lack years. Add them.")
        unusable = maxima["value"].isna() | maxima["historical"]
        if unusable.any():
            sites = maxima["site"][unusable].unique()
            message = f"{unusable.sum()} censored or historical floods at {named_sites(sites)} are taken as gaps."
            self.notes.append(DataWarning(message, sites))
        return maxima[~unusable]

    def _site_by_year(self, floods: pd.DataFrame) -> pd.DataFrame:
        """A row for each site whose record can be ranked, and a column for each year that any of them has."""
        table = floods.pivot(index="site", columns="year", values="value")
        long_enough = table.count(axis=1) >= FEWEST_YEARS
        varies = table.max(axis=1) > table.min(axis=1)
        table = table[long_enough & varies].dropna(axis=1, how="all")
        left_out = sorted(set(self.network) - set(table.index))
        if left_out:
            message = (
                f"Left out {named_sites(left_out)}, with under {FEWEST_YEARS} measured years or a constant series."
            )
            self.notes.append(DataWarning(message, left_out))
        if not _FEWEST_SITES <= len(table) <= MOST_SITES:
            raise DataError(
                f"A max-stable model needs {_FEWEST_SITES} to {MOST_SITES} sites with records; there are {len(table)}."
            )
        return table

    def points_at(self, sites: pd.DataFrame) -> np.ndarray:
        """(site, axis): the coordinates of any table of sites, in km or in standardised descriptors."""
        if self._space is not None:
            return self._space.centred(sites) / self._space.sd
        columns = coordinate_columns(self.sites)
        if not columns:
            raise DataError("A max-stable model needs lon and lat, or x and y in km; or else a formula as space=.")
        points = positions_km(sites, columns)
        on_the_globe = points.shape[1] == 3
        if self.model.anisotropic and on_the_globe:
            middle = positions_km(self.sites, columns).mean(axis=0)
            return points @ _east_and_north(middle).T
        return points

    def designs_at(self, sites: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each response surface's design matrix at any table of sites: ones, and then the centred terms."""
        ones = np.ones(len(sites))
        return {name: np.column_stack([ones, terms.centred(sites)]) for name, terms in self.terms.items()}

    def coef_names(self, surface: str) -> list[str]:
        """The parameters of one response surface, in the order of its design's columns."""
        terms = parse(getattr(self.model, surface)).terms
        return [f"{surface}_intercept"] + [f"{surface}_coef[{term}]" for term in terms]

    def bounds(self, name: str) -> tuple[float, float]:
        """The least and the greatest value of a parameter, whatever its prior."""
        if name.startswith(PARAMETERS):
            return -math.inf, math.inf
        if name == "cov_correlation":
            return -1, 1
        if name == "smooth" and self.model.correlation == "powexp":
            return 0, HIGHEST_POWER
        return 0, math.inf

    def _check_prior(self, name: str, prior: Prior) -> None:
        if name not in self.priors:
            raise ModelError(unknown("prior", name, self.priors))
        low, high = prior.support()
        least, most = self.bounds(name)
        if low < least or high > most or high == least:
            raise ModelError(f"{name} lies between {least:g} and {most:g}, so {prior} cannot be its prior.")

    def _dependence_priors(self) -> dict[str, Prior]:
        """The defaults are wide, and tied to the median distance between sites so that its unit does not matter."""
        model = self.model
        typical = float(np.median(self.distance[self.distance > 0]))
        if model.process == "smith":
            variance = LogNormal(2 * math.log(typical / 3), 2)
            if model.anisotropic:
                return {"cov11": variance, "cov22": variance, "cov_correlation": Uniform(-0.9, 0.9)}
            return {"cov11": variance}

        smooth = Uniform(0.1, HIGHEST_POWER) if model.correlation == "powexp" else LogNormal(math.log(0.6), 0.5)
        if model.process == "extremal_t":
            # More degrees of freedom weaken the dependence, so the same data need a longer range.
            long_range = LogNormal(math.log(typical * 3), 1.25)
            return {"range": long_range, "smooth": smooth, "df": LogNormal(math.log(4), 0.8)}
        return {"range": LogNormal(math.log(typical * 0.7), 1.25), "smooth": smooth}

    def _surface_priors(self) -> dict[str, Prior]:
        """The defaults are normal, about a least-squares fit of each surface to rough estimates at the sites."""
        if not self.terms:
            return {}
        lmoments = [sample_lmoments(row[np.isfinite(row)], 3) for row in self.values]
        mean, l_scale, _ = np.transpose(lmoments)
        rough = {
            "location": np.log(mean) + _LOG_MEDIAN_OVER_MEAN,
            "scale": np.log(l_scale / mean) + _LOG_SPREAD_OVER_LCV,
            "shape": np.full(len(mean), _USUAL_SHAPE),
        }
        priors: dict[str, Prior] = {}
        for surface, design in self.designs.items():
            centres = np.linalg.lstsq(design, rough[surface])[0]
            column_scales = np.append(1, self.terms[surface].sd)
            sds = _SURFACE_PRIOR_SDS[surface] / column_scales
            for name, centre, sd in zip(self.coef_names(surface), centres, sds, strict=True):
                priors[name] = Normal(centre, sd)
        return priors

    def process(self, values: Mapping[str, float]) -> Process:
        """The process at these values of the parameters."""
        model = self.model
        if model.process == "brown_resnick":
            return BrownResnick(values["range"], values["smooth"])
        if model.process == "schlather":
            return Schlather(values["range"], values["smooth"], model.correlation)
        if model.process == "extremal_t":
            return ExtremalT(values["range"], values["smooth"], values["df"], model.correlation)
        if not model.anisotropic:
            return Smith(values["cov11"])
        correlation = np.clip(values["cov_correlation"], -_LARGEST_CORRELATION, _LARGEST_CORRELATION)
        cov12 = float(correlation * math.sqrt(values["cov11"] * values["cov22"]))
        return Smith(values["cov11"], cov12, values["cov22"])

    def margins(self, values: Mapping[str, Any], designs: Mapping[str, np.ndarray]) -> tuple[np.ndarray, ...]:
        """The GEV's parameters at these values, which may be arrays, with the sites along a new last axis."""
        surfaces = []
        for surface, design in designs.items():
            coefficients = np.stack([values[name] for name in self.coef_names(surface)], axis=-1)
            surfaces.append(coefficients @ design.T)
        return _LINK.natural(*surfaces)


def _east_and_north(position: np.ndarray) -> np.ndarray:
    """Two rows: the unit vectors that point east and north at a position measured from the Earth's centre."""
    east = np.cross([0, 0, 1], position)
    north = np.cross(position, east)
    axes = np.array([east, north])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
