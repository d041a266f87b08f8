"""The formulas that make a family: its distribution at location 0 and scale 1.

`Family` shifts and scales these, takes logs where it should, and guards against bad input. Each formula is written on
``ops`` (see `ops.py`), so that one text serves NumPy arrays and PyTensor graphs.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bayesflood.distributions.ops import NUMPY, Ops, Tensor

NOWHERE = 1e30
"""A standard value that no flood reaches."""


class TangentPoints(NamedTuple):
    """Where `soft_edge.soften` replaces the log density by its tangent, and how steeply it falls there."""

    lowest: Tensor
    steepness_below: Tensor
    highest: Tensor
    steepness_above: Tensor


class StandardForm(ABC):
    """A standard distribution with at most one shape, which is given as 0 to a family that has none.

    A subclass needs `logpdf`, `log_tails` and `quantile`, and `edge_slope` if its support is bounded. It may override
    the rest for speed.
    """

    edge_slope = 0.0
    """The support is where 1 + edge_slope * shape * z > 0."""

    @abstractmethod
    def logpdf(self, z: Tensor, shape: Tensor, ops: Ops) -> Tensor:
        """The log density; -inf outside the support."""

    @abstractmethod
    def log_tails(self, z: Tensor, shape: Tensor, ops: Ops) -> tuple[Tensor, Tensor]:
        """log P(Z <= z) and log P(Z > z)."""

    @abstractmethod
    def quantile(self, below: Tensor, above: Tensor, shape: Tensor, ops: Ops) -> Tensor:
        """The z with these two tail probabilities. They sum to one, but only the smaller has all its digits."""

    def edge_distance(self, z: Tensor, shape: Tensor) -> Tensor:
        """Positive inside the support, and zero at its endpoint."""
        return 1 + self.edge_slope * shape * z

    def median(self, shape: Tensor, ops: Ops) -> Tensor:
        """The median, which the regional model takes as the index flood."""
        return self.quantile(0.5, 0.5, shape, ops)

    def summed_logpdf(self, u: np.ndarray, counts: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """The sum of counts times `logpdf` down the rows of u = shape * z: the fast engine's inner loop.

        The shape is never zero here. An override may overwrite ``u``, and give NaN outside the support.
        """
        return counts @ self.logpdf(u / shape, shape, NUMPY)

    def tangent_points(self, shape: Tensor, distance: Tensor, variate: Tensor, ops: Ops) -> TangentPoints:
        """Points just inside the support. By default there are none, and NUTS meets the edge as it is.

        A polynomial edge is softened from this `edge_distance`, and a doubly exponential tail from this Gumbel variate.
        """
        return TangentPoints(-NOWHERE, 0.0, NOWHERE, 0.0)


class Mirrored(StandardForm):
    """The distribution of -Z. The least of many values is minus the greatest of their negatives."""

    def __init__(self, form: StandardForm) -> None:
        self._form = form
        self.edge_slope = -form.edge_slope

    def logpdf(self, z: Tensor, shape: Tensor, ops: Ops) -> Tensor:
        """log f(-z)."""
        return self._form.logpdf(-z, shape, ops)

    def log_tails(self, z: Tensor, shape: Tensor, ops: Ops) -> tuple[Tensor, Tensor]:
        """The other form's at -z, each in the other's place."""
        below, above = self._form.log_tails(-z, shape, ops)
        return above, below

    def quantile(self, below: Tensor, above: Tensor, shape: Tensor, ops: Ops) -> Tensor:
        """Minus the other form's, with the tails exchanged."""
        return -self._form.quantile(above, below, shape, ops)
