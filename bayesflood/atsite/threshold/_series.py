"""`peaks`, which goes from a daily or finer series to its `Peaks`."""

from __future__ import annotations

import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.atsite.threshold._calendar import DAYS_IN_YEAR, coverage_of_series
from bayesflood.atsite.threshold._declustering import independent_peaks
from bayesflood.atsite.threshold._peaks import Peaks
from bayesflood.atsite.threshold._source import Source, checked_length, checked_number
from bayesflood.data import Network, Record, dated
from bayesflood.errors import BayesfloodWarning, DataError, ModelError, ModelWarning, emit, named_sites

_DAY = pd.Timedelta(days=1)
# A flood is seen on either side of a gap this short, so such gaps may take only a small share of the record.
_SHORT_GAP = pd.Timedelta(days=2)
_MOST_IN_SHORT_GAPS = 0.05


def peaks(
    series: Any,
    threshold: float | None = None,
    *,
    per_year: float | None = None,
    separation: float | str | datetime.timedelta = 14,
    trough: float | None = 0.75,
    record_length: float | None = None,
    site: str | None = None,
    unit: str | None = None,
) -> Peaks:
    """Take the independent peaks over a threshold from a daily or finer series.

    Two peaks are one flood, and only the larger is kept, if they are under ``separation`` apart, or if the flow between
    them stays above ``trough`` times the smaller. The troughs are judged first, and then both rules together.

    Parameters
    ----------
    series
        Flows at regular times: a pandas Series or DataFrame, an xarray DataArray, or what ``bf.read_series`` returns.
        NaN, or an absent row, is a gap, and does not count in the record's length.
    threshold
        A peak must be above this flow, and not equal to it.
    per_year
        In place of a threshold: the number of peaks wanted in a mean year, usually 1 to 3. Ties may leave a few less.
    separation
        In days, or such as ``"36h"``. The default suits catchments of up to about 20,000 km². The usual rule is 5 days
        plus the natural log of the area in square miles.
    trough
        A share from 0 to 1, or None for no such rule. With None and a separation of 0, every value over the threshold
        is a peak, as is usual for daily rainfall.
    record_length
        In years, to replace the measured time: for a gauge that is closed in a season without floods, say.
    site, unit
        The site's id, which also picks one from a table of several; and the unit wanted.

    Returns
    -------
    Peaks
        What `PeaksModel` fits.

    References
    ----------
    Lang, Ouarda and Bobée (1999), Towards operational guidelines for over-threshold modeling.

    Examples
    --------
    >>> days = pd.date_range("2001-01-01", "2020-12-31")
    >>> simulated = pd.Series(np.random.default_rng(1).lognormal(3, 0.6, len(days)), days)
    >>> len(peaks(simulated, per_year=3))
    60
    """
    if isinstance(series, Record | Network | Peaks) or not hasattr(series, "attrs"):
        raise DataError(
            f"Peaks are taken from a dated series, not from a {type(series).__name__}. Give a pandas Series, such as "
            "pd.Series(flows, pd.date_range('1960-01-01', periods=len(flows))), or read a file with bf.read_series. A "
            "list of peaks goes to bf.atsite.Peaks."
        )
    apart = _checked_separation(separation)
    if trough is not None and not 0 < checked_number("trough", trough) <= 1:
        raise ModelError(f"trough is a share of the smaller peak, such as 0.75, or None; got {trough!r}.")
    stated_length = None if record_length is None else checked_length(record_length)
    flows = dated.flows_of(series, site, unit)
    found = Peaks.of_source(_source(flows, apart, trough, stated_length), threshold, per_year)
    emit(found.warnings[len(flows.notes) :])
    return found


