"""The saved form of a posterior that came from a fit: that fit's own file, and the calls that lead from it."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.errors import BayesfloodWarning, ModelError
from bayesflood.results import storage
from bayesflood.results.call import Call

_PREFIX = "fit_"
# A file can name only these.
_CALLS = ("at", "predict", "select", "with_allowance")


def to_saved(fit: Any, calls: Sequence[Call], notes: Sequence[BayesfloodWarning]) -> storage.Saved:
    """All that is needed to make the posterior again, which has these warnings."""
    if not hasattr(fit, "save"):
        raise ModelError(f"This comes from a {type(fit).__name__}, which cannot be saved. Write its table instead.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.nc"
        fit.save(path)
        inner = storage.read(path)
    groups = {_PREFIX + name: group for name, group in inner.groups.items()}
    steps = []
    for call in calls:
        arguments = [_to_json(value, groups) for value in call.arguments]
        options = {name: _to_json(value, groups) for name, value in call.options.items()}
        steps.append({"name": call.name, "arguments": arguments, "options": options})
    description = {
        "fit": {"kind": inner.kind, "description": inner.description},
        "calls": steps,
        "warnings": storage.warnings_to_json(notes),
    }
    return storage.Saved("Derived", description, groups, inner.versions)


def _to_json(value: Any, groups: dict[str, xr.Dataset]) -> Any:
    """An argument as JSON can hold it. A table is added to the ``groups``."""
    if isinstance(value, pd.DataFrame):
        name = f"table_{len(groups)}"
        groups[name] = storage.frame_to_dataset(value)
        return {"table": name}
    if isinstance(value, dict):
        return {"pairs": list(value.items())}
    return np.asarray(value).tolist()


def _from_json(value: Any, groups: dict[str, xr.Dataset]) -> Any:
    if not isinstance(value, dict):
        return value
    return storage.frame_from_dataset(groups[value["table"]]) if "table" in value else dict(value["pairs"])


def from_saved(saved: storage.Saved, rebuild: Callable[[storage.Saved], Any]) -> Any:
    """The inverse of `to_saved`, given the way to ``rebuild`` a fit. Each call has its seed, so the draws repeat."""
    about = saved.description
    groups = {name.removeprefix(_PREFIX): group for name, group in saved.groups.items() if name.startswith(_PREFIX)}
    posterior = rebuild(storage.Saved(about["fit"]["kind"], about["fit"]["description"], groups, saved.versions))
    # The file has the warnings that these calls gave.
    with warnings.catch_warnings(action="ignore", category=BayesfloodWarning):
        for step in about["calls"]:
            if step["name"] not in _CALLS:
                raise ValueError(f"no such call: {step['name']}")
            arguments = tuple(_from_json(value, saved.groups) for value in step["arguments"])
            options = {name: _from_json(value, saved.groups) for name, value in step["options"].items()}
            posterior = Call(step["name"], arguments, options)(posterior)
    posterior.warnings = storage.warnings_from_json(about["warnings"])
    return posterior
