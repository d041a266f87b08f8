"""A latent field: a regression, plus Gaussian processes, plus a nugget. This is the prior that both engines use.

At the sites, x = Xβ + Σ_p f_p + ε. The coefficients β and the nugget ε are independent normals. Process p has an SD s,
and with d the distance between two sites in units of its range, the covariance

    s² exp(-d)                 (exponential), or
    s² (1 + √3 d) exp(-√3 d)   (Matérn 3/2).

A linear process is a regression with its coefficients integrated out. That of input j has the SD s / range_j.

A pool is a run of coefficients, such as the effects of regions, whose common SD is a hyperparameter.

References
----------
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from bayesflood.priors import Prior

JITTER = 1e-6
"""The share of each process's variance that is independent noise, so that two sites may share a point."""
# The rows of a triangular kernel that are worked out together.
_STRIP = 96
# Scores are held between these, which keeps every SD and range finite and above zero.
_LOWEST_SCORE = -6
_HIGHEST_SCORE = 8
LOWEST_EXPONENT = -25.0
"""Covariances stop falling at exp(-25), since denormal numbers would slow the factorisation a hundredfold."""


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Euclidean distances from each row of ``a`` to each row of ``b``, exactly zero between equal rows."""
    return scipy.spatial.distance.cdist(a, b)


@dataclass(frozen=True)
class Process:
    """A process over ``inputs``: ``linear``, or else Matérn 3/2 if ``smooth`` and otherwise exponential.

    It has one range, or one per input column. A linear one has standardised inputs, and a range for each.
    """

    inputs: np.ndarray
    smooth: bool
    ranges: int = 1
    linear: bool = False

    @property
    def rate(self) -> float:
        """What multiplies distance / range in the exponent."""
        return math.sqrt(3) if self.smooth else 1.0


@dataclass(frozen=True)
class Field:
    """A Gaussian prior over sites.

    Its hyperparameters, ``theta``, are each process's SD and ranges in turn, then each pool's SD, then the nugget's.
    """

    design: np.ndarray
    coef_mean: np.ndarray
    coef_sd: np.ndarray
    """Zero in the pools. `coef_sds` has them all."""
    processes: tuple[Process, ...]
    nugget: bool
    hyperpriors: tuple[Prior, ...]
    pools: tuple[slice, ...] = ()

    def __len__(self) -> int:
        return len(self.design)

    @property
    def mean(self) -> np.ndarray:
        """The prior mean at each site."""
        return self.design @ self.coef_mean

    @property
    def is_random(self) -> bool:
        """Whether there is more to the field than its regression."""
        return bool(self.processes) or self.nugget

    @property
    def needs_gradients(self) -> bool:
        """Whether it has a hyperparameter for each coefficient, and so too many to sample without gradients."""
        return any(process.linear for process in self.processes)

    @property
    def spaces(self) -> list[np.ndarray]:
        """The sites' points in each process's space. With no process, they all stand at one point."""
        if not self.processes:
            return [np.zeros((len(self), 1))]
        return [process.inputs for process in self.processes]

    def take(self, rows: Any) -> Field:
        """The same field at some of its sites."""
        processes = tuple(replace(process, inputs=process.inputs[rows]) for process in self.processes)
        return replace(self, design=self.design[rows], processes=processes)

    def theta(self, scores: np.ndarray) -> np.ndarray:
        """Hyperparameters from standard normal scores of their priors, along the last axis."""
        theta = np.empty(scores.shape)
        held = np.clip(scores, _LOWEST_SCORE, _HIGHEST_SCORE)
        for i, prior in enumerate(self.hyperpriors):
            theta[..., i] = prior.from_normal_score(held[..., i])
        return theta

    def unpack(self, theta: Any) -> Iterator[tuple[Process, Any, Any]]:
        """Each process with its SD and its ranges."""
        start = 0
        for process in self.processes:
            end = start + 1 + process.ranges
            yield process, theta[start], theta[start + 1 : end]
            start = end

    def unpack_pools(self, theta: Any) -> Iterator[tuple[slice, Any]]:
        """Each pool's columns of the design, with its SD."""
        start = sum(1 + process.ranges for process in self.processes)
        for number, pool in enumerate(self.pools):
            yield pool, theta[start + number]

    def coef_sds(self, theta: np.ndarray) -> np.ndarray:
        """The prior SD of every coefficient, pooled or not, for hyperparameters along the last axis."""
        sds = np.tile(self.coef_sd, (*theta.shape[:-1], 1))
        for pool, sd in self.unpack_pools(np.moveaxis(theta, -1, 0)):
            sds[..., pool] = sd[..., None]
        return sds

    def pool_products(self) -> list[np.ndarray]:
        """ZZ' for each pool's columns Z. Times the square of its SD, that is its part of the sites' covariance."""
        return [self.design[:, pool] @ self.design[:, pool].T for pool in self.pools]

    def process_variance(self, theta: Any) -> Any:
        """The variance of all the processes together at a site; for a linear process, at the average gauge."""
        total = 0
        for process, sd, ranges in self.unpack(theta):
            total = total + (sd**2 * sum(each**-2 for each in ranges) if process.linear else sd**2)
        return total

    def site_variances(self, theta: np.ndarray) -> Any:
        """The variance of all the processes together, at each site."""
        return sum(
            process.inputs**2 @ (sd / ranges) ** 2 if process.linear else sd**2
            for process, sd, ranges in self.unpack(theta)
        )

    def noise_variance(self, theta: Any) -> Any:
        """The variance that no two sites share."""
        nugget_variance = theta[-1] ** 2 if self.nugget else 0.0
        return JITTER * self.process_variance(theta) + nugget_variance


