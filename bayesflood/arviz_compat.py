"""What differs between ArviZ 0.23 (InferenceData) and ArviZ 1 (DataTree).

The rest of the package holds plain xarray datasets, and meets either container only through these functions.
"""

from __future__ import annotations

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import xarray as xr


def to_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ takes."""
    if version("arviz").startswith("0."):
        import arviz as az

        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def group_of(idata: Any, name: str) -> xr.Dataset:
    """One group of either container, as a plain dataset."""
    group = idata[name]
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """Every group of either container, by name. A plain dataset is a posterior, and anything else has no groups."""
    if isinstance(idata, xr.Dataset):
        return {"posterior": idata}
    if isinstance(idata, xr.DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()} or {"posterior": idata.to_dataset()}
    if type(idata).__name__ == "InferenceData":
        return {name: idata[name] for name in idata.groups()}
    return {}
