"""The way back for draws of an altered model of peaks: read them, and find if the likelihood is still ours."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import xarray as xr

from bayesflood.atsite.bayes import poor_mixing
from bayesflood.atsite.threshold import _checks
from bayesflood.atsite.threshold._density import PARAMETERS, Density
from bayesflood.atsite.threshold._fit import PeaksFit
from bayesflood.atsite.threshold._pareto import log_density
from bayesflood.errors import DataError, ModelError
from bayesflood.inference import alterations
from bayesflood.inference.nuts import judge_divergences
from bayesflood.inference.settings import Settings
from bayesflood.results import external, storage
from bayesflood.results.external import External
from bayesflood.results.groups import Expected, given_groups


@dataclass(frozen=True, eq=False, repr=False)
class ExternalPeaksFit(PeaksFit):
    """What `PeaksModel.from_idata` returns."""

    external: External = field()

    @property
    def priors(self) -> Any:
        """They are not known."""
        raise ModelError("The priors of your own draws are those of the model that you sampled.")

    def posterior_predictive(self, *, seed: int | None = None) -> Any:
        """As for any fit of peaks, if the likelihood is ours. The priors' groups are those that came with the draws."""
        self.external.require_our_likelihood()
        return super().posterior_predictive(seed=seed)

    def _prior_groups(self, rng: np.random.Generator | None = None) -> dict[str, xr.Dataset]:
        return {}

    def _groups(self, more: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        return self.external.merged_with(super()._groups(more))

    def to_saved(self) -> storage.Saved:
        """All that `save` writes."""
        return self.external.added_to(super().to_saved())

    @classmethod
    def from_saved(cls, saved: storage.Saved, model_class: Any) -> ExternalPeaksFit:
        """The inverse of `to_saved`."""
        plain = PeaksFit.from_saved(saved, model_class)
        parts = {entry.name: getattr(plain, entry.name) for entry in fields(plain)}
        return cls(**parts, external=External.from_saved(saved))

    def summary_lines(self) -> list[str]:
        """Those of any fit of peaks, but for where the draws came from."""
        title, _, *rest = super().summary_lines()
        count = self.settings.chains * self.settings.draws
        return [title, f"  {count} draws of the user's own version of this model", *rest]


def fit_from_idata(model: Any, density: Density, idata: Any, pymc_model: Any, seed: int) -> ExternalPeaksFit:
    """A fit of the user's draws, with its warnings stored and not yet issued."""
    peaks = density.peaks
    groups = given_groups(idata)
    external.check_floods(groups, peaks.values)
    draws = Expected(dict.fromkeys(PARAMETERS, ()), {}).taken_from(groups, needed=list(density.free))
    curves = density.curves(draws)
    if not np.all((curves.rate > 0) & (curves.sigma > 0) & (curves.xi > -1)):
        raise DataError("Some draws have rate or sigma at or under 0, or xi at or under -1. Bound their priors.")
    found = External.of(groups, draws, saw_model=pymc_model is not None)
    found = found.with_reasons(_other_likelihood(density, groups, draws, found, pymc_model), [])

    statistics = external.sample_stats_of(groups)
    notes = [
        *found.doubts("generalised Pareto"),
        *poor_mixing(density, draws, cure="Raise draws and tune, or simplify the model."),
        *judge_divergences(statistics),
        *_checks.doubts(peaks, curves, priors={}),
    ]
    return ExternalPeaksFit(
        model=model,
        engine=external.ENGINE,
        warnings=(*peaks.warnings, *notes),
        density=density,
        settings=Settings(seed, chains=draws.sizes["chain"], draws=draws.sizes["draw"]),
        draws=draws,
        sample_stats=statistics,
        external=found,
    )


def _other_likelihood(
    density: Density, groups: dict[str, xr.Dataset], draws: xr.Dataset, found: External, pymc_model: Any
) -> list[str]:
    """The reasons to think so. Any potential may be a prior, so only the observed variables are compared."""
    if pymc_model is not None:
        from bayesflood.atsite.threshold._graph import build

        return alterations.compare_graphs(pymc_model, groups["posterior"], build(density), draws, []).of_data

    def total(few: xr.Dataset) -> np.ndarray:
        curves = density.curves(few)
        return log_density(density.peaks.excesses, curves.sigma, curves.xi).sum(axis=-1).ravel()

    # The likelihood of the sizes says nothing of the count, so an added variable is a reason even if that agrees.
    on_sizes, on_count = external.signs_in_draws(found, draws, external.likelihood_agrees(groups, draws, total))
    return [*on_sizes, *on_count]
