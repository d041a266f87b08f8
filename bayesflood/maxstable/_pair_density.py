"""The joint density of the maxima at two sites, which `_pair_likelihood` sums over all pairs and years.

On the unit Fréchet scale, P(Z1 <= z1, Z2 <= z2) = exp(-V), with V = F(w) / z1 + F(v) / z2. The distribution function F,
and its arguments w and v, depend on the kind of storm. Differentiating in z1 and in z2 gives

    density = exp(-V) (F(w) F(v) / (z1 z2) + F' / z1) / (z1 z2)

where F' is the slope of F(w) in log(z2 / z1).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

# Keeps the log finite where the density underflows.
_TINY = 1e-300


class _Exponent(NamedTuple):
    """F(w), F(v) and F'."""

    first: np.ndarray
    second: np.ndarray
    slope: np.ndarray


def log_density(first: np.ndarray, second: np.ndarray, separation: np.ndarray, degrees: float) -> np.ndarray:
    """Of two unit Fréchet values, given as logs. ``separation`` and ``degrees`` are those of a `Process`."""
    log_ratio = second - first
    if degrees == 0:
        exponent = _log_gaussian_exponent(log_ratio, separation)
    else:
        exponent = _student_exponent(log_ratio, separation, degrees)
    inverse_first = np.exp(-first)
    first_term = exponent.first * inverse_first
    second_term = exponent.second * np.exp(-second)
    bracket = first_term * second_term + exponent.slope * inverse_first
    return np.log(np.maximum(bracket, _TINY)) - first_term - second_term - first - second


def _log_gaussian_exponent(log_ratio: np.ndarray, semivariogram: np.ndarray) -> _Exponent:
    """F is the normal distribution. With a = sqrt(2 semivariogram), w = a / 2 + log(z2 / z1) / a, and v = a - w.

    References
    ----------
    Hüsler and Reiss (1989), Maxima of normal random vectors: between independence and complete dependence.
    """
    a = np.sqrt(2 * semivariogram)
    w = a / 2 + log_ratio / a
    slope = np.exp(-w * w / 2) / (a * math.sqrt(2 * math.pi))
    return _Exponent(first=special.ndtr(w), second=special.ndtr(a - w), slope=slope)


def _student_exponent(log_ratio: np.ndarray, separation: np.ndarray, degrees: float) -> _Exponent:
    """F is Student's distribution with nu + 1 degrees of freedom, for storms with nu.

    With the correlation rho = 1 - separation, b = sqrt((nu + 1) / (1 - rho²)) and r = (z2 / z1)^(1 / nu),
    w = b (r - rho) and v = b (1 / r - rho).

    References
    ----------
    Opitz (2013), Extremal t processes: elliptical domain of attraction and a spectral representation.
    """
    t_degrees = degrees + 1
    b = np.sqrt(t_degrees / (separation * (2 - separation)))
    r = np.exp(log_ratio / degrees)
    w = b * (r - 1 + separation)
    v = b * (1 / r - 1 + separation)
    if degrees == 1:
        # Schlather's process. With two degrees of freedom F has a closed form, which is much faster.
        root_w = np.sqrt(2 + w * w)
        root_v = np.sqrt(2 + v * v)
        slope = b * r / (root_w * root_w * root_w)
        return _Exponent(first=(1 + w / root_w) / 2, second=(1 + v / root_v) / 2, slope=slope)

    constant = special.poch(t_degrees / 2, 0.5) / math.sqrt(t_degrees * math.pi)
    t_density = constant * (1 + w * w / t_degrees) ** (-(t_degrees + 1) / 2)
    slope = t_density * b * r / degrees
    return _Exponent(first=special.stdtr(t_degrees, w), second=special.stdtr(t_degrees, v), slope=slope)
