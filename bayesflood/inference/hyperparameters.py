"""The posterior of one field's hyperparameters, given Gaussian evidence about each site.

The work is done on normal scores of the priors, where the prior is standard normal and has no edges.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesflood.inference.covariance import Covariance
from bayesflood.inference.diagnostics import rhat_and_ess

_DEGREES = 7.0
_POINTS_PER_COMPONENT_AND_AXIS = 12
_MOST_COMPONENTS = 6
_MOST_THINNING, _LEAST_MOVES, _LEAST_EFFECTIVE = 10, 0.7, 0.25


@dataclass(frozen=True)
class Target:
    """The log posterior of the scores, when site i is seen as ``observed[i]`` with variance ``noise[i]``."""

    covariance: Covariance
    observed: np.ndarray
    noise: np.ndarray

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        field = self.covariance.field
        residual = self.observed - field.mean
        evidence = np.full(len(scores), -1e300)
        for i, theta in enumerate(field.theta(scores)):
            try:
                evidence[i] = self.covariance.log_evidence(theta, self.noise, residual)
            except np.linalg.LinAlgError:
                continue
        return evidence - 0.5 * (scores**2).sum(axis=1)

    def gradient(self, scores: np.ndarray) -> np.ndarray:
        field = self.covariance.field
        theta, nearby = field.theta(scores), field.theta(scores + 1e-4 * np.eye(scores.size))
        return self.covariance.slopes(theta, nearby, self.noise, self.observed - field.mean) / 1e-4 - scores


def find_mode(target: Target, start: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode by BFGS, and its running estimate of the curvature, which warms the next search."""
    if not start.size:
        return start, precision
    point, value, gradient = start, target(start[None])[0], target.gradient(start)
    for _ in range(60):
        step = np.linalg.solve(precision, gradient)
        if gradient @ step < 0.1:
            break
        step /= max(1.0, np.abs(step).max())
        for _ in range(12):
            if (reached := target((point + step)[None])[0]) > value + 0.1 * gradient @ step:
                break
            step /= 3
        else:
            break
        point, value = point + step, reached
        previous, gradient = gradient, target.gradient(point)
        change, pushed = previous - gradient, precision @ step
        if change @ step > 1e-10:
            precision = (
                precision + np.outer(change, change) / (change @ step) - np.outer(pushed, pushed) / (step @ pushed)
            )
    return point, precision


def laplace_covariance(target: Target, mode: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Curvature from differences about one posterior SD apart, and never much wider than the prior."""
    sizes, axes = np.linalg.eigh(precision)
    # The symmetric root, since rounding can turn the axes themselves where two sizes are equal.
    steps = (axes / np.sqrt(np.maximum(sizes, 1.0))) @ axes.T * 0.5
    first, second = np.triu_indices(mode.size, 1)
    centre = target(mode[None])[0]
    up, down = target(mode + steps), target(mode - steps)
    curvature = np.diag(2 * centre - up - down)
    curvature[first, second] = up[first] + up[second] - centre - target(mode + steps[first] + steps[second])
    curvature[second, first] = curvature[first, second]
    inverse_steps = np.linalg.inv(steps)
    sizes, axes = np.linalg.eigh(inverse_steps @ curvature @ inverse_steps.T)
    return (axes / np.maximum(sizes, 0.8)) @ axes.T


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

    def explore(self, target: Target, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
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
    sampler: AdaptiveSampler, target: Target, chains: int, length: int, rng: np.random.Generator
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
        for proposed, weights, hurdle in zip(
            points.reshape(length, chains, -1), log_weights.reshape(length, chains), hurdles, strict=True
        ):
            accepted = weights - current_weights > hurdle
            current = np.where(accepted[:, None], proposed, current)
            current_weights = np.where(accepted, weights, current_weights)
            visited.append(current)
        states = np.stack(visited[thin - 1 :: thin], axis=1)
        # A state that the chain has not left counts for nothing, whatever a noisy ESS of few states says.
        moved = np.any(states[:, 1:] != states[:, :-1], axis=2).sum() / max(chains * (length - 1), 1)
        effective = np.nanmin(rhat_and_ess(states)[1], initial=np.inf)
        if length == 1 or (moved >= _LEAST_MOVES and effective >= _LEAST_EFFECTIVE * chains * length):
            break
        if thin % 2 == 0:
            sampler.adapt(rng)
            current_weights = target(current) - sampler.proposal.logpdf(current)
    return states
