"""What a reader is told, and what it finds.

Every format takes `Options`, by way of its `InputFile`, and returns `Contents`. Nothing is checked yet at that stage:
`assembly` does that once the tables are joined.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.data.kinds import Kind
from bayesflood.errors import BayesfloodWarning, DataWarning, ModelError, unknown

_MONTHS = range(1, 13)


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read`."""

    decimal: str | None = None
    column: str | None = None
    sheet: str | None = None
    layout: str | None = None
    dayfirst: bool | None = None
    year_start: int | None = None
    season: tuple[int, int] | None = None
    completeness: float = 0.9
    daily: bool = False
    stations: Collection[str] | None = None
    whole_series: bool = False
    """Not one of `read`'s: keep every row of a series, with its ``time``, in place of each year's largest."""
    quantity: str | None = None
    extreme: str = "max"
    duration: int | None = None
    kind: Kind = field(init=False)
    """What those three declare."""

    def __post_init__(self) -> None:
        quantity = "flow" if self.quantity is None else self.quantity
        object.__setattr__(self, "kind", Kind(quantity, self.extreme, self.duration))
        _check_choice("decimal mark", self.decimal, (".", ","))
        _check_choice("layout", self.layout, ("long", "wide"))
        if self.year_start is not None and (self.year_start not in _MONTHS or self.season is not None):
            raise ModelError(f"year_start is a month from 1 to 12, and cannot go with season; got {self.year_start!r}.")
        if self.season is not None and not _is_two_months(self.season):
            raise ModelError(f"season is a first and a last month, such as (3, 6); got {self.season!r}.")
        if not 0 <= self.completeness <= 1:
            raise ModelError(f"completeness is a share of the days, from 0 to 1; got {self.completeness!r}.")

    @property
    def moves_the_year(self) -> bool:
        """Whether the user asked for a year or season of their own, which takes dated flows."""
        return bool(self.year_start or self.season)


def _check_choice(kind: str, value: str | None, valid: tuple[str, ...]) -> None:
    if value is not None and value not in valid:
        raise ModelError(unknown(kind, value, map(repr, valid)))


def _is_two_months(season: tuple[int, int]) -> bool:
    return np.shape(season) == (2,) and all(month in _MONTHS for month in season)


@dataclass
class Contents:
    """What one file holds. The tables have the columns that `Network.from_frames` lists.

    ``maxima`` needs its column ``site``, and may have a column ``unit``. If a table's ``attrs["source"]`` names the
    file and its index holds line numbers, errors will point to the line.
    """

    format: str
    """What the file was read as, in words for the user. No code depends on it."""
    maxima: pd.DataFrame | None = None
    sites: pd.DataFrame | None = None
    thresholds: pd.DataFrame | None = None
    unit: str | None = None
    """The unit of flow, as `units.standard` spells it, if the file states one."""
    notes: list[BayesfloodWarning] = field(default_factory=list)
    set_aside: list[pd.DataFrame] = field(default_factory=list)
    follows_seasons: bool = False
    """Whether the options that place the year were applied."""
    level: str | None = None
    """Why the values seem to be water levels, if they do. The gate then refuses them, unless they were asked for."""
    heading: str = ""
    """That of the values, if they had one."""
    follows_kind: bool = False
    """Whether the values can be of the kind that the options declare. An agency's list of peaks cannot."""

    @property
    def name(self) -> str:
        """The file, for a message."""
        return str(self.floods.attrs.get("source", f"The file ({self.format})"))

    @property
    def floods(self) -> pd.DataFrame:
        """``maxima``, for code that knows the file to have some."""
        assert self.maxima is not None
        return self.maxima

    def note(self, message: str, sites: Any = ()) -> None:
        """Keep a warning for the user, about these sites."""
        self.notes.append(DataWarning(message, dict.fromkeys(sites)))

    def put_aside(self, rows: Any, reason: str) -> None:
        """Move the rows of the maxima that this mask marks out, with the reason."""
        mask = np.asarray(rows, dtype=bool)
        if mask.any():
            self.set_aside.append(self.floods[mask].reindex(columns=["site", "year", "value"]).assign(reason=reason))
            self.maxima = self.floods[~mask]

    def keep_largest(self) -> None:
        """Put aside all but the largest peak of each year, since an agency may list two."""
        floods = self.floods.reset_index(drop=True)
        size = floods.reindex(columns=["value", "lower", "upper"]).replace(np.inf, np.nan).max(axis=1)
        largest_first = size.sort_values(ascending=False, kind="stable").index
        lesser = floods.loc[largest_first, ["site", "year"]].duplicated().sort_index()
        self.put_aside(lesser, "the year has another peak that is at least as large")
