"""`SiteModel`, `stack`, and the risks that are read from them. The truth is never drawn from the prior."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import bayesflood as bf
from benchmarks.coverage._tally import TAILS, OfLogs, Tally, gev, lp3, random_numbers

LAST_YEAR = 2020
LIFE, RISK = 50, 0.2
RATING = bf.atsite.MeasurementError(log_sd=0.3, above=130)
RISE_A_YEAR = 0.5


def as_measured(truth: Any, years: int, rng: np.random.Generator) -> bf.Record:
    return bf.Record(np.maximum(truth.rvs(years, random_state=rng), 0))


def with_history(truth: Any, years: int, rng: np.random.Generator) -> bf.Record:
    """After 150 years in which only the floods above Q30 were noted."""
    dates = np.arange(LAST_YEAR - years - 150, LAST_YEAR) + 1
    flows, threshold = truth.rvs(dates.size, random_state=rng), truth.isf(1 / 30)
    historical = dates <= LAST_YEAR - years
    period = pd.DataFrame({"first_year": [dates[0]], "last_year": LAST_YEAR - years, "threshold": threshold})
    noted = ~historical | (flows > threshold)
    return bf.Record(flows[noted], dates[noted], historical=historical[noted], thresholds=period)


def with_rating_error(truth: Any, years: int, rng: np.random.Generator) -> bf.Record:
    flows = truth.rvs(years, random_state=rng)
    excess = np.maximum(flows - RATING.above, 0)
    return bf.Record(flows + excess * (rng.lognormal(0, RATING.log_sd) - 1))


class Setting(NamedTuple):
    name: str
    model: bf.SiteModel
    truth: Any
    years: int
    observe: Callable[[Any, int, np.random.Generator], bf.Record] = as_measured
    with_risks: bool = False


GEV, FLAT_GEV = bf.SiteModel("gev"), bf.SiteModel("gev", prior="flat")
SETTINGS = [
    Setting("gev, light tail", GEV, gev("light"), 30, with_risks=True),
    Setting("gev, middling tail", GEV, gev("middling"), 15, with_risks=True),
    Setting("gev, heavy tail", GEV, gev("heavy"), 30, with_risks=True),
    Setting("gev, flat prior, heavy tail", FLAT_GEV, gev("heavy"), 30, with_risks=True),
    Setting("lp3, skew -0.3", bf.SiteModel("lp3"), lp3(-0.3), 30),
    Setting("lp3, flat prior, skew 0.3", bf.SiteModel("lp3", prior="flat"), lp3(0.3), 50),
    Setting("glo, xi 0.2", bf.SiteModel("glo"), stats.fisk(5, 0, 100), 80),
    Setting("pearson3, skew 1", bf.SiteModel("pearson3"), stats.pearson3(1, 100, 30), 30),
    Setting("gumbel", bf.SiteModel("gumbel"), stats.gumbel_r(100, 30), 15),
    Setting("lognormal", bf.SiteModel("lognormal"), OfLogs(stats.norm(5, 0.5)), 15),
    Setting("gamma", bf.SiteModel("gamma"), stats.gamma(4, scale=25), 15),
    Setting("gev, 150 years of history", GEV, gev("middling"), 30, with_history),
    Setting("lp3, 30 % censored", bf.SiteModel("lp3", low_outliers=float(lp3(0).isf(0.7))), lp3(0), 50),
    Setting("gev, rating error", bf.SiteModel(measurement_error=RATING), gev("middling"), 50, with_rating_error),
]


def over_life(chance: Any) -> Any:
    return 1 - (1 - chance) ** LIFE


def score_risks(tally: Tally, fit: bf.FloodPosterior, truth: Any, largest: float) -> None:
    """Of the record's largest flood, which is the one that users ask about, and of a flood designed for a risk."""
    chance = truth.sf(largest)
    tally.table("return_period, largest flood", 1 / chance, fit.return_period(largest))
    tally.draws("exceedance_probability, true Q50", 0.02, fit.exceedance_probability(truth.isf(0.02)))
    risk = bf.decision.lifetime_risk(fit, largest, LIFE)
    tally.table("lifetime_risk, limits", over_life(chance), risk)
    tally.chance("lifetime_risk, risk", risk["risk"], over_life(chance))
    tally.chance("flood_for_risk", RISK, over_life(truth.sf(bf.decision.flood_for_risk(fit, RISK, LIFE).item())))


