"""The posterior of one field's hyperparameters, given Gaussian evidence about each site.

The work is done on normal scores of the priors, where the prior is standard normal and has no edges.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesflood.inference.covariance import Covariance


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
