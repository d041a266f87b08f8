"""The site model in PyMC. It is the only file here that loads PyMC, and is imported only when needed.

`build` gives the plain model that `SiteModel.build` returns. `build_unbounded` gives the form that NUTS samples.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesflood.atsite.bayes._density import AnyDensity, Density, simulate_flows
from bayesflood.atsite.bayes._evidence import Evidence
from bayesflood.atsite.bayes._likelihood import Values
from bayesflood.atsite.bayes._prior import MARTINS_STEDINGER_BETA, SitePrior
from bayesflood.atsite.bayes._specification import TERM_DIMS
from bayesflood.distributions.ops import Tensor
from bayesflood.priors import Normal
from bayesflood.priors.foreign import general_form
from bayesflood.priors.vectors import declare_together


def build(density: Density) -> pm.Model:
    """The definition: priors on the family's own parameters, and the floods as one observed variable."""
    evidence = density.evidence
    coords = {**density.prior.coords, "observation": np.arange(evidence.row_of.size)}
    with pm.Model(coords=coords) as model:
        values = _declare_priors(density.prior, evidence)
        _declare_floods(density, values)
    return model


def build_unbounded(density: AnyDensity, start: np.ndarray, factor: np.ndarray) -> pm.Model:
    """The same posterior without a wall, in coordinates that ``start`` and ``factor`` make nearly standard."""
    with pm.Model() as model:
        point = pm.Deterministic("point", start + factor @ pm.Flat("standard", shape=density.size))
        pm.Potential("posterior", density.at([point[i] for i in range(density.size)]))
    return model


def _declare_priors(prior: SitePrior, evidence: Evidence) -> Values:
    """Add the variables to the current model, and return them as lists of scalars."""
    populations = evidence.model.populations
    dims = "population" if populations else None
    mu, sigma = _declare_location_and_scale(prior, evidence, dims)
    parameters = {"mu": mu, "sigma": sigma}
    if prior.shape_bounds is not None:
        name = prior.family.parameters[2]
        parameters[name] = _declare_shape(prior, name, dims)

    values = {}
    for name, variable in parameters.items():
        values[name] = [variable[0], variable[1]] if populations else [variable]
    for name, sds in prior.coef_sds.items():
        if sds.size:
            coefs = _declare_coefs(prior, name, sds)
            values[name] = [coefs[i] for i in range(sds.size)]
    error = evidence.model.shared_error
    if error is not None:
        values["error_factor"] = [pm.LogNormal("error_factor", 0, error.log_sd)]

    if prior.quantiles or prior.regional is not None:
        pm.Potential("other_evidence", prior.other_evidence(values))
    if prior.ordered:
        pm.Potential("second_is_wider", pm.math.switch(sigma[1] >= sigma[0], 0.0, -np.inf))
    return values


def _declare_coefs(prior: SitePrior, variable: str, sds: np.ndarray) -> Tensor:
    names = prior.coef_names(variable)
    priors = {name: prior.named.get(name, Normal(0, sd)) for name, sd in zip(names, sds, strict=True)}
    return declare_together(variable, priors, dims=TERM_DIMS[variable])


def _declare_location_and_scale(prior: SitePrior, evidence: Evidence, dims: str | None) -> tuple[Tensor, Tensor]:
    positive_location = prior.family.starts_at_zero
    flat_in_logs = []
    if "mu" in prior.named:
        mu = prior.named["mu"].declare("mu", dims=dims)
    elif prior.flat and positive_location:
        mu = pm.HalfFlat("mu", initval=evidence.centre)
        flat_in_logs.append(mu)
    elif prior.flat:
        mu = pm.Flat("mu", initval=evidence.centre)
    else:
        normal = pm.LogNormal if positive_location else pm.Normal
        mu = normal("mu", prior.centre, prior.location_sd, dims=dims)

    if "sigma" in prior.named:
        sigma = prior.named["sigma"].declare("sigma", dims=dims)
    elif prior.flat:
        # A wide start puts every flood inside the support.
        sigma = pm.HalfFlat("sigma", initval=3 * evidence.spread)
        flat_in_logs.append(sigma)
    else:
        sigma = pm.LogNormal("sigma", math.log(evidence.spread), prior.log_scale_sd, dims=dims)
    if flat_in_logs:
        pm.Potential("flat_in_logs", -sum(pm.math.log(variable) for variable in flat_in_logs))
    return mu, sigma


def _declare_shape(prior: SitePrior, name: str, dims: str | None) -> Tensor:
    low, high = prior.shape_bounds
    if prior.martins_stedinger:
        shifted = pm.Beta("xi_plus_half", *MARTINS_STEDINGER_BETA, dims=dims)
        return pm.Deterministic(name, shifted - 0.5, dims=dims)
    if name in prior.named:
        return general_form(prior.named[name]).cut(low, high).declare(name, dims=dims)
    if prior.shape is None:
        return pm.Uniform(name, low, high, initval=0.0, dims=dims)
    return pm.TruncatedNormal(name, prior.shape.mean, prior.shape.sd, lower=low, upper=high, dims=dims)


def _declare_floods(density: Density, values: Values) -> None:
    """Add the observed variable. `pm.CustomDist` passes parameters as one flat list, which is regrouped by name."""
    evidence = density.evidence
    _, first_year_of_row = np.unique(evidence.row_of, return_index=True)

    def regrouped(flat: Iterable[Tensor]) -> Values:
        remaining = iter(flat)
        return {name: [next(remaining) for _ in entries] for name, entries in values.items()}

    def logp(flow: Tensor, *flat: Tensor) -> Tensor:
        scalars = regrouped(value.ravel()[0] for value in flat)
        groups = list(density.likelihood.by_group(scalars, measured=flow[first_year_of_row]))
        place_of_row = np.argsort(np.concatenate([group.rows for group in groups]))
        loglik = pt.concatenate([group.loglik for group in groups])
        return loglik[place_of_row[evidence.row_of]]

    def random(*flat: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        one_draw = regrouped(np.reshape(value, (1, 1)) for value in flat)
        return simulate_flows(density, one_draw, rng)[0]

    flat = [value for entries in values.values() for value in entries]
    pm.CustomDist("flow", *flat, logp=logp, random=random, observed=evidence.shown, dims="observation")
