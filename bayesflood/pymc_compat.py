"""All that bayesflood takes from the inner modules of PyMC and PyTensor, and what differs between their generations.

A new distribution needs these, and neither PyMC 5.28 nor 6 offers them at its top level. If a release moves or changes
one, tests/test_pymc_compat.py fails, and this is the file to mend. Importing it loads PyMC.
"""

from __future__ import annotations

import inspect
from typing import Any

import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_icdf_parameters, check_parameters
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.graph import ancestors
from pytensor.tensor.random.basic import MvNormalRV, NormalRV
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.utils import normalize_size_param

__all__ = [
    "MvNormalRV",
    "NormalRV",
    "PositiveContinuous",
    "ancestors",
    "check_icdf_parameters",
    "check_parameters",
    "rng_variable",
    "size_variable",
    "uniform_draws",
]


def rng_variable(rng: Any) -> Any:
    """The symbolic generator that was given, or a new one for None."""
    return normalize_rng_param(rng)


def size_variable(size: Any, parameters: list[Any]) -> Any:
    """The size of a draw as a symbolic vector. With none given, it is the shape that the parameters broadcast to."""
    size = normalize_size_param(size)
    if rv_size_is_none(size):
        return implicit_size_from_params(*parameters, ndims_params=[0] * len(parameters))
    return size


def uniform_draws(low: float, high: float, *, size: Any, rng: Any) -> tuple[Any, Any]:
    """The advanced generator and uniform draws, under either PyTensor generation."""
    if "return_next_rng" in inspect.signature(RandomVariable.__call__).parameters:
        next_rng, draws = pt.random.uniform(low, high, size=size, rng=rng, return_next_rng=True)
    else:
        next_rng, draws = pt.random.uniform(low, high, size=size, rng=rng).owner.outputs
    return next_rng, draws
