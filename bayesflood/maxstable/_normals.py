"""Normal draws in bulk, by the ziggurat of Marsaglia and Tsang (2000) on SplitMix64 (Steele, Lea and Flood 2014).

NumPy's generator costs a call for each draw, which is most of a simulation. Here it gives only the key of a counter,
whose loop the compiler vectorises, and settles the few draws that fall outside their layer's core.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit

_LAYERS, _TAIL_FROM = 256, 3.6541528853610088


def _layer_edges() -> np.ndarray:
    """The widths of layers of equal area under exp(-x² / 2). The lowest takes in the tail."""
    height = math.exp(-(_TAIL_FROM**2) / 2)
    area = _TAIL_FROM * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_FROM / math.sqrt(2))
    edges = [area / height, _TAIL_FROM]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@njit(cache=True, nogil=True, error_model="numpy")
def fill_normals(out: np.ndarray, rng: np.random.Generator) -> None:
    key, words = np.uint64(rng.random() * 2.0**53) << np.uint64(11), np.empty(out.size, np.int64)
    for i in range(out.size):
        word = key + np.uint64(i) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        words[i] = word ^ (word >> np.uint64(31))
    doubtful, count = np.empty(out.size + 1, np.int64), 0
    for i in range(out.size):
        layer = words[i] & (_LAYERS - 1)
        out[i] = value = (words[i] >> 11) * 2.0**-52 * _EDGES[layer]
        doubtful[count] = i
        count += abs(value) >= _EDGES[layer + 1]
    for i in doubtful[:count]:
        layer = words[i] & (_LAYERS - 1)
        if layer == 0:
            excess = rng.standard_exponential() / _TAIL_FROM
            while 2 * rng.standard_exponential() <= excess * excess:
                excess = rng.standard_exponential() / _TAIL_FROM
            out[i] = math.copysign(_TAIL_FROM + excess, out[i])
        elif _HEIGHTS[layer] + rng.random() * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) >= math.exp(-(out[i] ** 2) / 2):
            out[i] = rng.standard_normal()
