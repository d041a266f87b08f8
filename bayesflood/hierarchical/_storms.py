"""Shared storms: how alike the floods of one year are between gauges, and what that does to their evidence.

`StormCorrelation` is estimated from ranks alone, before any fit. `Storms` turns it into the dependence that the fast
engine allows for (`inference/shared_noise.py`), and tells NUTS whether it should warn.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesflood.distributions.links import Link
from bayesflood.hierarchical._trend import TrendLink
from bayesflood.inference.fields import distances

# The orders of the Hermite expansion that are kept.
_ORDERS = np.arange(1, 5)
# The ranks of a shorter record say too little.
_FEWEST_YEARS = 5
_MOST_GAUGES_PAIRED = 1500
_RANGES_KM = np.array([5, 15, 45, 135, 400, 1200, np.inf])
_DISTANCE_CLASSES = np.geomspace(1, 20_000, 60)
# Even two gauges at one point keep some noise of their own, so that the correlation matrix can be factorised.
_HIGHEST_CORRELATION = 0.95
# As if every distance had this many more pairs of unrelated floods, which steadies ranges that few pairs inform.
_PRIOR_PAIRS = 10
# Expectations over a normal score are sums over this grid.
_NORMAL_NODES = np.linspace(-3.6, 3.6, 49)
_DIFFERENCE_STEP = 1e-5
# What is left of a standardised term below this is rounding.
_LEAST_NORM = 1e-6
# A smaller design effect narrows the intervals too little to be worth a warning.
_LEAST_MATERIAL_EXCESS = 0.5


class _DistanceClasses(NamedTuple):
    """Sums over the pairs of same-year floods in each class of distance that has any."""

    pairs: np.ndarray
    products: np.ndarray
    distances: np.ndarray


@dataclass(frozen=True)
class StormCorrelation:
    """The correlation of two gauges' normal scores in one year: rho(d) = sum of share_k exp(-d / range_k).

    The ranges are fixed. Any shares that are not negative give a valid correlation.
    """

    shares: np.ndarray

    @classmethod
    def estimate(cls, scores: np.ndarray, positions: np.ndarray) -> StormCorrelation:
        """By non-negative least squares on the mean product of ``scores`` (gauge, year) in classes of distance."""
        chosen = _few_enough_to_pair(positions)
        classes = _sum_by_distance(scores[chosen], positions[chosen])
        if not classes.pairs.size:
            return cls(np.zeros(_RANGES_KM.size))
        mean_distances = classes.distances / classes.pairs
        basis = np.exp(-mean_distances[:, None] / _RANGES_KM)
        # Pairs of one class are far from independent, so its weight grows only with the root of their number.
        root_weights = classes.pairs**0.25
        toward_zero = _PRIOR_PAIRS**0.25 * 0.3 * np.eye(_RANGES_KM.size)
        design = np.vstack([root_weights[:, None] * basis, toward_zero])
        target = np.append(root_weights * classes.products / classes.pairs, np.zeros(_RANGES_KM.size))
        shares, _ = optimize.nnls(design, target)
        return cls(shares * _HIGHEST_CORRELATION / max(shares.sum(), _HIGHEST_CORRELATION))

    def __call__(self, distance_km: np.ndarray) -> np.ndarray:
        total = np.zeros(np.shape(distance_km))
        for share, range_km in zip(self.shares, _RANGES_KM, strict=True):
            if share:
                total += share * np.exp(-distance_km / range_km)
        return total


def _sum_by_distance(scores: np.ndarray, positions: np.ndarray) -> _DistanceClasses:
    present = np.isfinite(scores).astype(float)
    filled = np.nan_to_num(scores)
    gauge_pairs = np.triu_indices(len(scores), 1)
    common_years = (present @ present.T)[gauge_pairs]
    products = (filled @ filled.T)[gauge_pairs]
    apart = distances(positions, positions)[gauge_pairs]

    classes = np.digitize(apart, _DISTANCE_CLASSES)
    pairs = np.bincount(classes, weights=common_years)
    seen = pairs > 0
    return _DistanceClasses(
        pairs=pairs[seen],
        products=np.bincount(classes, weights=products)[seen],
        distances=np.bincount(classes, weights=common_years * apart)[seen],
    )


def _few_enough_to_pair(positions: np.ndarray) -> np.ndarray:
    """Every so many gauges, sorted by position so that the choice does not depend on their order."""
    step = math.ceil(len(positions) / _MOST_GAUGES_PAIRED)
    return np.lexsort(positions.T)[::step]


def normal_scores(ranks: pd.DataFrame, gauges: pd.Series) -> np.ndarray:
    """Each ranked flood as a normal score: (gauge, year), with NaN gaps.

    Rank r among n has the score Φ⁻¹((r - 3/8) / (n + 1/4)), and each gauge's scores are then standardised. A very
    short record has none.

    References
    ----------
    Blom (1958), Statistical estimates and transformed beta-variables.
    """
    plotting_positions = (ranks["rank"] - 0.375) / (ranks["length"] + 0.25)
    scores = pd.Series(special.ndtri(plotting_positions), index=ranks.index, dtype=float)
    by_site = scores.groupby(ranks["site"])
    standardised = (scores - by_site.transform("mean")) / by_site.transform("std", ddof=0)
    return _by_gauge_and_year(ranks, standardised.where(ranks["length"] >= _FEWEST_YEARS), gauges, gap=np.nan)


def _by_gauge_and_year(floods: pd.DataFrame, values: pd.Series | float, gauges: pd.Series, gap: float) -> np.ndarray:
    entries = floods.assign(entry=values)
    table = entries.pivot_table(values="entry", index="site", columns="year", aggfunc="first", dropna=False)
    return table.reindex(gauges).fillna(gap).to_numpy(dtype=float)


def _time_basis(present: np.ndarray, years: pd.Series, link: Link) -> np.ndarray:
    """A constant and then any terms of a trend, made orthonormal over each gauge's own years: (term, gauge, year).

    ``present`` is (gauge, year), with a column for each distinct one of ``years``. A term is zero in the gaps, and at
    a gauge whose years cannot tell it from the earlier terms.
    """
    columns = [np.ones(present.shape[1])]
    if isinstance(link, TrendLink):
        columns += list((link.terms.in_past_years(np.unique(years)) / link.terms.sd).T)
    basis: list[np.ndarray] = []
    for column in columns:
        rest = present * column
        for earlier in basis:
            rest = rest - earlier * (rest * earlier).sum(axis=1, keepdims=True)
        norms = np.linalg.norm(rest, axis=1, keepdims=True)
        basis.append(np.divide(rest, norms, out=np.zeros(rest.shape), where=norms > _LEAST_NORM))
    return np.array(basis)


def _without_trend(scores: np.ndarray, years: pd.Series, link: TrendLink) -> np.ndarray:
    """The standardised residuals of each gauge's scores, lest a trend that gauges share pass for shared storms."""
    present = np.isfinite(scores)
    basis = _time_basis(present, years, link)
    filled = np.nan_to_num(scores)
    residuals = filled - (basis * (basis * filled).sum(axis=2, keepdims=True)).sum(axis=0)
    sd = np.sqrt((residuals**2).sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1))
    return np.divide(residuals, sd, out=np.full(scores.shape, np.nan), where=present & (sd > _LEAST_NORM))


