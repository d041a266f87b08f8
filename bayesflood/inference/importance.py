"""Sampling a density of few dimensions with no gradient: a learned proposal, then independence Metropolis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesflood.inference.diagnostics import rhat_and_ess

LogDensity = Callable[[np.ndarray], np.ndarray]
"""From points (n, dimension) to their finite log densities, up to a constant."""

_DEGREES = 7.0
_POINTS_PER_COMPONENT_AND_AXIS = 12
_MOST_COMPONENTS = 6
_MOST_THINNING = 10


@dataclass(frozen=True)
class Mixture:
    """Student components, whose heavy tails keep the importance weights bounded."""

    shares: np.ndarray
    means: np.ndarray
    factors: np.ndarray

    @classmethod
    def single(cls, mean: np.ndarray, covariance: np.ndarray) -> Mixture:
        return cls(np.ones(1), mean[None], np.linalg.cholesky(covariance)[None])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(self.shares.size, count, p=self.shares)
        normal = rng.standard_normal((count, self.means.shape[1], 1))
        stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        return self.means[which] + (self.factors[which] @ normal)[..., 0] * stretch

    def log_joint(self, points: np.ndarray) -> np.ndarray:
        """The log of each component's share times its density, up to one constant."""
        white = np.linalg.inv(self.factors) @ (points.T - self.means[:, :, None])
        log_scale = np.log(np.einsum("cii->ci", self.factors)).sum(axis=1)
        log_kernel = -0.5 * (_DEGREES + points.shape[1]) * np.log1p((white**2).sum(axis=1) / _DEGREES)
        return (np.log(self.shares) - log_scale)[:, None] + log_kernel

    def logpdf(self, points: np.ndarray) -> np.ndarray:
        return special.logsumexp(self.log_joint(points), axis=0)


class AdaptiveSampler:
    """Adaptive multiple importance sampling (Cornuet et al. 2012), which learns a proposal for Metropolis."""

    def __init__(self, mode: np.ndarray, covariance: np.ndarray) -> None:
        self._mode, self._laplace = mode, covariance
        self.proposal = Mixture.single(mode, covariance)
        self._history: list[tuple[Mixture, int]] = []
        self._points, self._log_target = np.empty((0, mode.size)), np.empty(0)

    def explore(self, target: LogDensity, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate fresh proposals, and return them with their log importance weights."""
        points = self.proposal.draw(count, rng)
        values = target(points)
        self._history.append((self.proposal, count))
        self._points, self._log_target = (np.vstack([self._points, points]), np.append(self._log_target, values))
        return points, values - self.proposal.logpdf(points)

    def _weights(self) -> np.ndarray:
        log_proposal = special.logsumexp([m.logpdf(self._points) + np.log(n) for m, n in self._history], axis=0)
        weights = special.softmax(self._log_target - log_proposal)
        weights = np.minimum(weights, weights.size**-0.5)
        return weights / weights.sum()

    def resample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A small sample that stands for the posterior so far."""
        totals = np.cumsum(self._weights())
        return self._points[np.searchsorted(totals, (np.arange(count) + rng.random()) / count * totals[-1])]

    def adapt(self, rng: np.random.Generator) -> None:
        """Refit the proposal by weighted EM, with as many components as the effective points can bear."""
        points, weights = self._points, self._weights()
        size, effective = points.shape[1], 1 / (weights @ weights)
        count = int(np.clip(effective / (_POINTS_PER_COMPONENT_AND_AXIS * size), 1, _MOST_COMPONENTS))

        def fit(membership: np.ndarray, anchor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            mass = membership * weights * effective + 1e-12
            totals = mass.sum(axis=1)
            means = mass @ points / totals[:, None]
            centred = points - means[:, None]
            scatter = (centred * mass[:, :, None]).swapaxes(1, 2) @ centred
            # A few imaginary points at the anchor keep a thinly supported component from collapsing.
            return totals + 1, means, (scatter + 2 * size * anchor) / (totals + 2 * size)[:, None, None]

        _, means, covariances = fit(np.ones((1, len(points))), self._laplace)
        overall = covariances[0]
        mixture = Mixture.single(means[0], overall * 0.85)
        if count > 1:
            centres = points[rng.choice(len(points), count, replace=False, p=weights)]
            mixture = Mixture(np.full(count, 1 / count), centres, np.repeat(mixture.factors, count, axis=0))
            for _ in range(15):
                totals, means, covariances = fit(special.softmax(mixture.log_joint(points), axis=0), overall * 0.6)
                mixture = Mixture(totals / totals.sum(), means, np.linalg.cholesky(covariances * 0.85))
        self.proposal = mixture


def metropolis(
    sampler: AdaptiveSampler,
    target: LogDensity,
    chains: int,
    length: int,
    rng: np.random.Generator,
    least_moves: float = 0.7,
    least_effective: float = 0.25,
) -> np.ndarray:
    """Independence Metropolis chains (chain, length, score), run on and thinned until they mix well enough.

    A rejected proposal repeats the state in place, so that an effective sample size sees the repeats.
    """
    current = sampler.resample(chains, rng)
    current_weights = target(current) - sampler.proposal.logpdf(current)
    visited = []
    for thin in range(1, _MOST_THINNING + 1):
        points, log_weights = sampler.explore(target, chains * length, rng)
        hurdles = np.log(rng.random((length, chains)))
        points = np.concatenate([current[None], points.reshape(length, chains, -1)])
        weights = np.vstack([current_weights, log_weights.reshape(length, chains)])
        path = np.transpose([_walk(*chain) for chain in zip(weights.T.tolist(), hurdles.T.tolist(), strict=True)])
        visited.append(points[path, np.arange(chains)])
        current, current_weights = visited[-1][-1], weights[path[-1], np.arange(chains)]
        states = np.concatenate(visited)[thin - 1 :: thin].swapaxes(0, 1)
        # A state that the chain has not left counts for nothing, whatever a noisy ESS of few states says.
        moved = np.any(states[:, 1:] != states[:, :-1], axis=2).sum() / max(chains * (length - 1), 1)
        effective = np.nanmin(rhat_and_ess(states)[1], initial=np.inf)
        if length == 1 or (moved >= least_moves and effective >= least_effective * chains * length):
            break
        if thin % 2 == 0:
            sampler.adapt(rng)
            current_weights = target(current) - sampler.proposal.logpdf(current)
    return states


def _walk(log_weights: list[float], hurdles: list[float]) -> list[int]:
    """The state held after each proposal. State 0 is the start."""
    held, path = 0, []
    for proposed, hurdle in enumerate(hurdles, 1):
        if log_weights[proposed] - log_weights[held] > hurdle:
            held = proposed
        path.append(held)
    return path


def learn(target: LogDensity, size: int, rng: np.random.Generator) -> AdaptiveSampler:
    """Find the mass from a standard start by tempered steps, then fit a mixture to it."""
    count, mean, covariance = 300 * size, np.zeros(size), np.eye(size)
    for _ in range(60):
        proposal = Mixture.single(mean, covariance)
        points = proposal.draw(count, rng)
        log_weights = target(points) - proposal.logpdf(points)
        for power in 0.6 ** np.arange(60):
            weights = special.softmax(power * log_weights)
            if count * (weights @ weights) < 10:
                break
        mean = weights @ points
        covariance = 0.95 * ((points - mean).T * weights) @ (points - mean) + 0.05 * covariance
        if power == 1:
            break
    sampler = AdaptiveSampler(mean, covariance)
    for _ in range(max(2, size - 1)):
        sampler.explore(target, count, rng)
        sampler.adapt(rng)
    return sampler
