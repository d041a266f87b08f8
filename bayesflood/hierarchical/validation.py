"""Cross-validation by site: each fold of gauges is predicted from a fit to the others.

Whole sites are left out, since leaving out single years does not test the skill at ungauged sites. Each fold is a new
network, which makes the whole journey again from layout to result.

References
----------
Roberts et al. (2017), Cross-validation strategies for data with temporal, spatial, hierarchical, or phylogenetic
structure.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import pandas as pd
import xarray as xr

from bayesflood.data import Network
from bayesflood.data.classes import Classes
from bayesflood.errors import BayesfloodWarning, ExtrapolationWarning, ModelError, emit, named_sites
from bayesflood.hierarchical import ungauged
from bayesflood.hierarchical._changing import prediction_of, recentred
from bayesflood.hierarchical._fit import RegionalFit
from bayesflood.hierarchical._trend import TrendLink
from bayesflood.hierarchical.layout import Layout
from bayesflood.inference.settings import Settings
from bayesflood.inference.tasks import Executor, checked_count, resolve_seed, run_tasks, stream
from bayesflood.results import Prediction


class Refittable(Protocol):
    """What cross-validation asks of a `RegionalModel`, beside its specification."""

    def fit_quietly(
        self, network: Network, engine: str, settings: Settings, *, classes: Classes, covariates: pd.DataFrame | None
    ) -> RegionalFit:
        """Fit, and store the warnings without issuing them."""


class _Fold(NamedTuple):
    latent: xr.Dataset
    """Draws of the latent parameters at the held-out sites."""
    notes: list[BayesfloodWarning]
    """The fit's own warnings, without those on the data, which every fold would repeat."""
    extrapolated: list[str]
    lacking_class: list[str]
    """The held-out sites whose class no remaining gauge has."""


def cross_validate(
    model: Refittable,
    layout: Layout,
    folds: int | Mapping[str, Any],
    seed: int,
    executor: Executor,
    options: dict[str, Any],
) -> Prediction:
    """The work of `RegionalModel.cross_validate`, on the layout of the whole network."""
    sites = layout.gauges["site"].tolist()
    gauged = layout.network.select(sites)
    engine = options.pop("engine", "auto")
    settings = Settings(seed, **options)
    tasks = []
    for number, held_out in enumerate(fold_members(sites, folds, seed)):
        fold_settings = replace(settings, seed=resolve_seed(stream(seed, number)))
        tasks.append((model, gauged, held_out, engine, fold_settings, layout.classes, layout.trend))
    results = list(run_tasks(_predict_fold, tasks, executor, "Cross-validating"))

    lacking_class = sorted(site for fold in results for site in fold.lacking_class)
    notes = _notes_on(results) + ungauged.note_on_lacking_class(layout, lacking_class)
    emit([*layout.notes, *notes])
    return prediction_of(
        layout,
        xr.concat([fold.latent for fold in results], "site").sel(site=sites),
        warnings=(*layout.data_warnings, *notes),
        _targets=gauged.sites,
    )


def fold_members(sites: list[str], folds: int | Mapping[str, Any], seed: int) -> list[list[str]]:
    """The sites of each fold, given a number of random folds or each site's fold."""
    if isinstance(folds, Mapping | pd.Series):
        return _given_folds(sites, folds)
    count = checked_count("folds", folds, 2, len(sites))
    shuffled = stream(seed).permutation(len(sites))
    members = []
    for fold in range(count):
        members.append([sites[position] for position in sorted(shuffled[fold::count])])
    return members


def _given_folds(sites: list[str], folds: Mapping[str, Any]) -> list[list[str]]:
    fold_of = {str(site): fold for site, fold in folds.items()}
    missing = [site for site in sites if site not in fold_of]
    if missing:
        raise ModelError(f"No fold is given for {named_sites(missing)}. Give every gauge one.")
    members: dict[Any, list[str]] = {}
    for site in sites:
        members.setdefault(fold_of[site], []).append(site)
    if len(members) < 2:
        raise ModelError("Every gauge is in the same fold. Give at least two folds.")
    return list(members.values())


def _predict_fold(
    model: Refittable,
    network: Network,
    held_out: list[str],
    engine: str,
    settings: Settings,
    classes: Classes,
    trend: TrendLink | None,
) -> _Fold:
    training = network.drop(held_out)
    targets = network.select(held_out).sites
    covariates = None if trend is None else trend.terms.past
    fit = model.fit_quietly(training, engine, settings, classes=classes, covariates=covariates)
    latent = ungauged.draw_latent(fit.layout, fit.draws, targets, joint=False, seed=settings.seed)
    extrapolated: list[str] = []
    for note in ungauged.extrapolation(fit.layout, fit.draws, targets):
        extrapolated += note.sites
    return _Fold(
        latent=recentred(latent, fit.layout.trend, trend),
        notes=list(fit.warnings[len(fit.layout.data_warnings) :]),
        extrapolated=extrapolated,
        lacking_class=targets["site"][ungauged.lacking_their_class(fit.layout, targets)].tolist(),
    )


def _notes_on(folds: list[_Fold]) -> list[BayesfloodWarning]:
    """Each fold's warnings under its number, and one for all the sites that had to be extrapolated to."""
    notes = []
    extrapolated: set[str] = set()
    for number, fold in enumerate(folds, start=1):
        extrapolated.update(fold.extrapolated)
        for note in fold.notes:
            kind = type(note)
            notes.append(kind(f"In fold {number}: {note}", note.sites))
    if extrapolated:
        sites = sorted(extrapolated)
        notes.append(ExtrapolationWarning(f"Held out, {named_sites(sites)} lay beyond the remaining gauges.", sites))
    return notes
