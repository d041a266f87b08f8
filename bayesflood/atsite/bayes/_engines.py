"""Sample a site model, and check the result."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesflood.atsite.bayes._curves import curves_at
from bayesflood.atsite.bayes._density import Density
from bayesflood.errors import BayesfloodWarning, ConvergenceWarning, FallbackWarning, ModelError, ModelWarning, unknown
from bayesflood.inference import importance, nuts
from bayesflood.inference.diagnostics import rhat_and_ess
from bayesflood.inference.settings import ENGINES, Settings
from bayesflood.inference.tasks import one_thread, stream

_HIGHEST_RHAT, _LOWEST_ESS = 1.01, 400


@dataclass(frozen=True)
class Run:
    engine: str
    posterior: xr.Dataset
    sample_stats: xr.Dataset | None
    notes: list[BayesfloodWarning]


def fast_points(density: Density, chains: int, draws: int, seed: int) -> np.ndarray:
    rng = stream(seed)
    with one_thread():
        sampler = importance.learn(density, density.size, rng)
        return importance.metropolis(sampler, density, chains, draws, rng, least_moves=0.95, least_effective=0.6)


def run(density: Density, engine: str, settings: Settings) -> Run:
    if engine not in ENGINES:
        raise ModelError(unknown("engine", engine, ENGINES))
    site = density.evidence.record.site
    points = fast_points(density, settings.chains, settings.draws if engine != "nuts" else 200, settings.seed)
    if density(points[:, -1]).min() < -1e29:
        raise ModelError(f"No parameters make the floods at site {site} possible. Check the data against the priors.")
    if engine == "nuts":
        return _run_nuts(density, settings, points)
    posterior = density.labelled(points)
    quick = Run("fast", posterior, None, _unmixed(density, posterior, "Raise draws, or use engine='nuts'."))
    # With too few draws asked for, NUTS would fail the check as well.
    if engine == "fast" or not quick.notes or settings.chains * settings.draws < 2 * _LOWEST_ESS:
        return quick
    exact = _run_nuts(density, settings, points)
    fallback = FallbackWarning(f"The fast engine mixed poorly at site {site}, so this result is from NUTS.", [site])
    return replace(exact, notes=[fallback, *exact.notes])


def _run_nuts(density: Density, settings: Settings, guide: np.ndarray) -> Run:
    from bayesflood.atsite.bayes._graph import build_unbounded

    guide = guide.reshape(-1, density.size)
    factor = np.linalg.cholesky(np.cov(guide.T) + 1e-10 * np.eye(density.size))
    model = build_unbounded(density, guide[density(guide).argmax()], factor)
    drawn, statistics = nuts.sample(
        nuts.compile_sampler(model, ["point"], {}, ["standard"]), ["point"], **vars(settings)
    )
    posterior = density.labelled(drawn["point"].to_numpy())
    notes = _unmixed(density, posterior, "Raise draws and tune, or simplify the model.")
    return Run("nuts", posterior, statistics, notes + nuts.judge_divergences(statistics))


def measure(density: Density, posterior: xr.Dataset) -> tuple[float, float]:
    """The worst R-hat and bulk ESS among Q100 and the variables."""
    columns = [curves_at(density, posterior).isf(0.01), *(np.atleast_3d(v) for v in posterior.data_vars.values())]
    rhat, ess = rhat_and_ess(np.concatenate(columns, axis=2))
    return float(rhat.max()), float(ess.min())


def _unmixed(density: Density, posterior: xr.Dataset, cure: str) -> list[BayesfloodWarning]:
    (rhat, ess), site = measure(density, posterior), density.evidence.record.site
    if rhat <= _HIGHEST_RHAT and ess >= _LOWEST_ESS:
        return []
    message = (
        f"Site {site} is poorly sampled: R-hat {rhat:.3f} (limit {_HIGHEST_RHAT}), {ess:.0f} effective draws "
        f"({_LOWEST_ESS} needed). {cure}"
    )
    return [ConvergenceWarning(message, [site])]


def shape_at_bound(density: Density, posterior: xr.Dataset) -> list[BayesfloodWarning]:
    if density.prior.shape_bounds is None:
        return []
    (low, high), name, site = density.prior.shape_bounds, density.family.parameters[2], density.evidence.record.site
    median = np.median(posterior[name], axis=(0, 1))
    if np.all((0.9 * low < median) & (median < 0.9 * high)):
        return []
    message = (
        f"{name} presses on its bounds ({low:g}, {high:g}) at site {site}, so the family may not suit. Censor low "
        "outliers, or try another family."
    )
    return [ModelWarning(message, [site])]
