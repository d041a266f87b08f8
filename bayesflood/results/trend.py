"""What a posterior whose floods change over time must tell, so that a decision can follow it through a design life."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesflood.errors import BayesfloodWarning, ModelError, ModelWarning, named_sites, unknown

_LONGEST_LIFE = 1000  # Years. Each takes a copy of the draws.


class Trend(NamedTuple):
    """The past of a posterior's covariates, and the way to any other years."""

    past: pd.DataFrame
    """A row for each year of the record, oldest first: ``year``, and each other covariate."""
    at: Callable[[Mapping[str, Any], Sequence[BayesfloodWarning]], Any]
    """The posterior's own ``at``, given its arguments and any more warnings to keep. It issues no warning."""
    uses: tuple[str, ...] = ("year",)
    """The columns of ``past`` that the floods depend on."""

    def last_year_note(self, sites: Sequence[str]) -> BayesfloodWarning:
        """The warning that goes with any answer for which no year was named."""
        described = ", ".join(f"{name} {value:g}" for name, value in self.past.iloc[-1].items())
        message = (
            f"Floods at {named_sites(sites)} change over time, and these are for the record's last year "
            f"({described}). Choose the year with at()."
        )
        return ModelWarning(message, sites)


def years_table(given: Mapping[str, Any], needed: tuple[str, ...]) -> pd.DataFrame:
    """One row per year, from a number or a sequence for each covariate. ``year`` may always be given."""
    allowed = dict.fromkeys(["year", *needed])
    for name in given:
        if name not in allowed:
            raise ModelError(unknown("covariate", name, allowed))
    missing = [name for name in needed if name not in given]
    if missing or not given:
        name = missing[0] if missing else "year"
        raise ModelError(f"Give a value for {name}, or one for each year of a design life.")
    try:
        arrays = [np.atleast_1d(np.asarray(value, dtype=float)) for value in given.values()]
        columns = np.broadcast_arrays(*arrays)
    except (TypeError, ValueError):
        raise ModelError("Give each covariate as one number, or as sequences of numbers of one length.") from None
    if columns[0].ndim != 1 or not 0 < columns[0].size <= _LONGEST_LIFE or not np.isfinite(columns).all():
        raise ModelError(f"Give finite covariates for 1 to {_LONGEST_LIFE} years.")
    return pd.DataFrame(dict(zip(given, columns, strict=True)))
