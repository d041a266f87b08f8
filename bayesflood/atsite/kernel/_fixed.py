"""Selectors of one bandwidth for all the floods. Samples are sorted."""

from __future__ import annotations

import numpy as np

from bayesflood.atsite.kernel._kernels import KERNELS, Kernel
from bayesflood.atsite.kernel._search import Choice, minimise
from bayesflood.errors import DataError, ModelError


def rule_of_thumb(x: np.ndarray, kernel: Kernel) -> Choice:
    quartiles = np.subtract(*np.quantile(x, [0.75, 0.25])) / 1.34
    spread = min(x.std(ddof=1), quartiles or np.inf)
    return Choice(float(kernel.normal_equivalent * 1.06 * spread * x.size**-0.2))


def lscv_score(x: np.ndarray, kernel: Kernel, bandwidths: np.ndarray) -> np.ndarray:
    n, (first, second) = x.size, np.triu_indices(x.size, 1)
    t = (x[second] - x[first]) / bandwidths[:, None]
    roughness = n * kernel.convolution(np.zeros(())) + 2 * kernel.convolution(t).sum(axis=1)
    fit = (kernel.pdf(t) + kernel.pdf(-t) if kernel.name == "ev1" else 2 * kernel.pdf(t)).sum(axis=1)
    return (roughness / n**2 - 2 * fit / (n * (n - 1))) / bandwidths


def lscv(x: np.ndarray, kernel: Kernel) -> Choice:
    n, usual = x.size, float(rule_of_thumb(x, kernel).bandwidth)
    found, _, doubts = minimise(lambda h: lscv_score(x, kernel, h), 0.25 * usual, 1.5 * usual, n, rough=kernel.compact)
    ties = ((x[:, None] == x).sum() - n) // 2
    if kernel.convolution(np.zeros(())) * (n + 2 * ties) * (n - 1) < 4 * ties * n * kernel.pdf(np.zeros(())):
        doubts.append(f"With {ties} tied pairs the criterion has no true minimum. Use bandwidth='rule_of_thumb'.")
    return Choice(found, doubts)


def negative_left_out_loglik(x: np.ndarray, kernel: Kernel, bandwidths: np.ndarray) -> np.ndarray:
    """``bandwidths`` is (candidate, 1 or flood)."""
    widths = bandwidths[:, None]
    others = kernel.pdf((x[:, None] - x) / widths) / widths * ~np.eye(x.size, dtype=bool)
    return -np.log(others.sum(axis=2)).sum(axis=1)


def mlcv(x: np.ndarray, kernel: Kernel) -> Choice:
    usual, gaps = float(rule_of_thumb(x, kernel).bandwidth), np.diff(x, prepend=-np.inf, append=np.inf)
    # The most isolated flood must be within reach of another.
    loneliest = np.minimum(gaps[1:], gaps[:-1]).max()
    low, high = max(0.02 * usual, loneliest if kernel.compact else 0), max(10 * usual, 3 * loneliest)
    found, _, doubts = minimise(
        lambda h: negative_left_out_loglik(x, kernel, h[:, None]), low, high, x.size, rough=kernel.compact
    )
    return Choice(found, doubts)


def adamowski(x: np.ndarray, kernel: Kernel) -> Choice:
    positions, sd = (np.arange(x.size) + 0.75) / (x.size + 0.5), x.std(ddof=1)

    def misfit(h: np.ndarray) -> np.ndarray:
        return ((1 - kernel.sf((x[:, None] - x) / h[:, None, None]).mean(axis=2) - positions) ** 2).sum(axis=1)

    found, _, doubts = minimise(misfit, 2e-5 * sd, 4 * sd, x.size, rough=True)
    return Choice(found, [*doubts, "Adamowski's criterion hardly smooths at all. Use it as a diagnostic only."])


def altman_leger(x: np.ndarray, kernel: Kernel, return_period: float | None = None) -> Choice:
    """The standard plug-in, or with a return period Faucher's variant."""
    if kernel.variance is None or kernel.psi is None:
        raise ModelError("The Cauchy kernel has no variance, so a plug-in cannot serve it. Use 'lscv' or 'mlcv'.")
    n, pilot_kernel = x.size, KERNELS["epanechnikov"]
    pilot = x.std(ddof=1) * n ** (-0.3 if return_period is None else -1.0493 + 0.0652 * np.log(return_period))
    t = (x[:, None] - x) / pilot
    heights = (pilot_kernel.pdf if return_period is None else pilot_kernel.convolution)(t)
    density = (heights.sum() - heights.trace()) / (n * (n - 1) * pilot)
    slope = ((1.5 * t * (np.abs(t) < 1)).sum(axis=1) ** 2).sum() / (n**3 * pilot**4)
    if slope == 0:
        raise DataError(f"No two different floods lie within the pilot bandwidth, {pilot:.4g}. Use bandwidth='lscv'.")
    return Choice(float(kernel.psi * density / (n * kernel.variance**2 * slope)) ** (1 / 3))
