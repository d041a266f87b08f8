"""A model's priors, by name.

A model is immutable, so it keeps the ``priors=`` that it was given in this converted, read-only form.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from bayesflood.errors import ModelError
from bayesflood.priors._scalar import Prior
from bayesflood.priors.foreign import as_prior


class FrozenPriors(Mapping[str, Prior]):
    """A read-only mapping that, unlike a mapping proxy, can be hashed and sent to a worker."""

    def __init__(self, priors: Mapping[str, Any]) -> None:
        if not isinstance(priors, Mapping):
            raise ModelError("priors must map names to priors, as in {'shape_intercept': bf.priors.Normal(0.1, 0.1)}.")
        self._priors = {str(name): as_prior(name, prior) for name, prior in priors.items()}

    def __getitem__(self, name: str) -> Prior:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __hash__(self) -> int:
        return hash(frozenset(self._priors.items()))

    def __repr__(self) -> str:
        return repr(self._priors)
