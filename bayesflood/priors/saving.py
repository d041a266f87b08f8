"""Priors in saved files.

A prior is stored as the name of its class and its fields. Only the public priors and `Converted` can be read back.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from bayesflood import priors
from bayesflood.errors import ModelError, unknown
from bayesflood.priors.converted import Converted


def prior_to_json(prior: Any) -> dict[str, Any]:
    """As in ``{"distribution": "Normal", "mu": 0.0, "sigma": 1.0}``."""
    return {"distribution": type(prior).__name__, **asdict(prior)}


def prior_from_json(entry: dict[str, Any]) -> Any:
    """The prior that `prior_to_json` wrote."""
    parameters = dict(entry)
    kind = parameters.pop("distribution")
    if kind == Converted.__name__:
        return Converted(**parameters)
    if kind not in priors.__all__:
        raise ModelError(unknown("prior", kind, priors.__all__))
    return getattr(priors, kind)(**parameters)
