"""The flag ``--priors``, which every command that fits a model has."""

from __future__ import annotations

import re

from bayesflood.errors import ModelError
from bayesflood.priors import Prior
from bayesflood.priors.foreign import from_text

# A name may end in a formula's term, in square brackets, which may itself have an equals sign.
_NAME_AND_PRIOR = re.compile(r"\s*(\w+(?:\[.*\])?)\s*=(.+)")


def named_priors(words: list[str] | None) -> dict[str, Prior]:
    """What ``--priors`` gave, as a model takes it."""
    priors = {}
    for word in words or []:
        found = _NAME_AND_PRIOR.fullmatch(word)
        if found is None:
            raise ModelError(f"--priors takes a name and a prior, such as 'xi=Normal(0.1, 0.05)'; got {word!r}.")
        name, text = found.groups()
        if name in priors:
            raise ModelError(f"--priors gives {name} two priors. Keep one.")
        priors[name] = from_text(name, text)
    return priors
