"""The check for a value so far from the rest of its record that it may be a mistake, whatever the values are.

Floods are judged by their ratios, in `outsized`. Levels have no ratios, and the fault of a low flow that is too high is
of another kind, so those two are judged here by their distance from the rest.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesflood.atsite.outsized import outsized_floods
from bayesflood.data.kinds import Kind
from bayesflood.errors import BayesfloodWarning, ModelWarning, named_sites

_FEWEST = 10
# A gap is wide if it is this many times the range of the values on its fuller side. Low flows are more skewed.
_WIDE_FOR_LEVELS = 3.0
_WIDE_FOR_LOW_FLOWS = 6.0


def outlying(maxima: pd.DataFrame, kind: Kind) -> list[BayesfloodWarning]:
    """Warn of one site's values that lie beyond a wide gap, as from a slipped decimal point or a change of datum."""
    if kind.is_flood:
        return outsized_floods(maxima)
    measured = maxima[(maxima["value"] > kind.floor) & ~maxima["historical"]].sort_values("value")
    values = measured["value"].to_numpy()
    if np.unique(values).size < _FEWEST:
        return []
    split = int(np.diff(values).argmax()) + 1
    apart, rest = sorted([measured.iloc[:split], measured.iloc[split:]], key=len)
    wide = _WIDE_FOR_LEVELS if kind.is_level else _WIDE_FOR_LOW_FLOWS
    if values[split] - values[split - 1] < wide * np.ptp(rest["value"]):
        return []
    first = apart.iloc[0]
    when = "" if pd.isna(first["year"]) else f" in {first['year']}"
    others = f" and {len(apart) - 1} more" if len(apart) > 1 else ""
    cause = "a change of datum" if kind.is_level else "a flood among the minima"
    message = (
        f"At {named_sites(measured['site'])}, the {kind.noun} of {first['value']:g}{when}{others} stands far apart "
        f"from the rest, which run from {rest['value'].min():g} to {rest['value'].max():g}. Check for a slipped "
        f"decimal point, another unit, or {cause}."
    )
    return [ModelWarning(message, measured["site"].unique())]
