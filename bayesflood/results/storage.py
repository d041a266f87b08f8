"""Versioned NetCDF files: groups of arrays, and a JSON description. Reading one runs no code.

Each result turns itself into a `Saved` and back, with the help of the converters here for warnings, networks and
tables. `write` and `read` know only of that, and ``bf.load`` finds the result that a file's ``kind`` names.
"""

from __future__ import annotations

import json
import platform
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood import errors
from bayesflood.data import Network
from bayesflood.data.kinds import Kind
from bayesflood.errors import BayesfloodWarning, FileError
from bayesflood.files import PathLike, atomic_path
from bayesflood.version import __version__

FORMAT_VERSION = 3
# Format 3 adds levels and minima, which a release that reads only format 2 would take for floods. It opens the rest.
_FORMAT_OF_FLOODS = 2
_NETWORK_TABLES = ("maxima", "sites", "thresholds")
# By NumPy's letter for their kind, the pandas types that allow a missing value. They are stored as floats.
_NULLABLE_TYPES = {"b": "boolean", "f": "Float64", "i": "Int64", "u": "Int64"}


@dataclass(frozen=True)
class Saved:
    """The contents of one file."""

    kind: str
    """The name of the result's class."""
    description: dict[str, Any]
    """Whatever is not an array, as JSON can hold it."""
    groups: dict[str, xr.Dataset]
    versions: dict[str, str] = field(default_factory=dict)
    """Of the packages that made the result. `read` fills it in."""


def installed_versions() -> dict[str, str]:
    """Of the packages that can change a result."""
    own = {"bayesflood": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in ("numpy", "scipy", "pymc", "nutpie")}


