"""Whether the model behind some draws is still ours: exactly from its PyMC graph, or roughly from the draws alone.

Either way only the terms that hold the fields or the data are compared. The priors of the coefficients and of the
hyperparameters may be anything, since a field is carried to new sites given each draw of those.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayesflood.errors import ModelError, some
from bayesflood.inference.diagnostics import rhat_and_ess
from bayesflood.inference.fields import Field, Kernel
from bayesflood.inference.tilting import SiteLoglik

_DRAWS_COMPARED = 6
_TOLERANCE = 1e-4

# A departure counts if it is this unlikely by chance, and this large in SDs of a draw: over all sites, or at one.
_CHANCE = 1e-6
_LEAST_COMMON_EFFECT = 0.04
_LEAST_SINGLE_EFFECT = 0.25


class Differences(NamedTuple):
    """Each in words, as a clause about the other model."""

    of_data: list[str]
    of_fields: list[str]


def compare_graphs(
    theirs: Any, their_draws: xr.Dataset, ours: Any, our_draws: xr.Dataset, fields: Sequence[str]
) -> Differences:
    """Compare two PyMC models' log densities, term by term, at a few draws. A constant difference does not count."""
    import pymc as pm

    if not isinstance(theirs, pm.Model):
        raise ModelError(f"pymc_model must be the pm.Model that was sampled, not a {type(theirs).__name__}.")
    their_names = [variable.name for variable in theirs.free_RVs]
    missing = [name for name in their_names if name not in their_draws]
    if missing:
        raise ModelError(f"The draws lack {some(missing)} of pymc_model. Give the model that was sampled.")
    our_names = [variable.name for variable in ours.free_RVs + ours.deterministics]
    our_values = {name: draws for source in (their_draws, our_draws) for name, draws in source.items()}
    theirs_at = _log_densities(theirs, {name: their_draws[name] for name in their_names})
    ours_at = _log_densities(ours, {name: our_values[name] for name in our_names if name in our_values})

    def differ(their_terms: Sequence[str], our_terms: Sequence[str]) -> bool:
        with np.errstate(invalid="ignore"):
            gap = sum(theirs_at[name] for name in their_terms) - sum(ours_at[name] for name in our_terms)
            return not np.ptp(gap) < _TOLERANCE

    found = Differences([], [])
    data = [variable.name for variable in ours.observed_RVs]
    their_data = [name for name in data if name in theirs_at] or [variable.name for variable in theirs.observed_RVs]
    if differ(their_data, data):
        found.of_data.append(f"the likelihood of {some(their_data or data)} is not this model's")
    for name in fields:
        if name not in their_names:
            found.of_fields.append(f"{name} is fixed, or made from other variables")
        elif differ([name], [name]):
            found.of_fields.append(f"{name} has another mean, kernel or distribution")
    their_others = _terms_that_read(theirs, fields, skipped=[*fields, *their_data])
    our_others = _terms_that_read(ours, fields, skipped=[*fields, *data])
    if differ(their_others, our_others):
        reason = f"the term {some(their_others or our_others)} bears on the gauges' own values, and is not this model's"
        # With a variable of its own, such a term may well be a second likelihood.
        new_variables = [name for name in their_names if name not in our_names]
        reads_new = set(their_others) & set(_terms_that_read(theirs, new_variables, skipped=[]))
        (found.of_data if reads_new else found.of_fields).append(reason)
    return found


def _log_densities(model: Any, draws: Mapping[str, xr.DataArray]) -> dict[str, np.ndarray]:
    """Each variable's and each potential's, at a few of the draws. The graph is interpreted, and not compiled."""
    import pymc as pm
    import pytensor

    terms = {potential.name: potential.sum() for potential in model.potentials}
    for variable in model.free_RVs:
        if variable.name in draws:
            terms[variable.name] = pm.logp(variable, variable, warn_rvs=False).sum()
    for variable in model.observed_RVs:
        terms[variable.name] = pm.logp(variable, model.rvs_to_values[variable], warn_rvs=False).sum()
    inputs = [model[name] for name in draws]
    mode = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")
    evaluate = pytensor.function(inputs, list(terms.values()), mode=mode, on_unused_input="ignore")

    pooled = [np.concatenate(values.transpose("chain", "draw", ...).to_numpy()) for values in draws.values()]
    rows = np.linspace(0, len(pooled[0]) - 1, _DRAWS_COMPARED, dtype=int)
    with np.errstate(all="ignore"):
        results = [evaluate(*(values[row] for values in pooled)) for row in rows]
    return dict(zip(terms, np.transpose(results), strict=True))


