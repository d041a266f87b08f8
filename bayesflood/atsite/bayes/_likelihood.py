"""A site model's likelihood: one formula for NumPy arrays and for PyTensor graphs, with ``ops`` standing for either.

``values`` maps each variable's name to a list with one entry per population or term. An entry is a scalar variable
of a graph, or a column (draw, 1) of an array; observations run along the last axis of a result.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayesflood.atsite.bayes._evidence import UNLABELLED, Evidence, Rows
from bayesflood.distributions.censoring import open_below
from bayesflood.distributions.family import Family
from bayesflood.distributions.ops import Ops, Tensor, ops_for

Values = Mapping[str, Sequence[Tensor]]
Populations = list[list[Tensor]]
"""The family's parameters, for each of one or two populations."""

IMPOSSIBLE = -1e30
"""Stands for the log of zero, since a difference of two infinities would be NaN."""
_OPEN_END = 1e300

# Gauss-Hermite quadrature over a standard normal.
_ERROR_SCORES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_ERROR_WEIGHTS = _HERMITE_WEIGHTS / _HERMITE_WEIGHTS.sum()


def parameters_at(family: Family, values: Values, location_terms: Tensor, scale_terms: Tensor) -> Populations:
    """The parameters at these centred terms x: mu + Σ b x, and sigma exp(Σ c x).

    For a family that starts at zero, the location too is multiplied by exp(Σ b x).
    """
    ops = ops_for(*values["mu"])
    count = len(values["mu"])
    populations = [[values[name][i] for name in family.parameters] for i in range(count)]
    # A model with terms has only one population.
    mu, sigma, *shape = populations[0]
    if "location_coef" in values:
        effect = _linear_effect(values["location_coef"], location_terms)
        mu = mu * ops.exp(effect) if family.starts_at_zero else mu + effect
    if "scale_coef" in values:
        sigma = sigma * ops.exp(_linear_effect(values["scale_coef"], scale_terms))
    populations[0] = [mu, sigma, *shape]
    return populations


def _linear_effect(coefs: Sequence[Tensor], terms: Tensor) -> Tensor:
    return sum(coef * terms[:, i] for i, coef in enumerate(coefs))


class Group(NamedTuple):
    """The numbers of some rows of one kind, and the log-likelihood of one year of each."""

    rows: np.ndarray
    loglik: Tensor


