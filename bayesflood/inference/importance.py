"""Sampling a density of few dimensions with no gradient: a learned proposal, then independence Metropolis.

`AdaptiveSampler` fits the proposal, starting from a known mode or through `learn`. `metropolis` then draws from the
density itself, so a poor proposal costs time and not accuracy. The fast engine samples each field's hyperparameters
this way, and a model of one site samples all its parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesflood.inference.diagnostics import rhat_and_ess
from bayesflood.inference.mixture import Mixture, fit_mixture

LogDensity = Callable[[np.ndarray], np.ndarray]
"""From points (n, dimension) to their finite log densities, up to a constant."""

_MOST_THINNING = 10
_LEAST_MOVES = 0.7
_LEAST_EFFECTIVE = 0.25

_LEARNING_POINTS_PER_AXIS = 300
_MOST_TEMPERED_STEPS = 60
# Weights are flattened by the first of these powers that leaves more than one point in ten effective.
_POWERS = 0.6 ** np.arange(60)
_MOST_POINTS_PER_EFFECTIVE = 10
# A little of the old covariance stays in each new one, which keeps it positive definite.
_NEW_SHARE = 0.95
_OLD_SHARE = 0.05


class AdaptiveSampler:
    """Adaptive multiple importance sampling, which learns a proposal for Metropolis.

    Every point is kept. If proposal q_r gave n_r of the N points, a point x has the weight p(x) / Σ_r n_r q_r(x), as if
    all came from one mixture. The weights are scaled to sum to 1, cut at 1 / √N so that none rules, and scaled again.

    References
    ----------
    Cornuet et al. (2012), Adaptive multiple importance sampling.
    Ionides (2008), Truncated importance sampling.
    """

    def __init__(self, mode: np.ndarray, covariance: np.ndarray) -> None:
        self.proposal = Mixture.single(mode, covariance)
        self._first_covariance = covariance
        self._history: list[tuple[Mixture, int]] = []
        self._points = np.empty((0, mode.size))
        self._log_target = np.empty(0)

    def explore(self, target: LogDensity, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate fresh proposals, and return them with their log importance weights."""
        points = self.proposal.draw(count, rng)
        log_target = target(points)
        self._history.append((self.proposal, count))
        self._points = np.vstack([self._points, points])
        self._log_target = np.append(self._log_target, log_target)
        return points, log_target - self.proposal.logpdf(points)

    def adapt(self, rng: np.random.Generator) -> None:
        """Refit the proposal to all the points so far."""
        self.proposal = fit_mixture(self._points, self._weights(), self._first_covariance, rng)

    def resample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A small sample that stands for the posterior so far, taken at even steps through the summed weights."""
        totals = np.cumsum(self._weights())
        levels = (np.arange(count) + rng.random()) / count * totals[-1]
        return self._points[np.searchsorted(totals, levels)]

    def explored(self) -> tuple[np.ndarray, np.ndarray]:
        """All the points so far, in order, and the log density at each."""
        return self._points, self._log_target

    def _weights(self) -> np.ndarray:
        by_round = [proposal.logpdf(self._points) + np.log(count) for proposal, count in self._history]
        weights = special.softmax(self._log_target - special.logsumexp(by_round, axis=0))
        weights = np.minimum(weights, weights.size**-0.5)
        return weights / weights.sum()


def learn(target: LogDensity, size: int, rng: np.random.Generator) -> AdaptiveSampler:
    """Find the mass from a standard start by tempered steps, then fit a mixture to it.

    Each step moves the proposal q to the mean and covariance of q (p / q)^power, until the power can be 1.
    """
    count = _LEARNING_POINTS_PER_AXIS * size
    mean = np.zeros(size)
    covariance = np.eye(size)
    for _ in range(_MOST_TEMPERED_STEPS):
        proposal = Mixture.single(mean, covariance)
        points = proposal.draw(count, rng)
        weights, power = _tempered_weights(target(points) - proposal.logpdf(points))
        mean = weights @ points
        centred = points - mean
        covariance = _NEW_SHARE * (centred.T * weights) @ centred + _OLD_SHARE * covariance
        if power == 1:
            break
    sampler = AdaptiveSampler(mean, covariance)
    for _ in range(max(2, size - 1)):
        sampler.explore(target, count, rng)
        sampler.adapt(rng)
    return sampler


def _tempered_weights(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that sum to 1, and the power that they were raised to."""
    for power in _POWERS:
        weights = special.softmax(power * log_weights)
        if weights.size * (weights @ weights) < _MOST_POINTS_PER_EFFECTIVE:
            break
    return weights, power


