"""Latent fields as PyMC variables, in coordinates where NUTS moves easily."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.transforms import Transform
from pytensor.tensor.linalg import cholesky, solve_triangular
from pytensor.tensor.random.basic import MvNormalRV, NormalRV

from bayesflood.errors import ModelError
from bayesflood.inference.fields import Field, distances


class Whitening(Transform):
    """Map a multivariate normal to coordinates that are standard normal given rough Gaussian evidence.

    It is centred where the evidence is strong and non-centred where it is weak, for every value of the
    hyperparameters. Being a change of variables, it cannot alter the posterior, however poor the guess.
    """

    name = "whitened"
    ndim_supp = 1

    def __init__(self, guess: Any, guess_sd: Any) -> None:
        self.guess, self.guess_sd = guess, guess_sd

    def _parts(self, inputs: tuple[Any, ...]) -> tuple[Any, Any, Any, Any]:
        mean, covariance = inputs[-2:]
        prior = cholesky(covariance, lower=True)
        scaled = prior / self.guess_sd[:, None]
        posterior = cholesky(scaled.T @ scaled + pt.eye(prior.shape[0]), lower=True)
        pull = solve_triangular(posterior, scaled.T @ ((self.guess - mean) / self.guess_sd), lower=True)
        return mean, prior, posterior, pull

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, prior, posterior, pull = self._parts(inputs)
        return mean + prior @ solve_triangular(posterior.T, pull + value, lower=False)

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, prior, posterior, pull = self._parts(inputs)
        return posterior.T @ solve_triangular(prior, value - mean, lower=True) - pull

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, prior, posterior, _ = self._parts(inputs)
        return pt.log(pt.diagonal(prior)).sum() - pt.log(pt.diagonal(posterior)).sum()


class IndependentWhitening(Transform):
    """The same for independent normals."""

    name = "whitened"
    ndim_supp = 0

    def __init__(self, guess: Any, guess_sd: Any) -> None:
        self.guess, self.guess_sd = guess, guess_sd

    def _parts(self, inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        mean, sd = inputs[-2:]
        share = sd**2 / (sd**2 + self.guess_sd**2)
        return mean + share * (self.guess - mean), pt.sqrt(share) * self.guess_sd

    def backward(self, value: Any, *inputs: Any) -> Any:
        centre, spread = self._parts(inputs)
        return centre + spread * value

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, spread = self._parts(inputs)
        return (value - centre) / spread

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._parts(inputs)[1])


class _FieldRV(MvNormalRV):
    """A multivariate normal that samplers start at a given point.

    An ``initval`` would do the same, but PyMC refuses to copy or transform a model that has one.
    """

    __props__ = (*MvNormalRV.__props__, "start")

    def __init__(self, *args: Any, start: tuple[float, ...], **kwargs: Any) -> None:
        super().__init__(*args, **{"method": "cholesky", **kwargs})
        self.start = start


class _IndependentFieldRV(NormalRV):
    __props__ = (*NormalRV.__props__, "start")

    def __init__(self, *args: Any, start: tuple[float, ...], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.start = start


@_support_point.register(_FieldRV)
@_support_point.register(_IndependentFieldRV)
def _start_of(op: Any, *_: Any) -> Any:
    return pt.as_tensor(np.array(op.start))


def latent_field(
    name: str, mean: Any, covariance: Any, *, guess: Any, guess_sd: Any, start: Any = None, dims: str | None = None
) -> Any:
    """Add a multivariate normal to the current PyMC model, in coordinates that NUTS samples well.

    Parameters
    ----------
    mean, covariance
        The prior. They may depend on other variables of the model. A scalar or a vector in place of the
        covariance matrix is the variance of independent sites.
    guess, guess_sd
        Arrays of what each site's own data roughly say, and how surely. They set the sampler's coordinates,
        and so its speed, but have no effect on the posterior.
    start
        Where samplers start, if not at ``guess``.
    """
    guess, guess_sd = (np.array(values, dtype=float) for values in np.broadcast_arrays(guess, guess_sd))
    if guess.ndim != 1 or not np.all(np.isfinite(guess) & (guess_sd > 0)):
        raise ModelError(f"{name} needs one finite guess and one positive guess_sd per site.")
    point = tuple(np.asarray(guess if start is None else start, dtype=float).tolist())
    mean, covariance = pt.as_tensor(mean) + np.zeros(guess.size), pt.as_tensor(covariance)
    transform: Transform
    if covariance.ndim == 2:
        variable, transform = _FieldRV(start=point)(mean, covariance), Whitening(guess, guess_sd)
    else:
        variable, transform = (
            _IndependentFieldRV(start=point)(mean, pt.sqrt(covariance)),
            IndependentWhitening(guess, guess_sd),
        )
    return pm.modelcontext(None).register_rv(variable, name, dims=dims and (dims,), default_transform=transform)


def covariance_graph(field: Field, theta: list[Any]) -> Any:
    """The covariance of the processes and the nugget, as `Kernel` computes it."""
    if not field.processes:
        return field.noise_variance(theta)
    total = field.noise_variance(theta) * np.eye(len(field))
    for process, sd, ranges in field.unpack(theta):
        if process.ranges == 1:
            decay = distances(process.inputs, process.inputs) * (process.rate / ranges[0])
        else:
            squares = (process.inputs[:, None] - process.inputs).reshape(-1, process.ranges) ** 2
            # The offset keeps the root's gradient finite at zero distance.
            decay = pt.sqrt(squares @ (process.rate / pt.stack(ranges)) ** 2 + 1e-20).reshape((len(field), len(field)))
        total = total + sd**2 * pt.exp(-decay) * (1 + decay if process.smooth else 1)
    return total