class Storms:
    """The dependence of the gauges' evidence, as the fast engine takes it.

    One flood's score, the gradient of its log-likelihood, is a function of its normal score z, which is expanded in
    Hermite polynomials. By Mehler's formula the terms of order m at two gauges have correlation rho^m, and terms of
    different orders have none. Over records of n_i and n_j years, of which n_ij are common, that becomes
    rho^m n_ij / sqrt(n_i n_j).

    The score of a trend's slope weights each year by φ_i(t), its term made orthonormal over the gauge's years. Each
    term so adds components with the correlation rho^m Σ_t φ_i(t) φ_j(t). That between one gauge's slope and another's
    level, which only records of different periods have, is left out.

    Parameters
    ----------
    gauges, positions
        The gauges' ids, and their places in km.
    ranks
        The floods from which rho is estimated, as `ranked_floods` gives them.
    systematic
        The ``site`` and ``year`` of every flood that is not historical, from which the years are counted.
    link
        The family, and its latent parameters.
    thresholds
        The flow at each gauge below which floods are censored, or zero.

    References
    ----------
    Lancaster (1957), Some properties of the bivariate normal distribution considered in the form of a contingency
    table, for the correlation of Hermite polynomials.
    """

    def __init__(
        self,
        *,
        gauges: pd.Series,
        positions: np.ndarray,
        ranks: pd.DataFrame,
        systematic: pd.DataFrame,
        link: Link,
        thresholds: np.ndarray,
    ) -> None:
        self.positions = positions
        self._trend = link if isinstance(link, TrendLink) else None
        self._link = link if self._trend is None else self._trend.steady
        scores = normal_scores(ranks, gauges)
        if self._trend is not None:
            scores = _without_trend(scores, ranks["year"], self._trend)
        self.between = StormCorrelation.estimate(scores, positions)
        self._thresholds = thresholds
        lengths = systematic["site"].value_counts().reindex(gauges).fillna(1).to_numpy(dtype=float)
        present = _by_gauge_and_year(systematic.dropna(subset="year"), 1.0, gauges, gap=0.0)
        # (term, gauge, year). For the constant, the product of two gauges' rows is n_ij / sqrt(n_i n_j).
        dated_share = present.sum(axis=1) / lengths
        self._year_weights = _time_basis(present, systematic["year"], link) * np.sqrt(dated_share)[:, None]

    def correlation(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Between two sets of gauges: (component, row, column). The components are the orders of each term in turn."""
        rho = self.between(distances(self.positions[rows], self.positions[columns]))
        components = []
        for weights in self._year_weights:
            components.append(rho * (weights[rows] @ weights[columns].T))
            for _ in _ORDERS[1:]:
                components.append(components[-1] * rho)
        return np.stack(components)

    def shared_fractions(self) -> np.ndarray:
        """The diagonal of `correlation`, the part of its variance that a gauge shares: (gauge, component)."""
        dated_shares = (self._year_weights**2).sum(axis=2, keepdims=True)
        return np.hstack(list(dated_shares * self.between.shares.sum() ** _ORDERS))

    def loadings(self, values: np.ndarray) -> np.ndarray:
        """(gauge, latent parameter, component). A slope has the loadings of its parameter, on its own term."""
        steady_count = len(self._link.parameters)
        steady = self._steady_loadings(values[:, :steady_count])
        if self._trend is None:
            return steady
        loadings = np.zeros((*values.shape, len(self._year_weights), _ORDERS.size))
        loadings[:, :steady_count, 0] = steady
        for number, slope in enumerate(self._trend.slopes, start=steady_count):
            loadings[:, number, 1 + slope.term] = steady[:, self._link.parameters.index(slope.parameter)]
        return loadings.reshape(*values.shape, -1)

    def _steady_loadings(self, values: np.ndarray) -> np.ndarray:
        """The Hermite coefficients of each gauge's score, made orthonormal in the order of the parameters.

        That of order m is E[score(z) He_m(z)] / sqrt(m!). ``values`` are the latent ones, (gauge, parameter), and the
        result is (gauge, parameter, order).
        """
        scores = np.nan_to_num(self._scores_at_nodes(values), posinf=0.0, neginf=0.0)
        hermite = special.eval_hermitenorm(_ORDERS, _NORMAL_NODES[:, None]) / np.sqrt(special.factorial(_ORDERS))
        normal_weights = special.softmax(-(_NORMAL_NODES**2) / 2)
        coefficients = (scores * normal_weights) @ hermite
        basis, triangle = np.linalg.qr(coefficients.swapaxes(1, 2))
        # QR leaves the sign of each vector open, and it must agree between gauges.
        signs = np.where(np.diagonal(triangle, axis1=1, axis2=2) < 0, -1.0, 1.0)
        return basis.swapaxes(1, 2) * signs[:, :, None]

    def _scores_at_nodes(self, values: np.ndarray) -> np.ndarray:
        """One flood's score, up to a constant factor, by central differences: (gauge, parameter, node)."""
        family = self._link.family
        threshold = self._thresholds[:, None]
        latent = values.T[:, :, None]
        flows = family.ppf(special.ndtr(_NORMAL_NODES), *self._link.natural(*latent))

        def loglik(moved: np.ndarray) -> np.ndarray:
            parameters = self._link.natural(*moved)
            return np.where(flows > threshold, family.logpdf(flows, *parameters), family.logcdf(threshold, *parameters))

        steps = _DIFFERENCE_STEP * np.eye(len(latent))[:, :, None, None]
        with np.errstate(all="ignore"):
            return np.stack([loglik(latent + step) - loglik(latent - step) for step in steps], axis=1)

    def design_effect(self) -> float:
        """The variance of a mean over the gauges, as a multiple of what it would be with no shared storms.

        For N gauges it is 1 + (N - 1) r, where r is the mean correlation of order 1 over their pairs.

        References
        ----------
        Kish (1965), Survey sampling.
        """
        rows = _few_enough_to_pair(self.positions)
        first_order = self.correlation(rows, rows)[0]
        between_gauges = first_order[np.triu_indices(len(rows), 1)]
        return 1 + (len(self.positions) - 1) * float(between_gauges.mean())

    def are_evident(self) -> bool:
        """Whether the design effect is beyond chance. With independent gauges and n years its SD is sqrt(2 / n)."""
        years = np.count_nonzero(self._year_weights[0]) / len(self.positions)
        if not years:
            return False
        chance_sd = np.sqrt(2 / years)
        return self.design_effect() > 1 + max(_LEAST_MATERIAL_EXCESS, 3 * chance_sd)