class Kernel:
    """The processes' covariance between two sets of sites. The engine's time goes here, so it works in place."""

    def __init__(self, rows: Field, columns: Field, dtype: type = np.float64) -> None:
        self._rows = rows
        self._columns = columns
        self._dtype = dtype
        # With a single range, the distances do not depend on theta and are worked out once.
        self._distances: dict[int, np.ndarray] = {}
        for number, process in enumerate(rows.processes):
            if process.ranges == 1 and not process.linear:
                self._distances[number] = distances(process.inputs, columns.processes[number].inputs).astype(dtype)

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """A new matrix (row, column), without the jitter or the nugget."""
        parts = self.by_process(theta)
        if not parts:
            return np.zeros((len(self._rows), len(self._columns)), self._dtype)
        total = parts[0]
        for part in parts[1:]:
            total += part
        return total

    def by_process(self, theta: np.ndarray) -> list[np.ndarray]:
        """Each process's own part."""
        parts = []
        for number, (process, sd, ranges) in enumerate(self._rows.unpack(theta)):
            if process.linear:
                product = (process.inputs * (sd / ranges) ** 2) @ self._columns.processes[number].inputs.T
                parts.append(product.astype(self._dtype, copy=False))
            else:
                parts.append(_process_covariance(self._exponent(number, ranges), sd, process.smooth))
        return parts

    def _exponent(self, number: int, ranges: np.ndarray) -> np.ndarray:
        """-rate × distance / range, for the process with this number."""
        process = self._rows.processes[number]
        if process.ranges == 1:
            return self._distances[number] * float(-process.rate / ranges[0])
        scale = process.rate / ranges
        return negative_distances(process.inputs * scale, self._columns.processes[number].inputs * scale, self._dtype)


class TriangularKernel:
    """The covariance among one set of sites, right only on and above the diagonal, as a factorisation needs."""

    def __init__(self, field: Field, dtype: type = np.float64) -> None:
        self._size = len(field)
        self._dtype = dtype
        self._strips: dict[int, Kernel] = {}
        for start in range(0, len(field), _STRIP):
            rows = field.take(slice(start, start + _STRIP))
            columns = field.take(slice(start, None))
            self._strips[start] = Kernel(rows, columns, dtype)

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """A new square matrix."""
        if len(self._strips) == 1:
            return self._strips[0](theta)
        matrix: np.ndarray = np.zeros((self._size, self._size), self._dtype)
        for start, strip in self._strips.items():
            matrix[start : start + _STRIP, start:] = strip(theta)
        return matrix


def _process_covariance(exponent: np.ndarray, sd: float, smooth: bool) -> np.ndarray:
    """sd² exp(exponent), times (1 - exponent) if ``smooth``. It overwrites ``exponent``."""
    np.maximum(exponent, LOWEST_EXPONENT, out=exponent)
    covariance = np.exp(exponent)
    if smooth:
        # As (exponent - 1) × -sd², which needs no new array.
        exponent -= 1
        covariance *= exponent
        covariance *= float(-sd * sd)
    else:
        covariance *= float(sd * sd)
    return covariance


def negative_distances(a: np.ndarray, b: np.ndarray, dtype: type) -> np.ndarray:
    """By |a - b|² = -2 a·b + |a|² + |b|², as one matrix product.

    Its rounding near zero is harmless to a smooth kernel, which is flat there.
    """
    left = np.column_stack([a, (a * a).sum(axis=1), np.ones(len(a))])
    right = np.column_stack([-2 * b, np.ones(len(b)), (b * b).sum(axis=1)])
    result: np.ndarray = (left @ right.T).astype(dtype, copy=False)
    np.abs(result, out=result)
    np.sqrt(result, out=result)
    return np.negative(result, out=result)
