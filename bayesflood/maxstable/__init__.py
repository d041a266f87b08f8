"""Max-stable processes: how the annual maxima of different sites rise together.

To read the source, start with ``_processes``, the four processes, and ``_simulation``, which draws from them with the
compiled loops of ``_kernels`` and ``_normals``. ``model`` is the entry to fitting: it lays a ``_specification`` over a
network (``layout``), and fits it either by ABC on ``summaries`` or by ``_pairwise``, which maximises the
``_pair_likelihood`` built on ``_pair_density`` and ``_ranks``. ``fit`` is the ABC posterior, which is tested in
``_checks`` and gives joint risks through ``_risk``.
"""

from bayesflood.maxstable._processes import BrownResnick, ExtremalT, Schlather, Smith
from bayesflood.maxstable._simulation import simulate
from bayesflood.maxstable.model import madogram

__all__ = ["BrownResnick", "ExtremalT", "Schlather", "Smith", "madogram", "simulate"]
