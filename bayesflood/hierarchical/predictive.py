"""Log-likelihoods and log priors, floods simulated from prior or posterior draws, and the posterior predictive check.

These are the ArviZ groups beside the posterior. In all of them the dimension ``observation`` runs over the layout's
floods.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesflood.distributions.censoring import pointwise_loglik
from bayesflood.hierarchical import labels
from bayesflood.hierarchical._copula import Copula, copula_draws
from bayesflood.hierarchical.layout import Layout
from bayesflood.inference.covariance import covariance_of
from bayesflood.inference.fields import Field
from bayesflood.inference.tasks import one_thread
from bayesflood.priors import Fixed
from bayesflood.priors.foreign import general_form

_ENTRIES_AT_ONCE = 100_000
# The fewest and the most draws of the prior beside a posterior, and what sets their number between those.
_PRIOR_DRAWS = (50, 1000)
_PRIOR_SITE_DRAWS = 50_000
_STATISTICS = ("median", "l_cv", "l_skewness", "largest")
_SUMMARIES = ("observed", "lower", "upper", "p_value")
# The L-skewness needs three.
_FEWEST_FLOODS = 3


def observed_groups(layout: Layout) -> dict[str, xr.Dataset]:
    """The floods as ``observed_data``, and their sites, years and bounds as ``constant_data``."""
    floods = layout.floods
    coords = {"observation": np.arange(len(floods))}
    constants = {
        "observation_site": ("observation", layout.gauges["site"].to_numpy(dtype=str)[floods.site]),
        "year": ("observation", floods.year),
        "lower": ("observation", floods.lower),
        "upper": ("observation", floods.upper),
    }
    return {
        "observed_data": xr.Dataset({"flow": ("observation", floods.shown)}, coords),
        "constant_data": xr.Dataset(constants, coords),
    }


def _parameters_by_flood(layout: Layout, draws: xr.Dataset) -> Iterator[tuple[slice, list[np.ndarray]]]:
    """The family's parameters (sample, flood), for a few samples at a time."""
    columns = labels.gauge_columns(layout, draws)
    latent = labels.pooled_latent_of(layout, draws)
    step = max(1, _ENTRIES_AT_ONCE // len(layout.floods))
    for start in range(0, labels.draw_count(draws), step):
        samples = slice(start, start + step)
        yield samples, layout.parameters_by_flood([values[samples, columns] for values in latent])


def _as_flow(layout: Layout, draws: xr.Dataset, values: np.ndarray) -> xr.Dataset:
    """Label an array (sample, flood) as ArviZ expects."""
    by_chain = values.reshape(draws.sizes["chain"], draws.sizes["draw"], -1)
    coords = {"chain": draws["chain"], "draw": draws["draw"], "observation": np.arange(len(layout.floods))}
    return xr.Dataset({"flow": ((*labels.SAMPLE, "observation"), by_chain)}, coords)


def log_likelihood(layout: Layout, posterior: xr.Dataset) -> xr.Dataset:
    """Of each flood at each draw. Under a copula it is conditional on the other floods of the year."""
    floods = layout.floods
    family = layout.link.family
    result = np.empty((labels.draw_count(posterior), len(floods)))
    copula = Copula(layout) if layout.specification.copula else None
    dependence = copula_draws(posterior) if copula else []
    with one_thread():
        for samples, parameters in _parameters_by_flood(layout, posterior):
            result[samples] = pointwise_loglik(family, floods.value, floods.lower, floods.upper, *parameters)
            if copula is None:
                continue
            for row, draw in enumerate(dependence[samples]):
                copula.condition(result[samples.start + row], [values[row] for values in parameters], draw)
    return _as_flow(layout, posterior, result)


def simulate_flows(layout: Layout, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """One flood for each observation and draw, before any censoring: F⁻¹(Φ(z)) of a normal score z, or else zero."""
    scores = rng.standard_normal((labels.draw_count(draws), len(layout.floods)))
    if layout.specification.copula:
        copula = Copula(layout)
        for scores_of_draw, draw in zip(scores, copula_draws(draws), strict=True):
            copula.correlate(scores_of_draw, draw, rng)
    # The array may fill a gigabyte, so the flows overwrite the scores.
    flows = scores
    for samples, parameters in _parameters_by_flood(layout, draws):
        quantiles = layout.link.family.ppf(special.ndtr(scores[samples]), *parameters)
        flows[samples] = np.maximum(quantiles, 0.0)
    return _as_flow(layout, draws, flows)


def draw_prior(layout: Layout, count: int, rng: np.random.Generator, sites: pd.DataFrame | None = None) -> xr.Dataset:
    """Draws of every parameter from the prior, as one chain: at the gauges, or at ``sites``."""
    values = []
    coefs = []
    thetas = []
    with one_thread():
        fields = layout.fields if sites is None else layout.fields_at(sites)
        for parameter, field in zip(layout.terms, fields, strict=True):
            theta = field.theta(rng.standard_normal((1, count, len(field.hyperpriors))))
            scores = rng.standard_normal((1, count, field.coef_sd.size))
            coef = field.coef_mean + field.coef_sds(theta) * scores
            # A field has only a normal stand-in for a prior of another kind.
            for number, name in enumerate(layout.terms[parameter].prior_of_each_coef(parameter)):
                coef[..., number] = layout.priors[name].from_normal_score(scores[..., number])
            values.append(coef @ field.design.T + _prior_residuals(field, theta[0], rng))
            coefs.append(coef)
            thetas.append(theta)
    prior = labels.to_dataset(layout, values, coefs, thetas, sites)
    for name, distribution in layout.priors.items():
        if name.startswith("copula_"):
            prior[name] = (labels.SAMPLE, distribution.from_normal_score(rng.standard_normal((1, count))))
    return prior


def prior_groups(layout: Layout, count: int | None, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """``prior`` and ``prior_predictive``: this many draws, or as many as a network of this size affords."""
    if count is None:
        count = int(np.clip(_PRIOR_SITE_DRAWS / len(layout.gauges), *_PRIOR_DRAWS))
    prior = draw_prior(layout, count, rng)
    return {
        "prior": prior.merge(labels.natural_parameters(layout, prior), compat="override"),
        "prior_predictive": simulate_flows(layout, prior, rng),
    }


def log_prior(layout: Layout, posterior: xr.Dataset) -> xr.Dataset:
    """The log prior density of each regional parameter at each draw. A formula's coefficients are summed.

    The fields and the groups' effects are left out. Their distribution is the model, and scaling it by a power would
    say nothing of the priors that a user can choose.

    References
    ----------
    Kallioinen, Paananen, Bürkner and Vehtari (2024), Detecting and diagnosing prior and likelihood sensitivity with
    power-scaling.
    """
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    result = xr.Dataset(coords={dim: posterior[dim] for dim in labels.SAMPLE})
    for name, prior in layout.priors.items():
        if name in posterior and not isinstance(prior, Fixed):
            result[name] = posterior[name].copy(data=general_form(prior).log_density(posterior[name].to_numpy()))
    for parameter, terms in layout.terms.items():
        priors = [layout.priors[name] for name in terms.prior_of_each_coef(parameter)[1:]]
        slopes = zip(priors, labels.coefs_of(layout, posterior, parameter).T[1:], strict=False)
        terms_of_sum = [general_form(each).log_density(draws) for each, draws in slopes if not isinstance(each, Fixed)]
        if terms_of_sum:
            result[f"{parameter}_coef"] = (labels.SAMPLE, np.sum(terms_of_sum, axis=0).reshape(shape))
    return result


def _prior_residuals(field: Field, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One draw of the processes and the nugget for each row of hyperparameters: (draw, site)."""
    covariance = covariance_of(field)
    # The noise enters only the inverse, which is not used.
    any_noise = np.ones(len(field))
    residuals = []
    for theta in thetas:
        _, drawn = covariance.inverse_and_draws(theta, any_noise, 1, rng)
        residuals.append(drawn[:, 0])
    return np.array(residuals)


def check_table(layout: Layout, simulated: xr.Dataset) -> pd.DataFrame:
    """Each site's statistics, and where they fall among the simulated records'.

    The p-value of a statistic T is the share of the simulated records with T(simulated) >= T(observed).

    References
    ----------
    Gelman, Meng and Stern (1996), Posterior predictive assessment of model fitness via realized discrepancies.
    """
    floods = layout.floods
    shown = floods.shown
    replicates = simulated["flow"].to_numpy().reshape(-1, len(floods))
    table = []
    for site, rows in zip(layout.gauges["site"], floods.rows_by_site(), strict=True):
        known = _known_statistics(floods.value[rows], floods.upper[rows])
        summaries = np.full((len(_STATISTICS), len(_SUMMARIES)), np.nan)
        if rows.size >= _FEWEST_FLOODS and known.any():
            observed = _statistics(shown[rows])[known]
            drawn = _statistics(replicates[:, rows])[:, known]
            lower, upper = np.nanquantile(drawn, [0.05, 0.95], axis=0)
            p_value = (drawn >= observed).mean(axis=0)
            summaries[known] = np.column_stack([observed, lower, upper, p_value])
        for statistic, summary in zip(_STATISTICS, summaries, strict=True):
            table.append((site, statistic, *summary))
    return pd.DataFrame(table, columns=["site", "statistic", *_SUMMARIES])


def _known_statistics(value: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Which of the statistics one site's record reveals."""
    censored = np.isnan(value)
    known = np.zeros(len(_STATISTICS), dtype=bool)
    # Under censoring the measured floods are a selected sample, which the replicates are not.
    if not censored.any():
        known[:] = True
    elif not censored.all():
        # The largest flood is known all the same if it is above every bound.
        known[_STATISTICS.index("largest")] = np.all(upper[censored] <= value[~censored].max())
    return known


def _statistics(flows: np.ndarray) -> np.ndarray:
    """The median, L-CV, L-skewness and maximum of records that run along the last axis.

    With the probability-weighted moments b_r, the L-moments are l1 = b0, l2 = 2 b1 - b0 and l3 = 6 b2 - 6 b1 + b0.

    References
    ----------
    Hosking and Wallis (1997), Regional frequency analysis.
    """
    ordered = np.sort(flows, axis=-1)
    size = ordered.shape[-1]
    rank = np.arange(size)
    b1_weights = rank / (size - 1)
    b2_weights = rank * (rank - 1) / ((size - 1) * (size - 2))
    l1 = ordered @ np.ones(size) / size
    l2 = ordered @ (2 * b1_weights - 1) / size
    l3 = ordered @ (6 * b2_weights - 6 * b1_weights + 1) / size
    with np.errstate(all="ignore"):
        return np.stack([np.median(ordered, axis=-1), l2 / l1, l3 / l2, ordered[..., -1]], axis=-1)
