"""Classical regional procedures: a delineation, which picks similar gauges, paired with an estimator."""

from bayesflood.regional._canonical import canonical_correlation
from bayesflood.regional._defaults import default_procedures
from bayesflood.regional._estimates import Estimates
from bayesflood.regional._gauges import Gauges
from bayesflood.regional._homogeneity import growth_curve, homogeneity
from bayesflood.regional._procedure import Procedure
from bayesflood.regional.delineations._neighbourhoods import (
    CanonicalNeighbourhood,
    DepthWeights,
    ReferenceVariables,
    RegionOfInfluence,
)
from bayesflood.regional.delineations._regions import AllSites, Clusters, GivenRegions
from bayesflood.regional.estimators._additive import Additive
from bayesflood.regional.estimators._copula import SpatialCopula
from bayesflood.regional.estimators._external import Regressor
from bayesflood.regional.estimators._index_flood import IndexFlood, StationYear
from bayesflood.regional.estimators._kriging import Kriging
from bayesflood.regional.estimators._local import LocalPolynomial
from bayesflood.regional.estimators._log_linear import LogLinear
from bayesflood.regional.estimators._pursuit import ProjectionPursuit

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
    "StationYear",
    "canonical_correlation",
    "default_procedures",
    "growth_curve",
    "homogeneity",
]
