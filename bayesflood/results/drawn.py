"""A flood posterior from draws of a family's parameters that were made anywhere: `FloodPosterior.from_draws`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.arviz_compat import groups_of, to_idata
from bayesflood.data import Network, Record
from bayesflood.data.checks import ONLY_SITE
from bayesflood.distributions import Family
from bayesflood.distributions.family import get_family
from bayesflood.errors import (
    BayesfloodWarning,
    ConvergenceWarning,
    DataError,
    ModelError,
    ModelWarning,
    emit,
    named_sites,
    some,
)
from bayesflood.files import PathLike
from bayesflood.inference.diagnostics import HIGHEST_RHAT, LOWEST_ESS, rhat_and_ess
from bayesflood.inference.mixing import judge_every_variable
from bayesflood.inference.nuts import judge_divergences
from bayesflood.results import external, storage
from bayesflood.results.curves import FamilyCurves
from bayesflood.results.external import ENGINE, External
from bayesflood.results.groups import SAMPLE, Expected, given_groups
from bayesflood.results.posterior import FloodPosterior, Index

_FEWEST_DRAWS = 4
_CHECK_DRAWS = 200
# A record contradicts its curves if their median splits it this unevenly by chance, and by this much.
_CHANCE = 1e-4
_LEAST_IMBALANCE = 0.35
# The columns of Stan's and PyMC's tables of draws that number the chains.
_CHAIN_COLUMNS = ("chain", "chain__", ".chain")


@dataclass(frozen=True, eq=False, repr=False)
class DrawnPosterior(FloodPosterior):
    """What `FloodPosterior.from_draws` returns."""

    family: Family
    draws: xr.Dataset
    """One variable for each of the family's parameters, (chain, draw, site)."""
    sample_stats: xr.Dataset | None
    network: Network | None
    unit: str | None
    warnings: tuple[BayesfloodWarning, ...]
    external: External = field()
    engine = ENGINE

    @cached_property
    def sites(self) -> list[str]:
        """The site ids, in the order of every result."""
        return [str(site) for site in self.draws["site"].to_numpy()]

    def curves(self, sites: Index) -> FamilyCurves:
        """The family at the draws of these sites."""
        values = [self.draws[name].to_numpy()[..., sites] for name in self.family.parameters]
        return FamilyCurves(self.family, tuple(values))

    def record_at(self, site: str) -> Record | None:
        """A site's floods, if they were given."""
        if self.network is None or not self.network.record_lengths.get(site, 0):
            return None
        return self.network[site]

    def places(self) -> pd.DataFrame | None:
        """The sites table of the data, if they were given."""
        return None if self.network is None else self.network.sites

    def years_of_evidence(self) -> float | None:
        """Those of all the data together, if they were given."""
        return None if self.network is None else len(self.network.observations())

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """``r_hat`` and ``ess_bulk`` of each site's Q100."""
        rhat, ess = rhat_and_ess(self.curves(slice(None)).isf(0.01))
        return pd.DataFrame({"site": self.sites, "r_hat": rhat, "ess_bulk": ess})

    @cached_property
    def idata(self) -> Any:
        """The family's parameters at each site, with whatever came with them, as the installed ArviZ takes them."""
        groups = {**self.external.groups, "posterior": self.draws.merge(self.external.added, join="left")}
        return to_idata(groups if self.sample_stats is None else groups | {"sample_stats": self.sample_stats})

    def save(self, path: PathLike) -> None:
        """Write the draws, any data and the warnings to one NetCDF file, which ``bf.load`` opens."""
        about = {"family": self.family.name, "unit": self.unit, "warnings": storage.warnings_to_json(self.warnings)}
        groups = {"posterior": self.draws}
        if self.sample_stats is not None:
            groups["sample_stats"] = self.sample_stats
        if self.network is not None:
            groups |= storage.network_to_groups(self.network)
        storage.write(path, self.external.added_to(storage.Saved("Draws", about, groups)), self.versions)

    @classmethod
    def from_saved(cls, saved: storage.Saved) -> DrawnPosterior:
        """The posterior that `save` wrote."""
        about = saved.description
        family = get_family(about["family"])
        return cls(
            family=family,
            draws=saved.groups["posterior"][list(family.parameters)],
            sample_stats=saved.groups.get("sample_stats"),
            network=storage.network_from_groups(saved.groups) if "maxima" in saved.groups else None,
            unit=about["unit"],
            warnings=storage.warnings_from_json(about["warnings"]),
            external=External.from_saved(saved),
        )

    def summary_lines(self) -> list[str]:
        """The family, the sites and the number of draws."""
        count = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        return [f"<FloodPosterior: {self.family.name} at {named_sites(self.sites)}, from {count} draws of the user's>"]


