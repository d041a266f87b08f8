"""The descriptors of ``RegionalModel(descriptors=...)``: which columns are taken, and on what scale.

`Descriptors.choose` picks the columns and their transforms from the gauges alone. The result turns any sites table
into standard scores, with which the layout builds its fields. `_leaks.py` looks for columns made from the floods.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesflood.data.formula import parse
from bayesflood.data.geometry import column_named, numeric_column
from bayesflood.data.names import EASTINGS, LATITUDES, LONGITUDES, NORTHINGS, key
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, named_sites, some

_POSITIONS = {"lon", "lat", "x", "y", *LONGITUDES, *LATITUDES, *EASTINGS, *NORTHINGS}
_POSITION_ENDINGS = {"lon", "lat", "longitude", "latitude", "x", "y", "easting", "northing"}
_IDENTIFIER = re.compile(r"(.*_)?(id|code|no|nr|num|number|fid|objectid|comid|staid|index_col|huc\d*|fold)|unnamed.*")
_FEWEST_VALUES = 3
_LEAST_SHARE_KNOWN = 0.5
# Added to the diagonal of the descriptors' correlation, which is singular if they outnumber the gauges.
_RIDGE = 0.05


@dataclass(frozen=True)
class Descriptors:
    """Columns of the sites table, each transformed, and then standardised over the gauges."""

    transforms: Mapping[str, str]
    """``"identity"``, ``"log"`` or ``"sqrt"``, by column."""
    passed_over: Mapping[str, str]
    """The reason, by column."""
    gauges: pd.DataFrame

    @classmethod
    def choose(cls, wanted: str | Sequence[str], gauges: pd.DataFrame) -> Descriptors:
        """Take the ``wanted`` columns, or for ``"all"`` every one that may describe a catchment."""
        if isinstance(wanted, str):
            reasons = {str(name): _not_a_descriptor(name, gauges) for name in gauges.columns.drop("site")}
        else:
            reasons = dict.fromkeys((column_named(gauges, name) for name in wanted), "")
        reasons = {name: reason or _useless(_values(gauges, name)) for name, reason in reasons.items()}
        taken = sorted(name for name, reason in reasons.items() if not reason)
        passed_over = {name: reason for name, reason in reasons.items() if reason}
        if not taken:
            raise DataError(
                f"The sites table has no usable descriptor{': ' if passed_over else ''}{in_words(passed_over)}. Add "
                "columns of numbers such as area and rainfall, or leave descriptors= out."
            )
        return cls({name: _least_skewed(_values(gauges, name)) for name in taken}, passed_over, gauges)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that are taken."""
        return tuple(self.transforms)

    def choices(self) -> dict[str, dict[str, str]]:
        """All that a saved fit needs to make this again from its gauges."""
        return {"transforms": dict(self.transforms), "passed_over": dict(self.passed_over)}

    @property
    def terms(self) -> list[str]:
        """Each as a formula would have it, such as ``log(area)``."""
        return [name if how == "identity" else f"{how}({name})" for name, how in self.transforms.items()]

    def with_area(self, location: str) -> str:
        """The location's formula with ``log(area)``, if that is among these, and is known and positive at every gauge.

        The one slope that is sure to be large would otherwise loosen the prior of all the rest.
        """
        area = self._area
        if area is None or has_area(location):
            return location
        term = f"log({area})" if area.isidentifier() else f"log(`{area}`)"
        return f"{location} + {term}" if parse(location).terms else term

    def with_area_filled(self, sites: pd.DataFrame) -> pd.DataFrame:
        """New sites as that formula needs them: a blank area is filled in, as any other descriptor is."""
        if self._area is None:
            return sites
        given = _values(sites, self._area)
        if not np.isnan(given).any():
            return sites
        column = self.names.index(self._area)
        at_gauges = np.sort(self.standardised(self.gauges)[:, column]), np.sort(_values(self.gauges, self._area))
        suggested = np.interp(self.standardised(sites)[:, column], *at_gauges)
        return sites.assign(**{column_named(sites, self._area): np.where(np.isnan(given), suggested, given)})

    @cached_property
    def _area(self) -> str | None:
        areas = [name for name in self.names if key(name) == "area" and "`" not in name]
        return areas[0] if len(areas) == 1 and (_values(self.gauges, areas[0]) > 0).all() else None

    def summary_lines(self) -> list[str]:
        """What was taken, and what was not."""
        lines = [f"  Descriptors: {', '.join(self.terms)}"]
        if self.passed_over:
            lines.append(f"  Passed over: {in_words(self.passed_over)}")
        return lines

    def values(self, sites: pd.DataFrame) -> np.ndarray:
        """(site, descriptor), as in the table, with NaN for a blank."""
        return np.column_stack([_values(sites, name) for name in self.names])

    def standardised(self, sites: pd.DataFrame) -> np.ndarray:
        """(site, descriptor), in SDs from the gauges' mean.

        A blank is filled with what the site's other descriptors suggest: C_bk C_kk⁻¹ z_k, where C is the gauges'
        correlation, and z_k holds the known scores.
        """
        scores = self._scores(sites)
        blank = np.isnan(scores)
        for pattern in np.unique(blank[blank.any(axis=1)], axis=0):
            rows = np.flatnonzero((blank == pattern).all(axis=1))
            known = ~pattern
            slopes = np.linalg.solve(self._correlation[known][:, known], self._correlation[known][:, pattern])
            scores[np.ix_(rows, pattern)] = scores[np.ix_(rows, known)] @ slopes
        return scores

    def notes_on_blanks(self, sites: pd.DataFrame) -> list[BayesfloodWarning]:
        """The warning that some of these sites' descriptors were filled in."""
        blank = np.isnan(self.values(sites))
        if not blank.any():
            return []
        ids = sites["site"][blank.any(axis=1)]
        message = (
            f"{some(np.array(self.names)[blank.any(axis=0)])}: missing at {named_sites(ids)}, and filled in from the "
            "other descriptors. The intervals do not count the error of that. Give the values if you have them."
        )
        return [DataWarning(message, ids)]

    def _transformed(self, sites: pd.DataFrame) -> np.ndarray:
        values = self.values(sites)
        for column, transform in enumerate(self.transforms.values()):
            if transform == "log":
                # A new site may have a zero where no gauge has.
                floor = self._least[column] / 2
                values[:, column] = np.log(np.where(values[:, column] <= 0, floor, values[:, column]))
            elif transform == "sqrt":
                values[:, column] = np.sqrt(np.maximum(values[:, column], 0))
        return values

    def _scores(self, sites: pd.DataFrame) -> np.ndarray:
        mean, sd = self._mean_and_sd
        return (self._transformed(sites) - mean) / sd

    @cached_property
    def _least(self) -> np.ndarray:
        return np.nanmin(self.values(self.gauges), axis=0)

    @cached_property
    def _mean_and_sd(self) -> tuple[np.ndarray, np.ndarray]:
        at_gauges = self._transformed(self.gauges)
        return np.nanmean(at_gauges, axis=0), np.nanstd(at_gauges, axis=0)

    @cached_property
    def _correlation(self) -> np.ndarray:
        scores = np.nan_to_num(self._scores(self.gauges))
        return scores.T @ scores / len(scores) + _RIDGE * np.eye(len(self.names))