def _checked_separation(separation: Any) -> pd.Timedelta:
    is_days = isinstance(separation, Real) and not isinstance(separation, np.timedelta64)
    try:
        # Text with no unit would be read as nanoseconds.
        if is_days or (isinstance(separation, str) and not separation[-1:].isalpha()):
            apart = pd.Timedelta(days=float(separation))
        else:
            apart = pd.Timedelta(separation)
    except (TypeError, ValueError, OverflowError):
        apart = pd.NaT
    if not pd.Timedelta(0) <= apart <= 183 * _DAY:
        raise ModelError(f"separation is in days, from 0 to 183, or such as '36h'; got {separation!r}.")
    return apart


def _source(flows: dated.Flows, separation: pd.Timedelta, trough: float | None, length: float | None) -> Source:
    """Every independent peak, and the time that was measured."""
    series = flows.as_series()
    where = named_sites([flows.site])
    step = dated.time_step(series.index, where)
    series = series.dropna()
    if series.empty:
        raise DataError(f"Every flow at {where} is missing. Check the series.")
    times = series.index
    missing_before = (times.to_series().diff() - step).reset_index(drop=True)
    if (missing_before > pd.Timedelta(0)).mean() > 0.5:
        raise DataError(
            f"Most flows at {where} stand alone between gaps. Take a longer time step. A list of peaks goes to "
            "bf.atsite.Peaks, or takes --listed."
        )
    days = ((times - times[0]) / _DAY).to_numpy()
    after_gap = (missing_before > _SHORT_GAP).to_numpy()
    positions = independent_peaks(days, series.to_numpy(), after_gap, separation / _DAY, trough)

    is_declustered = separation > pd.Timedelta(0) or trough is not None
    is_edge = np.append(missing_before != pd.Timedelta(0), True)
    beside_gap = (is_edge[:-1] | is_edge[1:]) & is_declustered
    candidates = pd.DataFrame({"time": times, "year": times.year, "value": series.to_numpy(), "beside_gap": beside_gap})
    measured = len(series) * (step / _DAY) / DAYS_IN_YEAR
    gaps = (days[-1] + step / _DAY) / DAYS_IN_YEAR - measured
    notes = list(flows.notes)
    if is_declustered and length is None:
        notes += _scattered_gaps(missing_before, measured, flows.site)

    counted_out = f"{gaps:.3g} years of gaps" if gaps > 1e-9 else "no gap"
    stated = "" if length is None else f" The record's length is the analyst's own; {measured:.1f} years were measured."
    method = (
        f"They come from flows at a step of {dated.duration_in_words(step)}, from {times[0]:%Y-%m-%d} to "
        f"{times[-1]:%Y-%m-%d}, with {counted_out}. {_rules_in_words(separation, trough)}{stated}"
    )
    return Source(
        candidates=candidates.iloc[positions].reset_index(drop=True),
        floor=float(series.min()),
        record_length=length or measured,
        coverage=coverage_of_series(times, step),
        length_is_measured=length is None,
        method=method,
        site=flows.site,
        unit=flows.unit,
        notes=tuple(notes),
    )


def _scattered_gaps(missing_before: pd.Series, measured: float, site: str) -> list[BayesfloodWarning]:
    """A warning if much of the record is in gaps too short to hide a flood."""
    short = missing_before[missing_before <= _SHORT_GAP].sum() / _DAY / DAYS_IN_YEAR
    if short <= _MOST_IN_SHORT_GAPS * measured:
        return []
    message = (
        f"At {named_sites([site])}, {short:.1f} years are missing in gaps of two days or less, and do not count in the "
        f"record's {measured:.1f} years. Most floods are still seen beside such gaps, so the rate of peaks may be too "
        f"high, and the peaks too low. Take a longer time step, or give record_length={measured + short:.1f}."
    )
    return [ModelWarning(message, [site])]


def _rules_in_words(separation: pd.Timedelta, trough: float | None) -> str:
    rules = []
    if separation > pd.Timedelta(0):
        rules.append(f"they are at least {dated.duration_in_words(separation)} apart")
    if trough is not None:
        rules.append(f"the flow between them falls to {100 * trough:g} % of the smaller")
    if not rules:
        return "Every value over the threshold is a peak."
    return f"Two peaks are independent if {' and '.join(rules)}."
