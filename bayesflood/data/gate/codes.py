"""Numbers that stand for a gap among flows.

A negative code or a fill value can be no flow, and is a gap. One such as 9999 could be, so it is kept, and doubted if
it stands far above the site's other floods. A level could be any of them, and is judged by its distance from the rest.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.numbers import MISSING_CODES
from bayesflood.data.kinds import FLOODS, Kind
from bayesflood.errors import BayesfloodWarning, DataWarning, counted, named_sites, some

SHORT_CODES = [-9.99, -9.999, -99.0, -99.9, -99.99, -8888.0]
"""These could be a longitude or a temperature, but never a flow."""
HIGH_CODES = [999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 99999.9, 999999.0, 9999999.0, 32767.0, 65535.0]
"""Rows of nines, and the largest numbers of 16 bits."""

# NetCDF fills with 9.97e36, and climate models with 1e20.
_FILL_FROM = 9e19
_DOUBTFUL_RATIO = 2


def is_among(values: np.ndarray, codes: list[float]) -> np.ndarray:
    """Which values are one of these codes, even after a spell in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(codes, dtype=np.float32))


def is_fill(values: np.ndarray) -> np.ndarray:
    """Which values are too large in size to measure anything."""
    return np.isfinite(values) & (np.abs(values) >= _FILL_FROM)


def is_gap_code(flows: np.ndarray) -> np.ndarray:
    """Which of these can only be codes."""
    return is_among(flows, [*MISSING_CODES, *SHORT_CODES, -9.9]) | is_fill(flows)


def without_gap_codes(flows: pd.Series, sites: pd.Series, contents: Contents, kind: Kind = FLOODS) -> pd.Series:
    """The flows with NaN for each code. A fill value is noted, since it is no convention that the user chose."""
    values = flows.to_numpy(dtype=float, na_value=np.nan)
    fill = is_fill(values)
    if fill.any():
        at = sites[fill].unique()
        contents.note(f"At {named_sites(at)}, {values[fill][0]:g} is a fill value, a code for a gap, and no flow.", at)
    gaps = is_gap_code(values)
    if kind.is_level:
        gaps = fill | _stands_apart(np.where(fill, np.nan, values), gaps, sites.to_numpy())
    return pd.Series(np.where(gaps, np.nan, values), flows.index)


def codes_among(values: np.ndarray) -> np.ndarray:
    """Which values of one series that may have any sign, such as a climate index, are codes far from the rest."""
    fill = is_fill(values)
    coded = is_gap_code(values) | is_among(values, HIGH_CODES)
    if coded.all():
        return fill
    return fill | _stands_apart(np.where(fill, np.nan, values), coded, np.zeros(values.size))


def _stands_apart(levels: np.ndarray, coded: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Which of the ``coded`` levels lie outside the range of their site's others by more than its width."""
    others = pd.Series(np.where(coded, np.nan, levels)).groupby(sites)
    least = others.transform("min").to_numpy()
    greatest = others.transform("max").to_numpy()
    width = greatest - least
    return coded & ~((least - width <= levels) & (levels <= greatest + width))


def doubtful_codes(floods: pd.DataFrame, kind: Kind = FLOODS) -> list[BayesfloodWarning]:
    """A warning of the floods, in rows of ``site, year, value``, that look like codes; or none."""
    value = floods["value"].to_numpy(dtype=float)
    coded = is_among(value, HIGH_CODES)
    if not coded.any():
        return []
    others = pd.Series(np.where(coded, np.nan, value)).groupby(floods["site"].to_numpy())
    largest_other = others.transform("max").to_numpy()
    all_coded = np.isnan(largest_other) & (others.transform("size").to_numpy() > 1)
    doubtful = floods[coded & ((value > _DOUBTFUL_RATIO * largest_other) | all_coded)]
    if kind.is_level:
        doubtful = floods[_stands_apart(value, coded, floods["site"].to_numpy())]
    if doubtful.empty:
        return []
    sites = doubtful["site"].unique()
    years = some(pd.to_numeric(doubtful["year"], errors="coerce").dropna().astype(int).unique())
    when = f" ({years})" if years else ""
    message = (
        f"At {named_sites(sites)}, {doubtful['value'].iloc[0]:.7g} looks like a code for a gap, but is read as a "
        f"{kind.quantity}, in {counted(len(doubtful), 'year')}{when}. Leave it blank, or NaN, if it is one."
    )
    return [DataWarning(message, sites)]
