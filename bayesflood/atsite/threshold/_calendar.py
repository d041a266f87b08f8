"""Which months a record of peaks covers, and what follows from that: counts by year, and gaps that keep to a season.

``coverage`` is a table of ``year, month, share``, where the share is that of the month which was measured.
"""

from __future__ import annotations

from calendar import month_name

import numpy as np
import pandas as pd

from bayesflood.errors import BayesfloodWarning, ModelWarning, named_sites, some

DAYS_IN_YEAR = 365.25
_MONTHS = range(1, 13)
# A year's count stands if it has this share of the time that the best years have.
_COMPLETE = 0.9
# Gaps are uneven if a month has under this share of the best month's time, or if they move the rate by this factor.
_SELDOM_MEASURED = 0.25
_MATERIAL_FACTOR = 1.1


def coverage_of_series(times: pd.DatetimeIndex, step: pd.Timedelta) -> pd.DataFrame:
    """From the times of the measured flows."""
    steps = pd.DataFrame({"year": times.year, "month": times.month, "share": step / pd.Timedelta(days=1)})
    steps["share"] /= times.days_in_month.to_numpy()
    return steps.groupby(["year", "month"], as_index=False).sum()


def coverage_of_list(years: pd.Series, record_length: float) -> pd.DataFrame | None:
    """Whole years from the first peak to the last, if those are about the record. Otherwise its gaps are unknown."""
    if years.isna().any() or not -1.5 < record_length - (years.max() - years.min() + 1) < 2.5:
        return None
    months = pd.MultiIndex.from_product([range(int(years.min()), int(years.max()) + 1), _MONTHS])
    return months.to_frame(index=False, name=["year", "month"]).assign(share=1.0)


def yearly_counts(peaks: pd.DataFrame, coverage: pd.DataFrame | None, above: float) -> pd.Series:
    """The number of peaks above a flow in each complete year. Years start in the quietest season, to split no other."""
    if coverage is None:
        return pd.Series(dtype=int)
    months = peaks["time"].dt.month.fillna(1)
    start = 1
    if peaks["time"].notna().all():
        by_month = months.value_counts().reindex(_MONTHS, fill_value=0).to_numpy()
        around_first_day = sum(np.roll(by_month, shift) for shift in (-1, 0, 1, 2))
        start = int(np.argmin(around_first_day)) + 1
    measured = coverage["share"].groupby(coverage["year"] - (coverage["month"] < start)).sum()
    complete = measured.index[measured >= _COMPLETE * measured.quantile(0.9)]
    years = (peaks["year"] - (months < start)).astype(int)
    return years[peaks["value"] > above].value_counts().reindex(complete, fill_value=0)


def uneven_gaps(peaks: pd.DataFrame, coverage: pd.DataFrame, length: float, site: str) -> list[BayesfloodWarning]:
    """A warning if the gaps keep to a season, so that the measured time does not stand for whole years.

    With n_m peaks in the Y_m years' worth of month m that were measured, the rate is the sum of n_m / Y_m. The length
    that would give that rate is set beside the measured one.
    """
    years = coverage.groupby("month")["share"].sum().reindex(_MONTHS, fill_value=0.0)
    counts = peaks["time"].dt.month.value_counts()
    by_season = len(peaks) / (counts / years[counts.index]).sum()
    seldom = [month_name[month] for month in years.index[years < _SELDOM_MEASURED * years.max()]]
    if not seldom and 1 / _MATERIAL_FACTOR < by_season / length < _MATERIAL_FACTOR:
        return []
    unseen = f" Little or nothing is known of {some(seldom, 12)}, so floods then may be missed." if seldom else ""
    message = (
        f"The gaps at {named_sites([site])} keep to a season, and the rate of peaks takes them to be like the "
        f"{length:.1f} measured years. Month by month, the record is worth {by_season:.1f} years.{unseen} To adopt "
        f"that, give record_length={by_season:.1f}."
    )
    return [ModelWarning(message, [site])]