def _terms_that_read(model: Any, names: Sequence[str], skipped: Sequence[str]) -> list[str]:
    """The variables and potentials whose density holds any of the named variables."""
    from bayesflood.pymc_compat import ancestors

    read = {model[name] for name in names if name in model.named_vars}
    terms = [term for term in model.basic_RVs + model.potentials if term.name not in skipped]
    parents = {term.name: ancestors(term.owner.inputs if term.owner else [], model.basic_RVs) for term in terms}
    return [name for name, found in parents.items() if not read.isdisjoint(found)]


def strays_from_conditional(
    field: Field,
    number: int,
    loglik: SiteLoglik,
    latent: np.ndarray,
    coefs: np.ndarray,
    thetas: np.ndarray,
    rough_sd: np.ndarray,
) -> bool:
    """Whether the draws of field ``number`` contradict its prior and the likelihood, given everything else.

    ``latent`` is (field, chain, draw, site), and ``coefs`` and ``thetas`` have a row for each draw.

    A Metropolis step leaves a sample of the right posterior as it was. Let each site's value be moved by ± one
    conditional SD, which changes its log density by Δ, so that the move would be taken with the chance a = min(1, e^Δ).
    Then the drift of the value, a₊ - a₋, and that of the log density, a₊Δ₊ + a₋Δ₋, both have the mean zero.

    References
    ----------
    Gandy and Scott (2020), Unit testing for MCMC and other Monte Carlo methods, which rests on the same invariance.
    """
    fields, chains, draws, sites = latent.shape
    values = latent.reshape(fields, -1, sites)
    residuals = values[number] - coefs @ field.design.T
    kernel = Kernel(field, field)
    pull = np.empty(residuals.shape)
    precision = np.empty(residuals.shape)
    for row, theta in enumerate(thetas):
        inverse = np.linalg.inv(kernel(theta) + field.noise_variance(theta) * np.eye(sites))
        pull[row] = inverse @ residuals[row]
        precision[row] = inverse.diagonal()

    step = (precision + rough_sd**-2) ** -0.5
    here = loglik(np.arange(sites), values.swapaxes(1, 2)).T
    drifts = np.zeros((2, *residuals.shape))
    for sign in (1, -1):
        moved = values.copy()
        moved[number] += sign * step
        with np.errstate(invalid="ignore"):
            change = loglik(np.arange(sites), moved.swapaxes(1, 2)).T - here
        change = np.nan_to_num(change - sign * step * pull - 0.5 * precision * step**2, nan=-50).clip(-50, 50)
        chance = np.exp(np.minimum(change, 0))
        drifts += [sign * chance, chance * change]
    return any(_is_off_zero(drift.reshape(chains, draws, sites)) for drift in drifts)


def _is_off_zero(drift: np.ndarray) -> bool:
    """At one site, at all alike, or in a pattern over the sites that one half of the draws shows in the other."""
    drift = drift / np.maximum(drift.std(axis=(0, 1)), 1e-3)
    sites = drift.shape[-1]
    early, late = np.array_split(drift, 2, axis=1)
    pattern = early.mean(axis=(0, 1))
    along_pattern = late @ pattern / np.sqrt(sites * (pattern @ pattern))
    return (
        _has_a_mean(drift, _LEAST_SINGLE_EFFECT, _CHANCE / sites)
        or _has_a_mean(drift.mean(axis=2, keepdims=True), _LEAST_COMMON_EFFECT, _CHANCE)
        or _has_a_mean(along_pattern[..., None], _LEAST_COMMON_EFFECT, _CHANCE)
    )


def _has_a_mean(series: np.ndarray, least: float, chance: float) -> bool:
    """Student's test on the effective number of draws, for each of these (chain, draw, quantity)."""
    mean = np.abs(series.mean(axis=(0, 1)))
    _, ess = rhat_and_ess(series)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = 2 * special.stdtr(ess / 4, -mean / series.std(axis=(0, 1)) * np.sqrt(ess))
    return bool(np.any((mean > least) & (p_values < chance)))
