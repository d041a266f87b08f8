"""Faucher's (1999) comparison of kernel and parametric quantiles, with a Bayesian fit and a mixed parent added."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats

import bayesflood as bf
from benchmarks.common import record_study

PERIODS = [10, 20, 50, 100, 200, 1000]
REPLICATES, REPLICATES_IF_SLOW = 200, 100
LOG_LP3 = stats.gamma(846.88, loc=-1.85, scale=1 / 119.72)
SNOWMELT, RAIN, RAIN_SHARE = stats.lognorm(0.15, scale=170), stats.lognorm(0.2, scale=330), 0.15


def mixed_quantile(period: float) -> float:
    return optimize.brentq(lambda x: (1 - RAIN_SHARE) * SNOWMELT.sf(x) + RAIN_SHARE * RAIN.sf(x) - 1 / period, 1, 5000)


TRUTH = {"LP3": np.exp(LOG_LP3.isf(1 / np.array(PERIODS))), "mixed": np.array([mixed_quantile(t) for t in PERIODS])}


def samples(parent: str, size: int) -> np.ndarray:
    rng, shape = np.random.default_rng(size), (REPLICATES, size)
    if parent == "LP3":
        return np.exp(LOG_LP3.rvs(shape, rng))
    return np.where(rng.random(shape) < RAIN_SHARE, RAIN.rvs(shape, rng), SNOWMELT.rvs(shape, rng))


def kernel(name: str, selector: str, sample: np.ndarray) -> np.ndarray:
    if selector != "faucher":
        return bf.atsite.kernel_estimate(sample, name, selector).quantile(PERIODS)
    levels = []
    for period in PERIODS:
        try:
            levels.append(bf.atsite.kernel_estimate(sample, name, selector, return_period=period).quantile(period))
        except bf.errors.DataError:
            levels.append(bf.atsite.kernel_estimate(sample, name, "altman_leger").quantile(period))
    return np.array(levels)


def classical(family: str, method: str, sample: np.ndarray) -> np.ndarray:
    return bf.atsite.estimate(sample, family, method).quantile(PERIODS)


def bayesian(sample: np.ndarray) -> np.ndarray:
    fit = bf.SiteModel().fit(sample, seed=1, chains=1, engine="fast")
    return np.median(fit.return_levels(PERIODS), axis=(0, 1, 2))


EVERY_SIZE = {
    "LSCV, normal": partial(kernel, "normal", "lscv"),
    "Altman-Léger, Faucher": partial(kernel, "epanechnikov", "faucher"),
    "LP3": partial(classical, "lp3", "bob"),
    "GEV": partial(classical, "gev", "pwm"),
    "LN2": partial(classical, "lognormal", "ml_corrected"),
    "Bayesian GEV": bayesian,
}
SELECTORS = {"Rule of thumb": "rule_of_thumb", "LSCV": "lscv", "MLCV": "mlcv", "Altman-Léger": "altman_leger"}
SELECTORS |= {"Variable ML": "variable_ml", "Abramson": "abramson"}
SLOW = {"Adamowski": "adamowski", "Breiman": "breiman", "Variable LSCV": "variable_lscv"}
AT_FIFTY = {name: partial(kernel, "epanechnikov", selector) for name, selector in (SELECTORS | SLOW).items()}
AT_FIFTY |= {
    f"MLCV, {name}": partial(kernel, name, "mlcv") for name in ("normal", "biweight", "rectangular", "ev1", "cauchy")
}
AT_FIFTY["Gasser"] = lambda sample: bf.atsite.smoothed_quantiles(sample).quantile(PERIODS)


def errors(parent: str, size: int) -> xr.Dataset:
    """Each method's error in per cent, by replicate and return period."""
    drawn, result = samples(parent, size), {}
    for name, method in (EVERY_SIZE | (AT_FIFTY if size == 50 else {})).items():
        levels = np.array([method(sample) for sample in drawn[: REPLICATES_IF_SLOW if name in SLOW else None]])
        result[name] = xr.DataArray(100 * (levels / TRUTH[parent] - 1), {"replicate": range(len(levels)), "T": PERIODS})
    return xr.Dataset(result)


