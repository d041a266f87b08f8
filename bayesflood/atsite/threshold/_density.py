"""The posterior of `PeaksModel`, in unbounded coordinates of about unit size, where both engines work."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesflood.atsite.bayes import IMPOSSIBLE, within
from bayesflood.atsite.threshold._pareto import PeaksCurves, log_density
from bayesflood.atsite.threshold._peaks import Peaks
from bayesflood.distributions.ops import Tensor, ops_for
from bayesflood.errors import ModelError, named_sites
from bayesflood.priors import Fixed, LogNormal, Normal, Prior
from bayesflood.priors.foreign import general_form

PARAMETERS = ("rate", "sigma", "xi")
SHAPE_BOUNDS = (-1.0, 1.0)
"""Below -1 the density is infinite at the endpoint, and above 1 the mean is."""
_ENTRIES_AT_ONCE = 20_000  # Few enough to stay in the processor's cache.


def default_priors(peaks: Peaks) -> dict[str, Prior]:
    """That of sigma is centred on the mean excess, so that the unit of flow does not matter."""
    return {
        "rate": LogNormal(math.log(2), 2),
        "sigma": LogNormal(math.log(peaks.excesses.mean()), 2),
        "xi": Normal(0, 0.5),
    }


class Density:
    """The log posterior as a function of coordinates u, one for each parameter that is not fixed:

        rate = (n / years) exp(u)        sigma = mean excess exp(u)        xi = low + (high - low) logistic(u)

    Low is raised to the least shape under which the largest peak is possible, so a sampler meets no wall. Where a
    prior of the other two has bounds, `within` keeps its parameter between them.

    Attributes
    ----------
    priors
        Of all three parameters.
    fixed, free
        The value of each that is known, and the prior of each other, in the order of the coordinates.
    """

    def __init__(self, peaks: Peaks, priors: Mapping[str, Prior]) -> None:
        self.peaks = peaks
        self.site = peaks.site
        self.priors = default_priors(peaks) | dict(priors)
        self.fixed = {name: prior.value for name, prior in self.priors.items() if isinstance(prior, Fixed)}
        self.free = {name: general_form(prior) for name, prior in self.priors.items() if name not in self.fixed}
        self.size = len(self.free)
        self._excesses = peaks.excesses
        self._centres = {"rate": peaks.rate, "sigma": self._excesses.mean()}

        low, high = self.priors["xi"].support()
        self._shapes = (max(low, SHAPE_BOUNDS[0]), min(high, SHAPE_BOUNDS[1]))
        # Under a smaller scale than this, even the heaviest tail allowed ends below the largest peak.
        self._least = {"rate": 0.0, "sigma": max(-self._shapes[1] * self._excesses.max(), 0.0)}
        if self.priors["sigma"].support()[1] <= self._least["sigma"]:
            raise ModelError(
                f"The priors of sigma and xi make the largest peak at {named_sites([self.site])} impossible. Widen "
                "them."
            )

    def values(self, coordinates: Sequence[Tensor]) -> tuple[dict[str, Tensor], Tensor]:
        """The parameters at these coordinates, and the log Jacobian of that map."""
        ops = ops_for(*coordinates)
        free = dict(zip(self.free, coordinates, strict=True))
        zero = 0.0 * coordinates[0]  # In the shape and type of a coordinate.
        values = {name: zero + value for name, value in self.fixed.items()}
        log_jacobian = zero
        for name, centre in self._centres.items():
            if name in free:
                low, high = self.priors[name].support()
                low = max(low, self._least[name])
                bounds = (math.log(low) if low else -math.inf, math.log(high))
                log_value, log_slope = within(free[name], math.log(centre), 1.0, bounds, ops)
                values[name] = ops.exp(log_value)
                log_jacobian = log_jacobian + log_value + log_slope
        if "xi" in free:
            u = free["xi"]
            low = ops.maximum(self._shapes[0], -values["sigma"] / self._excesses.max())
            width = self._shapes[1] - low
            # The logistic function is exp(-softplus(-u)).
            values["xi"] = low + width * ops.exp(-ops.softplus(-u))
            log_jacobian = log_jacobian + ops.log(width) - ops.softplus(u) - ops.softplus(-u)
        return values, log_jacobian

    def at(self, coordinates: Sequence[Tensor]) -> Tensor:
        """The log density, for coordinates that are scalars of a graph, or arrays along the points."""
        values, total = self.values(coordinates)
        ops = ops_for(*coordinates)
        for name, prior in self.free.items():
            total = total + prior.log_density(values[name])
        count = self._excesses.size * ops.log(values["rate"]) - values["rate"] * self.peaks.record_length
        sizes = log_density(self._excesses, values["sigma"][..., None], values["xi"][..., None]).sum(axis=-1)
        return total + count + sizes

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The log density at each row. It is always finite, and `IMPOSSIBLE` where the density is zero or undefined."""
        step = max(1, _ENTRIES_AT_ONCE // self._excesses.size)
        with np.errstate(all="ignore"):
            parts = [self.at(list(points[start : start + step].T)) for start in range(0, len(points), step)]
        return np.fmax(np.nan_to_num(np.concatenate(parts), nan=-np.inf, posinf=-np.inf), IMPOSSIBLE)

    def labelled(self, points: np.ndarray) -> xr.Dataset:
        """The free parameters, for coordinates shaped (chain, draw, coordinate)."""
        chains, draws, _ = points.shape
        values, _ = self.values(list(np.moveaxis(points, -1, 0)))
        variables = {name: (("chain", "draw"), values[name]) for name in self.free}
        return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws)})

    def curves(self, posterior: xr.Dataset) -> PeaksCurves:
        """The frequency curve of each draw."""
        shape = (posterior.sizes["chain"], posterior.sizes["draw"], 1)
        draws = {name: np.full(shape, value) for name, value in self.fixed.items()}
        draws |= {name: posterior[name].to_numpy().reshape(shape) for name in PARAMETERS if name in posterior}
        return PeaksCurves(self.peaks.threshold, **draws)
