"""The errors and warnings that bayesflood raises.

Bad input is a `BayesfloodError`. A doubt about a result is a `BayesfloodWarning`, which is both issued and kept in the
result's ``warnings``.
"""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path

__all__ = [
    "ApproximationWarning",
    "BayesfloodError",
    "BayesfloodWarning",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DesignWarning",
    "ExtrapolationWarning",
    "FallbackWarning",
    "FileError",
    "InstabilityWarning",
    "MixingWarning",
    "ModelError",
    "ModelWarning",
]


class BayesfloodError(Exception):
    """Base of every error that bad input can cause."""


class DataError(BayesfloodError, ValueError):
    """The data cannot be used as they are."""


class FileError(DataError):
    """A file cannot be read or written."""


class ModelError(BayesfloodError, ValueError):
    """A model, formula, prior or argument is not valid."""


class BayesfloodWarning(UserWarning):
    """Base of every warning. ``sites`` lists all the sites concerned, however few the message names."""

    def __init__(self, message: str, sites: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.sites = tuple(str(site) for site in sites)


class DataWarning(BayesfloodWarning):
    """Part of the data was set aside or reinterpreted."""


class ConvergenceWarning(BayesfloodWarning):
    """The draws may not represent the posterior."""


class MixingWarning(BayesfloodWarning):
    """The floods are well sampled, but some other variable misses ArviZ's limits, so its own interval is rough."""


class ApproximationWarning(BayesfloodWarning):
    """An approximate engine failed its own accuracy check."""


class FallbackWarning(BayesfloodWarning):
    """Another method than the first choice gave the result."""


class ExtrapolationWarning(BayesfloodWarning):
    """A result lies beyond what the data cover."""


class InstabilityWarning(BayesfloodWarning):
    """An expected loss rests on a few draws in a heavy tail."""


class DesignWarning(BayesfloodWarning):
    """A recommended flood would be exceeded much more often than its return period says."""


class ModelWarning(BayesfloodWarning):
    """The data press against an assumption of the model."""


def emit(notes: Iterable[BayesfloodWarning]) -> None:
    """Issue warnings, attributed to the first caller outside the package."""
    package = str(Path(__file__).parent)
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        level += 1
        frame = frame.f_back
    for note in notes:
        warnings.warn(note, stacklevel=level)


def some(items: Iterable[object], limit: int = 5) -> str:
    """List the first few items for a message, and count the rest."""
    names = [str(item) for item in items]
    shown = ", ".join(names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"


def counted(number: int, noun: str) -> str:
    """``1 site`` or ``1,200 sites``."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def named_sites(sites: Iterable[object]) -> str:
    """``site A`` or ``sites A, B``."""
    names = list(dict.fromkeys(sites))
    # A record that was given no name is called "site".
    if names == ["site"]:
        return "the site"
    noun = "site" if len(names) == 1 else "sites"
    return f"{noun} {some(names)}"


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """The message for a name that is not among the valid ones."""
    options = [str(option) for option in valid]
    close = difflib.get_close_matches(str(name), options, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = some(options, limit=40) or "(none available)"
    return f"Unknown {kind} {name!r}.{hint} Choose from: {choices}."
