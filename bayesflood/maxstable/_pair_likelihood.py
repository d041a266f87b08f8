"""The pairwise likelihood of a max-stable model and its derivatives, which `_pairwise` maximises.

The joint density of many sites is out of reach, so the log densities of all pairs (`_pair_density`) are added up as if
the pairs were independent.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesflood.distributions import gev
from bayesflood.maxstable._pair_density import log_density
from bayesflood.maxstable._processes import Process
from bayesflood.maxstable._ranks import moved_pairs, rank_shifts
from bayesflood.maxstable.layout import Layout
from bayesflood.maxstable.summaries import uniform_margins
from bayesflood.priors import Fixed

# Pairs are taken in blocks of about this many pair-years, whose arrays fit in the processor's cache.
_ENTRIES_AT_ONCE = 12_000
_DIFFERENCE_STEP = 1e-3

# These keep every value finite and valid, wherever the optimiser steps.
_FURTHEST_COORDINATE = 25
_LARGEST_SMOOTH = 40
_LEAST_SEPARATION = 1e-14
_LARGEST_LOG_FRECHET = 30
_LOG_OF_IMPOSSIBLE = -1e3

Nudge = tuple[float, float]
"""What to add to the log Fréchet values of each pair's first site, and of its second."""


class Derivatives(NamedTuple):
    value: np.ndarray
    gradient: np.ndarray
    """Shaped (coordinate, ...)."""
    hessian: np.ndarray
    """Shaped (coordinate, coordinate, ...)."""


