"""Classical regional procedures: a delineation, which picks similar gauges, paired with an estimator.

Pair the two in a `Procedure`, fit it to gauges, and predict floods where there are none.

To read the code, start with ``sites`` and ``gauges`` (the input), ``protocol`` (what the two parts must do),
``procedure`` (how they are joined) and ``estimates`` (the output). The methods are in ``delineations`` and
``estimators``, and share ``kernels``, ``canonical`` and ``sampling``. ``extrapolation`` finds the targets that
are unlike their gauges, and ``_combination`` weighs a prediction against a record. ``lmoment_analysis`` tests a region.
"""

from bayesflood.regional._defaults import default_procedures
from bayesflood.regional.canonical import canonical_correlation
from bayesflood.regional.delineations import (
    AllSites,
    CanonicalNeighbourhood,
    Clusters,
    DepthWeights,
    GivenRegions,
    ReferenceVariables,
    RegionOfInfluence,
)
from bayesflood.regional.estimates import Estimates
from bayesflood.regional.estimators import (
    Additive,
    IndexFlood,
    Kriging,
    LocalPolynomial,
    LogLinear,
    ProjectionPursuit,
    Regressor,
    SpatialCopula,
    SplineGAM,
    StationYear,
)
from bayesflood.regional.gauges import Gauges
from bayesflood.regional.lmoment_analysis import growth_curve, homogeneity
from bayesflood.regional.procedure import Procedure

__all__ = [
    "Additive",
    "AllSites",
    "CanonicalNeighbourhood",
    "Clusters",
    "DepthWeights",
    "Estimates",
    "Gauges",
    "GivenRegions",
    "IndexFlood",
    "Kriging",
    "LocalPolynomial",
    "LogLinear",
    "Procedure",
    "ProjectionPursuit",
    "ReferenceVariables",
    "RegionOfInfluence",
    "Regressor",
    "SpatialCopula",
    "SplineGAM",
    "StationYear",
    "canonical_correlation",
    "default_procedures",
    "growth_curve",
    "homogeneity",
]