class Position(NamedTuple):
    """Where each chain stands."""

    points: np.ndarray
    log_weights: np.ndarray

    @classmethod
    def at(cls, points: np.ndarray, target: LogDensity, proposal: Mixture) -> Position:
        """At these points, weighted against this proposal."""
        return cls(points, log_weights=target(points) - proposal.logpdf(points))


def metropolis(
    sampler: AdaptiveSampler,
    target: LogDensity,
    chains: int,
    length: int,
    rng: np.random.Generator,
    least_moves: float = _LEAST_MOVES,
    least_effective: float = _LEAST_EFFECTIVE,
) -> np.ndarray:
    """Independence Metropolis chains (chain, length, score), run on and thinned until they mix well enough.

    A chain at x moves to a proposed x' with probability min(1, w(x') / w(x)), where w = target / proposal. A rejected
    proposal repeats the state in place, so that an effective sample size sees the repeats. The chains mix well enough
    when the share ``least_moves`` of their steps move, and the share ``least_effective`` of their states is effective.

    References
    ----------
    Tierney (1994), Markov chains for exploring posterior distributions.
    """
    position = Position.at(sampler.resample(chains, rng), target, sampler.proposal)
    stretches = []
    for thin in range(1, _MOST_THINNING + 1):
        stretch, position = advance(position, *sampler.explore(target, chains * length, rng), rng)
        stretches.append(stretch)
        states = np.concatenate(stretches)[thin - 1 :: thin].swapaxes(0, 1)
        if length == 1 or mixes_well(states, least_moves, least_effective):
            break
        if thin % 2 == 0:
            sampler.adapt(rng)
            position = Position.at(position.points, target, sampler.proposal)
    return states


def advance(
    start: Position, proposed: np.ndarray, proposed_weights: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, Position]:
    """The next states (step, chain, score), and where they end. No proposal depends on a state, so all come at once."""
    chains = len(start.points)
    length = len(proposed) // chains
    hurdles = np.log(rng.random((length, chains)))
    # Candidate 0 of each chain is its start.
    candidates = np.concatenate([start.points[None], proposed.reshape(length, chains, -1)])
    log_weights = np.vstack([start.log_weights, proposed_weights.reshape(length, chains)])
    paths = [_walk(log_weights[:, chain].tolist(), hurdles[:, chain].tolist()) for chain in range(chains)]
    held = np.transpose(paths)  # (step, chain)
    each_chain = np.arange(chains)
    states = candidates[held, each_chain]
    return states, Position(states[-1], log_weights[held[-1], each_chain])


def _walk(log_weights: list[float], hurdles: list[float]) -> list[int]:
    """The candidate held after each proposal. It takes lists, which a Python loop reads faster than arrays."""
    held = 0
    path = []
    for proposed, hurdle in enumerate(hurdles, start=1):
        if log_weights[proposed] - log_weights[held] > hurdle:
            held = proposed
        path.append(held)
    return path


def mixes_well(
    states: np.ndarray, least_moves: float = _LEAST_MOVES, least_effective: float = _LEAST_EFFECTIVE
) -> bool:
    """Whether these shares of the steps move, and of the states (chain, step, score) are effective."""
    chains, length, _ = states.shape
    # A state that the chain has not left counts for nothing, whatever a noisy ESS of few states says.
    moves = np.any(states[:, 1:] != states[:, :-1], axis=2).sum()
    share_moved = moves / (chains * (length - 1))
    _, ess = rhat_and_ess(states)
    return share_moved >= least_moves and np.nanmin(ess, initial=np.inf) >= least_effective * chains * length