def steady(tally: Tally, setting: Setting, repeats: int) -> None:
    name = f"{setting.name}, {setting.years} years"
    rng = random_numbers(name)
    for seed in range(repeats):
        with tally.trial(name):
            record = setting.observe(setting.truth, setting.years, rng)
            fit = setting.model.fit(record, draws=300, seed=seed)
            table = fit.table(100)
            tally.table("SiteFit.table, Q100", setting.truth.isf(0.01), table)
            if setting.with_risks:
                tally.chance("SiteFit.table, predictive Q100", 0.01, setting.truth.sf(table["predictive"]))
                score_risks(tally, fit, setting.truth, record.values.max())


def many_rivers(tally: Tally, repeats: int) -> None:
    """Each river has its own tail, from the light one to the heavy one."""
    name = "gev, xi from -0.15 to 0.3, 30 years"
    rng = random_numbers(name)
    for seed in range(2 * repeats):
        with tally.trial(name):
            truth = stats.genextreme(-rng.uniform(TAILS["light"], TAILS["heavy"]), 100, 30)
            record = as_measured(truth, 30, rng)
            score_risks(tally, GEV.fit(record, draws=300, seed=seed), truth, record.values.max())


def trend(tally: Tally, repeats: int) -> None:
    name, truth = "gev with a trend, 60 years", gev("middling")
    rng = random_numbers(name)
    past, life = np.arange(-59, 1), np.arange(1, LIFE + 1)
    flow = truth.isf(0.01)
    true_risk = 1 - truth.cdf(flow - RISE_A_YEAR * life).prod()
    for seed in range(repeats):
        with tally.trial(name):
            record = bf.Record(truth.rvs(past.size, random_state=rng) + RISE_A_YEAR * past, LAST_YEAR + past)
            fit = bf.SiteModel(location="year").fit(record, draws=300, seed=seed)
            tally.table("SiteFit.table, Q100", truth.isf(0.01), fit.at(year=LAST_YEAR).table(100))
            tally.draws("SiteFit.risk", true_risk, fit.risk(flow, year=LAST_YEAR + life))
            tally.table("lifetime_risk, limits", true_risk, bf.decision.lifetime_risk(fit, flow, LIFE))


def stacked(tally: Tally, repeats: int) -> None:
    families, truth = ("gev", "lp3", "gumbel"), gev("middling")
    name = f"stack of {', '.join(families)}; a middling gev, 40 years"
    rng = random_numbers(name)
    for seed in range(repeats):
        with tally.trial(name):
            record = as_measured(truth, 40, rng)
            average = bf.atsite.stack([bf.SiteModel(family).fit(record, draws=300, seed=seed) for family in families])
            tally.table("stack().table, Q100", truth.isf(0.01), average.table(100))
            score_risks(tally, average, truth, record.values.max())


def known_curve(tally: Tally, repeats: int) -> None:
    truth, name = gev("middling"), f"Q100 over {LIFE} years"
    floods = truth.rvs((100 * repeats, LIFE), random_state=random_numbers(name))
    with tally.trial(name):
        tally.chance("design_risk", bf.decision.design_risk(100, LIFE), floods.max(axis=1) > truth.isf(0.01))


def rows(repeats: int) -> list[dict[str, Any]]:
    tally = Tally()
    for setting in SETTINGS:
        steady(tally, setting, repeats)
    many_rivers(tally, repeats)
    trend(tally, repeats)
    stacked(tally, repeats)
    known_curve(tally, repeats)
    return tally.rows()
