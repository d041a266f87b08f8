"""What is known of draws that bayesflood did not make, and what they alone can show of the model behind them.

A fit of such draws has an `External` as its ``external``. Reports read it, so as to claim no prior or check in vain.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement

import numpy as np
import xarray as xr

from bayesflood.errors import BayesfloodWarning, DataError, ModelError, ModelWarning, some
from bayesflood.results import storage
from bayesflood.results.groups import SAMPLE

ENGINE = "external"
"""The ``engine`` of a fit of such draws."""
PASS_THE_MODEL = "Pass the PyMC model as pymc_model= for an exact check."

_KEPT_GROUPS = ("log_likelihood", "log_prior", "prior", "prior_predictive", "posterior_predictive")
_DATA_GROUPS = ("observed_data", "constant_data")
_PREFIX = "external_"
_DRAWS_COMPARED = 10
_LOGLIK_TOLERANCE = 1e-4
# A variable follows from others if a polynomial in them leaves less than this share of its variance.
_UNEXPLAINED = 1e-3
_DRAWS_REGRESSED = 500
_DRAWS_PER_TERM = 3


@dataclass(frozen=True)
class External:
    """How the model behind some draws differs from ours, as far as is known."""

    sampler: str
    """The library that the draws name, or an empty string."""
    saw_model: bool = False
    """Whether the PyMC model was compared with ours. If not, the draws alone were examined."""
    floods: tuple[str, ...] = ()
    """The reasons to think that the floods do not follow the family at the sites' parameters, and nothing else."""
    fields: tuple[str, ...] = ()
    """The reasons to think that the sites' parameters are not tied together as in our model."""
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    """The ArviZ groups that came with the draws. ``posterior`` holds the variables that our model lacks."""

    @classmethod
    def of(cls, groups: Mapping[str, xr.Dataset], known: xr.Dataset, saw_model: bool) -> External:
        """With no differences found yet."""
        posterior = groups["posterior"]
        added = [name for name in posterior.data_vars if name not in known and not str(name).endswith("__")]
        kept = {name: groups[name] for name in (*_KEPT_GROUPS, *_DATA_GROUPS) if name in groups}
        kept["posterior"] = posterior[added]
        sampler = str(posterior.attrs.get("inference_library", ""))
        return cls(sampler, saw_model, groups={name: _storable(group) for name, group in kept.items()})

    def with_reasons(self, floods: list[str], fields: list[str]) -> External:
        """The same, with these too."""
        return replace(self, floods=(*self.floods, *floods), fields=(*self.fields, *fields))

    @property
    def added(self) -> xr.Dataset:
        """The variables that our model lacks."""
        return self.groups["posterior"]

    @property
    def is_altered(self) -> bool:
        """Whether more than the priors may have been changed."""
        return bool(self.floods or self.fields)

    def in_words(self) -> str:
        """Every reason, as the end of a sentence, and the cure if the PyMC model was not seen."""
        return "; ".join([*self.floods, *self.fields]) + "." + ("" if self.saw_model else f" {PASS_THE_MODEL}")

    def doubts(self, family: str) -> list[BayesfloodWarning]:
        """The warning that the tables may not be the floods of the user's model, or none."""
        if not self.floods:
            return []
        message = (
            f"The floods given are those of the {family} at the drawn parameters. Any added term or other likelihood "
            f"is left out of them, and the model behind the draws may have one: {self.in_words()} To include it, "
            "give the parameters that you mean to FloodPosterior.from_draws."
        )
        return [ModelWarning(message)]

    def require_our_likelihood(self) -> None:
        """Refuse to simulate floods from a likelihood that may not be the user's."""
        if self.floods:
            raise ModelError(
                f"Only your own model can simulate its floods, since it may differ from this one: {self.in_words()} "
                "Use pm.sample_posterior_predictive; the groups that come with the draws stay in idata."
            )

    def merged_with(self, own: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """The groups of ``idata``. Ours that rest on the likelihood are left out, if it may not be the user's."""
        posterior = own["posterior"].merge(self.added, compat="override", join="left")
        if self.floods:
            statistics = {name: own[name] for name in own if name == "sample_stats"}
            return {**self.groups, **statistics, "posterior": posterior}
        if "flow" not in self.groups.get("observed_data", ()):
            brought = [name for name in ("prior", "log_prior") if name in self.groups]
        else:
            brought = [name for name in self.groups if name not in (*_DATA_GROUPS, "log_likelihood")]
        kept = {name: self.groups[name] for name in brought}
        # Ours may be thinned, and the prior's draws are a sample of their own.
        for name in kept.keys() & {"log_prior", "posterior_predictive"}:
            kept[name] = kept[name].isel(draw=kept[name]["draw"].isin(posterior["draw"]))
        return {**kept, **own, "posterior": posterior}

    def added_to(self, saved: storage.Saved) -> storage.Saved:
        """Under a kind of its own, so that a release that knows nothing of such draws refuses the file."""
        about = {"sampler": self.sampler, "saw_model": self.saw_model, "floods": self.floods, "fields": self.fields}
        groups = {_PREFIX + name: group for name, group in self.groups.items()}
        return storage.Saved(f"External{saved.kind}", {**saved.description, "external": about}, saved.groups | groups)

    @classmethod
    def from_saved(cls, saved: storage.Saved) -> External:
        """The inverse of `added_to`."""
        about = saved.description["external"]
        groups = {name.removeprefix(_PREFIX): group for name, group in saved.groups.items() if name.startswith(_PREFIX)}
        return cls(about["sampler"], about["saw_model"], tuple(about["floods"]), tuple(about["fields"]), groups)


def _storable(group: xr.Dataset) -> xr.Dataset:
    """A copy of its numbers, without the attributes, which may hold anything."""
    numbers = [name for name, variable in group.data_vars.items() if variable.dtype.kind in "fiub"]
    return group[numbers].drop_attrs().drop_encoding().copy(deep=True).load()


def sample_stats_of(groups: Mapping[str, xr.Dataset]) -> xr.Dataset | None:
    """The sampler's record of each draw, if it kept one."""
    statistics = groups.get("sample_stats")
    if statistics is None or any(statistics.sizes.get(dim) != groups["posterior"].sizes[dim] for dim in SAMPLE):
        return None
    return _storable(statistics)


def check_floods(groups: Mapping[str, xr.Dataset], flows: np.ndarray) -> None:
    """Refuse draws that say that they were fitted to other floods than these."""
    observed = groups.get("observed_data", xr.Dataset()).get("flow")
    if observed is None:
        return
    if observed.size != flows.size or not np.allclose(np.sort(observed, axis=None), np.sort(flows), rtol=1e-6, atol=0):
        raise DataError(
            f"The draws were fitted to other floods ({observed.size}, with a mean of {float(observed.mean()):.5g}) "
            f"than those given ({flows.size}, with a mean of {flows.mean():.5g}). Give the same data as to build, in "
            "the same unit, to a model with the same low_outliers."
        )


def likelihood_agrees(
    groups: Mapping[str, xr.Dataset], known: xr.Dataset, total: Callable[[xr.Dataset], np.ndarray]
) -> bool | None:
    """Whether the draws' own log-likelihood of ``flow`` is our ``total`` at a few draws; None if they have none."""
    theirs = groups.get("log_likelihood", xr.Dataset()).get("flow")
    if theirs is None or any(theirs.sizes.get(dim) != known.sizes[dim] for dim in SAMPLE):
        return None
    few = {"chain": [0], "draw": np.linspace(0, known.sizes["draw"] - 1, _DRAWS_COMPARED, dtype=int)}
    summed = theirs.isel(few).transpose(*SAMPLE, ...).to_numpy().reshape(_DRAWS_COMPARED, -1).sum(axis=1)
    with np.errstate(all="ignore"):
        return bool(np.allclose(summed, total(known.isel(few)), rtol=1e-7, atol=_LOGLIK_TOLERANCE))


def signs_in_draws(external: External, known: xr.Dataset, agrees: bool | None) -> tuple[list[str], list[str]]:
    """What the draws' names show of a changed model: the reasons that bear on the floods, and those on the fields."""
    floods = []
    observed = list(external.groups.get("observed_data", xr.Dataset()).data_vars)
    if agrees is False:
        floods.append("the log-likelihood of flow is not this model's")
    if observed and "flow" not in observed:
        floods.append(f"it observes {some(observed)} in place of flow")
    elif "flow" in external.groups.get("constant_data", ()):
        floods.append("flow is fixed, and no longer observed")
    new = [name for name, draws in external.added.data_vars.items() if not _follows_from(known, draws)]
    new = [name for name in new if not str(name).endswith("_contrast")]
    if not new:
        return floods, []
    reason = f"it has {some(new)}, which may be an added term"
    return (floods, [reason]) if agrees else ([*floods, reason], [])


def _follows_from(known: xr.Dataset, variable: xr.DataArray) -> bool:
    """Whether a variable is a plain function of ours, as a ``pm.Deterministic`` of Q100 is, and so adds no freedom.

    It is, if it or its log is nearly a polynomial in those of ours that have the same site, or else in those that have
    none and their logs.
    """
    if not set(SAMPLE) <= set(variable.dims):
        return True
    if "site" in variable.dims and "site" in known.dims and variable.sizes["site"] == known.sizes["site"]:
        by_site = known[[name for name in known.data_vars if "site" in known[name].dims]]
        pairs = [(by_site.isel(site=site), variable.isel(site=site)) for site in (0, known.sizes["site"] // 2, -1)]
        return all(_follows_from(ours, theirs) for ours, theirs in pairs)

    columns = [_by_draw(draws) for draws in known.drop_dims("site", errors="ignore").values()]
    outputs = _by_draw(variable)
    outputs = outputs[:, np.ptp(outputs, axis=0) > 0]
    if not columns or not np.isfinite(outputs).all():
        return not outputs.size
    inputs = np.hstack(columns)
    design = _polynomial(inputs[:, np.ptp(inputs, axis=0) > 0], len(np.unique(inputs, axis=0)) // _DRAWS_PER_TERM)
    forms = [outputs, np.log(outputs)] if (outputs > 0).all() else [outputs]
    left = [(form - design @ np.linalg.lstsq(design, form)[0]).var(axis=0) / form.var(axis=0) for form in forms]
    return bool(np.all(np.min(left, axis=0) < _UNEXPLAINED))


def _by_draw(variable: xr.DataArray) -> np.ndarray:
    """Some of the draws, (sample, entry)."""
    values = variable.transpose(*SAMPLE, ...).to_numpy().astype(float)
    values = values.reshape(values.shape[0] * values.shape[1], -1)
    return values[:: max(1, len(values) // _DRAWS_REGRESSED)]


def _polynomial(inputs: np.ndarray, most_terms: int) -> np.ndarray:
    """A constant, the inputs, their logs, and then their products of two and of three, as far as the draws can bear."""
    standard = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    columns = [np.ones(len(inputs)), *standard.T, *np.log(inputs[:, (inputs > 0).all(axis=0)]).T]
    for degree in (2, 3):
        if standard.shape[1] ** degree > degree * degree * most_terms:
            break
        columns += [np.prod(factors, axis=0) for factors in combinations_with_replacement(standard.T, degree)]
    return np.column_stack(columns[: max(1, most_terms)])
