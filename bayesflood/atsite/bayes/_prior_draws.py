"""A site model's prior for ArviZ: draws from it, and its log density at the posterior's draws."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from scipy import special

from bayesflood.atsite.bayes._density import Density, values_of
from bayesflood.atsite.bayes._prior import MARTINS_STEDINGER_BETA, SitePrior
from bayesflood.distributions.links import link_for
from bayesflood.priors import LogNormal, Normal, Prior
from bayesflood.priors.foreign import general_form

# A prior on a quantile enters by resampling from this many times as many draws.
_CANDIDATES_PER_DRAW = 200


def log_prior(density: Density, posterior: xr.Dataset) -> xr.Dataset:
    """Of each variable on its own scale, up to a constant; and as ``other_evidence``, of the priors that tie them."""
    prior = density.prior
    values = values_of(posterior)
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    held = {name: [np.full_like(entry, entry[0]) for entry in entries] for name, entries in values.items()}
    terms = {}
    for name, entries in values.items():
        one_varying = {**held, name: entries}
        terms[name] = prior.log_density(one_varying) - prior.other_evidence(one_varying)
        if prior.is_on_logs(name) or name == "error_factor":
            terms[name] = terms[name] - np.log(entries).sum(axis=0)
    if prior.quantiles or prior.regional is not None:
        terms["other_evidence"] = prior.other_evidence(values)
    variables = {name: (("chain", "draw"), term.reshape(shape)) for name, term in terms.items()}
    return xr.Dataset(variables, {"chain": posterior["chain"], "draw": posterior["draw"]})


def draw_prior(density: Density, like: xr.Dataset, count: int, rng: np.random.Generator) -> xr.Dataset | None:
    """One chain of the variables that ``like`` has; or None under a flat prior, which has no draws."""
    prior = density.prior
    if prior.flat and prior.regional is None and not {"mu", "sigma"} <= set(prior.named):
        return None
    size = count * (_CANDIDATES_PER_DRAW if prior.quantiles else 1)
    drawn = {name: _draw_variable(density, name, (size, width), rng) for name, width in density.sizes.items()}
    parameters = prior.family.parameters
    if prior.regional is not None:
        latent = rng.multivariate_normal(prior.regional.mean, prior.regional.covariance, (size, 1))
        drawn |= dict(zip(parameters, link_for(prior.family.name).natural(*np.moveaxis(latent, -1, 0)), strict=True))
    if prior.ordered:
        order = drawn["sigma"].argsort(axis=1)
        drawn |= {name: np.take_along_axis(drawn[name], order, axis=1) for name in parameters}
    if prior.quantiles:
        log_weights = np.zeros(size)
        for quantile in prior.quantiles:
            floods = prior.family.isf(1 / quantile.return_period, *(drawn[name][:, 0] for name in parameters))
            log_weights -= 0.5 * (np.log(floods.clip(1e-100, 1e100) / quantile.median) / quantile.log_sd) ** 2
        kept = rng.choice(size, count, p=special.softmax(log_weights))
        drawn = {name: values[kept] for name, values in drawn.items()}
    variables = {name: (like[name].dims, drawn[name].reshape(1, count, *like[name].shape[2:])) for name in drawn}
    labels = like.drop_dims(["chain", "draw"]).coords
    return xr.Dataset(variables, {"chain": [0], "draw": np.arange(count), **labels})


def _draw_variable(density: Density, name: str, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    prior = density.prior
    if name in prior.family.parameters[2:]:
        return _draw_shape(prior, name, shape, rng)
    scores = rng.standard_normal(shape)
    if name in prior.coef_sds:
        each = zip(prior.coef_names(name), prior.coef_sds[name], scores.T, strict=True)
        return np.column_stack([prior.named.get(coef, Normal(0, sd)).from_normal_score(z) for coef, sd, z in each])
    usual: Prior
    if name == "mu":
        usual = (LogNormal if prior.family.starts_at_zero else Normal)(prior.centre, prior.location_sd)
    elif name == "sigma":
        usual = LogNormal(math.log(density.evidence.spread), prior.log_scale_sd)
    else:
        assert density.evidence.model.shared_error is not None
        usual = LogNormal(0, density.evidence.model.shared_error.log_sd)
    return prior.named.get(name, usual).from_normal_score(scores)


def _draw_shape(prior: SitePrior, name: str, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    if prior.martins_stedinger:
        return rng.beta(*MARTINS_STEDINGER_BETA, shape) - 0.5
    if name in prior.named:
        uncut = prior.named[name]
    elif prior.shape is not None:
        uncut = Normal(prior.shape.mean, prior.shape.sd)
    else:
        low, high = prior.shape_bounds
        return rng.uniform(low, high, shape)
    return general_form(uncut).cut(*prior.shape_bounds).from_normal_score(rng.standard_normal(shape))
