"""``descriptors="all"`` at held-out gauges, beside the national method, regression and tree ensembles."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from scipy import cluster, special

import bayesflood as bf
from bayesflood.data.formula import parse
from bayesflood.data.geometry import coordinate_columns, positions_km
from bayesflood.errors import ExtrapolationWarning
from benchmarks import common

FOLDS = 10
BLOCKS = 5
YEARS_FOR_Q100 = 30
# Enough for a median and a coverage, at half the time of the defaults.
SETTINGS = {"engine": "fast", "chains": 2, "draws": 300}
BASELINES = {
    "atlantic": {},
    "us_plains": {"log_loglinear": "Least squares on all", "log_extratrees_residual": "Least squares and trees"},
    "uk_nrfa14": {
        "log_feh2025": "FEH 2025",
        "log_feh2025_donors": "FEH 2025 with donors",
        "log_extratrees_residual": "FEH 2025 and trees",
    },
}


def rmse(errors: np.ndarray) -> float:
    return round(float(np.sqrt(np.nanmean(errors**2))), 3)


def held_out_regression(design: np.ndarray, target: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """Least squares, with an intercept, on the sites of the other folds that have a target."""
    design = np.column_stack([np.ones(len(target)), design])
    predicted = np.empty(len(target))
    for number in np.unique(fold):
        known = (fold != number) & np.isfinite(target)
        coefs, *_ = np.linalg.lstsq(design[known], target[known], rcond=None)
        predicted[fold == number] = design[fold == number] @ coefs
    return predicted


def at_site_logs(network: bf.Network) -> tuple[np.ndarray, np.ndarray]:
    """The log of each gauge's sample median, and of its own Q100 if its record is long enough."""
    records = network.maxima.query("not historical").dropna(subset="value").groupby("site")["value"]

    def q100(flows: pd.Series) -> float:
        return common.lmoment_gev_quantiles(flows.to_numpy(), [100])[0] if len(flows) >= YEARS_FOR_Q100 else np.nan

    sites = list(network)
    return np.log(records.median()[sites].to_numpy()), np.log(records.apply(q100)[sites].to_numpy())


def coverage_of_sample_medians(predicted: bf.Prediction, network: bf.Network) -> float:
    """Under one draw, the median of n floods is below m with the chance I_F(m)((n + 1) / 2, (n + 1) / 2)."""
    ranks = []
    for site, flows in network.maxima.groupby("site")["value"]:
        below = 1 - predicted.select([site]).exceedance_probability(flows.median()).to_numpy()
        half = (len(flows) + 1) / 2
        ranks.append(special.betainc(half, half, below).mean())
    return 100 * float(np.mean(np.abs(np.array(ranks) - 0.5) < 0.45))


def held_out(network: bf.Network, fold: np.ndarray) -> bf.Prediction:
    folds = dict(zip(network, fold, strict=True))
    return bf.RegionalModel(descriptors="all").cross_validate(network, folds, seed=1, **SETTINGS)


def rows(name: str, blocks: bool) -> list[dict[str, object]]:
    network = bf.read(common.local_data(f"{name}/maxima.csv"), sites=common.local_data(f"{name}/sites.csv"))
    sites = list(network)
    median, q100 = at_site_logs(network)
    baselines = {}
    if blocks:
        positions = positions_km(network.sites, coordinate_columns(network.sites))
        _, fold = cluster.vq.kmeans2(positions, BLOCKS, minit="++", rng=0)
    elif BASELINES[name]:
        given = pd.read_csv(common.local_data(f"{name}/baselines.csv"), dtype={"site": str}).set_index("site")
        fold = given["fold"][sites].to_numpy()
        baselines = {label: given[column][sites].to_numpy() for column, label in BASELINES[name].items()}
    else:
        fold = np.random.default_rng(0).permutation(len(sites)) % FOLDS

    predicted = held_out(network, fold)
    floods = predicted.table([2, 100]).set_index(["return_period", "site"])
    exceeded = network.maxima["value"] > network.maxima["site"].map(floods["predictive"][100])
    warned = {site for note in predicted.warnings if isinstance(note, ExtrapolationWarning) for site in note.sites}
    ours = {
        "method": "bayesflood",
        "median": rmse(np.log(floods["median"][2][sites].to_numpy()) - median),
        "Q100": rmse(np.log(floods["median"][100][sites].to_numpy()) - q100),
        "coverage (%)": round(coverage_of_sample_medians(predicted, network), 1),
        "Q100 exceeded (%)": round(100 * exceeded.mean(), 2),
        "extrapolated (%)": round(100 * len(warned) / len(sites), 1),
    }
    design = parse(common.FORMULAS[name]).evaluate(network.sites)
    regression = {
        "method": f"Least squares on {common.FORMULAS[name]}".replace("**", "^"),
        "median": rmse(held_out_regression(design, median, fold) - median),
        "Q100": rmse(held_out_regression(design, q100, fold) - q100),
    }
    others = [{"method": label, "median": rmse(logs - median)} for label, logs in baselines.items()]
    return [{"network": f"{name}, {len(sites)}", **row} for row in (ours, regression, *others)]


def record(at_random: pd.DataFrame, in_blocks: pd.DataFrame) -> None:
    common.record(
        "descriptors",
        "Ungauged floods from all the descriptors",
        f"`RegionalModel(descriptors='all')` in {FOLDS} random folds, with 600 draws in each. The errors are log RMSEs "
        f"against each held-out gauge's sample median, and against its own Q100 (a GEV by L-moments, with "
        f"{YEARS_FOR_Q100} years or more), so they include the sampling error of those. Coverage is that of the 90 % "
        "interval for the median, with that error counted. The last columns are how often the predictive Q100 was "
        "exceeded in the held-out gauges' years, and how many of those gauges got a warning of extrapolation. The "
        "baselines with no Q100 come with the data, on the same folds. FEH 2025 was itself calibrated on these British "
        "gauges. The model's default priors were chosen on these three networks and subsets of them.",
        at_random,
        f"In {BLOCKS} compact blocks on the map, a site has no near gauge, and often none in its climate.",
        in_blocks,
    )


def main() -> None:
    with warnings.catch_warnings(action="ignore", category=bf.errors.BayesfloodWarning):
        tables = [[row for name in BASELINES for row in rows(name, blocks)] for blocks in (False, True)]
        record(*map(pd.DataFrame, tables))
