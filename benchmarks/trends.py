"""False alarms and bias of a regional trend when gauges share their wet years, and what a trend costs."""

from __future__ import annotations

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import bayesflood as bf
from benchmarks import common
from benchmarks.storms import World

NETWORKS = [("danube", 31), ("atlantic", 45), ("uk_nrfa14", 60)]
# The true slope a year, whether shared storms are allowed for, and the number of simulated networks.
CASES = [(0.0, True, 120), (0.005, True, 30), (0.0, False, 20)]


def regional_slope(world: World, slope: float, shared_storms: bool, seed: int) -> pd.Series:
    """The ``median``, ``lower`` and ``upper`` from one simulated network."""
    with warnings.catch_warnings(action="ignore"):
        steady, *_ = world.simulate(seed)
        maxima = steady.maxima
        maxima["value"] *= np.exp(slope * (maxima["year"] - maxima["year"].mean()))
        model = replace(world.fit.model, trend="year", shared_storms=shared_storms)
        fit = model.fit(bf.Network.from_frames(maxima, steady.sites), engine="fast", seed=seed, chains=2, draws=300)
    return fit.regional_parameters().set_index("parameter").loc["trend_year_mean"]


def calibration(name: str, gauges: int, pool: ProcessPoolExecutor) -> list[dict[str, object]]:
    world = World.of(name, gauges, 0)
    rows = []
    for number, (slope, shared_storms, repeats) in enumerate(CASES):
        seeds = range(1000 * number, 1000 * number + repeats)
        found = pd.DataFrame(pool.map(partial(regional_slope, world, slope, shared_storms), seeds, chunksize=5))
        missed = (found["lower"] > slope) | (found["upper"] < slope)
        rows.append(
            {
                "network": f"{name}, {gauges}",
                "correlation": f"{world.share:.2f} exp(-d / {world.range_km:.0f} km)",
                "shared_storms": shared_storms,
                "networks": repeats,
                "true slope": 1000 * slope,
                "mean estimate": round(1000 * found["median"].mean(), 2),
                "its error": round(1000 * found["median"].sem(), 2),
                "missed (%)": round(100 * missed.mean(), 1),
            }
        )
    return rows


def cost() -> pd.DataFrame:
    network = common.network("uk_nrfa14")
    rows = []
    for options in ({}, {"trend": "year"}):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            bf.RegionalModel(location=common.FORMULAS["uk_nrfa14"], **options).fit(network, engine="fast", seed=1)
        rows.append({"trend": options.get("trend", "none"), "CPU seconds": round(time.process_time() - start)})
    return pd.DataFrame(rows)


def record(table: pd.DataFrame, times: pd.DataFrame) -> None:
    null = table[table["shared_storms"] & (table["true slope"] == 0)]
    common.record(
        "trends",
        "Regional trends when gauges share their wet years",
        "Simulated floods keep a real network's positions, gaps and correlation between gauges, as in "
        "[storms](storms.md), and are independent between years. Slopes are in per cent a decade. The last column is "
        "how often the 90 % interval of the regional slope, from 600 draws, missed the truth. With no trend and "
        f"`shared_storms`, it excluded zero in {null['missed (%)'].mean():.1f} % of all {null['networks'].sum()} "
        "networks.",
        table,
        "The cost at the defaults, for the 902 gauges of uk_nrfa14, one fit after the other:",
        times,
    )


def main() -> None:
    with ProcessPoolExecutor(2) as pool:
        rows = [row for name, gauges in NETWORKS for row in calibration(name, gauges, pool)]
    record(pd.DataFrame(rows), cost())