def scores(error: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Bias and RMSE, by method and return period."""
    return error.mean("replicate").to_pandas().T, np.sqrt((error**2).mean("replicate")).to_pandas().T


def table(error: xr.Dataset) -> pd.DataFrame:
    bias, rmse = scores(error)
    spread = (error.std("replicate") / np.sqrt(error.count("replicate"))).sel(T=100).to_pandas()
    extra = {"s.e. at 100": spread.drop("T", errors="ignore"), "RMSE, 10": rmse[10], "RMSE, 100": rmse[100]}
    return bias.add_prefix("bias, ").assign(**extra).round(1).reset_index(names="method")


def findings(results: dict) -> pd.DataFrame:
    (bias, rmse), (short, _), (mixed, _) = (scores(results[key]) for key in (("LP3", 50), ("LP3", 10), ("mixed", 50)))
    parametric, plug_in = ["LP3", "GEV", "LN2"], "Altman-Léger, Faucher"
    selectors = [*SELECTORS, *SLOW, plug_in, "Gasser"]
    rank = int(bias[1000][selectors].abs().rank()[plug_in])
    near, gain = bias.loc["LSCV", :100].abs().max(), bias[1000]["MLCV, ev1"] - bias[1000]["MLCV, normal"]
    wild = bias[1000][["MLCV, cauchy", "Breiman", "Variable LSCV"]]
    drawn = samples("LP3", 50)[:30]
    collapse = np.median([bf.atsite.kernel_estimate(s, "epanechnikov", "adamowski").bandwidth for s in drawn])
    single = np.mean([bf.atsite.kernel_estimate(s, "epanechnikov", "breiman").neighbours == 1 for s in drawn])

    def listed(values: pd.Series) -> str:
        return ", ".join(f"{name} {value:.1f}" for name, value in values.items())

    rows = [
        ("Adamowski's criterion collapses", collapse < 1, f"median bandwidth {collapse:.2g} m³/s"),
        ("LSCV's bias is under 2 % up to T = 100", near < 2, f"at most {near:.1f}"),
        ("and under 12 % at T = 1000", abs(bias[1000]["LSCV"]) < 12, f"{bias[1000]['LSCV']:.1f}"),
        ("EV1 beats the normal kernel by about 4 points at T = 1000", 2 < gain < 6, f"{gain:.1f}"),
        ("Cauchy, Breiman and variable LSCV overestimate badly", (wild > 20).all(), listed(wild)),
        ("Gasser hardly extrapolates", bias[1000]["Gasser"] < -15, f"{bias[1000]['Gasser']:.1f} at T = 1000"),
        (
            "GEV is the least biased parametric fit",
            bias[100][parametric].abs().idxmin() == "GEV",
            listed(bias[100][parametric]),
        ),
        ("LN2 has the least RMSE", rmse[100].idxmin() == "LN2", listed(rmse[100].nsmallest(3))),
        ("Variable ML overestimates throughout", (bias.loc["Variable ML"] > 0).all(), listed(bias.loc["Variable ML"])),
        (
            "Altman-Léger is among the best two selectors",
            rank <= 2,
            f"rank {rank} of {len(selectors)} in bias at T = 1000",
        ),
        (
            "At n = 10 it is less biased than GEV and LP3",
            short[100][[plug_in, "GEV", "LP3"]].abs().idxmin() == plug_in,
            listed(short[100][[plug_in, "GEV", "LP3"]]),
        ),
        ("Breiman picks k = 1 in 90 % of samples", single > 0.7, f"{100 * single:.0f} % of 30"),
        (
            "(Added) With a mixed parent, kernels are less biased at T = 20",
            abs(mixed[20]["LSCV"]) < mixed[20][parametric].abs().min(),
            listed(mixed[20][["LSCV", *parametric]]),
        ),
    ]
    return pd.DataFrame(
        [(a, "yes" if b else "**no**", c) for a, b, c in rows], columns=["finding", "holds", "measured"]
    )


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        results = {(parent, size): errors(parent, size) for parent in TRUTH for size in (10, 25, 50, 100)}
        verdicts = findings(results)
    by_size = pd.DataFrame({f"{p}, n = {n}": scores(e)[1][100][list(EVERY_SIZE)] for (p, n), e in results.items()})
    record_study(
        __file__,
        "Kernel against parametric flood quantiles",
        "A rerun of Faucher (1999) on simulated samples from his LP3 parent, with a Bayesian GEV (its median) and "
        f"a mixed parent added: lognormal snowmelt, and in {RAIN_SHARE:.0%} of years rain floods twice the size. "
        f"There are {REPLICATES} samples of each size ({REPLICATES_IF_SLOW} for {', '.join(SLOW)}), shared by all "
        "methods. The kernel is Epanechnikov's unless named. Where Faucher's pilot holds no pair of floods, the "
        "standard one stands in. Errors are in per cent of the true flood, at T = 100 and n = 50 unless stated.",
        "## Which findings hold",
        verdicts,
        "## LP3 parent, n = 50",
        table(results["LP3", 50]),
        "## Mixed parent, n = 50",
        table(results["mixed", 50]),
        "## RMSE of Q100 by record length",
        by_size.round(1).reset_index(names="method"),
    )


if __name__ == "__main__":
    main()
