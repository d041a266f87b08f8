"""The standard set of procedures, one of each kind, which `bf.compare` ranks when it is given only a formula.

They are grouped by the data that they need. A new method joins the set by a line in its group.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from bayesflood.data import Network
from bayesflood.errors import ModelError, unknown
from bayesflood.hierarchical import RegionalModel
from bayesflood.regional._at_site import has_lmoment_columns
from bayesflood.regional.delineations import (
    AllSites,
    CanonicalNeighbourhood,
    Clusters,
    DepthWeights,
    ReferenceVariables,
    RegionOfInfluence,
)
from bayesflood.regional.estimators import (
    LEARNERS,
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
    has_scikit_learn,
)
from bayesflood.regional.gauges import Gauges
from bayesflood.regional.procedure import Procedure


def default_procedures(formula: str, data: Any = None, *, names: Iterable[str] | None = None) -> dict[str, Procedure]:
    """A standard set of procedures, all on one formula.

    It has ``neural_network`` and ``tree_ensemble`` where scikit-learn is installed.

    Parameters
    ----------
    formula
        The descriptors, such as ``"log(area) + log(rain)"``.
    data
        A `Network`, a table or `Gauges`. If given, the procedures that it cannot support are left out.
    names
        Only these. They may also be ``local_cp``, ``local_gls``, ``additive_cp``, ``additive_gls`` and
        ``spline_gam_gls``, which are otherwise left out.

    Returns
    -------
    dict
        Each `Procedure` by its name.

    Examples
    --------
    >>> list(default_procedures("log(area)"))[:3]
    ['ols', 'wls', 'roi_ols']
    """
    has_series = data is None or _has_series(data)
    procedures = _needing_quantiles(formula)
    if has_series or _has_lmoments(data):
        procedures |= _needing_lmoments(formula)
    if has_series:
        procedures |= _needing_series(formula)
    if names is None:
        return procedures | _learners(formula, LEARNERS if has_scikit_learn() else ())

    names = [names] if isinstance(names, str) else list(names)
    procedures |= _variants(formula) | _learners(formula, [name for name in names if name in LEARNERS])
    for name in names:
        if name not in procedures:
            raise ModelError(unknown("procedure", name, dict.fromkeys([*procedures, *LEARNERS])))
    return {name: procedures[name] for name in names}


def _has_series(data: Any) -> bool:
    if isinstance(data, Gauges):
        return data.whole_network is not None
    return isinstance(data, Network)


def _has_lmoments(data: Any) -> bool:
    if isinstance(data, Gauges):
        return data.all_lmoments is not None
    return has_lmoment_columns(data)


def _needing_quantiles(formula: str) -> dict[str, Procedure]:
    ols = LogLinear(formula)
    return {
        "ols": Procedure(AllSites(), ols),
        "wls": Procedure(AllSites(), LogLinear(formula, "wls")),
        "roi_ols": Procedure(RegionOfInfluence(formula), ols),
        "cca_ols": Procedure(CanonicalNeighbourhood(formula), ols),
        "rvn_ols": Procedure(ReferenceVariables(formula), ols),
        "depth_ols": Procedure(DepthWeights(formula), ols),
        "fuzzy_ols": Procedure(Clusters(formula, method="fuzzy"), ols),
        "local_linear": Procedure(AllSites(), LocalPolynomial(formula)),
        "additive": Procedure(AllSites(), Additive(formula)),
        "projection_pursuit": Procedure(AllSites(), ProjectionPursuit(formula)),
        "ordinary_kriging": Procedure(AllSites(), Kriging(formula)),
        "residual_kriging": Procedure(AllSites(), Kriging(formula, "quadratic")),
        "spatial_copula": Procedure(AllSites(), SpatialCopula(formula)),
        "spline_gam": Procedure(AllSites(), SplineGAM(formula)),
    }


def _variants(formula: str) -> dict[str, Procedure]:
    return {
        "local_cp": Procedure(AllSites(), LocalPolynomial(formula, criterion="cp")),
        "local_gls": Procedure(AllSites(), LocalPolynomial(formula, gls=True)),
        "additive_cp": Procedure(AllSites(), Additive(formula, criterion="cp")),
        "additive_gls": Procedure(AllSites(), Additive(formula, gls=True)),
        "spline_gam_gls": Procedure(AllSites(), SplineGAM(formula, gls=True)),
    }


def _learners(formula: str, names: Iterable[str]) -> dict[str, Procedure]:
    return {name: Procedure(AllSites(), Regressor(formula, name)) for name in names}


def _needing_lmoments(formula: str) -> dict[str, Procedure]:
    return {
        "index_flood": Procedure(AllSites(), IndexFlood(formula)),
        "dalrymple": Procedure(AllSites(), IndexFlood(formula, method="dalrymple")),
        "ward_index_flood": Procedure(Clusters(formula), IndexFlood(formula)),
    }


def _needing_series(formula: str) -> dict[str, Procedure]:
    return {
        "gls": Procedure(AllSites(), LogLinear(formula, "gls")),
        "bayesian_gls": Procedure(AllSites(), LogLinear(formula, "bayesian_gls")),
        "station_year": Procedure(AllSites(), StationYear(formula)),
        "hierarchical": Procedure(AllSites(), RegionalModel(location=formula)),
    }