def from_draws(
    family_name: str, draws: Any, parameters: Mapping[str, Any], sites: Any, data: Any, unit: str | None
) -> DrawnPosterior:
    """Read the draws, check them, and issue the warnings."""
    family = get_family(family_name)
    if not isinstance(data, Network | Record | None):
        raise ModelError(f"data must be a Record or a Network, not a {type(data).__name__}.")
    network = data.to_network() if isinstance(data, Record) else data
    if network is not None:
        network.kind.require_floods("A posterior made from draws of flood parameters")
    if network is not None:
        network.kind.require_floods("from_draws")
    if network is not None and network.unit and unit and network.unit != unit:
        raise DataError(f"The data are in {network.unit}, and unit is {unit!r}. Draws and data must share one unit.")
    ids = None if sites is None else [str(site) for site in np.atleast_1d(sites)]
    groups = given_groups(draws) if groups_of(draws) else {}
    given = dict(groups["posterior"].data_vars) if groups else _columns_of(draws)
    values = _by_site(family, given, parameters, ids, network)
    if not (values["sigma"] > 0).all():
        raise DataError("Some draws of sigma are not positive. It is the scale itself, and not its log.")

    added = groups["posterior"].drop_vars(family.parameters, errors="ignore") if groups else xr.Dataset()
    posterior = DrawnPosterior(
        family=family,
        draws=values,
        sample_stats=external.sample_stats_of(groups),
        network=network,
        unit=unit if network is None else network.unit or unit,
        warnings=() if network is None else network.warnings,
        external=External.of({**groups, "posterior": added}, values, saw_model=False),
    )
    notes = [*_poor_mixing(posterior), *judge_divergences(posterior.sample_stats), *_misfits(posterior)]
    emit(notes)
    return replace(posterior, warnings=(*posterior.warnings, *notes))


def _columns_of(draws: Any) -> dict[Any, Any]:
    """The entries of a mapping or a table. A table's rows are split into chains if a column numbers them."""
    if draws is None or isinstance(draws, Mapping):
        return dict(draws or {})
    if not isinstance(draws, pd.DataFrame):
        raise ModelError(f"draws must be ArviZ data, a Dataset, a DataFrame or a dict, not a {type(draws).__name__}.")
    if "site" in draws:
        raise ModelError("A table of draws is for one site. For several, give arrays (chain, draw, site) and sites=.")
    column = next((name for name in _CHAIN_COLUMNS if name in draws), None)
    chains = [draws] if column is None else [chain for _, chain in draws.groupby(column)]
    if len({len(chain) for chain in chains}) > 1:
        raise DataError("The chains are of different lengths. Cut them to one.")
    return {name: np.stack([chain[name] for chain in chains]) for name in draws}


def _by_site(
    family: Family,
    given: Mapping[Any, Any],
    parameters: Mapping[str, Any],
    ids: list[str] | None,
    network: Network | None,
) -> xr.Dataset:
    """The family's parameters, each (chain, draw, site)."""
    expected = (
        f"Expected for the {family.name}: {', '.join(family.parameters)}, each shaped (draw), (chain, draw) or "
        f"(chain, draw, site). It is the {family.description}."
    )
    named = {name: given.get(value, value) if isinstance(value, str) else value for name, value in parameters.items()}
    strangers = [name for name in named if name not in family.parameters]
    missing = [name for name in family.parameters if name not in named and name not in given]
    if missing or strangers:
        fault = f"The draws lack {some(missing)}" if missing else f"There is no parameter {some(strangers)}"
        raise ModelError(f"{fault}. {expected} Given: {some([*given, *named], 20) or 'none'}. Rename as in mu='loc'.")
    of_network = None if network is None else list(network)
    count = len(ids or of_network or ())
    arrays = {name: _labelled(name, named.get(name, given.get(name)), count, expected) for name in family.parameters}

    own_labels = [array["site"].to_numpy().tolist() for array in arrays.values() if "site" in array.dims]
    labels = next((each for each in own_labels if each != list(range(len(each)))), None)
    width = max(map(len, own_labels), default=1)
    ids = ids or ([str(site) for site in labels] if labels else of_network) or ([ONLY_SITE] if width == 1 else [])
    if len(set(ids)) != width or len(ids) != width:
        raise ModelError(f"The draws are of {width} sites. Give sites= with an id for each; got {some(ids)}.")
    if of_network is not None and not set(ids) <= set(of_network):
        raise DataError(f"The data lack {named_sites(np.setdiff1d(ids, of_network))}, and have {some(of_network)}.")

    sizes = {(array.sizes["chain"], array.sizes["draw"]) for array in arrays.values() if "draw" in array.dims}
    if len(sizes) != 1 or min(sizes)[1] < _FEWEST_DRAWS:
        raise ModelError(f"The parameters need the same chains of {_FEWEST_DRAWS} or more draws. {expected}")
    sample = {dim: np.arange(size) for dim, size in zip(SAMPLE, min(sizes), strict=True)}
    result = xr.Dataset()
    for name, array in arrays.items():
        whole = array.expand_dims({dim: at for dim, at in {**sample, "site": ids}.items() if dim not in array.dims})
        one = {"posterior": xr.Dataset({name: whole}).assign_coords(sample)}
        result[name] = Expected({name: ("site",)}, {"site": ids}).taken_from(one, [name])[name]
    return result


