"""Bayesian models of one record."""

from bayesflood.atsite.bayes._fit import SiteFit
from bayesflood.atsite.bayes._model import SiteModel
from bayesflood.atsite.bayes._specification import MeasurementError
from bayesflood.atsite.bayes._stacking import ModelAverage, stack

__all__ = ["MeasurementError", "ModelAverage", "SiteFit", "SiteModel", "stack"]
