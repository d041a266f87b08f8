"""Whether the intervals of low flows cover, and how often sound levels and minima are doubted, in simulation."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayesflood as bf
from bayesflood.atsite.outlying import outlying
from bayesflood.data.kinds import Kind
from benchmarks import common

YEARS = 40
PERIOD = 10
FITS = 100
RECORDS = 1000
# A name, the truth, the least flow that is not recorded as zero, and the family that is fitted.
RIVERS = [
    ("Weibull, power 3", stats.weibull_min(3, scale=5), 0, "gev"),
    ("lognormal, SD 0.5", stats.lognorm(0.5), 0, "gev"),
    ("Weibull, dry in 5 % of years", stats.weibull_min(2, loc=-0.226), 0, "gev"),
    ("lognormal, dry in 5 % of years", stats.lognorm(1), 0.193, "lp3"),
]
SOUND = [
    ("levels, Gumbel", stats.gumbel_r(), Kind("level")),
    ("levels, GEV with xi 0.2", stats.genextreme(-0.2), Kind("level")),
    ("low flows, Weibull, power 1.5", stats.weibull_min(1.5), Kind(extreme="min")),
    ("low flows, lognormal, SD 1", stats.lognorm(1), Kind(extreme="min")),
]


def coverage(name: str, truth: stats.rv_continuous, least: float, family: str) -> dict[str, object]:
    rng = np.random.default_rng(1)
    low_flow = truth.ppf(1 / PERIOD)
    rows = []
    for seed in range(FITS):
        flows = truth.rvs(YEARS, rng)
        record = bf.Record(np.where(flows > least, flows, 0), extreme="min")
        fit = bf.SiteModel(family).fit(record, engine="fast", seed=seed, draws=300)
        row = fit.table(PERIOD).iloc[0]
        rows.append(
            {
                "covered (%)": row["lower"] <= low_flow <= row["upper"],
                "truth under the lower limit (%)": low_flow < row["lower"],
                "years that undercut the predictive (%)": truth.cdf(max(row["predictive"], least)),
                "doubted (%)": any(isinstance(note, bf.errors.ModelWarning) for note in fit.warnings),
            }
        )
    return {"truth": name, "family": family, **(100 * pd.DataFrame(rows).mean()).round(1)}


def false_alarms(name: str, truth: stats.rv_continuous, kind: Kind) -> dict[str, object]:
    rates = {}
    for years in (10, YEARS):
        table = pd.DataFrame({"site": "A", "year": range(years), "historical": False})
        samples = truth.rvs((RECORDS, years), np.random.default_rng(1))
        alarms = [bool(outlying(table.assign(value=sample), kind)) for sample in samples]
        rates[f"{years} years (%)"] = 100 * np.mean(alarms)
    return {"truth": name, **rates}


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        common.record(
            "low_flows",
            "Low flows and levels, in simulation",
            f"The 90 % interval of the {PERIOD}-year low flow, in {FITS} simulated records of {YEARS} years for each "
            f"truth, so to about 3 points. The predictive low flow should be undercut in {100 / PERIOD:g} % of years.",
            pd.DataFrame([coverage(*river) for river in RIVERS]),
            f"The warning of a value far from the rest of its record, in {RECORDS:,} sound records of each length.",
            pd.DataFrame([false_alarms(*case) for case in SOUND]),
        )