def _labelled(name: str, values: Any, sites: int, expected: str) -> xr.DataArray:
    """One parameter along ``chain`` and ``draw``, and perhaps ``site``; or a single number."""
    if isinstance(values, xr.DataArray) and set(SAMPLE) <= set(values.dims) and values.ndim <= 3:
        values = values.reset_coords(drop=True)
        return values.rename({dim: "site" for dim in values.dims if dim not in (*SAMPLE, "site")})
    if isinstance(values, xr.DataArray) and "site" in values.dims:
        raise ModelError(f"{name} has the dimensions ({some(values.dims)}). {expected}")
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be numbers, or the name of a variable of the draws. {expected}") from None
    if array.ndim == 1 or (array.ndim == 2 and array.shape[1] == sites):
        array = array[None]
    # More chains than draws can only be another order of axes.
    if array.ndim > 3 or (array.ndim and array.shape[0] > array.shape[1]):
        raise ModelError(f"{name} has the shape {array.shape}. {expected} For (draw, site), give sites= too.")
    return xr.DataArray(array, dims=(*SAMPLE, "site")[: array.ndim])


def _poor_mixing(posterior: DrawnPosterior) -> list[BayesfloodWarning]:
    checks = posterior.diagnostics
    poor = checks[~((checks["r_hat"] <= HIGHEST_RHAT) & (checks["ess_bulk"] >= LOWEST_ESS))]
    if poor.empty:
        return judge_every_variable(posterior.draws, cure="If they matter to you, draw more.")
    message = (
        f"Q100 is poorly sampled at {named_sites(poor['site'])}: R-hat up to {poor['r_hat'].max():.3f} (limit "
        f"{HIGHEST_RHAT}), effective draws down to {poor['ess_bulk'].min():.0f} ({LOWEST_ESS} needed). Draw more."
    )
    return [ConvergenceWarning(message, poor["site"])]


def _misfits(posterior: DrawnPosterior) -> list[BayesfloodWarning]:
    """Name the sites with nearly all their floods on one side of the curves' median, as with a slip of unit or site.

    Among n sound floods the share above the median strays from a half by d with a chance under 2 exp(-2 n d²).

    References
    ----------
    Hoeffding (1963), Probability inequalities for sums of bounded random variables.
    """
    if posterior.network is None:
        return []
    count = posterior.draws.sizes["chain"] * posterior.draws.sizes["draw"]
    curves = posterior.curves(slice(None)).at_draws(np.arange(0, count, math.ceil(count / _CHECK_DRAWS)))
    medians = pd.Series(np.median(curves.isf(0.5), axis=(0, 1)), posterior.sites)
    floods = posterior.network.maxima.query("not historical and value > 0 and site in @medians.index")
    above = (floods["value"] > floods["site"].map(medians).astype(float)).groupby(floods["site"]).agg(["mean", "size"])
    imbalance = (above["mean"] - 0.5).abs()
    chance = 2 * len(above) * np.exp(-2 * above["size"] * imbalance**2)
    sites: Sequence[str] = above.index[(imbalance > _LEAST_IMBALANCE) & (chance < _CHANCE) & (medians[above.index] > 0)]
    if not len(sites):
        return []
    message = (
        f"Nearly all the floods at {named_sites(sites)} lie on one side of the median of the drawn curves. Check the "
        f"unit, the order of the sites, and the parameters: it is the {posterior.family.description}."
    )
    return [ModelWarning(message, sites)]
