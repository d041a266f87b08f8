"""The classical estimators' intervals, standard errors and covariances, each fitted to its own family."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import bayesflood as bf
from benchmarks.coverage._tally import TAILS, OfLogs, Tally, gev, lp3, random_numbers, seeds

DRAWS = 200


class Setting(NamedTuple):
    family: str
    method: str
    about: str
    truth: Any
    lengths: tuple[int, ...]
    parameters: tuple[float, ...] = ()
    """The true ones, where the fit has a covariance."""


SETTINGS = [
    Setting("gev", "pwm", "light tail", gev("light"), (15, 30, 80)),
    Setting("gev", "pwm", "heavy tail", gev("heavy"), (15, 30, 80)),
    Setting("gev", "ml", "light tail", gev("light"), (15, 80), (100, 30, TAILS["light"])),
    Setting("gev", "ml", "heavy tail", gev("heavy"), (30,), (100, 30, TAILS["heavy"])),
    Setting("gev", "mm", "heavy tail", gev("heavy"), (30,)),
    Setting("glo", "pwm", "xi 0.2", stats.fisk(5, 0, 100), (30,)),
    Setting("lp3", "wrc", "skew -0.3", lp3(-0.3), (15,)),
    Setting("lp3", "wrc", "skew 0.5", lp3(0.5), (30,)),
    Setting("pearson3", "pwm", "skew 1", stats.pearson3(1, 100, 30), (30,)),
    Setting("gumbel", "ml", "CV 0.3", stats.gumbel_r(100, 30), (15, 30), (100, 30)),
    Setting("lognormal", "ml", "sigma 0.7", OfLogs(stats.norm(5, 0.7)), (15, 80), (5, 0.7)),
    Setting("gamma", "mm", "CV 0.5", stats.gamma(4, scale=25), (30,)),
]


def score(tally: Tally, setting: Setting, years: int, repeats: int) -> None:
    name = f"{setting.family} by {setting.method}, {setting.about}, {years} years"
    rng = random_numbers(name)
    for seed in seeds(name, repeats):
        flows = setting.truth.rvs(years, random_state=rng)
        with tally.trial(name):
            fit = bf.atsite.estimate(np.maximum(flows, 0), setting.family, setting.method)
        if not fit.solved:
            continue
        with tally.trial(name, fit.warnings):
            tally.limits("Estimate.interval, Q100", setting.truth.isf(0.01), *fit.interval(100, draws=DRAWS, seed=seed))
        for label, period in (("T = n / 6", years // 6), ("Q100", 100)):
            with tally.trial(name, fit.warnings):
                error = fit.standard_error(period, draws=DRAWS // 2, seed=seed)
                truth = setting.truth.isf(1 / period)
                tally.error(f"Estimate.standard_error, {label}", truth, fit.quantile(period), error)
        if setting.parameters:
            with tally.trial(name, fit.warnings):
                errors = np.sqrt(np.diag(fit.covariance))
                for (label, value), truth, error in zip(
                    fit.parameters.items(), setting.parameters, errors, strict=True
                ):
                    tally.error(f"Estimate.covariance, {label}", truth, value, error)


def rows(repeats: int) -> list[dict[str, Any]]:
    tally = Tally()
    for setting in SETTINGS:
        for years in setting.lengths:
            score(tally, setting, years, repeats)
    return tally.rows()
