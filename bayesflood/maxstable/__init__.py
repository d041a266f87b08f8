"""Max-stable processes: how the annual maxima of different sites rise together."""

from bayesflood.maxstable._model import madogram
from bayesflood.maxstable._processes import BrownResnick, ExtremalT, Schlather, Smith
from bayesflood.maxstable._simulation import simulate

__all__ = ["BrownResnick", "ExtremalT", "Schlather", "Smith", "madogram", "simulate"]
