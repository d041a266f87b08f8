"""What comes out of an engine."""

from __future__ import annotations

from dataclasses import dataclass, field

import xarray as xr

from bayesflood.errors import BayesfloodWarning

MOST_SITE_DRAWS = 250_000_000


@dataclass(frozen=True)
class Run:
    """What an engine gives for the gauged sites."""

    engine: str
    posterior: xr.Dataset
    sample_stats: xr.Dataset | None
    diagnostics: xr.Dataset
    notes: list[BayesfloodWarning] = field(default_factory=list)
