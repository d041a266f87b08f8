"""Weights that fall with distance, for the nearest-gauge neighbourhoods and for local regression.

A new kernel is one more entry in `KERNELS`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesflood.errors import ModelError, unknown

# Gauges whose distances differ only by rounding are tied.
_TIE_TOLERANCE = 1e-12
_NEGLIGIBLE_WEIGHT = 1e-9
# A kernel with no end is held level beyond so many bandwidths, so that it does not underflow.
_FARTHEST = 10


class Kernel(NamedTuple):
    """A weight W(u) at a distance of u bandwidths, and whether it is zero beyond u = 1."""

    weight: Callable[[np.ndarray], np.ndarray]
    ends: bool = True


def _cube(values: np.ndarray) -> np.ndarray:
    """Several times quicker than ``** 3``."""
    return values * values * values


KERNELS = {
    "tricube": Kernel(lambda u: _cube(1 - u * u * u)),
    "rectangular": Kernel(np.ones_like),
    "gaussian": Kernel(lambda u: np.exp(-((2.5 * u) ** 2) / 2), ends=False),
    "triangular": Kernel(lambda u: 1 - u),
    "epanechnikov": Kernel(lambda u: 1 - u * u),
    "biweight": Kernel(lambda u: (1 - u * u) ** 2),
    "triweight": Kernel(lambda u: _cube(1 - u * u)),
}


def check_kernel(name: str) -> None:
    """Refuse a name that is not in `KERNELS`."""
    if name not in KERNELS:
        raise ModelError(unknown("kernel", name, KERNELS))


def nearest_weights(distance: np.ndarray, count: int, kernel: str) -> np.ndarray:
    """Weights (target, gauge) that end at each target's ``count``-th nearest gauge.

    A gauge at distance d has the weight W(d / h), where the bandwidth h is the ``count``-th smallest distance. Tied
    gauges are treated alike.

    References
    ----------
    Latraverse (2000), table 2.1.
    """
    count = min(max(count, 1), distance.shape[1])
    bandwidth = np.partition(distance, count - 1, axis=1)[:, count - 1 : count]
    scaled = distance / np.maximum(bandwidth, 1e-100)
    inside = scaled <= 1 + _TIE_TOLERANCE
    shape = KERNELS[kernel]
    if shape.ends:
        weights = np.where(inside, shape.weight(np.minimum(scaled, 1)), 0.0)
    else:
        weights = shape.weight(np.minimum(scaled, _FARTHEST))
    # If the nearest are all equally far, a kernel that ends at zero leaves none. They then count equally.
    has_weight = weights.max(axis=1, keepdims=True) > _NEGLIGIBLE_WEIGHT
    return np.where(has_weight, weights, inside)
