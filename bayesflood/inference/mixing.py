"""The warning that a variable of a posterior misses ArviZ's limits. `diagnostics` has the figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesflood.errors import BayesfloodWarning, MixingWarning, some
from bayesflood.inference.diagnostics import HIGHEST_RHAT, LOWEST_ESS, Mixing, falling_short


def judge_every_variable(posterior: Mapping[Any, xr.DataArray], cure: str) -> list[BayesfloodWarning]:
    """Hold every number of a posterior whose floods are well sampled to the limits of R-hat, bulk ESS and tail ESS."""
    names = []
    figures = []
    for name, variable in posterior.items():
        if not variable.size or "draw" not in variable.dims:
            continue
        draws = variable.transpose("chain", "draw", ...).to_numpy().astype(float, copy=False)
        short, mixing = falling_short(draws.reshape(*draws.shape[:2], -1))
        if short.size:
            entries = draws[0, 0].size
            names.append(f"{name} ({short.size} of {entries})" if entries > 1 else str(name))
            figures.append(mixing)
    if not names:
        return []
    worst = Mixing(*np.concatenate(figures, axis=1))
    message = (
        f"The floods are well sampled, but {some(names)} less well: R-hat up to {worst.r_hat.max():.3f} (limit "
        f"{HIGHEST_RHAT}), bulk ESS down to {worst.ess_bulk.min():.0f} and tail ESS to {worst.ess_tail.min():.0f} "
        f"({LOWEST_ESS} needed). Their own intervals are rough. {cure}"
    )
    return [MixingWarning(message)]
