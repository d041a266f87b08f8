"""Turns whatever a user passes as one site's data into a `Record`, or into checked arrays of flows.

The arrays are complete samples, for the classical and kernel methods that cannot use censored floods. One
sample, and anything with labels, goes through the gate. A plain batch of numbers is taken as it is, for speed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayesflood.data import Network, Record
from bayesflood.data.checks import ONLY_SITE
from bayesflood.data.gate import codes, doubts, frames, usgs
from bayesflood.data.gate.headings import FLOW, MAXIMA, name_of
from bayesflood.data.kinds import FLOODS, Kind
from bayesflood.errors import DataError, emit


def as_record(data: Any) -> Record:
    """From a record, a network of one site, or flows."""
    if isinstance(data, Record):
        return data
    if isinstance(data, Network):
        return Record.from_network(data)
    _refuse_peaks(data)
    return Record(data)


def _refuse_peaks(data: Any) -> None:
    # `Peaks` cannot be imported here, since its model uses this module's callers.
    if hasattr(data, "with_threshold"):
        raise DataError(
            "Peaks over a threshold are not annual maxima. Fit them with bf.PeaksModel, or by their own "
            "maximum_likelihood."
        )


def has_time_labels(data: Any) -> bool:
    """Whether these are one site's flows with their years or dates, which only a `Record` can make sense of."""
    if isinstance(data, pd.DataFrame):
        return _is_long_table(data)
    return getattr(data, "ndim", None) == 1 and frames.time_labels(data) is not None


def kind_of(data: Any) -> Kind:
    """What the data were declared to be. Only a record or a network can be anything but floods."""
    return data.kind if isinstance(data, Record | Network) else FLOODS


def complete_samples(data: Any, least: int, *, any_kind: bool = False) -> np.ndarray:
    """Finite flows, with each sample along the last axis, and no fewer than ``least`` in each.

    Levels and minima are refused, unless the caller knows what to do with ``any_kind``.
    """
    if not any_kind:
        kind_of(data).require_floods("This method")
    _refuse_peaks(data)
    if isinstance(data, Record | Network) or (has_time_labels(data) and not _is_signed(data)):
        samples = _measured(as_record(data))
    else:
        samples = _numbers(_with_years_last(data))
        if samples.ndim == 1:
            samples = _without_gaps(samples, np.ma.getmaskarray(data) if np.ma.is_masked(data) else False)
        elif np.ma.is_masked(data):
            raise DataError("A batch of samples cannot have masked entries. Fit each alone, or fill the gaps.")
    if samples.ndim == 0 or samples.shape[-1] < least:
        raise DataError(f"This method needs {least} or more floods along the last axis; the shape is {samples.shape}.")
    if not np.isfinite(samples).all():
        place = tuple(np.argwhere(~np.isfinite(samples))[0].tolist())
        raise DataError(f"The flow at position {place} is {samples[place]}. Remove missing years first.")
    return samples


def _measured(record: Record) -> np.ndarray:
    if record.values.size < len(record) or len(record.thresholds):
        raise DataError(
            f"Site {record.site} has censored or historical floods, which this method cannot use. Choose "
            "SiteModel or expected_moments, or pass record.values to leave them out."
        )
    return record.values


def _numbers(data: Any) -> np.ndarray:
    try:
        return np.asarray(data, dtype=float)
    except (TypeError, ValueError):
        raise DataError("The samples must be numbers, in an array with one sample along the last axis.") from None


def _is_long_table(frame: pd.DataFrame) -> bool:
    """Whether it has a row for each flow, as opposed to a sample in each row or column."""
    names = [name_of(heading) for heading in frame.columns if isinstance(heading, str)]
    return sum(name in FLOW for name in names) == 1 or usgs.holds_floods(frame)


def _is_signed(data: Any) -> bool:
    """Whether these are annual values below zero, such as logarithms. No record holds them, but they can be fit."""
    labels = None if isinstance(data, pd.DataFrame) else frames.time_labels(data)
    if labels is None or data.dtype.kind not in "fi":
        return False
    years = labels.year if isinstance(labels, pd.DatetimeIndex) else labels
    values = _numbers(data)
    return years.is_unique and bool(((values < 0) & ~codes.is_gap_code(values)).any())


def _with_years_last(data: Any) -> Any:
    """A labelled batch with its years along the last axis, and any dated series reduced to annual maxima."""
    if isinstance(data, pd.DataFrame):
        times = [name for name in data.columns if name_of(str(name)) in MAXIMA["year"] | MAXIMA["date"]]
        if times:
            data = data.set_index(times[0])
        by_site = name_of(str(data.columns.name)) in MAXIMA["site"]
        if frames.time_heading(data.index) is not None:
            return _annual(data.to_numpy().T, data.index)
        if frames.time_heading(data.columns) is not None:
            return _annual(data.to_numpy(), data.columns)
        return data.T if by_site else data
    dims = getattr(data, "dims", ())
    for dim in dims if len(dims) > 1 else ():
        labels = frames.time_labels(data[dim])
        if labels is not None:
            return _annual(data.transpose(..., dim).to_numpy(), labels)
        if name_of(str(dim)) in MAXIMA["year"] | MAXIMA["date"]:
            return data.transpose(..., dim)
    return data


def _annual(batch: np.ndarray, labels: pd.Index) -> np.ndarray:
    """The batch as it is if each label is a year of its own; or else each sample as the gate reads it."""
    batch = _numbers(batch)
    rows = batch.reshape(-1, batch.shape[-1])
    is_annual = frames.time_heading(labels) == "year" and labels.is_unique
    if is_annual and not (codes.is_gap_code(rows) | codes.is_among(rows, codes.HIGH_CODES)).any():
        return batch
    samples = [_measured(Record(pd.Series(row, labels), site=f"number {number}")) for number, row in enumerate(rows, 1)]
    if len({sample.size for sample in samples}) > 1:
        raise DataError("The samples have gaps in different years, so they make no batch. Fit each alone.")
    return np.reshape(samples, (*batch.shape[:-1], -1))


def _without_gaps(flows: np.ndarray, masked: np.ndarray | bool) -> np.ndarray:
    """One sample in its own order, less its masked entries and codes, with the warnings that a record would give."""
    gaps = masked | codes.is_gap_code(flows)
    kept = flows[~gaps]
    if gaps.any() or codes.is_among(flows, codes.HIGH_CODES).any():
        # The record is made for its warnings alone.
        Record(np.ma.masked_array(np.where(gaps, flows, np.abs(flows)), masked))
    elif np.isfinite(kept).all() and (reason := doubts.series_like(kept)):
        emit([doubts.series_warning([ONLY_SITE], kept.size, reason)])
    return kept


def one_sample(data: Any, least: int) -> np.ndarray:
    """A flat array of no fewer than ``least`` finite flows, which are not all equal."""
    sample = complete_samples(data, least)
    if sample.ndim != 1:
        raise DataError(f"This method takes one sample, as a flat array; the shape is {sample.shape}.")
    if sample.min() == sample.max():
        raise DataError(f"Every flow is {sample[0]:g}, so there is no spread to estimate. Check the record.")
    return sample
