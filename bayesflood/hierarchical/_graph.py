"""The regional model in PyMC. This is its definition; the fast engine approximates the same posterior.

`build` declares the model that `RegionalModel` states in formulas: each field in turn, then the floods. A quick
approximation, the `guide`, tells NUTS where to start and in what coordinates to move, and does not change the
posterior. Importing this module loads PyMC.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesflood.distributions.ops import Tensor
from bayesflood.distributions.pymc_variables import observe
from bayesflood.distributions.soft_edge import SOFT, soften
from bayesflood.hierarchical import _coefficients
from bayesflood.hierarchical._copula import Copula
from bayesflood.hierarchical.labels import coordinates
from bayesflood.hierarchical.layout import Layout
from bayesflood.hierarchical.parts import Terms
from bayesflood.inference.fields import Field
from bayesflood.inference.graph import covariance_graph, latent_field
from bayesflood.inference.propagation import Propagation
from bayesflood.inference.tasks import one_thread
from bayesflood.priors import Prior
from bayesflood.priors.vectors import declare_together

# Stands for the evidence on a group that has no gauges, as may happen in a fold.
_LEAST_INFORMATION = 1e-6


@dataclass(frozen=True)
class Graph:
    """A PyMC model, with what the sampler needs to know of it."""

    model: pm.Model
    keep: list[str]
    """The variables of the posterior."""
    jitter: list[str]
    """The variables whose start may be scattered between chains."""
    start: dict[str, np.ndarray]


class _DeclaredField(NamedTuple):
    values: Tensor
    start: dict[str, np.ndarray]
    jitter: list[str]


def guide(layout: Layout) -> Propagation:
    """A quick approximation, which gives NUTS its coordinates and its start."""
    with one_thread():
        propagation = Propagation(layout.fields, layout.likelihood, *layout.rough_estimates)
        propagation.settle()
    return propagation


def swappable_data(layout: Layout, approximation: Propagation) -> dict[str, np.ndarray]:
    """The ``pm.Data`` of a swappable model, which refits other flows at the same sites without compiling again."""
    data = {"flow_data": layout.floods.shown}
    for number, name in enumerate(layout.link.latent_names):
        if layout.fields[number].is_random:
            data[f"{name}_guess"] = np.ascontiguousarray(approximation.observed[:, number])
    return data


def build(layout: Layout, *, soft_edge: bool = False, swappable: bool = False) -> Graph:
    """The model of the gauged sites. ``soft_edge`` and ``swappable`` are for our own sampler; users get neither."""
    approximation = guide(layout)
    data = swappable_data(layout, approximation)
    coords = {**coordinates(layout), "observation": np.arange(len(layout.floods))}
    latent = []
    start: dict[str, np.ndarray] = {}
    jitter = []
    with pm.Model(coords=coords) as model:
        flows = pm.Data("flow_data", data.pop("flow_data"), dims="observation")
        guesses = {}
        if swappable:
            guesses = {name: pm.Data(name, values, dims="site") for name, values in data.items()}

        for number, name in enumerate(layout.link.latent_names):
            field = _declare_field(layout, approximation, number, guesses.get(f"{name}_guess"))
            latent.append(field.values)
            start |= field.start
            jitter += field.jitter
            if name in layout.slopes:
                pm.Deterministic(f"{name}_mean", field.values.mean())

        by_flood = _declare_floods(layout, latent, flows, soft_edge=soft_edge)
        if layout.specification.copula:
            jitter += Copula(layout).declare(flows, by_flood)

    # A hyperparameter with a `Fixed` prior is not a free variable, so it has no start.
    free = {variable.name for variable in model.free_RVs}
    names = [variable.name for variable in model.free_RVs + model.deterministics]
    return Graph(
        model=model,
        keep=[name for name in names if not name.endswith(("_offset", "_contrast", "]"))],
        jitter=[name for name in jitter if name in free],
        start={name: value for name, value in start.items() if name in free},
    )


def _declare_field(layout: Layout, approximation: Propagation, number: int, guess_data: Tensor) -> _DeclaredField:
    """One parameter's regression, hyperparameters and values. ``guess_data`` is None unless the model is swappable."""
    parameter = layout.link.parameters[number]
    name = layout.link.latent_names[number]
    field = layout.fields[number]
    start = _starting_point(layout, approximation, number)
    # The groups' effects need their SDs, which are otherwise declared after the regression.
    theta = _declare_hyperparameters(layout, parameter) if field.pools else []
    pooled = _declare_groups(layout, approximation, number, theta)
    mean = _declare_regression(parameter, field, layout.terms[parameter], pooled, layout.priors)
    if not field.is_random:
        return _DeclaredField(pm.Deterministic(name, mean, dims="site"), start, jitter=[])

    covariance = covariance_graph(field, theta or _declare_hyperparameters(layout, parameter))
    guess = approximation.observed[:, number]
    guess_sd = np.sqrt(approximation.noise[:, number])
    if guess_data is None:
        free_name = name
        centre = approximation.moments.mean[:, number]
        values = latent_field(
            name, mean, covariance=covariance, guess=guess, guess_sd=guess_sd, start=centre, dims="site"
        )
    else:
        # A transform cannot hold data, so the guess enters through the mean.
        free_name = f"{name}_offset"
        offset = latent_field(
            free_name, mean - guess_data, covariance=covariance, guess=0 * guess, guess_sd=guess_sd, dims="site"
        )
        values = pm.Deterministic(name, offset + guess_data, dims="site")
    hyper_names = [hyper.name for hyper in layout.hyperparameters(parameter)]
    return _DeclaredField(values, start, jitter=[free_name, *hyper_names])


