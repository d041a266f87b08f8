"""Open any saved result."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from bayesflood._files import PathLike
from bayesflood.errors import BayesfloodError, FileError, emit
from bayesflood.results import FloodPosterior, _storage

# A file names only its kind. Each home is imported when needed, which keeps the commands quick.
_HOMES = {
    "ABCResult": "abc._table",
    "Comparison": "compare._comparison",
    "DynamicPolicy": "decision.policies._dynamic",
    "MaxStableFit": "maxstable._fit",
    "ModelAverage": "atsite.bayes",
    "ReferenceTable": "abc._table",
    "RegionalFit": "hierarchical",
    "SiteFit": "atsite.bayes",
}


def load(path: PathLike) -> Any:
    """Open a file written by ``save``. The warnings stored with the result are issued again."""
    saved = _storage.read(path)
    if saved.kind == "Checkpoint":
        raise FileError(f"{path} is a checkpoint. To resume, repeat the call that wrote it.")
    if saved.kind not in _HOMES:
        raise FileError(f"{path} holds a {saved.kind}, which this bayesflood does not know. Upgrade to open it.")
    try:
        result = getattr(import_module(f"bayesflood.{_HOMES[saved.kind]}"), saved.kind)._from_saved(saved)
    except BayesfloodError as error:
        raise FileError(f"{path} does not hold a valid result. {error}") from error
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise _storage.damaged(path) from error
    if isinstance(result, FloodPosterior):
        object.__setattr__(result, "_versions", saved.versions)
    emit(getattr(result, "warnings", ()))
    return result
