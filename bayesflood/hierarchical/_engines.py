"""Run a regional model through NUTS or the fast engine, and choose between them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from bayesflood.errors import BayesfloodWarning, FallbackWarning, ModelError, named_sites, unknown
from bayesflood.hierarchical import _accuracy, _convergence, _labels
from bayesflood.hierarchical._floods import SiteLikelihood
from bayesflood.hierarchical._layout import Layout
from bayesflood.inference import fast, nuts
from bayesflood.inference.tasks import Executor, checked_count, one_thread

ENGINES = ("auto", "fast", "nuts")
MOST_SITE_DRAWS = 250_000_000
# NUTS takes about an hour at this size, and grows with the cube of it.
NUTS_FALLBACK_UP_TO = 250


@dataclass(frozen=True)
class Settings:
    seed: int
    chains: int
    draws: int
    tune: int
    target_accept: float | None

    def __post_init__(self) -> None:
        for name, least, most in (("chains", 1, 64), ("draws", 4, 1_000_000), ("tune", 10, 1_000_000)):
            object.__setattr__(self, name, checked_count(name, getattr(self, name), least, most))
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ModelError(f"target_accept must lie between 0 and 1, such as 0.95; got {self.target_accept!r}.")


@dataclass(frozen=True)
class Run:
    """What an engine gives for the gauged sites."""

    engine: str
    posterior: xr.Dataset
    sample_stats: xr.Dataset | None
    diagnostics: xr.Dataset
    notes: list[BayesfloodWarning] = field(default_factory=list)


def run(layout: Layout, engine: str, settings: Settings, executor: Executor) -> Run:
    if engine not in ENGINES:
        raise ModelError(unknown("engine", engine, ENGINES))
    if settings.chains * settings.draws * len(layout.network) > MOST_SITE_DRAWS:
        raise ModelError(f"chains × draws × sites is over {MOST_SITE_DRAWS:,}, which would not fit in memory. Lower draws.")
    if layout.specification.copula and engine == "fast":
        raise ModelError("The fast engine needs one likelihood per site, which a copula breaks. Use engine='nuts'.")
    if engine == "nuts" or layout.specification.copula:
        return run_nuts(layout, settings)
    quick = run_fast(layout, settings, executor)
    if engine == "fast" or not quick.notes or len(layout.gauges) > NUTS_FALLBACK_UP_TO:
        return quick
    sites = sorted({site for note in quick.notes for site in note.sites})
    where = f"at {named_sites(sites)}" if sites else "on the hyperparameters"
    fallback = FallbackWarning(f"The fast engine failed its check {where}, so this result is from NUTS.", sites)
    exact = run_nuts(layout, settings)
    return replace(exact, notes=[fallback, *exact.notes])


def run_fast(layout: Layout, settings: Settings, executor: Executor) -> Run:
    likelihood = SiteLikelihood(layout.floods, layout.link)
    draws = fast.sample(
        layout.fields,
        likelihood,
        layout.rough_estimates,
        chains=settings.chains,
        draws=settings.draws,
        seed=settings.seed,
        executor=executor,
    )
    with one_thread():
        accuracy = _accuracy.repair_and_measure(layout, likelihood, draws)
    posterior = _labels.to_dataset(layout, draws.values, draws.coefs, draws.thetas)
    diagnostics = xr.merge([_convergence.measure(layout, posterior), accuracy], combine_attrs="drop")
    notes = _accuracy.judge(diagnostics, draws.unsettled) + _convergence.judge_fast(diagnostics, draws.states)
    return Run("fast", posterior, None, diagnostics, notes)


def compile_nuts(layout: Layout) -> tuple[Any, list[str]]:
    from bayesflood.hierarchical._graph import build

    graph = build(layout)
    return nuts.compile_sampler(graph.model, graph.keep, graph.start, graph.jitter), graph.keep


def run_nuts(layout: Layout, settings: Settings, reuse: tuple[Any, list[str]] | None = None) -> Run:
    """``reuse`` is what ``compile_nuts`` gave for the same model, priors and sites with other flows."""
    from bayesflood.hierarchical._graph import guide, swappable_data

    if reuse is None:
        compiled, keep = compile_nuts(layout)
    else:
        compiled, keep = reuse[0].with_data(**swappable_data(layout, guide(layout))), reuse[1]
    posterior, statistics = nuts.sample(compiled, keep, **vars(settings))
    posterior = posterior.assign_coords(_labels.coordinates(layout))
    diagnostics = _convergence.measure(layout, posterior)
    return Run("nuts", posterior, statistics, diagnostics, _convergence.judge_nuts(diagnostics, statistics))
