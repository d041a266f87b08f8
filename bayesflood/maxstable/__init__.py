"""Max-stable processes: how the annual maxima of different sites rise together."""

from bayesflood.maxstable._model import MaxStableModel, madogram
from bayesflood.maxstable._processes import BrownResnick, ExtremalT, Schlather, Smith
from bayesflood.maxstable._simulation import simulate

__all__ = ["BrownResnick", "ExtremalT", "MaxStableModel", "Schlather", "Smith", "madogram", "simulate"]
