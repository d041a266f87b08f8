"""Plots. Each takes ``ax`` and returns it, and has a ``_data`` twin that gives its numbers without drawing."""

from bayesflood.plots._frequency import frequency_curve, frequency_curve_data

__all__ = ["frequency_curve", "frequency_curve_data"]
