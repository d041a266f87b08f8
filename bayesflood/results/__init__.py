"""Flood posteriors, their tables, and the files that hold them."""

from bayesflood.results._posterior import FloodPosterior
from bayesflood.results._prediction import Prediction

__all__ = ["FloodPosterior", "Prediction"]
