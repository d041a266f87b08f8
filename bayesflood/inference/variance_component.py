"""A linear model whose errors have a known part and one unknown variance.

Everything is rotated so that error i has variance ``known[i] + variance``, independently.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Conditional:
    """For each of several variances: the coefficients' mean and covariance, and the fit."""

    mean: np.ndarray
    covariance: np.ndarray
    misfit: np.ndarray
    log_evidence: np.ndarray
    """With the coefficients integrated out under a flat prior."""


class VarianceComponent:
    def __init__(self, design: np.ndarray, y: np.ndarray, covariance: np.ndarray) -> None:
        """``covariance`` is the known part: a matrix, or its diagonal."""
        self.axes = None
        if covariance.ndim == 2:
            covariance, self.axes = np.linalg.eigh(covariance)
            design, y = self.axes.T @ design, self.axes.T @ y
        self.design, self.y, self.known = design, y, np.maximum(covariance, 1e-12 * covariance.max())
        self._products = (design[:, :, None] * design[:, None]).reshape(len(y), -1)
        rest = y - design @ np.linalg.lstsq(design, y)[0] if design.size else y
        self.typical = float(rest @ rest / max(len(y) - design.shape[1], 1) + self.known.mean())

    def given(self, variances: np.ndarray) -> Conditional:
        weights, size = 1 / (self.known + variances[:, None]), self.design.shape[1]
        information = (weights @ self._products).reshape(len(variances), size, size)
        covariance = np.linalg.inv(information)
        mean = (covariance @ ((weights * self.y) @ self.design)[..., None])[..., 0]
        misfit = (weights * (self.y - mean @ self.design.T) ** 2).sum(axis=1)
        log_evidence = 0.5 * (np.log(weights).sum(axis=1) - np.linalg.slogdet(information)[1] - misfit)
        return Conditional(mean, covariance, misfit, log_evidence)

    def by_moments(self) -> float:
        """The variance at which the misfit equals its degrees of freedom; zero if it is below them even then."""
        from scipy import optimize

        def excess(variance: float) -> float:
            return float(self.given(np.array([variance])).misfit[0]) - (len(self.y) - self.design.shape[1])

        return optimize.brentq(excess, 0, 1.01 * self.typical, xtol=1e-12 * self.typical) if excess(0) > 0 else 0.0

    def grid(self, points: int) -> np.ndarray:
        """Variances, evenly spaced in their logs, that hold all of any posterior."""
        reach = 4 + 80 / max(len(self.y) - self.design.shape[1] - 2, 1)
        return np.geomspace(1e-5 * min(self.known.min(), self.typical), self.typical * np.exp(reach), points)