def _declare_regression(
    parameter: str, field: Field, terms: Terms, pooled: list[Tensor], priors: Mapping[str, Prior]
) -> Tensor:
    """The field's mean at each gauge, given the effects of its groups."""
    coef_priors = _coefficients.by_variable(parameter, terms, priors)
    intercept = coef_priors.pop(f"{parameter}_intercept").declare(f"{parameter}_intercept")
    mean = intercept + pt.zeros(len(field))
    if terms.with_classes:
        # Effects that sum to zero have one free value fewer than there are classes.
        parts = []
        if terms.common:
            parts.append(declare_together(f"{parameter}_contrast", coef_priors, dims=None))
        contrast = pt.concatenate([*parts, *pooled])
        pm.Deterministic(f"{parameter}_coef", pt.dot(terms.basis, contrast), dims=f"{parameter}_term")
        mean = mean + field.design[:, 1:] @ contrast
    elif field.coef_mean.size > 1:
        coef = declare_together(f"{parameter}_coef", coef_priors, dims=f"{parameter}_term")
        mean = mean + field.design[:, 1:] @ coef
    return mean


def _declare_groups(layout: Layout, approximation: Propagation, number: int, theta: list[Tensor]) -> list[Tensor]:
    """The effects of each group term, Normal(0, s), in coordinates that suit both large groups and small.

    With z a group's column, and K and r = y - X m as in `_starting_point`, the gauges alone put its effect at
    z'K⁻¹r / z'K⁻¹z, with the variance 1 / z'K⁻¹z - s².
    """
    field = layout.fields[number]
    if not field.pools:
        return []
    parameter = layout.link.parameters[number]
    likeliest = field.theta(approximation.modes[number])
    inverse = approximation.covariances[number].inverse(likeliest, approximation.noise[:, number])
    solved = inverse @ field.design
    information = np.maximum((field.design * solved).sum(axis=0), _LEAST_INFORMATION)
    pull = (approximation.observed[:, number] - field.mean) @ solved
    variance = field.coef_sds(likeliest) ** 2

    effects = []
    for term, (pool, sd) in zip(layout.terms[parameter].groups, field.unpack_pools(theta), strict=True):
        name = f"{parameter}_{term.role.removesuffix('_sd')}_contrast"
        guess = pull[pool] / information[pool]
        guess_sd = np.sqrt(np.maximum(1 / information[pool] - variance[pool], _LEAST_INFORMATION * variance[pool]))
        start = variance[pool] * pull[pool]
        effects.append(latent_field(name, 0.0, sd**2, guess=guess, guess_sd=guess_sd, start=start))
    return effects


