"""The Gumbel distribution, F(z) = exp(-exp(-z)): the GEV with no shape."""

from __future__ import annotations

import math

import numpy as np

from bayesflood.distributions.families._gev import ExtremeValue
from bayesflood.distributions.family import Family, RegionalUse, register
from bayesflood.distributions.lmoments import Array, Parameters
from bayesflood.distributions.standard_form import Mirrored


def _from_lmoments(l1: Array, l2: Array) -> Parameters:
    """sigma = l2 / log 2, and mu = l1 - 0.5772 sigma (Hosking and Wallis 1997, appendix A.3)."""
    return l1 - np.euler_gamma * l2 / math.log(2), l2 / math.log(2)


gumbel = register(
    Family(
        "gumbel",
        ("mu", "sigma"),
        "Gumbel, the GEV at xi = 0",
        form=ExtremeValue(),
        from_lmoments=_from_lmoments,
        regional=RegionalUse(),
        for_minima=Family("gumbel", ("mu", "sigma"), "Gumbel of minima", form=Mirrored(ExtremeValue())),
    )
)