def derivatives(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> Derivatives:
    """Of an array-valued function, by central differences."""
    steps = _DIFFERENCE_STEP * np.eye(point.size)
    value = function(point)
    up = np.array([function(point + step) for step in steps])
    down = np.array([function(point - step) for step in steps])
    along_axes = up + down - 2 * value

    second_differences = np.empty((point.size, point.size, *np.shape(value)))
    second_differences[np.diag_indices(point.size)] = along_axes
    for i, j in combinations(range(point.size), 2):
        # Along the diagonal of two axes, the second derivative is f_ii + 2 f_ij + f_jj.
        along_diagonal = function(point + steps[i] + steps[j]) + function(point - steps[i] - steps[j]) - 2 * value
        second_differences[i, j] = second_differences[j, i] = (along_diagonal - along_axes[i] - along_axes[j]) / 2
    return Derivatives(
        value=value, gradient=(up - down) / (2 * _DIFFERENCE_STEP), hessian=second_differences / _DIFFERENCE_STEP**2
    )


class Expansion(NamedTuple):
    """The log-likelihood about one point, to second order."""

    loglik: float
    scores: np.ndarray
    """Each year's gradient, shaped (coordinate, year)."""
    hessian: np.ndarray
    yearly_hessians: np.ndarray | None = None
    """With response surfaces, each year's part of it, shaped (coordinate, coordinate, year)."""


class PairwiseLikelihood:
    """The sum of log f(z_i, z_j) over the pairs of sites i < j, and over the years that both have.

    A ``point`` has an unbounded coordinate for each free parameter, in the order of ``names``.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.names = [name for name, prior in layout.priors.items() if not isinstance(prior, Fixed)]

        present = layout.present
        usable = (layout.distance > 0) & (present @ present.T > 0)
        self._first, self._second = np.nonzero(np.triu(usable, 1))
        self.shared = present[self._first] * present[self._second]

        # Any value would do in the gaps, which `shared` masks.
        uniform = np.where(present, uniform_margins(layout.values, present), 0.5)
        self._uniform = uniform
        self._log_frechet_of_ranks = -np.log(-np.log(uniform))

    def values(self, point: np.ndarray) -> dict[str, float]:
        """Every parameter at this point, the fixed ones included."""
        coordinates = dict(zip(self.names, np.clip(point, -_FURTHEST_COORDINATE, _FURTHEST_COORDINATE), strict=True))
        return {name: self._value(name, coordinates.get(name)) for name in self._layout.priors}

    def _value(self, name: str, coordinate: float | None) -> float:
        """Zero maps to the prior's median; or, for a parameter with two bounds, to half way between them."""
        prior = self._layout.priors[name]
        median = float(prior.from_normal_score(0.0))
        if coordinate is None:
            return median
        low, high = self._layout.bounds(name)
        if math.isinf(low):
            width = float(prior.from_normal_score(1.0)) - median
            return median + coordinate * width
        if math.isinf(high):
            if name == "smooth":
                coordinate = min(coordinate, math.log(_LARGEST_SMOOTH / median))
            return median * math.exp(coordinate)
        return low + (high - low) * special.expit(coordinate)

    def process(self, point: np.ndarray) -> Process:
        """The process at this point."""
        return self._layout.process(self.values(point))

    def _dependence(self, process: Process) -> np.ndarray:
        """(2, pair): the logs of the separation and of the degrees of freedom, which only Student storms use."""
        points = process.stretched(self._layout.points)
        distance = np.linalg.norm(points[self._first] - points[self._second], axis=1)
        separation = np.maximum(process.separation(distance), _LEAST_SEPARATION)
        degrees = np.full(separation.size, process.degrees_of_freedom or 1.0)
        return np.log([separation, degrees])

    def _terms(
        self, log_frechet: np.ndarray, dependence: np.ndarray, student: bool, nudge: Nudge = (0, 0)
    ) -> np.ndarray:
        """(pair, year): the log densities, and zero where either site has a gap."""
        log_separation, log_degrees = dependence
        degrees = math.exp(log_degrees[0]) if student else 0.0
        terms = np.empty(self.shared.shape)
        pairs_at_once = max(1, _ENTRIES_AT_ONCE // log_frechet.shape[1])
        with np.errstate(all="ignore"):
            for start in range(0, len(terms), pairs_at_once):
                block = slice(start, start + pairs_at_once)
                first = log_frechet[self._first[block]] + nudge[0]
                second = log_frechet[self._second[block]] + nudge[1]
                terms[block] = log_density(first, second, np.exp(log_separation[block, None]), degrees)
        return np.nan_to_num(terms, nan=_LOG_OF_IMPOSSIBLE, neginf=_LOG_OF_IMPOSSIBLE, copy=False) * self.shared

    def loglik(self, process: Process) -> float:
        """The log-likelihood on rank margins."""
        student = process.degrees_of_freedom > 0
        return float(self._terms(self._log_frechet_of_ranks, self._dependence(process), student).sum())

    def _yearly_with_margins(self, point: np.ndarray) -> np.ndarray:
        """Each year's log-likelihood of the flows themselves.

        A flow with the GEV distribution G and density g has the unit Fréchet value z = -1 / log G, and the Jacobian
        z² g / G.
        """
        layout = self._layout
        values = self.values(point)
        margins = [by_site[:, None] for by_site in layout.margins(values, layout.designs)]
        with np.errstate(all="ignore"):
            log_cdf = gev.logcdf(layout.values, *margins)
            log_frechet = -np.log(-log_cdf)
            log_jacobian = gev.logpdf(layout.values, *margins) - log_cdf + 2 * log_frechet
        log_jacobian = np.where(np.isfinite(log_jacobian), log_jacobian, _LOG_OF_IMPOSSIBLE)
        log_frechet = np.nan_to_num(log_frechet, posinf=_LARGEST_LOG_FRECHET, neginf=-_LARGEST_LOG_FRECHET)

        process = layout.process(values)
        terms = self._terms(log_frechet, self._dependence(process), student=process.degrees_of_freedom > 0)
        jacobians = (log_jacobian[self._first] + log_jacobian[self._second]) * self.shared
        return (terms + jacobians).sum(axis=0)

    def expand(self, point: np.ndarray) -> Expansion:
        """The log-likelihood and its derivatives at this point."""
        if not self._layout.terms:
            return self._expand_on_ranks(point)
        yearly = derivatives(self._yearly_with_margins, point)
        return Expansion(
            loglik=float(yearly.value.sum()),
            scores=yearly.gradient,
            hessian=yearly.hessian.sum(axis=-1),
            yearly_hessians=yearly.hessian,
        )

    def _expand_on_ranks(self, point: np.ndarray) -> Expansion:
        """By the chain rule, so that a few passes over the data serve all the parameters.

        A pair's term t depends on the coordinates i and j only through its `_dependence` d, of two numbers at most:

            t_i = sum over a of t_a d_ai
            t_ij = sum over a and b of d_ai t_ab d_bj + sum over a of t_a d_aij
        """
        dependence, terms = self._links_of_chain(point)
        varying = len(terms.gradient)
        slopes = dependence.gradient[:, :varying]
        curvatures = dependence.hessian[:, :, :varying]
        # The index p runs over the pairs.
        hessian = np.einsum("iap,abp,jbp->ij", slopes, terms.hessian.sum(axis=-1), slopes)
        hessian += np.einsum("ijap,ap->ij", curvatures, terms.gradient.sum(axis=-1))
        scores = np.tensordot(slopes, terms.gradient, axes=2)
        return Expansion(loglik=float(terms.value.sum()), scores=scores, hessian=hessian)

    def _links_of_chain(self, point: np.ndarray, nudge: Nudge = (0, 0)) -> tuple[Derivatives, Derivatives]:
        """The derivatives of each pair's dependence in the coordinates, and of its terms in that dependence."""
        student = self.process(point).degrees_of_freedom > 0
        varying = 2 if "df" in self.names else 1
        dependence = derivatives(lambda nearby: self._dependence(self.process(nearby)), point)

        def shifted_terms(shift: np.ndarray) -> np.ndarray:
            shifted = dependence.value.copy()
            shifted[:varying] += shift[:, None]
            return self._terms(self._log_frechet_of_ranks, shifted, student, nudge)

        return dependence, derivatives(shifted_terms, np.zeros(varying))

    def scores_through_ranks(self, point: np.ndarray) -> np.ndarray:
        """(coordinate, year): what each year adds to the other years' scores, by moving their ranks.

        With l the log Fréchet value of a rank, and l' the same when the floods are ranked without year t, that year
        adds, over the sites i and the other years s,

            Σ_i Σ_s (∂ score_s / ∂ l_is) (l_is - l'_is)

        It is the jackknife's form of the published correction, which is a little too small in short records.

        References
        ----------
        Genest, Ghoudi and Rivest (1995), A semiparametric estimation procedure of dependence parameters in
        multivariate families of distributions.
        """
        uniform, present = self._uniform, self._layout.present > 0
        dependence, terms = self._links_of_chain(point)
        slopes = dependence.gradient[:, : len(terms.gradient)]
        by_log_frechet = np.zeros((*uniform.shape, point.size))
        for sites, nudge in ((self._first, (_DIFFERENCE_STEP, 0)), (self._second, (0, _DIFFERENCE_STEP))):
            _, nudged = self._links_of_chain(point, nudge)
            change = (nudged.gradient - terms.gradient) / _DIFFERENCE_STEP
            np.add.at(by_log_frechet, sites, np.einsum("cap,aps->psc", slopes, change))

        added = np.zeros(by_log_frechet.shape[1:])
        for of_site, has_year, derivative in zip(uniform, present, by_log_frechet, strict=True):
            added[has_year] += rank_shifts(of_site[has_year]) @ derivative[has_year]
        return added.T

    def drift_through_ranks(self, point: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The jackknife's estimate of the mean of the total score, which would be zero if the margins were known.

        Ranks add noise to each site, which looks like roughness of the field. With l and l' as in
        `scores_through_ranks`, and the ``scores`` at this point, the drift is

            Σ_t Σ_s (score_s(l') - score_s(l))

        Leaving a year out moves a rank in one of four ways, so the years t are counted and need not be gone through.
        """
        student = self.process(point).degrees_of_freedom > 0
        varying = 2 if "df" in self.names else 1
        dependence = derivatives(lambda nearby: self._dependence(self.process(nearby)), point)
        separation, degrees = np.exp(dependence.value)
        present = self._layout.present > 0

        by_pair = np.zeros((varying, separation.size))
        for year in range(present.shape[1]):
            pairs = np.flatnonzero(self.shared[:, year])
            first, second, row, count = moved_pairs(
                self._uniform, present, year, self._first[pairs], self._second[pairs]
            )
            slopes = _slopes_of_density(first, second, separation[pairs[row]], degrees[0] if student else 0.0, varying)
            by_pair[:, pairs] += [np.bincount(row, slope * count, pairs.size) for slope in slopes]
        moved_scores = np.tensordot(dependence.gradient[:, :varying], by_pair, axes=2)
        return moved_scores - (present.shape[1] - 1) * scores.sum(axis=1)


def _slopes_of_density(
    first: np.ndarray, second: np.ndarray, separation: np.ndarray, degrees: float, varying: int
) -> np.ndarray:
    """Those of `log_density` in the log of the separation and, if two things vary, in that of the degrees."""
    slopes = []
    with np.errstate(all="ignore"):
        for wider, more in np.exp(_DIFFERENCE_STEP * np.eye(2)[:varying]):
            up = log_density(first, second, separation * wider, degrees * more)
            down = log_density(first, second, separation / wider, degrees / more)
            slopes.append((up - down) / (2 * _DIFFERENCE_STEP))
    return np.nan_to_num(slopes)
