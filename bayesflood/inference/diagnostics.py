"""Rank-normalised R-hat and bulk ESS (Vehtari et al. 2021) for many quantities at once.

They give ArviZ's numbers without its import time, which would be half of a fast fit's.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, special

_AT_ONCE = 64


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and bulk ESS of each quantity in ``draws``, shaped (chain, draw, quantity)."""
    rhat, ess = np.full((2, draws.shape[-1]), np.nan)
    if draws.shape[1] < 4:
        return rhat, ess
    half = draws.shape[1] // 2
    for start in range(0, draws.shape[-1], _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        chains = np.moveaxis(draws[..., part], -1, 0)
        chains = np.concatenate([chains[..., :half], chains[..., -half:]], axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = _normal_scores(chains)
            folded = _normal_scores(np.abs(chains - np.median(chains, axis=(1, 2), keepdims=True)))
            rhat[part], ess[part] = np.fmax(_rhat(scores), _rhat(folded)), _ess(scores)
    return rhat, ess


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    flat = chains.reshape(len(chains), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    # Ties share the mean of their first and last positions.
    step = np.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 1)), constant_values=True)
    position = np.arange(size)
    first = np.maximum.accumulate(np.where(step[:, :-1], position, 0), axis=1)
    last = np.minimum.accumulate(np.where(step[:, 1:], position, size)[:, ::-1], axis=1)[:, ::-1]
    by_half_rank = special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, by_half_rank[first + last], axis=1)
    return scores.reshape(chains.shape)


def _rhat(chains: np.ndarray) -> np.ndarray:
    length = chains.shape[-1]
    within = chains.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(chains.mean(axis=2).var(axis=1, ddof=1) / within + (length - 1) / length)


def _ess(chains: np.ndarray) -> np.ndarray:
    _, count, length = chains.shape
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(chains - chains.mean(axis=2, keepdims=True), padded)
    autocovariance = fft.irfft((np.abs(spectrum) ** 2).mean(axis=1), padded)[:, :length] / length
    within = autocovariance[:, :1] * length / (length - 1)
    total = autocovariance[:, :1] + chains.mean(axis=2).var(axis=1, ddof=1)[:, None]
    correlation = 1 - (within - autocovariance) / total
    correlation[:, 0] = 1
    # Geyer's rule: sum pairs of lags while they are positive, forced to decrease.
    usable = max((length - 3) // 2, 0)
    pairs = correlation[:, 0 : 2 * usable : 2] + correlation[:, 1 : 2 * usable : 2]
    positive = np.logical_and.accumulate(pairs > 0, axis=1)
    next_lag = np.take_along_axis(correlation, 2 * positive.sum(axis=1, keepdims=True), axis=1)[:, 0]
    time = -1 + 2 * (np.minimum.accumulate(pairs, axis=1) * positive).sum(axis=1) + np.maximum(next_lag, 0)
    return count * length / np.maximum(time, 1 / np.log10(count * length))
