"""ArviZ's groups as plain datasets: those of some sites alone, and the variables that a model expects among them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesflood.arviz_compat import groups_of
from bayesflood.errors import DataError, ModelError, some

SAMPLE = ("chain", "draw")
_MOST_LISTED = 40


def at_sites(groups: Mapping[str, xr.Dataset], sites: Sequence[str]) -> dict[str, xr.Dataset]:
    """Each group with these sites and their floods alone. What the sites share stays."""
    owners = groups.get("constant_data", xr.Dataset()).get("observation_site")
    selected = {}
    for name, group in groups.items():
        if "site" in group.indexes:
            group = group.sel(site=[site for site in sites if site in group.indexes["site"]])
        if owners is not None and "observation" in group.dims:
            group = group.isel(observation=np.isin(owners, sites))
        selected[name] = group
    return selected


def given_groups(idata: Any) -> dict[str, xr.Dataset]:
    """The groups of a user's draws, which must have a posterior along ``chain`` and ``draw``."""
    groups = groups_of(idata)
    if "posterior" not in groups:
        found = f"only {some(groups)}" if groups else f"a {type(idata).__name__}"
        raise ModelError(f"The draws must be ArviZ data with a posterior, as pm.sample returns; got {found}.")
    posterior = groups["posterior"]
    if not set(SAMPLE) <= set(posterior.dims):
        raise ModelError(f"The posterior needs the dimensions chain and draw, and has {some(posterior.dims)}.")
    numbers = {dim: np.arange(posterior.sizes[dim]) for dim in SAMPLE}
    for name, group in groups.items():
        if all(group.sizes.get(dim) == posterior.sizes[dim] for dim in SAMPLE):
            groups[name] = group.assign_coords(numbers)
    return groups


@dataclass(frozen=True)
class Expected:
    """The variables of a model, and the labels along their dimensions."""

    dims: Mapping[str, tuple[str, ...]]
    """Of each variable, after ``chain`` and ``draw``."""
    coords: Mapping[str, Sequence[Any]]

    def __str__(self) -> str:
        variables = [f"{name}({', '.join([*SAMPLE, *dims])})" for name, dims in self.dims.items()]
        used = dict.fromkeys(dim for dims in self.dims.values() for dim in dims)
        labels = "".join(f" Along {dim}: {some(self.coords[dim])}." for dim in used)
        return f"Expected: {some(variables, _MOST_LISTED)}.{labels}"

    def taken_from(self, groups: Mapping[str, xr.Dataset], needed: Sequence[str]) -> xr.Dataset:
        """Those that the draws have, in the model's own order of labels. It is an error to lack a ``needed`` one.

        One that ``pm.do`` or ``pm.observe`` fixed is found among the data, and is the same in every draw.
        """
        posterior = groups["posterior"]
        sources = [groups[name] for name in ("posterior", "constant_data", "observed_data") if name in groups]
        found = xr.Dataset(coords={dim: posterior[dim] for dim in SAMPLE})
        for name, dims in self.dims.items():
            variable = next((source[name] for source in sources if name in source.data_vars), None)
            if variable is None:
                continue
            if name not in posterior:
                sizes = [len(self.coords[dim]) for dim in dims]
                if variable.size == 1:
                    variable = xr.DataArray(np.full(sizes, variable.item()), dims=dims)
                variable = variable.expand_dims({dim: posterior[dim].to_numpy() for dim in SAMPLE})
            found[name] = self._arranged(name, variable)
        missing = [name for name in needed if name not in found]
        if missing:
            has = some(posterior.data_vars, _MOST_LISTED)
            raise ModelError(
                f"The draws lack {some(missing)}. {self} They have: {has}. For draws of a model with other variables, "
                "use FloodPosterior.from_draws."
            )
        return found

    def _arranged(self, name: str, variable: xr.DataArray) -> xr.DataArray:
        dims = self.dims[name]
        own_dims = [dim for dim in variable.dims if dim not in SAMPLE]
        if len(own_dims) != len(dims) or variable.ndim != len(dims) + len(SAMPLE):
            raise ModelError(f"{name} has the dimensions ({some(variable.dims)}). {self}")
        variable = variable.transpose(*SAMPLE, *own_dims)
        values = variable.to_numpy().astype(float)
        for axis, (own_dim, dim) in enumerate(zip(own_dims, dims, strict=True), start=len(SAMPLE)):
            values = values.take(self._positions(name, variable[own_dim].to_numpy().tolist(), dim), axis=axis)
        if not np.isfinite(values).all():
            raise DataError(f"{np.sum(~np.isfinite(values))} draws of {name} are not finite. Check the sampler's run.")
        return xr.DataArray(values, {dim: list(self.coords[dim]) for dim in dims}, (*SAMPLE, *dims))

    def _positions(self, name: str, labels: list[Any], dim: str) -> list[int]:
        """Where each expected label stands. An axis that is merely numbered from 0 is taken in the expected order."""
        wanted = [str(label) for label in self.coords[dim]]
        position = {str(label): number for number, label in enumerate(labels)}
        if len(position) == len(labels) and set(position) == set(wanted):
            return [position[label] for label in wanted]
        if labels == list(range(len(wanted))):
            return labels
        raise ModelError(f"{name} has other labels along {dim}: {len(labels)} of them, {some(labels)}. {self}")
