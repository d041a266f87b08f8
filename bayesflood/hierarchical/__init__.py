"""Regional models with latent fields."""

from bayesflood.hierarchical._fit import RegionalFit
from bayesflood.hierarchical._model import RegionalModel

__all__ = ["RegionalFit", "RegionalModel"]