def _declare_hyperparameters(layout: Layout, parameter: str) -> list[Tensor]:
    """The field's ``theta``, one scalar at a time."""
    theta = []
    for hyper in layout.hyperparameters(parameter):
        prior = layout.priors[hyper.name]
        if hyper.by_descriptor:
            ranges = prior.declare(hyper.name, dims="descriptor", shape=(hyper.size,))
            theta += [ranges[descriptor] for descriptor in range(hyper.size)]
        else:
            theta.append(prior.declare(hyper.name))
    return theta


def _declare_floods(layout: Layout, latent: Sequence[Tensor], flows: Tensor, *, soft_edge: bool) -> list[Tensor]:
    """Observe the floods, given the latent values at each site. Returns the parameters of each flood."""
    floods = layout.floods
    by_flood = layout.parameters_by_flood(latent)
    if soft_edge:
        by_flood[0] = _declare_soft_edge(layout, latent, flows)
    observe(
        "flow",
        layout.link.family.name,
        *by_flood,
        value=flows,
        lower=floods.lower,
        upper=floods.upper,
        groups=floods.site,
        dims="observation",
    )
    return by_flood


def _declare_soft_edge(layout: Layout, latent: Sequence[Tensor], flows: Tensor) -> Tensor:
    """Add the penalty for the floods that lie past the soft edge. Returns each flood's location, moved to admit it."""
    floods = layout.floods
    bounds = floods.known_bounds()
    censored = np.isnan(floods.value)
    # A measured flood is read from the swappable data. An open end is given as zero, which keeps NaN out of the graph.
    at_most = pt.where(censored, np.nan_to_num(bounds.at_most), flows)
    at_least = pt.where(censored, np.nan_to_num(bounds.at_least), flows)
    margins = pm.Data("edge_margins", SOFT)
    moved_mu, penalty = soften(layout.link.family, *layout.distinct_parameters(latent), at_most, at_least, margins)
    pm.Potential("soft_edge", penalty.sum())
    pm.Deterministic("edge_penalty", penalty.sum())
    return moved_mu


def _starting_point(layout: Layout, approximation: Propagation, number: int) -> dict[str, np.ndarray]:
    """The guide's likeliest hyperparameters of one field, and the mean of its coefficients given those.

    That mean is m + S Xᵀ K⁻¹ (y - X m), where m and S are the coefficients' prior mean and covariance, X is the design,
    y holds the guide's estimates at the gauges, and K is their covariance with the coefficients integrated out.
    """
    parameter = layout.link.parameters[number]
    field = layout.fields[number]
    theta = field.theta(approximation.modes[number])
    inverse = approximation.covariances[number].inverse(theta, approximation.noise[:, number])
    residuals = approximation.observed[:, number] - field.mean
    coefs = field.coef_mean + field.coef_sd**2 * (field.design.T @ (inverse @ residuals))
    if field.pools:
        coefs = coefs[: field.pools[0].start]

    sampled = "contrast" if layout.terms[parameter].with_classes else "coef"
    start = {f"{parameter}_intercept": coefs[0], f"{parameter}_{sampled}": coefs[1:]}
    start |= _coefficients.starts(_coefficients.by_variable(parameter, layout.terms[parameter], layout.priors), coefs)
    for hyper in layout.hyperparameters(parameter):
        start[hyper.name] = theta[hyper.index] if hyper.by_descriptor else theta[hyper.start]
    return start
