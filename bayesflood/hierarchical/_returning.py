"""The way back for draws of an altered regional model: read them, find what was altered, and check them.

Prediction carries each field to new sites by our own regression and kernel, and reads the result through our own link
and family. It is sound whatever the priors of the coefficients and the hyperparameters, and under no other change.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesflood.errors import BayesfloodWarning, DataWarning, ModelError, named_sites, some
from bayesflood.hierarchical import convergence, engines, labels, predictive
from bayesflood.hierarchical._completion import complete
from bayesflood.hierarchical._external import ExternalRegionalFit
from bayesflood.hierarchical._run import Run
from bayesflood.hierarchical.layout import Layout
from bayesflood.inference import alterations
from bayesflood.inference.covariance import DENSE_UP_TO
from bayesflood.inference.settings import Settings
from bayesflood.inference.tasks import one_thread
from bayesflood.results import external
from bayesflood.results.external import External
from bayesflood.results.groups import Expected, at_sites, given_groups

# Each draw that is examined costs a factorisation for each field.
_MOST_DRAWS_EXAMINED = 2000
_MOST_OPERATIONS = 1e10
_FEWEST_PER_CHAIN = 16
_TOLERANCE = 1e-5


def fit_from_idata(model: Any, layout: Layout, idata: Any, pymc_model: Any, seed: int) -> ExternalRegionalFit:
    """A fit of the user's draws, with its warnings stored and not yet issued."""
    groups = given_groups(idata)
    sampled = groups["posterior"]
    if set(layout.ungauged["site"]) & set(sampled.indexes.get("site", ())):
        groups = at_sites(groups, layout.gauges["site"].tolist())
    external.check_floods(groups, layout.floods.shown)
    expected = _expected(layout)
    draws, relinked = _relinked(layout, groups, expected.taken_from(groups, needed=layout.link.latent_names))
    for name in layout.slopes:
        draws[f"{name}_mean"] = draws[name].mean("site")
    settings = Settings(seed, chains=draws.sizes["chain"], draws=draws.sizes["draw"])

    known = draws.merge(labels.natural_parameters(layout, draws), compat="override")
    found = External.of(groups, known, saw_model=pymc_model is not None)
    found = found.with_reasons([], relinked or _lacking(expected, draws) or _off_regression(layout, draws))
    if pymc_model is None:
        found = _examine_draws(layout, groups, draws, found)
    else:
        found = _examine_graph(layout, groups, draws, found, pymc_model)

    statistics = external.sample_stats_of(groups)
    diagnostics = convergence.measure(layout, draws)
    notes = [*found.doubts(layout.link.family.name), *convergence.judge_nuts(diagnostics, statistics)]
    # Our own fast engine's draws may come back too, and they alone allow for shared storms.
    if found.sampler != "bayesflood" or sampled.attrs.get("engine") != "fast":
        notes += engines.storms_ignored(layout, "The PyMC model")
        layout = _again(layout, shared_storms=False)
    can_predict = not found.is_altered
    if not can_predict and len(layout.ungauged):
        notes.append(_left_out(layout))
        layout = _again(layout, gauges_alone=True)
    run = Run(external.ENGINE, draws, statistics, diagnostics, notes)
    completed = complete(layout, run, seed, has_our_fields=can_predict)
    rest = convergence.judge_the_rest(layout, completed.posterior, completed.notes, added=found.added)
    return ExternalRegionalFit(
        model=model,
        engine=external.ENGINE,
        warnings=(*completed.notes, *rest),
        layout=layout,
        settings=settings,
        draws=completed.posterior,
        sample_stats=statistics,
        _diagnostics=diagnostics,
        external=found,
    )


def _expected(layout: Layout) -> Expected:
    dims: dict[str, tuple[str, ...]] = dict.fromkeys(layout.link.latent_names, ("site",))
    coords: dict[str, Any] = labels.coordinates(layout)
    for parameter, terms in layout.terms.items():
        dims[f"{parameter}_intercept"] = ()
        if terms.names:
            dims[f"{parameter}_coef"] = (f"{parameter}_term",)
        for hyper in layout.hyperparameters(parameter):
            dims[hyper.name] = ("descriptor",) if hyper.by_descriptor else ()
    dims |= {name: () for name in layout.priors if name.startswith("copula_")}
    censored = np.flatnonzero(np.isnan(layout.floods.value))
    if layout.specification.copula and censored.size:
        dims["copula_position"] = ("censored_observation",)
        coords["censored_observation"] = censored.tolist()
    return Expected(dims, coords)


