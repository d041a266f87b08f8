"""`Peaks`: the independent peaks of one site, a threshold, and the length of the record that they come from.

It keeps the peaks under the threshold too, so that another threshold can be tried without the series.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.atsite.threshold import _calendar, _choice, _listed
from bayesflood.atsite.threshold._source import (
    FEWEST_PEAKS,
    Source,
    check_threshold,
    checked_number,
    leaving,
    source_of_list,
    threshold_for,
)
from bayesflood.data.checks import ONLY_SITE
from bayesflood.data.dated import Flows
from bayesflood.display import Displayed
from bayesflood.errors import BayesfloodWarning, DataWarning, ModelError, counted, emit, named_sites, some
from bayesflood.internal import internal
from bayesflood.results import storage, tables
from bayesflood.results.arguments import checked_prob, checked_return_periods

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# The usual thresholds to compare leave from this many peaks a year, or else twice the present number, to the fewest.
_MOST_A_YEAR = 5
_FEWEST_COMPARED = 15
_THRESHOLDS_COMPARED = 25


@internal("excesses", "method", "other_thresholds", "yearly_counts", "of_rows", "of_source", "to_groups", "from_groups")
class Peaks(Displayed):
    """Independent peaks over a threshold. `peaks` finds them in a series; this takes a list that you already hold.

    Parameters
    ----------
    values
        Every peak over the threshold, and not its excess. A pandas Series brings its dates or years.
    threshold
        The flow above which the list is complete.
    record_length
        The years for which the gauge ran, less its gaps. Years with no peak count.
    times
        The date or the year of each peak, if known. The checks of independence and steadiness need them.
    site, unit
        The site's id, and the unit of flow.

    Attributes
    ----------
    threshold
        Only a peak above it counts.
    warnings
        What was set aside, and any doubts about the record.

    Examples
    --------
    >>> flows = [112, 95, 131, 88, 164, 102, 90, 121, 83, 147, 99, 108]
    >>> Peaks(flows, threshold=80, record_length=6).rate
    2.0
    """

    threshold: float
    warnings: tuple[BayesfloodWarning, ...]
    _source: Source

    def __init__(
        self,
        values: ArrayLike,
        *,
        threshold: float,
        record_length: float,
        times: ArrayLike | None = None,
        site: str = ONLY_SITE,
        unit: str | None = None,
    ) -> None:
        source = source_of_list(_listed.rows_of(values, times, site, unit), threshold, record_length)
        self._cut(source, source.floor)

    @classmethod
    def of_rows(cls, flows: Flows, threshold: float, record_length: float) -> Peaks:
        """A list of peaks that was read from a file."""
        return cls.of_source(source_of_list(flows, threshold, record_length), threshold)

    @classmethod
    def of_source(cls, source: Source, threshold: float | None, per_year: float | None = None) -> Peaks:
        """Those over the threshold, or over the one that leaves so many a year. No warning is issued."""
        if (threshold is None) == (per_year is None):
            raise ModelError("Give either threshold, a flow, or per_year, the number of peaks wanted in a mean year.")
        if threshold is None:
            threshold = threshold_for(source, checked_number("per_year", per_year))
        peaks: Peaks = cls.__new__(cls)
        peaks._cut(source, checked_number("threshold", threshold))
        return peaks

    def _cut(self, source: Source, threshold: float) -> None:
        check_threshold(source, threshold)
        self._source = source
        self.threshold = threshold
        self.warnings = (*source.notes, *self._doubts_about_gaps())

    def _doubts_about_gaps(self) -> list[BayesfloodWarning]:
        source = self._source
        rows = self._rows()
        notes = []
        if source.length_is_measured:
            assert source.coverage is not None
            notes += _calendar.uneven_gaps(rows, source.coverage, self.record_length, self.site)
        cut_short = rows[rows["beside_gap"]].sort_values("value", ascending=False)
        if len(cut_short):
            which = some(f"{row.value:g} on {row.time:%Y-%m-%d}" for row in cut_short.itertuples())
            message = (
                f"At {named_sites([self.site])}, a gap or an end of the series adjoins "
                f"{counted(len(cut_short), 'peak')}, which may have been higher, and count as measured: {which}."
            )
            notes.append(DataWarning(message, [self.site]))
        return notes

    def _rows(self) -> pd.DataFrame:
        candidates = self._source.candidates
        return candidates[candidates["value"] > self.threshold].reset_index(drop=True)

    @property
    def site(self) -> str:
        """The site's id."""
        return self._source.site

    @property
    def unit(self) -> str | None:
        """The unit of flow, if one was given."""
        return self._source.unit

    @property
    def record_length(self) -> float:
        """The years of record, less the gaps. A year is 365.25 days."""
        return self._source.record_length

    @property
    def rate(self) -> float:
        """The mean number of peaks in a year."""
        return len(self) / self.record_length

    @property
    def values(self) -> np.ndarray:
        """The peaks, in order of time."""
        return self._rows()["value"].to_numpy()

    @property
    def excesses(self) -> np.ndarray:
        """The peaks less the threshold."""
        return self.values - self.threshold

    @property
    def method(self) -> str:
        """How the peaks were found, in words."""
        return self._source.method

    def __len__(self) -> int:
        return self.values.size

    def to_frame(self) -> pd.DataFrame:
        """The peaks as a table.

        Returns
        -------
        DataFrame
            ``site, time, year, value``. The time and the calendar year are blank where they are unknown.
        """
        table = self._rows().assign(site=self.site)[["site", "time", "year", "value"]].astype({"year": "Int64"})
        table.attrs = tables.attrs(self.unit, self.warnings)
        return table

    def yearly_counts(self, above: float = -np.inf) -> pd.Series:
        """The number of peaks, or of those above a flow, in each complete year. It is empty if those are unknown."""
        return _calendar.yearly_counts(self._rows(), self._source.coverage, above)

    def with_threshold(self, threshold: float | None = None, *, per_year: float | None = None) -> Peaks:
        """The peaks of the same record over another threshold. That of a list can only be raised.

        Parameters
        ----------
        threshold, per_year
            One of the two, as for `peaks`.

        Returns
        -------
        Peaks
            With the same rules of independence, and the same length of record.
        """
        other = Peaks.of_source(self._source, threshold, per_year)
        emit(note for note in other.warnings if str(note) not in map(str, self.warnings))
        return other

    def other_thresholds(self, counts: list[float]) -> list[float]:
        """The rising thresholds that leave about these numbers of peaks, as far as the record allows."""
        source = self._source
        values = source.candidates["value"]
        found = {leaving(source, round(count)) for count in counts if round(count) >= FEWEST_PEAKS}
        return sorted(level for level in found if values[values > level].nunique() >= FEWEST_PEAKS)

    def by_threshold(
        self, thresholds: ArrayLike | None = None, *, return_period: float = 100, prob: float = 0.9
    ) -> pd.DataFrame:
        """What a threshold is chosen by, at each of several, with limits.

        Above a threshold u at which the model holds, the ``mean_excess`` is linear in u, and ``xi``, the
        ``modified_scale`` sigma - xi u and the T-year ``flood`` are constant. The ``dispersion``, which is the variance
        of the yearly counts over their mean, is 1 for a Poisson process.

        Parameters
        ----------
        thresholds
            By default, 25 that leave from 5 peaks a year down to 15 in all, and the present one.
        return_period
            That of the flood, as in `PeaksModel`.
        prob
            The probability between the limits.

        Returns
        -------
        DataFrame
            ``threshold, peaks, rate``, and each of those five with its ``_lower`` and ``_upper``. They are by maximum
            likelihood, with normal limits, in the log of its excess for the flood. The dispersion's limits are the
            range of a Poisson process. A cell is blank where there is no estimate.

        References
        ----------
        Coles (2001), An introduction to statistical modeling of extreme values, section 4.3.

        Cunnane (1979), A note on the Poisson assumption in partial duration series models.
        """
        periods = checked_return_periods(return_period)
        if periods.size > 1:
            raise ModelError(f"Give one return period here; got {periods.tolist()}.")
        if thresholds is None:
            most = max(_MOST_A_YEAR * self.record_length, 2 * len(self))
            highest = self.other_thresholds([min(_FEWEST_COMPARED, len(self))])
            ends = [self.threshold, *self.other_thresholds([most]), *highest]
            thresholds = np.append(np.linspace(min(ends), max(ends), _THRESHOLDS_COMPARED), self.threshold)
        levels = sorted({checked_number("A threshold", level) for level in np.ravel(thresholds).tolist()})
        if not levels:
            raise ModelError("thresholds is empty. Give at least one, or leave it out.")
        rows = []
        for level in levels:
            other = Peaks.of_source(self._source, level)
            sample = _choice.Sample(level, other.excesses, self.record_length)
            rows.append(_choice.row(sample, other.yearly_counts().to_numpy(), periods[0], checked_prob(prob)))
        table = pd.DataFrame(rows)
        table.attrs = {**tables.attrs(self.unit, self.warnings), "prob": prob}
        return table

    def maximum_likelihood(self, return_periods: ArrayLike = (10, 100)) -> pd.DataFrame:
        """The classical fit of `PeaksModel`, to set beside a publication or another program.

        Parameters
        ----------
        return_periods
            One T or several, in years, each above 1.

        Returns
        -------
        DataFrame
            The ``estimate`` and its ``standard_error``, by the expected information, in rows named ``rate``, ``sigma``
            and ``xi``, and for each T ``Q100`` and ``ARI100``. The first is the flow with the chance 1 / T of being
            exceeded in a year. The second is exceeded once in T years on average, as most programs for peaks define
            it. Either is blank if it lies under the threshold. ``attrs`` has the excesses' ``log_likelihood``.
        """
        sample = _choice.Sample(self.threshold, self.excesses, self.record_length)
        table, log_likelihood = _choice.estimates(sample, checked_return_periods(return_periods), self.site)
        table.attrs = {**tables.attrs(self.unit, self.warnings), "log_likelihood": log_likelihood}
        return table

    def summary_lines(self) -> list[str]:
        """The head of the printed form."""
        threshold = f"{self.threshold:g} {self.unit or ''}".strip()
        return [
            f"<Peaks {self.site}: {len(self)} over {threshold} in {self.record_length:.1f} years, "
            f"{self.rate:.2f} a year>",
            f"  {self.method}",
        ]

    def preview_table(self) -> pd.DataFrame:
        """The five largest."""
        table = self.to_frame().nlargest(5, "value").dropna(axis=1).drop(columns="site")
        table.attrs = {"caption": "The largest:"}
        return table

    def to_groups(self) -> dict[str, xr.Dataset]:
        """For a saved file."""
        source = self._source
        plain = {name: value for name, value in vars(source).items() if name not in ("candidates", "coverage", "notes")}
        about = {"threshold": self.threshold, "source": plain, "notes": storage.warnings_to_json(source.notes)}
        candidates = source.candidates.assign(time=(source.candidates["time"] - pd.Timestamp(0)).dt.total_seconds())
        groups = {"peaks": storage.frame_to_dataset(candidates).assign_attrs(about=json.dumps(about))}
        if source.coverage is not None:
            groups["coverage"] = storage.frame_to_dataset(source.coverage)
        return groups

    @classmethod
    def from_groups(cls, groups: Mapping[str, xr.Dataset]) -> Peaks:
        """The inverse of `to_groups`."""
        about = json.loads(groups["peaks"].attrs["about"])
        candidates = storage.frame_from_dataset(groups["peaks"])
        source = Source(
            candidates=candidates.assign(time=pd.to_datetime(candidates["time"].round().astype("Int64"), unit="s")),
            coverage=storage.frame_from_dataset(groups["coverage"]) if "coverage" in groups else None,
            notes=storage.warnings_from_json(about["notes"]),
            **about["source"],
        )
        return cls.of_source(source, about["threshold"])
