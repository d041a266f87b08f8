"""The errors' covariance, by which the local, additive and spline regressions are weighted under ``gls=True``.

It is `LogLinear`'s, a model variance plus the sampling covariance. Here the model variance is that about a curve, so it
comes from the residuals of a first fit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayesflood.inference.variance_component import VarianceComponent
from bayesflood.regional.estimators._least_squares import independent_columns, with_intercept
from bayesflood.regional.estimators.regression import Problem
from bayesflood.regional.sampling import sampling_covariance


class Scatter(NamedTuple):
    """The residuals of a fit y -> S y, and their degrees of freedom, n - trace(2 S - W S W^-1 S')."""

    residuals: np.ndarray
    degrees: float

    def variance(self, weights: np.ndarray) -> float:
        """s², where a gauge's error has the variance s² / w. It is unbiased if the fit is."""
        return max(float(weights @ self.residuals**2 / self.degrees), 1e-300)


def error_covariance(problem: Problem, scatter: Scatter) -> tuple[np.ndarray, dict[str, bool]]:
    """C = s² I + S, for the sampling covariance S; and any doubts about S.

    The model variance s² solves r' C^-1 r = v, or is zero. Here v is the first fit's residual degrees of freedom, and r
    its residuals, once its straight lines are fitted again under C. For a linear fit that is `LogLinear`'s equation.

    References
    ----------
    Stedinger and Tasker (1985), Regional hydrologic analysis: 1. Ordinary, weighted, and generalized least squares
    compared.
    """
    sampling, doubts = sampling_covariance(problem.gauges, problem.period)
    root_weights = np.sqrt(problem.weights)
    design = with_intercept(problem.x) * root_weights[:, None]
    design = design[:, independent_columns(design)]
    # `by_moments` allows for the lines' degrees of freedom alone, so the residuals are raised for the curves'.
    inflation = np.sqrt((len(design) - design.shape[1]) / scatter.degrees)
    model_variance = VarianceComponent(design, scatter.residuals * root_weights * inflation, sampling).by_moments()
    return sampling + model_variance * np.eye(len(sampling)), doubts


def precision_times(covariance: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """C^-1 times the columns, where C is the covariance with each gauge's variance divided by its relative weight.

    A gauge that is unlike the target so counts as a noisier one, but shares no more of its neighbours' storms. Equal
    weights give plain GLS, and independent errors give weighted least squares.
    """
    roots = np.sqrt(weights / weights.max())[:, None]
    # This is K C K for K = diag(roots), in which a weight near zero does not overflow.
    scaled = covariance * roots * roots.T
    np.fill_diagonal(scaled, covariance.diagonal())
    return roots * scipy.linalg.cho_solve(scipy.linalg.cho_factor(scaled), roots * columns)
