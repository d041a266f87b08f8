"""Ways to carry what the gauges know to a target.

Most model each return period on its own. Read ``regression``, their base, then ``_log_linear``, the simplest. Each
method's file rests on one of array code: ``_log_linear`` and ``_index_flood`` on ``_least_squares``, ``_local`` on
``_smoother``, ``_additive`` on ``_backfitting``, ``_spline_gam`` on ``_penalised``, and ``_pursuit`` on ``ridges``. The
middle three share ``_generalised``, and ``_kriging`` and ``_copula`` share ``_space``. ``_regressor`` (with
``_learners``), ``_hierarchical`` and ``_users`` adapt estimators from elsewhere.

To add one, derive from ``regression.Regression`` or ``protocol.Estimator`` in a new file, and export it.
"""

from bayesflood.regional.estimators._additive import Additive, AdditiveModel
from bayesflood.regional.estimators._copula import CopulaModel, SpatialCopula
from bayesflood.regional.estimators._index_flood import IndexFlood, StationYear
from bayesflood.regional.estimators._kriging import Kriging, KrigingModel
from bayesflood.regional.estimators._learners import LEARNERS, NEEDS_SCIKIT_LEARN, has_scikit_learn
from bayesflood.regional.estimators._local import LocalModel, LocalPolynomial
from bayesflood.regional.estimators._log_linear import LogLinear, LogLinearModel
from bayesflood.regional.estimators._pursuit import ProjectionPursuit, PursuitModel
from bayesflood.regional.estimators._regressor import Regressor
from bayesflood.regional.estimators._spline_gam import SplineGAM, SplineModel
from bayesflood.regional.estimators._users import as_estimator

__all__ = [
    "LEARNERS",
    "NEEDS_SCIKIT_LEARN",
    "Additive",
    "AdditiveModel",
    "CopulaModel",
    "IndexFlood",
    "Kriging",
    "KrigingModel",
    "LocalModel",
    "LocalPolynomial",
    "LogLinear",
    "LogLinearModel",
    "ProjectionPursuit",
    "PursuitModel",
    "Regressor",
    "SpatialCopula",
    "SplineGAM",
    "SplineModel",
    "StationYear",
    "as_estimator",
    "has_scikit_learn",
]
