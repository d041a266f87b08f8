"""Open any saved result."""

from __future__ import annotations

from typing import Any

from bayesflood._files import PathLike
from bayesflood.atsite.bayes import ModelAverage, SiteFit
from bayesflood.compare._comparison import Comparison
from bayesflood.decision.policies._dynamic import DynamicPolicy
from bayesflood.errors import BayesfloodError, FileError, emit
from bayesflood.hierarchical import RegionalFit
from bayesflood.results import _storage

_KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (RegionalFit, SiteFit, ModelAverage, DynamicPolicy, Comparison)
}


def load(path: PathLike) -> Any:
    """Open a file written by ``save``. The warnings stored with the result are issued again."""
    saved = _storage.read(path)
    if saved.kind not in _KINDS:
        raise FileError(
            f"{path} holds a {saved.kind}, which this bayesflood does not know. Upgrade bayesflood to open it."
        )
    try:
        result = _KINDS[saved.kind]._from_saved(saved)
    except BayesfloodError as error:
        raise FileError(f"{path} does not hold a valid result. {error}") from error
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise _storage.damaged(path) from error
    emit(result.warnings)
    return result
