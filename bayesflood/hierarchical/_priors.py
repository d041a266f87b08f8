"""The default priors of a regional model, and the check of those that a user gives in their place.

The defaults are weak, and are scaled to the network, so that no result depends on the unit of flow, of distance or of a
descriptor. With u the family's ``shape_unit``, and s a term's SD over the gauges:

                location                      scale                 shape
    intercept   Normal(mean log median, 2)    Normal(log 0.35, 1)   Normal(usual shape, 2 u)
    coef        Normal(0, 2 / s)              Normal(0, 0.25 / s)   Normal(0, 0.5 u / s)
    each SD     Exponential, mean 0.3         mean 0.15             mean 0.5 u

For a term with classes whose effects sum to zero, s is 1/√2, times the SD of any number that they multiply. Two classes
then differ with twice the SD in the table, however many classes there are and however few gauges have them.

An exponential prior on an SD shrinks toward the simpler model that lacks that part. The ranges are lognormal.

With ``trend=``, and s a term's SD over the floods, the location's slopes have the intercept Normal(0, 0.5 / s), and SDs
of mean 0.1 / s. Those of the scale are half as large.

With ``descriptors=``, the d descriptors together may explain about v = 1, 0.25 and 0.5 u. Their process has an
exponential SD of mean v. A slope's SD is slope_sd / slope_shrinkage, which are lognormal about 0.4 v / √d and 1. The
second has so long a tail that a few slopes can be large while the rest stay near zero. Where the location's formula has
the area, which takes the largest effect, its 0.4 is 0.1.

References
----------
Simpson, Rue, Riebler, Martins and Sørbye (2017), Penalising model component complexity.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesflood.distributions.links import Link
from bayesflood.errors import DataError, ModelError, unknown
from bayesflood.hierarchical._floods import USUAL_SPREAD
from bayesflood.hierarchical._trend import TrendLink
from bayesflood.hierarchical.descriptors import has_area
from bayesflood.hierarchical.parts import Hyperparameter, Terms
from bayesflood.inference.fields import distances
from bayesflood.priors import Beta, Exponential, Fixed, LogNormal, Normal, Prior

# The median distance is well known from this many gauges, and its cost grows with their square.
_MOST_GAUGES_PAIRED = 1000


class NetworkScales(NamedTuple):
    """What the defaults take from the network."""

    mean_log_median: float
    descriptor_count: int
    learns_relevance: bool
    """Whether the model has ``descriptors=``, many of which may not matter."""
    typical_distance_km: float | None
    """None if the model has no range in km."""


class _FieldScales(NamedTuple):
    intercept: Normal
    effect_sd: float
    """The prior SD of the effect of one SD of a term."""
    scatter: float
    """The prior mean of the SD of each random part."""
    explained: float
    """The SD that the columns of ``descriptors=`` may explain together."""


def typical_distance(positions: np.ndarray) -> float:
    """The median distance between gauges that stand apart."""
    step = math.ceil(len(positions) / _MOST_GAUGES_PAIRED)
    # Sorting first makes the choice independent of the order of the sites.
    chosen = positions[np.lexsort(positions.T)][::step]
    between = distances(chosen, chosen)
    if not between.any():
        raise DataError("Every gauge has the same coordinates. Correct them, or set geographic_gp=False.")
    return float(np.median(between[between > 0]))


def field_defaults(
    parameter: str, link: Link, terms: Terms, hyperparameters: list[Hyperparameter], network: NetworkScales
) -> dict[str, Prior]:
    """The default priors of one parameter's field."""
    scales = _field_scales(parameter, link, network)
    slopes = [Normal(0.0, scales.effect_sd / sd) for sd in terms.sd]
    priors: dict[str, Prior] = dict(zip(terms.coef_names(parameter), [scales.intercept, *slopes], strict=True))
    for hyper in hyperparameters:
        if hyper.role == "geographic_range":
            assert network.typical_distance_km is not None
            priors[hyper.name] = LogNormal(math.log(0.4 * network.typical_distance_km), 0.8)
        elif hyper.role == "descriptor_range":
            # Distances among standardised descriptors grow with the root of their number.
            reach = 1.15 if network.learns_relevance and hyper.by_descriptor else 1.5
            priors[hyper.name] = LogNormal(math.log(reach * math.sqrt(network.descriptor_count)), 0.7)
        elif hyper.role == "descriptor_sd" and network.learns_relevance:
            priors[hyper.name] = Exponential(scale=scales.explained)
        elif hyper.role == "slope_sd":
            share = 0.1 if parameter == "location" and has_area(terms.formula) else 0.4
            usual = share * scales.explained / math.sqrt(network.descriptor_count)
            priors[hyper.name] = LogNormal(math.log(usual), 0.5)
        elif hyper.role == "slope_shrinkage":
            priors[hyper.name] = LogNormal(0.0, 1.4)
        else:
            priors[hyper.name] = Exponential(scale=scales.scatter / hyper.per)
    return priors


def _field_scales(parameter: str, link: Link, network: NetworkScales) -> _FieldScales:
    if isinstance(link, TrendLink) and parameter not in link.steady.parameters:
        (slope,) = [slope for slope in link.slopes if slope.name == parameter]
        unit = (1.0 if slope.parameter == "location" else 0.5) / link.terms.sd[slope.term]
        return _FieldScales(Normal(0.0, 0.5 * unit), effect_sd=0.5 * unit, scatter=0.1 * unit, explained=0.1 * unit)
    if parameter == "location":
        return _FieldScales(Normal(network.mean_log_median, 2.0), effect_sd=2.0, scatter=0.3, explained=1.0)
    if parameter == "scale":
        return _FieldScales(Normal(math.log(USUAL_SPREAD), 1.0), effect_sd=0.25, scatter=0.15, explained=0.25)
    unit = link.use.shape_unit
    intercept = Normal(link.use.usual_shape, 2 * unit)
    return _FieldScales(intercept, effect_sd=0.5 * unit, scatter=0.5 * unit, explained=0.5 * unit)


def copula_defaults(network: NetworkScales) -> dict[str, Prior]:
    """The default priors of the copula, which has a range only where there are coordinates."""
    priors: dict[str, Prior] = {"copula_share": Beta(2, 2)}
    if network.typical_distance_km is not None:
        priors["copula_range"] = LogNormal(math.log(network.typical_distance_km), 1.0)
    return priors


def with_replacements(defaults: dict[str, Prior], given: Mapping[str, Prior]) -> dict[str, Prior]:
    """The defaults, with the user's priors in their places. Spaces in a name do not matter."""
    priors = dict(defaults)
    without_spaces = {name.replace(" ", ""): name for name in defaults}
    for key, prior in given.items():
        name = key if key in defaults else without_spaces.get(key.replace(" ", ""))
        if name is None:
            raise ModelError(unknown("prior", key, defaults))
        _check_replacement(name, prior, defaults[name])
        priors[name] = prior
    return priors


def _check_replacement(name: str, prior: Prior, default: Prior) -> None:
    low, high = prior.support()
    if isinstance(default, Normal):
        if isinstance(prior, Fixed):
            raise ModelError(f"{name} cannot be Fixed. Give it a narrow prior, such as Normal({prior.value:g}, 0.001).")
    elif low < 0 or high <= 0:
        raise ModelError(
            f"{name} is positive, so {prior} cannot be its prior. Truncate it at 0. To remove a part, switch it off."
        )
    elif name == "copula_share" and (high > 1 or low == 1):
        raise ModelError(f"copula_share lies between 0 and 1, so {prior} cannot be its prior. Use a Beta.")
