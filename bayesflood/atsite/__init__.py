"""The analysis of one record: screening, classical and kernel estimators, and the parts of `SiteModel`."""

from bayesflood.atsite._low_outliers import grubbs_beck
from bayesflood.atsite._positions import plotting_positions
from bayesflood.atsite._screening import screen
from bayesflood.atsite.bayes import MeasurementError, stack
from bayesflood.atsite.classical._bulletin17c import expected_moments
from bayesflood.atsite.classical._estimate import estimate, lmoments
from bayesflood.atsite.kernel._distribution import kernel_estimate
from bayesflood.atsite.kernel._quantile_function import smoothed_quantiles

__all__ = [
    "MeasurementError",
    "estimate",
    "expected_moments",
    "grubbs_beck",
    "kernel_estimate",
    "lmoments",
    "plotting_positions",
    "screen",
    "smoothed_quantiles",
    "stack",
]