class Likelihood:
    """A measured flood x counts as f(x), and a censored one as F(upper) - F(lower).

    With two populations the year's maximum has F = F1 F2 and f = f1 F2 + f2 F1, of which a label keeps one term.
    With a measurement error, a true flood q over the level ``above`` is recorded as above + factor (q - above).

    References
    ----------
    Stedinger and Cohn (1986), Flood frequency analysis with historical and paleoflood information.
    Kuczera (1996), Correlated rating curve error in flood frequency inference.
    """

    def __init__(self, evidence: Evidence, rows: Rows) -> None:
        model = evidence.model
        self.family = evidence.family
        self._floor = evidence.kind.floor
        self.rows = rows
        self._shared_error = model.shared_error
        self._own_error = model.own_error
        if self._own_error is None:
            self._has_own_error = np.zeros(rows.value.shape, dtype=bool)
        else:
            self._has_own_error = rows.value > self._own_error.above
        # Rows of one kind share a formula, and are computed together.
        kinds = np.column_stack([np.isnan(rows.value), self._has_own_error, rows.population])
        _, kind_of_row = np.unique(kinds, axis=0, return_inverse=True)
        self._groups = [np.flatnonzero(kind_of_row == kind) for kind in range(kind_of_row.max() + 1)]

    def total(self, values: Values) -> Tensor:
        """The log-likelihood of the whole record."""
        return sum((group.loglik * self.rows.count[group.rows]).sum(axis=-1) for group in self.by_group(values))

    def pointwise(self, values: Values) -> np.ndarray:
        """The log-likelihood of one year of each row, shaped (draw, row). For arrays only."""
        result = np.empty((len(values["mu"][0]), self.rows.count.size))
        with np.errstate(all="ignore"):
            for group in self.by_group(values):
                result[:, group.rows] = group.loglik
        return result

    def by_group(self, values: Values, measured: Tensor = None) -> Iterator[Group]:
        """Each kind of row in turn. ``measured`` replaces the rows' values."""
        ops = ops_for(*values["mu"])
        for index in self._groups:
            rows = self.rows.take(index)
            populations = parameters_at(self.family, values, rows.location_terms, rows.scale_terms)
            flow = rows.value if measured is None else measured[index]
            label = rows.population[0]
            if np.isnan(rows.value[0]):
                lower = self._true_flow(open_below(rows.lower, self._floor), values, ops)
                upper = self._true_flow(rows.upper, values, ops)
                loglik = self._log_between(lower, upper, populations, ops)
            elif self._has_own_error[index[0]]:
                loglik = self._log_density_with_own_error(flow, populations, label, ops)
            else:
                loglik = self._log_density(self._true_flow(flow, values, ops), populations, label, ops)
                if self._shared_error is not None:
                    # The Jacobian of undoing the error, for the floods that it affects.
                    affected = rows.value > self._shared_error.above
                    loglik = loglik - affected * ops.log(values["error_factor"][0])
            yield Group(index, loglik)

    def support_needs(self, values: Values) -> tuple[Tensor, Tensor]:
        """The standard values that the support must reach: those downward, and those upward."""
        at_most = np.fmin(self.rows.value, self.rows.upper)
        at_least = np.fmax(self.rows.value, self.rows.lower)
        return self._standardised(at_most, values), self._standardised(at_least, values)

    def _standardised(self, flows: np.ndarray, values: Values) -> Tensor:
        """(x - mu) / sigma for those of the rows' flows that bind the support; a lone zero if none does."""
        ops = ops_for(*values["mu"])
        binding = np.isfinite(flows) & (flows > self._floor) & ~self._has_own_error
        if not binding.any():
            return 0.0 * values["mu"][0] + np.zeros(1)
        rows = self.rows.take(binding)
        mu, sigma, _ = parameters_at(self.family, values, rows.location_terms, rows.scale_terms)[0]
        x = self._true_flow(flows[binding], values, ops)
        if self.family.on_logs:
            x = ops.log(x)
        return (x - mu) / sigma

    def _true_flow(self, recorded: Tensor, values: Values, ops: Ops) -> Tensor:
        """Undo a shared measurement error. Open ends stay as they are."""
        if self._shared_error is None:
            return recorded
        above = self._shared_error.above
        affected = (recorded > above) & (recorded < _OPEN_END)
        excess = ops.where(affected, recorded - above, 0.0)
        return recorded + excess * (1 / values["error_factor"][0] - 1)

    def _log_density(self, flow: Tensor, populations: Populations, label: int, ops: Ops) -> Tensor:
        if len(populations) == 1:
            return self.family.logpdf(flow, *populations[0])
        # One population gave the year's maximum, and the other stayed below it.
        causes = [0, 1] if label == UNLABELLED else [label]
        terms = [
            self.family.logpdf(flow, *populations[cause]) + self.family.logcdf(flow, *populations[1 - cause])
            for cause in causes
        ]
        return _log_sum(terms, ops)

    def _log_density_with_own_error(self, flow: Tensor, populations: Populations, label: int, ops: Ops) -> Tensor:
        """The mean of f(above + (flow - above) / factor) / factor over the lognormal factor."""
        assert self._own_error is not None
        above = self._own_error.above
        factors = np.exp(self._own_error.log_sd * _ERROR_SCORES)
        log_weights = np.log(_ERROR_WEIGHTS / factors)
        if ops.symbolic:
            # One term for all the nodes keeps the graph small.
            at_nodes = self._log_density(above + (flow - above) / factors[:, None], populations, label, ops)
            weighted = ops.maximum(at_nodes, IMPOSSIBLE) + log_weights[:, None]
            largest = ops.constant(weighted.max(axis=0))
            return largest + ops.log(ops.exp(weighted - largest).sum(axis=0))
        terms = [
            self._log_density(above + (flow - above) / factor, populations, label, ops) + log_weight
            for factor, log_weight in zip(factors, log_weights, strict=True)
        ]
        return _log_sum(terms, ops)

    def _log_between(self, lower: Tensor, upper: Tensor, populations: Populations, ops: Ops) -> Tensor:
        if len(populations) == 1:
            return self.family.log_interval(lower, upper, *populations[0])

        def log_both_below(flow: Tensor) -> Tensor:
            return ops.maximum(sum(self.family.logcdf(flow, *parameters) for parameters in populations), IMPOSSIBLE)

        log_below_upper = log_both_below(upper)
        return log_below_upper + ops.log1mexp(log_both_below(lower) - log_below_upper)


def _log_sum(terms: Sequence[Tensor], ops: Ops) -> Tensor:
    """log Σ exp(term), without overflow."""
    terms = [ops.maximum(term, IMPOSSIBLE) for term in terms]
    largest = ops.constant(reduce(ops.maximum, terms))
    return largest + ops.log(sum(ops.exp(term - largest) for term in terms))
