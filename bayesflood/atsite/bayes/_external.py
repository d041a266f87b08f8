"""The way back for draws of an altered site model: read them, find if the likelihood is still ours, and check them."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.atsite.bayes import _checks, _engines
from bayesflood.atsite.bayes._density import Density, values_of
from bayesflood.atsite.bayes._fit import SiteFit
from bayesflood.atsite.bayes._shape_checks import no_finite_mean
from bayesflood.atsite.bayes._specification import TERM_DIMS
from bayesflood.errors import DataError
from bayesflood.inference import alterations
from bayesflood.inference.nuts import judge_divergences
from bayesflood.inference.settings import Settings
from bayesflood.results import external, storage
from bayesflood.results.external import External
from bayesflood.results.groups import Expected, given_groups


@dataclass(frozen=True, eq=False, repr=False)
class ExternalSiteFit(SiteFit):
    """What `SiteModel.from_idata` returns."""

    external: External = field()

    def posterior_predictive(self, *, seed: int | None = None) -> Any:
        """As for any site fit, if the likelihood is ours. The priors' groups are those that came with the draws."""
        self.external.require_our_likelihood()
        return super().posterior_predictive(seed=seed)

    def _prior_groups(self, seed: int | None = None) -> dict[str, xr.Dataset]:
        return {}

    def _groups(self, more: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        return self.external.merged_with(super()._groups(more))

    def to_saved(self) -> storage.Saved:
        """All that `save` writes."""
        return self.external.added_to(super().to_saved())

    @classmethod
    def from_saved(cls, saved: storage.Saved, model: Any) -> ExternalSiteFit:
        """The inverse of `to_saved`, given the model that was saved with it."""
        plain = SiteFit.from_saved(saved, model)
        parts = {entry.name: getattr(plain, entry.name) for entry in fields(plain)}
        return cls(**parts, external=External.from_saved(saved))

    def summary_lines(self) -> list[str]:
        """Those of any site fit, but for where the draws came from."""
        title, _, *rest = super().summary_lines()
        count = self.settings.chains * self.settings.draws
        return [title, f"  {count} draws of the user's own version of this model", *rest]


def fit_from_idata(
    model: Any, density: Density, covariates: pd.DataFrame | None, idata: Any, pymc_model: Any, seed: int
) -> ExternalSiteFit:
    """A fit of the user's draws, with its warnings stored and not yet issued."""
    evidence = density.evidence
    groups = given_groups(idata)
    external.check_floods(groups, evidence.shown)
    draws = _expected(density).taken_from(groups, needed=list(density.sizes))
    if not (draws["sigma"] > 0).all():
        raise DataError("Some draws of sigma are not positive. Give it a prior on positive numbers.")
    settings = Settings(seed, chains=draws.sizes["chain"], draws=draws.sizes["draw"])
    found = External.of(groups, draws, saw_model=pymc_model is not None)
    found = found.with_reasons(_other_likelihood(density, groups, draws, found, pymc_model), [])

    statistics = external.sample_stats_of(groups)
    notes = [
        *evidence.notes,
        *found.doubts(density.family.name),
        *_engines.poor_mixing(density, draws, cure="Raise draws and tune, or simplify the model."),
        *judge_divergences(statistics),
        *no_finite_mean(density, draws),
        *_checks.against_floods(density, draws, seed),
    ]
    return ExternalSiteFit(
        model=model,
        engine=external.ENGINE,
        warnings=(*evidence.record.warnings, *notes),
        density=density,
        covariates=covariates,
        settings=settings,
        draws=draws,
        sample_stats=statistics,
        external=found,
    )


def _expected(density: Density) -> Expected:
    dims: dict[str, tuple[str, ...]] = {}
    for name in density.sizes:
        if name in TERM_DIMS:
            dims[name] = (TERM_DIMS[name],)
        elif name in density.family.parameters and density.evidence.model.populations:
            dims[name] = ("population",)
        else:
            dims[name] = ()
    return Expected(dims, density.prior.coords)


def _other_likelihood(
    density: Density, groups: dict[str, xr.Dataset], draws: xr.Dataset, found: External, pymc_model: Any
) -> list[str]:
    """The reasons to think so. At one site any potential may be a prior, so only the term ``flow`` is compared."""
    if pymc_model is not None:
        from bayesflood.atsite.bayes._graph import build

        return alterations.compare_graphs(pymc_model, groups["posterior"], build(density), draws, []).of_data

    def total(few: xr.Dataset) -> np.ndarray:
        return density.likelihood.pointwise(values_of(few))[:, density.evidence.row_of].sum(axis=1)

    reasons, _ = external.signs_in_draws(found, draws, external.likelihood_agrees(groups, draws, total))
    return reasons
