"""Flood distributions.

The families in lower case work on NumPy arrays and on PyTensor variables. ``GEV`` and
``LogPearson3`` are PyMC distributions, and ``observe`` is the censored likelihood of any family.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bayesflood.distributions._family import Family, gamma, gev, glo, gumbel, lognormal, lp3, pearson3

if TYPE_CHECKING:
    from bayesflood.distributions._pymc import GEV, LogPearson3, observe

__all__ = ["GEV", "Family", "LogPearson3", "gamma", "gev", "glo", "gumbel", "lognormal", "lp3", "observe", "pearson3"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        from bayesflood.distributions import _pymc

        return getattr(_pymc, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
