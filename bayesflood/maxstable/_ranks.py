"""How the sites' ranks move when one year is left out, from which `_pair_likelihood` finds their error and bias."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


def rank_shifts(uniform: np.ndarray) -> np.ndarray:
    """(year left out, year): how much one site's log Fréchet values fall, from its ranks over their count plus one."""
    count = uniform.size
    # One for a year that lies below, and a half for a tie.
    ranks_lost = (1 + np.sign(uniform - uniform[:, None])) / 2
    without = (uniform * (count + 1) - ranks_lost) / count
    np.fill_diagonal(without, uniform)
    return np.log(np.log(without) / np.log(uniform))


class MovedPairs(NamedTuple):
    """Each different pair of log Fréchet values that one year's pairs take, as the other years are left out in turn."""

    first: np.ndarray
    second: np.ndarray
    pair: np.ndarray
    """Which of the pairs takes these values."""
    times: np.ndarray
    """For how many of the other years it does."""


def moved_pairs(
    uniform: np.ndarray, present: np.ndarray, year: int, first: np.ndarray, second: np.ndarray
) -> MovedPairs:
    """For the pairs of the sites ``first`` and ``second``, given (site, year) the ranks over their count plus one.

    The year left out moves a flood's rank in one of four ways: it is higher, tied, lower, or a gap at that site.
    """
    own = uniform[:, [year]]
    count = present.sum(axis=1, keepdims=True)
    moved = np.hstack([(own * (count + 1) - np.array([0, 0.5, 1])) / count, own])
    higher, tied, lower = present & (uniform > own), present & (uniform == own), present & (uniform < own)
    # (site, move, other year): whether leaving out that year makes that move.
    made_by = np.delete(np.stack([higher, tied, lower, ~present], axis=1), year, axis=2).astype(float)
    # The largest flood has no higher year, nor the smallest a lower one. Any value would do for such a move.
    log_frechet = -np.log(-np.log(np.where(made_by.any(axis=2), moved, own)))

    times = np.tensordot(made_by, made_by, axes=(2, 2))[first, :, second, :]
    pair, move_of_first, move_of_second = np.nonzero(times)
    return MovedPairs(
        first=log_frechet[first[pair], move_of_first],
        second=log_frechet[second[pair], move_of_second],
        pair=pair,
        times=times[pair, move_of_first, move_of_second],
    )
