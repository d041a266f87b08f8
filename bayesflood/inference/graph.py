"""Latent fields as PyMC variables, in coordinates where NUTS moves easily.

`covariance_graph` is the kernel of `fields` in PyTensor. `latent_field` adds a normal variable with a transform that
makes its posterior nearly standard normal, which removes the funnel between a field and its SD.

References
----------
Papaspiliopoulos, Roberts and Sköld (2007), A general framework for the parametrization of hierarchical models.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.tensor.linalg import cholesky, solve_triangular

from bayesflood.errors import ModelError
from bayesflood.inference.fields import Field, distances
from bayesflood.pymc_compat import MvNormalRV, NormalRV

# Added under a root, to keep its gradient finite at zero distance.
_TINY_SQUARE = 1e-20


class _WhiteningParts(NamedTuple):
    mean: Any
    """m"""
    prior: Any
    """L"""
    posterior: Any
    """M"""
    pull: Any
    """p"""


class Whitening(Transform):
    """Map a multivariate normal to coordinates that are standard normal given rough Gaussian evidence.

    Let the prior be N(m, LL'), and the evidence a guess g with SDs D. Then the sampler's coordinates u give the field

        x = m + L M⁻ᵀ (p + u),  where S = D⁻¹L, MM' = S'S + I, and p = M⁻¹ S'D⁻¹ (g - m).

    It is centred where the evidence is strong and non-centred where it is weak, for every value of the
    hyperparameters. Being a change of variables, it cannot alter the posterior, however poor the guess.
    """

    name = "whitened"
    ndim_supp = 1

    def __init__(self, guess: Any, guess_sd: Any) -> None:
        self.guess = guess
        self.guess_sd = guess_sd

    def _parts(self, inputs: tuple[Any, ...]) -> _WhiteningParts:
        # PyMC passes the variable's generator and size first.
        mean, covariance = inputs[-2:]
        prior = cholesky(covariance, lower=True)
        scaled = prior / self.guess_sd[:, None]
        posterior = cholesky(scaled.T @ scaled + pt.eye(prior.shape[0]), lower=True)
        pull = solve_triangular(posterior, scaled.T @ ((self.guess - mean) / self.guess_sd), lower=True)
        return _WhiteningParts(mean=mean, prior=prior, posterior=posterior, pull=pull)

    def backward(self, value: Any, *inputs: Any) -> Any:
        """From u to x."""
        parts = self._parts(inputs)
        return parts.mean + parts.prior @ solve_triangular(parts.posterior.T, parts.pull + value, lower=False)

    def forward(self, value: Any, *inputs: Any) -> Any:
        """From x to u."""
        parts = self._parts(inputs)
        return parts.posterior.T @ solve_triangular(parts.prior, value - parts.mean, lower=True) - parts.pull

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """log |dx / du| = log |L| - log |M|."""
        parts = self._parts(inputs)
        return pt.log(pt.diagonal(parts.prior)).sum() - pt.log(pt.diagonal(parts.posterior)).sum()


class IndependentWhitening(Transform):
    """The same for independent normals N(m, s²): x = m + w (g - m) + √w D u, with the share w = s² / (s² + D²)."""

    name = "whitened"
    ndim_supp = 0

    def __init__(self, guess: Any, guess_sd: Any) -> None:
        self.guess = guess
        self.guess_sd = guess_sd

    def _centre_and_spread(self, inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        mean, sd = inputs[-2:]
        share = sd**2 / (sd**2 + self.guess_sd**2)
        return mean + share * (self.guess - mean), pt.sqrt(share) * self.guess_sd

    def backward(self, value: Any, *inputs: Any) -> Any:
        """From u to x."""
        centre, spread = self._centre_and_spread(inputs)
        return centre + spread * value

    def forward(self, value: Any, *inputs: Any) -> Any:
        """From x to u."""
        centre, spread = self._centre_and_spread(inputs)
        return (value - centre) / spread

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """log |dx / du| at each site."""
        _, spread = self._centre_and_spread(inputs)
        return pt.log(spread)


class _FieldRV(MvNormalRV):
    """A multivariate normal that samplers start at a given point.

    An ``initval`` would do the same, but PyMC refuses to copy or transform a model that has one.
    """

    __props__ = (*MvNormalRV.__props__, "start")

    def __init__(self, *args: Any, start: tuple[float, ...], **kwargs: Any) -> None:
        kwargs.setdefault("method", "cholesky")
        super().__init__(*args, **kwargs)
        self.start = start


class _IndependentFieldRV(NormalRV):
    """The same for independent normals."""

    __props__ = (*NormalRV.__props__, "start")

    def __init__(self, *args: Any, start: tuple[float, ...], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.start = start


def _start_of(variable: Any, *_: Any) -> Any:
    return pt.as_tensor(np.array(variable.owner.op.start))


# Defining a distribution is how PyMC is told where its ``rv_type`` starts. Nothing else uses these two.
class _FieldDistribution(pm.Distribution):
    rv_type = _FieldRV
    support_point = _start_of


class _IndependentFieldDistribution(pm.Distribution):
    rv_type = _IndependentFieldRV
    support_point = _start_of


def latent_field(
    name: str, mean: Any, covariance: Any, *, guess: Any, guess_sd: Any, start: Any = None, dims: str | None = None
) -> Any:
    """Add a multivariate normal to the current PyMC model, in coordinates that NUTS samples well.

    Parameters
    ----------
    name
        The variable's name in the model.
    mean, covariance
        The prior. They may depend on other variables of the model. A scalar or a vector in place of the
        covariance matrix is the variance of independent sites.
    guess, guess_sd
        Arrays of what each site's own data roughly say, and how surely. They set the sampler's coordinates,
        and so its speed, but have no effect on the posterior.
    start
        Where samplers start, if not at ``guess``.
    dims
        The name of the model's dimension of sites.

    Returns
    -------
    TensorVariable
        The field, with one value per site.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     sd = pm.HalfNormal("sd")
    ...     level = latent_field("level", 0.0, sd**2, guess=[0.3, -0.1, 0.4], guess_sd=0.2)
    >>> model.free_RVs
    [sd, level]
    """
    guess, guess_sd = np.broadcast_arrays(guess, guess_sd)
    guess = np.array(guess, dtype=float)
    guess_sd = np.array(guess_sd, dtype=float)
    if guess.ndim != 1 or not np.all(np.isfinite(guess) & (guess_sd > 0)):
        raise ModelError(f"{name} needs one finite guess and one positive guess_sd per site.")
    if start is None:
        start = guess
    # A tuple, since PyTensor hashes the properties of an operation.
    point = tuple(np.asarray(start, dtype=float).tolist())
    mean = pt.as_tensor(mean) + np.zeros(guess.size)
    covariance = pt.as_tensor(covariance)
    transform: Transform
    if covariance.ndim == 2:
        variable = _FieldRV(start=point)(mean, covariance)
        transform = Whitening(guess, guess_sd)
    else:
        variable = _IndependentFieldRV(start=point)(mean, pt.sqrt(covariance))
        transform = IndependentWhitening(guess, guess_sd)
    model = pm.modelcontext(None)
    return model.register_rv(variable, name, dims=(dims,) if dims else dims, default_transform=transform)


def field_names(model: pm.Model) -> list[str]:
    """The variables of a model that `latent_field` added."""
    return [each.name for each in model.free_RVs if isinstance(each.owner.op, _FieldRV | _IndependentFieldRV)]


def covariance_graph(field: Field, theta: list[Any]) -> Any:
    """The covariance of the processes and the nugget, as `Kernel` computes it. With no process, it is a variance."""
    if not field.processes:
        return field.noise_variance(theta)
    sites = len(field)
    total = field.noise_variance(theta) * np.eye(sites)
    for process, sd, ranges in field.unpack(theta):
        if process.linear:
            scaled = process.inputs * (sd / pt.stack(ranges))
            total = total + scaled @ scaled.T
            continue
        if process.ranges == 1:
            decay = distances(process.inputs, process.inputs) * (process.rate / ranges[0])
        else:
            squares = (process.inputs[:, None] - process.inputs).reshape(-1, process.ranges) ** 2  # (pair, input)
            rates = process.rate / pt.stack(ranges)
            decay = pt.sqrt(squares @ rates**2 + _TINY_SQUARE).reshape((sites, sites))
        polynomial = 1 + decay if process.smooth else 1
        total = total + sd**2 * pt.exp(-decay) * polynomial
    return total
