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
_LEAST_COMMON_EFFECT = 0.025
_LEAST_SINGLE_EFFECT = 0.15
_LARGEST_CHANGE = 50
_DRAWS_PER_TERM = 5
# Less than this in a log density may be rounding, and is harmless.
_LEAST_EXCESS = 0.01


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


class FieldDraws(NamedTuple):
    """A field's prior, with a row of its ``coefs`` and ``thetas`` for each draw, and each site's rough sampling SD."""

    field: Field
    coefs: np.ndarray
    thetas: np.ndarray
    rough_sd: np.ndarray


class _Conditional(NamedTuple):
    """A field's prior at each draw, with K its covariance and r its residuals from the regression."""

    pull: np.ndarray
    """K⁻¹r, (draw, site)."""
    precision: np.ndarray
    """The diagonal of K⁻¹, (draw, site)."""
    log_density: np.ndarray
    log_jacobians: np.ndarray
    """Those of the usual changes of variables, up to a factor: log |K| and log |K⁻¹ + D⁻²|, (draw, 2)."""

    @classmethod
    def of(cls, draws: FieldDraws, values: np.ndarray) -> _Conditional:
        field = draws.field
        residuals = values - draws.coefs @ field.design.T
        kernel = Kernel(field, field)
        pull = np.empty(residuals.shape)
        precision = np.empty(residuals.shape)
        log_jacobians = np.empty((len(residuals), 2))
        for row, theta in enumerate(draws.thetas):
            inverse = np.linalg.inv(kernel(theta) + field.noise_variance(theta) * np.eye(len(field)))
            pull[row] = inverse @ residuals[row]
            precision[row] = inverse.diagonal()
            log_jacobians[row] = np.linalg.slogdet([inverse, inverse + np.diag(draws.rough_sd**-2)]).logabsdet
        return cls(pull, precision, 0.5 * (log_jacobians[:, 0] - (pull * residuals).sum(axis=1)), log_jacobians)


def straying_fields(
    fields: Sequence[FieldDraws], loglik: SiteLoglik, latent: np.ndarray, log_posterior: np.ndarray | None
) -> list[int]:
    """The fields whose draws contradict their prior and the likelihood, given everything else.

    ``latent`` is (field, chain, draw, site), and ``log_posterior`` is the sampler's own record, if it kept one.

    A Metropolis step leaves a sample of the right posterior as it was. Let each site's value be moved by ± one
    conditional SD, which changes its log density by Δ, so that the move would be taken with the chance a = min(1, e^Δ).
    Then the drift of the value, a₊ - a₋, and that of the log density, a₊Δ₊ + a₋Δ₋, both have the mean zero.

    So has a drift times any function of the regional parameters. Under other priors the sampler's log density exceeds
    ours by such a function, and under any other change it does not, however slight the change.
    """
    _, chains, draws, sites = latent.shape
    values = latent.reshape(len(fields), -1, sites)
    here = loglik(np.arange(sites), values.swapaxes(1, 2)).T
    priors = {k: _Conditional.of(each, values[k]) for k, each in enumerate(fields) if each.field.is_random}
    weights = [np.ones(len(here))]
    if log_posterior is not None and priors:
        excess = log_posterior.ravel() - here.sum(axis=1) - sum(prior.log_density for prior in priors.values())
        weights += _unexplained(excess, fields, [prior.log_jacobians for prior in priors.values()])

    straying = []
    for number, prior in priors.items():
        step = (prior.precision + fields[number].rough_sd ** -2) ** -0.5
        drifts = np.zeros((2, *here.shape))
        for sign in (1, -1):
            moved = values.copy()
            moved[number] += sign * step
            with np.errstate(invalid="ignore"):
                change = loglik(np.arange(sites), moved.swapaxes(1, 2)).T - here
            change -= sign * step * prior.pull + 0.5 * prior.precision * step**2
            change = np.nan_to_num(change, nan=-_LARGEST_CHANGE).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
            chance = np.exp(np.minimum(change, 0))
            drifts += [sign * chance, chance * change]
        weighted = (drift * weight[:, None] for drift in drifts for weight in weights)
        if any(_is_off_zero(drift.reshape(chains, draws, sites)) for drift in weighted):
            straying.append(number)
    return straying


def _unexplained(excess: np.ndarray, fields: Sequence[FieldDraws], jacobians: list[np.ndarray]) -> list[np.ndarray]:
    """What a curve in each regional parameter leaves of the excess, scaled and with its tails cut; or nothing."""
    thetas = np.hstack([each.thetas for each in fields])
    scalars = np.hstack([np.log(thetas), *(each.coefs for each in fields)])
    scalars = scalars[:, np.ptp(scalars, axis=0) > 0]
    scores = (scalars - scalars.mean(axis=0)) / scalars.std(axis=0)
    design = np.column_stack([np.ones(len(excess)), thetas, thetas**2, *jacobians, scores, scores**2, scores**3])
    if not np.isfinite(excess).all() or len(excess) < _DRAWS_PER_TERM * design.shape[1]:
        return []
    left = excess - design @ np.linalg.lstsq(design, excess)[0]
    usual = np.median(np.abs(left))
    return [np.tanh(left / (2 * usual))] if usual > _LEAST_EXCESS else []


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
