"""Plots. Each takes ``ax`` and returns it, and has a ``_data`` twin that gives its numbers without drawing.

In the source, read ``_style`` first, for what the plots share. The other files stand alone: ``_frequency`` (one
site's curve), ``_network`` (a point for each site), ``_skill`` (how well predictions did), ``_decisions`` (losses and
policies), ``_models`` (what a regression or a max-stable process has learned) and ``_explanation`` (why a regional fit
says what it does). ``_slopes`` maps a trend, ``_thresholds`` is for choosing a threshold, and ``_maps`` lays out a
map's axes.
"""

from bayesflood.plots._decisions import loss_curve, loss_curve_data, policy_map, policy_map_data
from bayesflood.plots._explanation import gauge_weights, gauge_weights_data, importance, importance_data
from bayesflood.plots._frequency import frequency_curve, frequency_curve_data
from bayesflood.plots._models import (
    extremal_coefficients,
    extremal_coefficients_data,
    partial_effect,
    partial_effect_data,
)
from bayesflood.plots._network import (
    level_map,
    level_map_data,
    lmoment_diagram,
    lmoment_diagram_data,
    pooling,
    pooling_data,
)
from bayesflood.plots._skill import calibration, calibration_data, league_table, league_table_data
from bayesflood.plots._slopes import slope_map, slope_map_data
from bayesflood.plots._thresholds import threshold_choice, threshold_choice_data

__all__ = [
    "calibration",
    "calibration_data",
    "extremal_coefficients",
    "extremal_coefficients_data",
    "frequency_curve",
    "frequency_curve_data",
    "gauge_weights",
    "gauge_weights_data",
    "importance",
    "importance_data",
    "league_table",
    "league_table_data",
    "level_map",
    "level_map_data",
    "lmoment_diagram",
    "lmoment_diagram_data",
    "loss_curve",
    "loss_curve_data",
    "partial_effect",
    "partial_effect_data",
    "policy_map",
    "policy_map_data",
    "pooling",
    "pooling_data",
    "slope_map",
    "slope_map_data",
    "threshold_choice",
    "threshold_choice_data",
]
