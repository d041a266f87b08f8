"""A site model's posterior, in unbounded coordinates of about unit size, where both engines work.

`Density` joins the prior and the likelihood, and maps those coordinates to the model's variables. As in
`_likelihood.py`, one formula serves NumPy arrays and PyTensor graphs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import xarray as xr

from bayesflood.atsite.bayes._bounded import within
from bayesflood.atsite.bayes._evidence import Evidence, Rows
from bayesflood.atsite.bayes._likelihood import IMPOSSIBLE, Likelihood, Values, parameters_at
from bayesflood.atsite.bayes._prior import SitePrior
from bayesflood.atsite.bayes._specification import TERM_DIMS
from bayesflood.distributions.ops import Ops, Tensor, ops_for
from bayesflood.results.curves import Curves

_ENTRIES_AT_ONCE = 20_000  # Few enough to stay in the processor's cache.
_COEF_UNIT = 0.4  # In prior SDs, since the data make a coefficient's posterior narrower than its prior.


class Density:
    """The log posterior as a function of coordinates u, one for each scalar variable:

        mu = centre + unit u        sigma = spread exp(u)        shape = low + (high - low) logistic(u)

    With one population, low and high narrow to just the shapes under which every flood is possible, given the other
    variables. A sampler therefore meets no wall. ``rows`` replaces the evidence's own, to leave a year out, and
    ``shape_bounds`` the prior's own. Where another variable's prior has bounds, `within` keeps it between them.

    Attributes
    ----------
    sizes
        The number of coordinates of each variable, in order. ``size`` is their sum.
    """

    def __init__(
        self, evidence: Evidence, rows: Rows | None = None, shape_bounds: tuple[float, float] | None = None
    ) -> None:
        model = evidence.model
        self.evidence = evidence
        self.site = evidence.record.site
        self.prior = SitePrior(evidence, shape_bounds)
        self.likelihood = Likelihood(evidence, evidence.rows if rows is None else rows)
        self.family = self.likelihood.family
        self.sizes = dict.fromkeys(self.family.parameters, max(len(model.populations), 1))
        for name, sds in self.prior.coef_sds.items():
            if sds.size:
                self.sizes[name] = sds.size
        if model.shared_error is not None:
            self.sizes["error_factor"] = 1
        self.size = sum(self.sizes.values())

    def values(self, coordinates: Sequence[Tensor]) -> tuple[Values, Tensor]:
        """The variables at these coordinates, and the log Jacobian of the map to the scales of the prior."""
        ops = ops_for(*coordinates)
        remaining = iter(coordinates)
        free = {name: [next(remaining) for _ in range(size)] for name, size in self.sizes.items()}
        log_jacobian = 0.0 * coordinates[0]  # Zero, in the shape and type of a coordinate.
        if self.prior.ordered:
            first, gap = free["sigma"]
            free["sigma"] = [first, first + ops.softplus(gap)]
            log_jacobian = -ops.softplus(-gap)
        values, log_bends = self._all_but_shape(free, ops)
        log_jacobian = log_jacobian + log_bends
        if self.prior.shape_bounds is None:
            return values, log_jacobian

        name = self.family.parameters[2]
        low, high = self._possible_shapes(values, ops)
        # The logistic function is exp(-softplus(-u)).
        values[name] = [low + (high - low) * ops.exp(-ops.softplus(-u)) for u in free[name]]
        log_slopes = [ops.log(high - low) - ops.softplus(u) - ops.softplus(-u) for u in free[name]]
        return values, log_jacobian + sum(log_slopes)

    def _all_but_shape(self, free: Values, ops: Ops) -> tuple[dict[str, Sequence[Tensor]], Tensor]:
        """Those variables, and the log Jacobian of the bends that keep them within their priors' bounds."""
        prior = self.prior
        log_slopes = []

        def bounded(name: str, u: Tensor, centre: float, unit: float, origin: float = 0.0) -> Tensor:
            low, high = prior.bounds_of(name)
            value, log_slope = within(u, centre, unit, (low - origin, high - origin), ops)
            log_slopes.append(log_slope)
            return value

        locations = [bounded("mu", u, prior.centre, prior.unit) for u in free["mu"]]
        if self.family.starts_at_zero:
            locations = [ops.exp(location) for location in locations]
        spread = self.evidence.spread
        log_ratios = [bounded("sigma", u, 0.0, 1.0, origin=math.log(spread)) for u in free["sigma"]]
        values: dict[str, Sequence[Tensor]] = {
            "mu": locations,
            "sigma": [spread * ops.exp(log_ratio) for log_ratio in log_ratios],
        }
        for variable, sds in prior.coef_sds.items():
            if variable in free:
                each = zip(prior.coef_names(variable), free[variable], sds, strict=True)
                values[variable] = [bounded(name, u, 0.0, _COEF_UNIT * sd) for name, u, sd in each]
        error = self.evidence.model.shared_error
        if error is not None:
            values["error_factor"] = [ops.exp(error.log_sd * free["error_factor"][0])]
        return values, sum(log_slopes)

    def _possible_shapes(self, values: Values, ops: Ops) -> tuple[Tensor, Tensor]:
        """The prior's bounds, narrowed until 1 + slope × shape × z > 0 at every standard value z that occurred."""
        low, high = self.prior.bounds_of(self.family.parameters[2])
        if self.evidence.model.populations:
            return low, high
        slope = self.family.form.edge_slope
        with_any_shape = {**values, self.family.parameters[2]: [0.0]}
        downward, upward = self.likelihood.support_needs(with_any_shape)
        depth = (-downward).max(axis=-1, keepdims=not ops.symbolic)
        height = upward.max(axis=-1, keepdims=not ops.symbolic)
        # The family's own bounds lie on either side of zero, as a user's need not.
        least, most = self.prior.shape_bounds
        lowest_possible = -1 / ops.maximum(-1 / least, slope * height)
        highest_possible = 1 / ops.maximum(1 / most, slope * depth)
        return ops.maximum(low, lowest_possible), ops.minimum(high, highest_possible)

    def at(self, coordinates: Sequence[Tensor]) -> Tensor:
        """The log density, for coordinates that are scalars of a graph, or columns (point, 1) of an array."""
        values, log_jacobian = self.values(coordinates)
        log_prior = log_jacobian + self.prior.log_density(values)
        if not ops_for(log_prior).symbolic:
            log_prior = log_prior[:, 0]
        return self.likelihood.total(values) + log_prior

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The log density at each row. It is always finite, and `IMPOSSIBLE` where the density is zero or undefined."""
        with np.errstate(all="ignore"):
            log_density = np.concatenate([self.at(_columns(chunk)) for chunk in self._chunks(points)])
        return np.fmax(np.nan_to_num(log_density, nan=-np.inf, posinf=-np.inf), IMPOSSIBLE)

    def _chunks(self, points: np.ndarray) -> list[np.ndarray]:
        step = max(1, _ENTRIES_AT_ONCE // self.likelihood.rows.count.size)
        return [points[start : start + step] for start in range(0, len(points), step)]

    def labelled(self, points: np.ndarray) -> xr.Dataset:
        """The variables, for coordinates shaped (chain, draw, coordinate)."""
        chains, draws, _ = points.shape
        parts = []
        for chunk in self._chunks(points.reshape(chains * draws, -1)):
            values, _ = self.values(_columns(chunk))
            parts.append(values)

        variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
        for name in self.sizes:
            array = np.vstack([np.hstack(part[name]) for part in parts]).reshape(chains, draws, -1)
            if name in TERM_DIMS:
                variables[name] = (("chain", "draw", TERM_DIMS[name]), array)
            elif name in self.family.parameters and self.evidence.model.populations:
                variables[name] = (("chain", "draw", "population"), array)
            else:
                variables[name] = (("chain", "draw"), array[..., 0])
        coords = {dim: list(labels) for dim, labels in self.prior.coords.items()}
        return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws), **coords})


class _OtherDensity(Protocol):
    """What the engines need of another model of one site, such as that of peaks. `Density` says what each means."""

    site: str
    size: int

    def at(self, coordinates: Sequence[Tensor]) -> Tensor: ...

    def __call__(self, points: np.ndarray) -> np.ndarray: ...

    def labelled(self, points: np.ndarray) -> xr.Dataset: ...

    def curves(self, posterior: xr.Dataset) -> Curves: ...


AnyDensity = Density | _OtherDensity


def _columns(table: np.ndarray) -> list[np.ndarray]:
    """Each column of a table, shaped (row, 1) to broadcast against the observations."""
    return list(table.T[..., None])


def values_of(posterior: xr.Dataset) -> Values:
    """Labelled draws in the form that the likelihood takes, with chains and draws on one axis."""
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    return {str(name): _columns(draws.to_numpy().reshape(count, -1)) for name, draws in posterior.data_vars.items()}


def simulate_flows(density: Density, values: Values, rng: np.random.Generator) -> np.ndarray:
    """A recorded flood for each draw and year of evidence, before any censoring."""
    evidence = density.evidence
    years = evidence.rows.take(evidence.row_of)
    shape = (len(values["mu"][0]), evidence.row_of.size)
    populations = parameters_at(density.family, values, years.location_terms, years.scale_terms)
    flows = np.max([density.family.rvs(*parameters, size=shape, seed=rng) for parameters in populations], axis=0)
    error = evidence.model.measurement_error
    if error is not None:
        factor = values["error_factor"][0] if error.shared else rng.lognormal(0, error.log_sd, shape)
        flows = flows + np.maximum(flows - error.above, 0) * (factor - 1)
    return np.maximum(flows, evidence.kind.floor)