def write(path: PathLike, saved: Saved, versions: Mapping[str, str] | None = None) -> None:
    """Write a whole file or none. A result that was itself loaded passes on the ``versions`` that made it."""
    of_floods = not any("kind" in group.attrs for group in saved.groups.values())
    attrs = {
        "bayesflood_format": _FORMAT_OF_FLOODS if of_floods else FORMAT_VERSION,
        "bayesflood_version": __version__,
        "bayesflood_made_with": json.dumps(versions or installed_versions()),
        "bayesflood_kind": saved.kind,
        "bayesflood_description": json.dumps(saved.description),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **saved.groups})
    encoding = {f"/{name}": _with_checksums(group) for name, group in saved.groups.items()}
    with atomic_path(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def _with_checksums(group: xr.Dataset) -> dict[Hashable, dict[str, bool]]:
    """The encoding of a group's numeric arrays, which turns a damaged block into an error instead of a wrong flood."""
    encoding = {}
    for name, variable in group.data_vars.items():
        if variable.dtype.kind in "fi" and variable.size and variable.ndim:
            encoding[name] = {"fletcher32": True}
    return encoding


def read(path: PathLike) -> Saved:
    """Load a whole file into memory. Any fault in it is a `FileError`."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileError(f"Cannot read {path}: there is no such file. Check the name.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", decode_times=False, decode_timedelta=False) as tree:
            _check_version(tree.attrs, path)
            groups = {name: child.to_dataset().load().drop_encoding() for name, child in tree.children.items()}
            about = tree.attrs
            made_with = json.loads(about.get("bayesflood_made_with", "{}"))
            return Saved(
                kind=about["bayesflood_kind"],
                description=json.loads(about["bayesflood_description"]),
                groups=groups,
                versions={"bayesflood": about["bayesflood_version"]} | made_with,
            )
    except FileError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, AttributeError) as error:
        raise damaged(path) from error


def damaged(path: PathLike) -> FileError:
    """The error for a file whose contents make no sense."""
    return FileError(f"{path} is not a saved bayesflood result, or it is damaged or cut short. Fit and save it again.")


def _check_version(attrs: Mapping[Any, Any], path: PathLike) -> None:
    if "bayesflood_format" not in attrs:
        raise FileError(f"{path} is NetCDF, but bayesflood did not save it. Give a file written by fit.save.")
    found = int(attrs["bayesflood_format"])
    if found > FORMAT_VERSION:
        raise FileError(
            f"{path} has format {found}, and this bayesflood ({__version__}) reads up to {FORMAT_VERSION}. "
            "Upgrade bayesflood to open it."
        )


def warnings_to_json(notes: Iterable[BayesfloodWarning]) -> list[dict[str, Any]]:
    """Each warning's class, message and sites."""
    return [{"type": type(note).__name__, "message": str(note), "sites": list(note.sites)} for note in notes]


def warnings_from_json(entries: Iterable[Mapping[str, Any]]) -> tuple[BayesfloodWarning, ...]:
    """The inverse of `warnings_to_json`. A class that this release does not know becomes a `BayesfloodWarning`."""
    kinds = {name: getattr(errors, name) for name in errors.__all__ if name.endswith("Warning")}
    notes = []
    for entry in entries:
        kind = kinds.get(entry["type"], BayesfloodWarning)
        notes.append(kind(entry["message"], entry["sites"]))
    return tuple(notes)


def network_to_groups(network: Network) -> dict[str, xr.Dataset]:
    """One group for each of a network's tables. Its unit and warnings go with the maxima."""
    groups = {name: frame_to_dataset(getattr(network, name)) for name in _NETWORK_TABLES}
    if len(network.set_aside):
        groups["set_aside"] = frame_to_dataset(network.set_aside)
    about = {"unit": network.unit, "warnings": warnings_to_json(network.warnings)}
    groups["maxima"].attrs["network"] = json.dumps(about)
    if not network.kind.is_flood:
        groups["maxima"].attrs["kind"] = json.dumps(network.kind.stated())
    return groups


def network_from_groups(groups: Mapping[str, xr.Dataset]) -> Network:
    """The inverse of `network_to_groups`."""
    about = json.loads(groups["maxima"].attrs["network"])
    maxima, sites, thresholds = [frame_from_dataset(groups[name]) for name in _NETWORK_TABLES]
    notes = warnings_from_json(about["warnings"])
    kind = Kind(**json.loads(groups["maxima"].attrs.get("kind", "{}")))
    network = Network(maxima, sites, thresholds, about["unit"], notes, kind=kind)
    if "set_aside" in groups:
        return replace(network, _set_aside=frame_from_dataset(groups["set_aside"]))
    return network


def frame_to_dataset(frame: pd.DataFrame) -> xr.Dataset:
    """Any table as arrays. Columns are numbered, because users' headings need not be valid NetCDF names.

    A column of plain numbers is stored as it is. Any other has the attribute ``stored_as``, which says how to read it.
    """
    data = xr.Dataset()
    for number, (name, column) in enumerate(frame.items()):
        attrs = {"column": json.dumps(name)}
        is_numeric = column.dtype.kind in "fiub"
        if is_numeric and isinstance(column.dtype, np.dtype):
            values = column.to_numpy()
        elif is_numeric:
            values = column.to_numpy(dtype=float, na_value=np.nan)
            attrs["stored_as"] = _NULLABLE_TYPES[column.dtype.kind]
        else:
            # Text repeats, so each distinct cell is stored once, and the column holds their numbers.
            values, distinct = pd.factorize(column)
            data[f"cells_{number}"] = (f"byte_{number}", _cells_to_bytes(distinct))
            attrs["stored_as"] = "datetime" if column.dtype.kind == "M" else "cells"
            if isinstance(column.dtype, pd.CategoricalDtype):
                attrs["categorical"] = "yes"
        data[f"column_{number}"] = xr.Variable("row", values, attrs)
    return data


def _cells_to_bytes(cells: Iterable[Any]) -> np.ndarray:
    plain = [cell if isinstance(cell, str | int | float) else str(cell) for cell in cells]
    return np.frombuffer(json.dumps(plain).encode(), dtype=np.uint8)


def frame_from_dataset(data: xr.Dataset) -> pd.DataFrame:
    """The inverse of `frame_to_dataset`."""
    count = len([name for name in data.data_vars if str(name).startswith("column_")])
    columns = {}
    for number in range(count):
        heading = json.loads(data[f"column_{number}"].attrs["column"])
        columns[heading] = _read_column(data, number)
    return pd.DataFrame(columns)


def _read_column(data: xr.Dataset, number: int) -> pd.Series:
    variable = data[f"column_{number}"]
    values = variable.to_numpy()
    stored_as = variable.attrs.get("stored_as")
    if stored_as in _NULLABLE_TYPES.values():
        return pd.Series(values).astype(stored_as)
    if stored_as not in ("cells", "datetime"):
        return pd.Series(values)
    distinct = json.loads(data[f"cells_{number}"].to_numpy().tobytes())
    # A missing cell has the number -1, which picks the NaN at the end.
    cells = pd.Series(np.array([*distinct, np.nan], dtype=object)[values])
    if stored_as == "datetime":
        return pd.to_datetime(cells, format="ISO8601")
    cells = cells.infer_objects()
    return cells.astype("category") if variable.attrs.get("categorical") else cells
