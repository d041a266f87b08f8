"""Flood distributions: a standard form, shifted and scaled, on flows or on their logs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from bayesflood.distributions import _gev, _logistic, _pearson3
from bayesflood.distributions._ops import Ops, Tensor, ops_for
from bayesflood.errors import ModelError, unknown

Method = TypeVar("Method", bound=Callable[..., Any])
_FAR = 1e100
# Too small to change a result. A constant shape of 0 gives 0 / x, which PyTensor 2 rewrites without end.
_NOT_QUITE_ZERO = 1e-60


def _quiet(method: Method) -> Method:
    """Discarded branches may overflow or divide by zero, which is no news to the caller."""

    @wraps(method)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            result = method(*args, **kwargs)
        return result[()] if isinstance(result, np.ndarray) else result

    return cast(Method, wrapper)


def _unless_invalid(result: Tensor, sigma: Tensor, shape: Tensor, z: Tensor, ops: Ops) -> Tensor:
    """NaN for missing input or a scale that is not positive. PyMC checks its own parameters."""
    if ops.symbolic:
        return result
    if np.all(sigma > 0) and not np.isnan(np.sum(shape) + np.sum(z)):
        return result
    return np.where((sigma > 0) & ~np.isnan(shape + z), result, np.nan)


@dataclass(frozen=True, eq=False)
class Family:
    """A distribution of annual maxima.

    Every method takes the parameters in the order of ``parameters`` and broadcasts them. Given arrays it
    returns arrays; given any PyTensor variable it returns a graph of the same formula.

    Examples
    --------
    >>> from bayesflood.distributions import gev
    >>> print(gev.isf(1 / 100, 100.0, 30.0, 0.1).round(1))
    275.2
    """

    name: str
    parameters: tuple[str, ...]
    description: str
    _form: ModuleType = field(repr=False)
    _on_logs: bool = field(default=False, repr=False)
    _starts_at_zero: bool = field(default=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return get_family, (self.name,)

    def _unpack(self, first: Tensor, parameters: tuple[Tensor, ...]) -> tuple[Ops, Tensor, Tensor, Tensor, Tensor]:
        if len(parameters) != len(self.parameters):
            raise ModelError(
                f"{self.name} takes the parameters {', '.join(self.parameters)}; got {len(parameters)} values."
            )
        ops = ops_for(first, *parameters)
        mu, sigma, shape = (ops.convert(value) for value in (*parameters, 0.0)[:3])
        if self._starts_at_zero:
            shape = 2 * sigma / ops.where(mu > 0, mu, np.nan)
        return ops, ops.convert(first), mu, sigma, shape + _NOT_QUITE_ZERO if ops.symbolic else shape

    def _standardise(self, x: Tensor, mu: Tensor, sigma: Tensor, ops: Ops) -> tuple[Tensor, Tensor, Tensor]:
        """The standard variable, log |dx/dz| less log sigma, and where x is beyond every support."""
        beyond = (abs(x) > _FAR) | (x <= 0) if self._on_logs else abs(x) > _FAR
        x = ops.where(beyond, 1.0, x)
        log_stretch = 0.0
        if self._on_logs:
            x = log_stretch = ops.log(x)
        return (x - mu) / sigma, log_stretch, beyond

    @_quiet
    def logpdf(self, x: Tensor, *parameters: Tensor) -> Tensor:
        """The log density on the flow scale; -inf outside the support."""
        ops, x, mu, sigma, shape = self._unpack(x, parameters)
        z, log_stretch, beyond = self._standardise(x, mu, sigma, ops)
        density = self._form.logpdf(z, shape, ops) - ops.log(sigma) + ops.where(beyond, -np.inf, -log_stretch)
        return _unless_invalid(density, sigma, shape, z, ops)

    def _summed_logpdf(self, values: np.ndarray, counts: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        """A sample's log-likelihood at each of many parameter values: the engines' inner loop."""
        mu, sigma, shape = (*parameters, np.zeros(1))[:3]
        x = np.log(values) if self._on_logs else values
        # A shape this small changes nothing, and spares the formulas their series.
        shape = np.where(np.abs(shape) < 1e-7, 1e-7, shape)
        total = self._form.summed_logpdf((x[:, None] - mu) * (shape / sigma), counts.astype(float), shape)
        total -= counts.sum() * np.log(sigma) + (counts @ x if self._on_logs else 0.0)
        return np.where(np.isnan(total), -np.inf, total)

    @_quiet
    def _log_tails(self, x: Tensor, *parameters: Tensor) -> tuple[Tensor, Tensor]:
        ops, x, mu, sigma, shape = self._unpack(x, parameters)
        z, _, beyond = self._standardise(x, mu, sigma, ops)
        log_cdf, log_sf = self._form.log_tails(z, shape, ops)
        log_cdf = ops.where(beyond, ops.where(x > 0, 0.0, -np.inf), log_cdf)
        log_sf = ops.where(beyond, ops.where(x > 0, -np.inf, 0.0), log_sf)
        return _unless_invalid(log_cdf, sigma, shape, z, ops), _unless_invalid(log_sf, sigma, shape, z, ops)

    @_quiet
    def logcdf(self, x: Tensor, *parameters: Tensor) -> Tensor:
        """log P(X <= x)."""
        return self._log_tails(x, *parameters)[0]

    @_quiet
    def logsf(self, x: Tensor, *parameters: Tensor) -> Tensor:
        """log P(X > x)."""
        return self._log_tails(x, *parameters)[1]

    def cdf(self, x: Tensor, *parameters: Tensor) -> Tensor:
        """P(X <= x)."""
        return ops_for(x, *parameters).exp(self.logcdf(x, *parameters))

    def sf(self, x: Tensor, *parameters: Tensor) -> Tensor:
        """P(X > x), the annual exceedance probability."""
        return ops_for(x, *parameters).exp(self.logsf(x, *parameters))

    @_quiet
    def log_interval(self, lower: Tensor, upper: Tensor, *parameters: Tensor) -> Tensor:
        """log P(lower < X <= upper). Either bound may be infinite."""
        ops = ops_for(lower, upper, *parameters)
        cdf_low, sf_low = self._log_tails(lower, *parameters)
        cdf_high, sf_high = self._log_tails(upper, *parameters)
        # Subtract within the nearer tail, where the digits are.
        in_upper_tail = sf_low < cdf_high
        whole = ops.where(in_upper_tail, sf_low, cdf_high)
        excess = ops.where(in_upper_tail, sf_high, cdf_low)
        open_ended = excess == -np.inf if not ops.symbolic else excess < -1e300
        gap = ops.where(open_ended, -1.0, excess) - ops.where(open_ended, 0.0, whole)
        return whole + ops.where(open_ended, 0.0, ops.log1mexp(gap))

    @_quiet
    def _quantile(self, probability: Tensor, parameters: tuple[Tensor, ...], *, upper: bool) -> Tensor:
        ops, p, mu, sigma, shape = self._unpack(probability, parameters)
        interior = (p > 0) & (p < 1)
        safe = ops.where(interior, p, 0.5)
        z = self._form.quantile(*((1 - safe, safe) if upper else (safe, 1 - safe)), shape, ops)
        direction = ops.where(p < 0.5, 1.0, -1.0) * (1.0 if upper else -1.0)
        slope = self._form.edge_distance(1.0, shape) - 1
        bounded = slope * direction < 0
        z = ops.where(interior | ~bounded, z, -1 / ops.where(bounded, slope, 1.0))
        x = mu + sigma * z
        x = ops.where(interior | bounded, x, direction * np.inf)
        x = ops.where((p >= 0) & (p <= 1), ops.exp(x) if self._on_logs else x, np.nan)
        return _unless_invalid(x, sigma, shape, z, ops)

    def ppf(self, probability: Tensor, *parameters: Tensor) -> Tensor:
        """The flow that is not exceeded with this probability."""
        return self._quantile(probability, parameters, upper=False)

    def isf(self, probability: Tensor, *parameters: Tensor) -> Tensor:
        """The flow that is exceeded with this probability: ``isf(1 / T, ...)`` is the T-year flood."""
        return self._quantile(probability, parameters, upper=True)

    def rvs(self, *parameters: Tensor, size: Any = None, seed: Any = None) -> Tensor:
        """Random flows."""
        shape = np.broadcast_shapes(*(np.shape(value) for value in parameters)) if size is None else size
        return self.isf(np.random.default_rng(seed).uniform(1e-300, 1, shape), *parameters)

    @_quiet
    def _edge_distance(self, x: Tensor, *parameters: Tensor) -> Tensor:
        """Positive where x is inside the support, and zero at its endpoint."""
        ops, x, mu, sigma, shape = self._unpack(x, parameters)
        return self._form.edge_distance(self._standardise(x, mu, sigma, ops)[0], shape)


gev = Family("gev", ("mu", "sigma", "xi"), "generalised extreme value; xi > 0 is a heavy tail", _gev)
gumbel = Family("gumbel", ("mu", "sigma"), "Gumbel, the GEV at xi = 0", _gev)
lp3 = Family(
    "lp3", ("mu", "sigma", "skew"), "log-Pearson III; mean, SD and skew of the natural log of flow", _pearson3, True
)
lognormal = Family("lognormal", ("mu", "sigma"), "lognormal; mean and SD of the natural log of flow", _pearson3, True)

pearson3 = Family("pearson3", ("mu", "sigma", "skew"), "Pearson III; mean, SD and skew of flow", _pearson3)
gamma = Family("gamma", ("mu", "sigma"), "gamma; mean and SD of flow", _pearson3, _starts_at_zero=True)
glo = Family("glo", ("mu", "sigma", "xi"), "generalised logistic; xi > 0 is a heavy tail", _logistic)

FAMILIES = {family.name: family for family in (gev, gumbel, lp3, lognormal, pearson3, gamma, glo)}


def get_family(name: str) -> Family:
    """The family of this name."""
    try:
        return FAMILIES[str(name).lower()]
    except KeyError:
        raise ModelError(unknown("family", name, FAMILIES)) from None
