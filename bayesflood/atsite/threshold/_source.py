"""`Source`, all the independent peaks of a record, and the thresholds that can be put on it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.atsite.threshold import _calendar, _listed
from bayesflood.data.dated import Flows
from bayesflood.errors import BayesfloodWarning, DataError, ModelError, counted, emit, named_sites

FEWEST_PEAKS = 10


@dataclass(frozen=True)
class Source:
    """All that is known before a threshold is chosen."""

    candidates: pd.DataFrame
    """``time, year, value, beside_gap`` of every independent peak above ``floor``, in order of any time."""
    floor: float
    record_length: float
    coverage: pd.DataFrame | None
    """As `_calendar` takes it."""
    length_is_measured: bool
    """Whether ``record_length`` was counted from a series, and not stated."""
    method: str
    """How the peaks were found, in a sentence or two."""
    site: str
    unit: str | None
    notes: tuple[BayesfloodWarning, ...]


def checked_number(name: str, value: Any) -> float:
    """One finite number."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ModelError(f"{name} must be one finite number; got {value!r}.")
    return float(value)


def checked_length(record_length: Any) -> float:
    """A length of record that a user states."""
    length = checked_number("record_length", record_length)
    if length <= 0:
        raise ModelError(f"record_length is the years for which the gauge ran, above 0; got {record_length!r}.")
    return length


def source_of_list(flows: Flows, threshold: float, record_length: float) -> Source:
    """Of a user's own list. What it warns of is issued."""
    threshold = checked_number("threshold", threshold)
    length = checked_length(record_length)
    rows, notes = _listed.checked_peaks(flows, threshold, length)
    emit(notes)
    return Source(
        candidates=rows.assign(beside_gap=False),
        floor=threshold,
        record_length=length,
        coverage=_calendar.coverage_of_list(rows["year"], length),
        length_is_measured=False,
        method="The peaks and the record's length are the analyst's own, and the peaks are taken as independent.",
        site=flows.site,
        unit=flows.unit,
        notes=(*flows.notes, *notes),
    )


def leaving(source: Source, count: int) -> float:
    """The lowest threshold that leaves no more than ``count`` peaks. Ties leave fewer."""
    falling = np.sort(source.candidates["value"].to_numpy())[::-1]
    return float(falling[count]) if count < falling.size else source.floor


def threshold_for(source: Source, per_year: float) -> float:
    """The threshold that leaves so many peaks in a mean year."""
    count = round(per_year * source.record_length)
    asked = f"per_year={per_year:g} asks for {count:,} peaks in the {source.record_length:.1f} years"
    if count < FEWEST_PEAKS:
        raise DataError(f"{asked} at {named_sites([source.site])}, and {FEWEST_PEAKS} are needed. Ask for more.")
    if count > len(source.candidates):
        raise DataError(
            f"{asked} at {named_sites([source.site])}, which has only {len(source.candidates):,} independent ones. Ask "
            "for fewer, or shorten the separation."
        )
    return leaving(source, count)


def check_threshold(source: Source, threshold: float) -> None:
    """Refuse one that is under all that is known, or that leaves too few peaks."""
    where = named_sites([source.site])
    values = source.candidates["value"]
    if threshold < source.floor:
        raise DataError(
            f"The threshold, {threshold:g}, is under {source.floor:g}, below which nothing is known at {where}. Raise "
            "it, and check its unit."
        )
    if threshold >= values.max():
        raise DataError(
            f"No flow at {where} is above the threshold, {threshold:g}: the largest is {values.max():g}. Lower it, and "
            "check its unit."
        )
    over = values[values > threshold]
    if over.nunique() < FEWEST_PEAKS:
        distinct = np.sort(values.unique())
        cure = "A longer record or a lower threshold is needed."
        if distinct.size >= FEWEST_PEAKS:
            cure = f"Lower it to under {distinct[-FEWEST_PEAKS]:g}, or give per_year."
        sizes = "" if over.is_unique else f", of {counted(over.nunique(), 'size')}"
        raise DataError(
            f"The threshold, {threshold:g}, leaves {counted(len(over), 'peak')} at {where}{sizes}, and {FEWEST_PEAKS} "
            f"different ones are needed. {cure}"
        )
