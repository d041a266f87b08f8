"""Peaks over a threshold: the intervals' coverage, false alarms, and real rivers beside their annual maxima."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayesflood as bf
from bayesflood.display import rounded
from benchmarks.common import local_data, record

THRESHOLD = 100.0
SIGMA = 40.0
PERIODS = np.array([10, 100])
LISTS = 500
SERIES = 300
RIVERS = {
    "Saint John": ("pot/saint_john.csv", None),
    "04JD005": ("agency_files/wsc_csv/04JD005_Daily_Flow_ts.csv", None),
    "08MG026": ("agency_files/wsc_csv/08MG026_daily.csv", None),
    "060704": ("agency_files/cehq/060704_Q.txt", None),
    "05AA008": ("agency_files/hydat/tinyhydat.sqlite3", "05AA008"),
    "08MF005": ("agency_files/hydat/tinyhydat.sqlite3", "08MF005"),
}


def events(years: int, rate: float, xi: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The days and the sizes of a Poisson process of generalised Pareto peaks."""
    count = rng.poisson(rate * years)
    days = np.sort(rng.uniform(0, 365.25 * years, count))
    return days, stats.genpareto.rvs(xi, THRESHOLD, SIGMA, size=count, random_state=rng)


def as_list(years: int, rate: float, xi: float, rng: np.random.Generator) -> bf.atsite.Peaks:
    days, sizes = events(years, rate, xi, rng)
    times = pd.Timestamp("1970-01-01") + pd.to_timedelta(days, "D")
    return bf.atsite.Peaks(sizes, threshold=THRESHOLD, record_length=years, times=times)


def as_series(years: int, rate: float, xi: float, rng: np.random.Generator) -> bf.atsite.Peaks:
    """Each flood recedes by a quarter a day, over a noisy base flow. Ten gaps of up to a year are cut out."""
    flows = rng.uniform(10, 30, int(365.25 * years))
    for day, size in zip(*events(years, rate, xi, rng), strict=True):
        after = flows[int(day) : int(day) + 20]
        after[:] = np.maximum(after, size * 0.75 ** np.arange(after.size))
    for start in rng.integers(flows.size, size=10):
        flows[start : start + rng.integers(10, 365)] = np.nan
    return bf.atsite.peaks(pd.Series(flows, pd.date_range("1970-01-01", periods=flows.size)), THRESHOLD)


def coverage(make, years: int, rate: float, xi: float, repeats: int, rng: np.random.Generator) -> dict[str, object]:
    floods = stats.genpareto.isf(-np.log1p(-1 / PERIODS) / rate, xi, THRESHOLD, SIGMA)
    below = []
    alarms = 0
    for _ in range(repeats):
        fit = bf.PeaksModel().fit(make(years, rate, xi, rng), engine="fast", chains=2, draws=500, seed=rng)
        levels = fit.return_levels(PERIODS).to_numpy()[:, :, 0]
        below.append([*(levels < floods).mean(axis=(0, 1)), (fit.draws["xi"] < xi).mean().item()])
        alarms += any(isinstance(note, bf.errors.ModelWarning) for note in fit.warnings)
    ranks = np.array(below)
    covered = 100 * ((ranks > 0.05) & (ranks < 0.95)).mean(axis=0)
    return {
        "data": "list" if make is as_list else "daily series",
        "years": years,
        "peaks a year": rate,
        "xi": xi,
        "records": repeats,
        **dict(zip(["Q10", "Q100", "shape"], covered.round(1), strict=True)),
        "Q100 above its upper limit": round(100 * (ranks[:, 1] >= 0.95).mean(), 1),
        "ModelWarning": round(100 * alarms / repeats, 1),
    }


def river(name: str, file: str, station: str | None) -> dict[str, object]:
    series = bf.read_series(local_data(file), station=station)
    peaks = bf.atsite.peaks(series, per_year=2)
    row: dict[str, object] = {"gauge": name, "years": round(peaks.record_length, 1)}
    row["dispersion"] = round(peaks.by_threshold(peaks.threshold)["dispersion"].item(), 2)
    for label, fit in (("peaks", bf.PeaksModel().fit(peaks, seed=1)), ("maxima", bf.SiteModel().fit(series, seed=1))):
        for flood in fit.table([2, 100]).itertuples():
            limits = (rounded(flow) for flow in (flood.median, flood.lower, flood.upper))
            row[f"Q{flood.return_period}, {label}"] = "{} ({} to {})".format(*limits)
    return row


def main() -> None:
    rng = np.random.default_rng(1)
    with warnings.catch_warnings(action="ignore", category=bf.errors.BayesfloodWarning):
        rivers = pd.DataFrame([river(name, *source) for name, source in RIVERS.items()])
        rows = [
            coverage(as_list, years, rate, xi, LISTS, rng)
            for years, rate in ((20, 3.0), (50, 2.0))
            for xi in (-0.2, 0.05, 0.3)
        ]
        rows.append(coverage(as_series, 40, 2.0, 0.1, SERIES, rng))
    table = pd.DataFrame(rows)
    overall = {name: np.average(table[name], weights=table["records"]) for name in ("Q10", "Q100", "ModelWarning")}
    record(
        "peaks",
        "Peaks over a threshold",
        "## Coverage of the 90 % intervals, in simulation",
        "Each row has one fixed truth, and the default priors. The last five columns are percentages of the records. "
        f"The standard error of a coverage is {100 * np.sqrt(0.09 / LISTS):.1f} points for a list, and "
        f"{100 * np.sqrt(0.09 / SERIES):.1f} for the series, which has gaps and goes through `atsite.peaks`. Every "
        "warning here is a false alarm.",
        table,
        "Over all the records, Q10 is covered {Q10:.1f} % of the time and Q100 {Q100:.1f} %, and {ModelWarning:.1f} % "
        "of the fits warn.".format(**overall),
        "## Real daily flows, beside a GEV of their annual maxima",
        "Medians and 90 % intervals in m³/s, at two peaks a year. Where the snow melts once a year, the dispersion "
        "is well under 1, and the peaks' Q2 can be too low.",
        rivers[["gauge", "years", "dispersion", "Q2, peaks", "Q2, maxima", "Q100, peaks", "Q100, maxima"]],
    )