def _relinked(layout: Layout, groups: dict[str, xr.Dataset], draws: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """If the draws name the family's own parameters at the sites, those hold, even where our link gives others."""
    posterior = groups["posterior"]
    ours = labels.natural_parameters(layout, draws)
    named = [name for name in ours.data_vars if name in posterior and posterior[name].shape == ours[name].shape]
    theirs = Expected(dict.fromkeys(map(str, named), ("site",)), labels.coordinates(layout)).taken_from(groups, [])
    changed = [name for name in named if not np.allclose(theirs[name], ours[name], rtol=_TOLERANCE, atol=_TOLERANCE)]
    if not changed:
        return draws, []
    link = layout.link if layout.trend is None else layout.trend.steady
    natural = [theirs.get(name, ours[name]).to_numpy() for name in link.family.parameters]
    with np.errstate(all="ignore"):
        latent, _ = link.latent(*natural)
        is_within_link = np.isfinite(latent).all() and np.allclose(link.natural(*latent), natural)
    if not is_within_link:
        raise ModelError(
            f"The draws of {some(changed)} come from another link, and some lie outside what a regional model can "
            f"hold. Give {some(link.family.parameters)} to FloodPosterior.from_draws."
        )
    replaced = {name: (ours["mu"].dims, values) for name, values in zip(link.latent_names, latent, strict=True)}
    return draws.assign(replaced), [f"{some(changed)} comes from another link"]


def _lacking(expected: Expected, draws: xr.Dataset) -> list[str]:
    missing = [name for name in expected.dims if name not in draws]
    return [f"it lacks {some(missing, len(missing))}"] if missing else []


def _off_regression(layout: Layout, draws: xr.Dataset) -> list[str]:
    """The fields that were fixed, and those with no random part that are not their regression."""
    reasons = []
    fields = zip(layout.link.parameters, layout.link.latent_names, layout.fields, strict=True)
    for (parameter, name, field), values in zip(fields, labels.pooled_latent_of(layout, draws), strict=True):
        if field.is_random:
            if not np.ptp(values, axis=0).all():
                reasons.append(f"{name} is fixed")
        elif not np.allclose(values, labels.coefs_of(layout, draws, parameter) @ field.design.T, atol=_TOLERANCE):
            reasons.append(f"{name} is not its regression alone")
    return reasons


def _examine_graph(
    layout: Layout, groups: dict[str, xr.Dataset], draws: xr.Dataset, found: External, pymc_model: Any
) -> External:
    from bayesflood.hierarchical._graph import build
    from bayesflood.inference.graph import field_names

    ours = build(layout).model
    # Where a field is already known to differ, only the likelihood is left to compare.
    fields = [] if found.fields else field_names(ours)
    return found.with_reasons(*alterations.compare_graphs(pymc_model, groups["posterior"], ours, draws, fields))


def _examine_draws(layout: Layout, groups: dict[str, xr.Dataset], draws: xr.Dataset, found: External) -> External:
    def total(few: xr.Dataset) -> np.ndarray:
        return predictive.log_likelihood(layout, few)["flow"].sum("observation").to_numpy()[0]

    # Under a copula ours is conditional on the year's other floods, and PyMC's is not.
    agrees = None if layout.specification.copula else external.likelihood_agrees(groups, draws, total)
    found = found.with_reasons(*external.signs_in_draws(found, draws, agrees))
    if found.is_altered:
        return found
    if layout.specification.copula or len(layout.gauges) > DENSE_UP_TO or draws.sizes["draw"] < _FEWEST_PER_CHAIN:
        return found.with_reasons([], ["with a copula, very many gauges or very few draws, the draws cannot show it"])
    # Our own NUTS records the density with a softened edge.
    statistics = None if found.sampler == "bayesflood" else external.sample_stats_of(groups)
    straying = _straying_fields(layout, draws, statistics)
    if not straying:
        return found
    reason = (
        f"the draws of {some(straying)} do not follow this model given the other variables, as happens with another "
        "kernel, link or likelihood, a potential on the sites' values, or chains that have not converged"
    )
    return found.with_reasons([], [reason]) if agrees else found.with_reasons([reason], [])


def _straying_fields(layout: Layout, draws: xr.Dataset, statistics: xr.Dataset | None) -> list[str]:
    affordable = min(_MOST_DRAWS_EXAMINED, _MOST_OPERATIONS / len(layout.gauges) ** 3)
    per_chain = max(_FEWEST_PER_CHAIN, affordable / draws.sizes["chain"])
    thinning = {"draw": slice(None, None, math.ceil(draws.sizes["draw"] / per_chain))}
    few = draws.isel(thinning)
    log_posterior = None
    for name in ("lp", "logp"):
        if statistics is not None and name in statistics and statistics[name].dims == labels.SAMPLE:
            log_posterior = statistics[name].isel(thinning).to_numpy()
    each = zip(layout.link.parameters, layout.fields, layout.rough_estimates.sd.T, strict=True)
    fields = [
        alterations.FieldDraws(field, labels.coefs_of(layout, few, name), labels.thetas_of(layout, few, name), rough_sd)
        for name, field, rough_sd in each
    ]
    latent = np.stack(labels.latent_of(layout, few))
    with one_thread():
        numbers = alterations.straying_fields(fields, layout.likelihood, latent, log_posterior)
    return [layout.link.latent_names[number] for number in numbers]


def _left_out(layout: Layout) -> BayesfloodWarning:
    sites = layout.ungauged["site"]
    message = f"There are no floods at {named_sites(sites)}, and the altered model cannot predict, so no result either."
    return DataWarning(message, sites)


def _again(layout: Layout, *, gauges_alone: bool = False, **changes: Any) -> Layout:
    """The layout with some arguments of its model changed, or without its ungauged sites."""
    network = layout.network.select(layout.gauges["site"]) if gauges_alone else layout.network
    return Layout(replace(layout.specification, **changes), network, covariates=layout.covariates)
