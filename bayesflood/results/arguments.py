"""Checks of what users pass to a result: return periods, a probability, and flows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.data.kinds import FLOODS, Kind
from bayesflood.errors import ModelError, named_sites

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# Above this a float cannot tell one whole number from the next.
_LARGEST_EXACT_INTEGER = 2**53


class SiteFlows(NamedTuple):
    """Flows to evaluate at every site."""

    values: np.ndarray
    """(flow, site)"""
    coords: dict[str, np.ndarray]
    """The labels of the dimension ``flow`` if a list was given. Otherwise it is empty, and there is one row."""


def checked_return_periods(return_periods: ArrayLike) -> np.ndarray:
    """One return period or several, as a flat array of floats above 1."""
    try:
        periods = np.atleast_1d(np.asarray(return_periods, dtype=float))
    except (TypeError, ValueError):
        raise ModelError(f"Return periods must be numbers of years, not {return_periods!r}.") from None
    if periods.ndim != 1 or not periods.size or not np.all(np.isfinite(periods) & (periods > 1)):
        raise ModelError(
            f"Return periods must be finite and above 1 year, such as [10, 100]; got {periods.tolist()}. "
            "For an annual exceedance probability p, give 1 / p."
        )
    return periods


def checked_prob(prob: float) -> float:
    """The probability of an interval, which must lie strictly between 0 and 1."""
    if not 0 < prob < 1:
        raise ModelError(f"prob must lie between 0 and 1, such as 0.9; got {prob!r}.")
    return prob


def period_labels(periods: np.ndarray) -> np.ndarray:
    """Integers if every period is whole, so that a table shows 100 and not 100.0."""
    whole = (periods % 1 == 0) & (periods < _LARGEST_EXACT_INTEGER)
    return periods.astype(int) if whole.all() else periods


def flows_by_site(flow: Any, sites: Sequence[str], kind: Kind = FLOODS) -> SiteFlows:
    """Check one flow, a list, or one for each site by its id, and lay them out as an array (flow, site)."""
    if isinstance(flow, xr.DataArray) and flow.dims == ("site",):
        flow = flow.to_series()
    if isinstance(flow, Mapping | pd.Series):
        given = {str(site): value for site, value in flow.items()}
        missing = [site for site in sites if site not in given]
        if missing:
            raise ModelError(f"No flow is given for {named_sites(missing)}. Give one per site, or a list.")
        one_per_site = _checked_flows([given[site] for site in sites], kind)
        return SiteFlows(one_per_site[None], coords={})
    flows = _checked_flows(flow, kind)
    at_every_site = np.repeat(flows.reshape(-1, 1), len(sites), axis=1)
    return SiteFlows(at_every_site, coords={"flow": flows} if flows.ndim else {})


def _checked_flows(flow: ArrayLike, kind: Kind) -> np.ndarray:
    rule = "Levels must be numbers" if kind.is_level else "Flows must be zero or more"
    message = f"{rule}: one number, a list, or one per site."
    try:
        flows = np.asarray(flow, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(message) from None
    if flows.ndim > 1 or not flows.size or not np.all(flows >= kind.floor):
        raise ModelError(message)
    return flows
