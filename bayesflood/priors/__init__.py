"""Priors as plain data, so that every engine can use them and a saved fit can hold them.

Those named as in PyMC serve every model, as ``priors={name: prior}``, and so do the distributions of SciPy, PreliZ and
pymc-extras. `RegionalSkew`, `Shape`, `Quantile` and `Regional` state what is known of one site.

To read the code, start with `_scalar` and `_site`, which hold those two kinds. `foreign` converts other libraries'
distributions, with `_pymc_names`; one that has no class here becomes a `converted` prior, with its density in
`_kernels`. `numbers` checks arguments, `frozen` holds a model's priors by name, `vectors` declares several as one
PyMC variable, and `saving` writes them to a file.
"""

from bayesflood.priors._scalar import (
    Beta,
    Exponential,
    Fixed,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Normal,
    Prior,
    Uniform,
)
from bayesflood.priors._site import Quantile, Regional, RegionalSkew, Shape

__all__ = [
    "Beta",
    "Exponential",
    "Fixed",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "Normal",
    "Prior",
    "Quantile",
    "Regional",
    "RegionalSkew",
    "Shape",
    "Uniform",
]