def has_area(formula: str) -> bool:
    """Whether a formula uses the catchment's area."""
    return any(key(name) == "area" for name in parse(formula).columns)


def in_words(passed_over: Mapping[str, str]) -> str:
    """Such as "name, state (text); lon, lat (position)"."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in passed_over.items():
        by_reason.setdefault(reason, []).append(name)
    return "; ".join(f"{some(names, 12)} ({reason})" for reason, names in by_reason.items())


def _values(sites: pd.DataFrame, name: str) -> np.ndarray:
    """A column of numbers that may have blanks."""
    given = sites[column_named(sites, name)]
    if isinstance(given.dtype, pd.CategoricalDtype):
        raise DataError(f"{name} holds classes, so it cannot be among the descriptors. Put it in location= instead.")
    known = given.notna().to_numpy()
    values = np.full(len(sites), np.nan)
    values[known] = numeric_column(sites[known], name)
    return values


def _not_a_descriptor(name: str, gauges: pd.DataFrame) -> str:
    """Why ``"all"`` passes over this column; or nothing."""
    column = gauges[name]
    if column.dtype.kind not in "fiub":
        return "not numbers"
    if key(name) in _POSITIONS or key(name).rpartition("_")[2] in _POSITION_ENDINGS:
        return "position"
    if name.startswith("true_"):
        return "the truth of a simulation"
    values = column.dropna().to_numpy(dtype=float)
    if values.size < _LEAST_SHARE_KNOWN * len(column):
        return "mostly blank"
    is_whole = bool((values == values.round()).all())
    counts_up = values.size > 10 and bool((np.diff(np.sort(values)) == 1).all())
    repeats_the_id = bool((pd.to_numeric(gauges["site"], errors="coerce") == column).all())
    if repeats_the_id or (is_whole and (counts_up or _IDENTIFIER.fullmatch(key(name)))):
        return "identifier"
    return ""


def _useless(values: np.ndarray) -> str:
    """Why nothing can be learned from these values; or nothing."""
    known = values[np.isfinite(values)]
    if known.size < min(_FEWEST_VALUES, values.size):
        return "mostly blank"
    return "constant" if known.std() <= 1e-12 * np.abs(known).max() else ""


def _least_skewed(values: np.ndarray) -> str:
    """The log, the root or the identity, among those that the values allow. None depends on the unit.

    Floods follow power laws, so the first is taken whose skewness is within a standard error, √(6 / n), of the least.
    """
    known = values[np.isfinite(values)]
    skews = {}
    if known.min() > 0:
        skews["log"] = _size_of_skew(np.log(known))
    if known.min() >= 0:
        skews["sqrt"] = _size_of_skew(np.sqrt(known))
    skews["identity"] = _size_of_skew(known)
    good_enough = min(skews.values()) + np.sqrt(6 / known.size)
    return next(name for name, skew in skews.items() if skew <= good_enough)


def _size_of_skew(values: np.ndarray) -> float:
    return abs(float(np.mean(((values - values.mean()) / values.std()) ** 3)))
