"""Max-stable fits: the pairwise errors, and the joint risks of an ABC fit. The package simulates these fields."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesflood as bf
from bayesflood.maxstable import BrownResnick, Schlather
from bayesflood.maxstable.layout import Layout
from bayesflood.maxstable.summaries import Simulator
from benchmarks.coverage._tally import Tally, random_numbers, seeds

COUNT = 12
POINTS = np.random.default_rng(0).uniform(0, 100, (COUNT, 2))
SITES = pd.DataFrame({"site": [f"SIM-{k:02}" for k in range(COUNT)], "x": POINTS[:, 0], "y": POINTS[:, 1]})
SITES["area"] = np.geomspace(50, 500, COUNT)
MU = SITES["area"].to_numpy() ** 0.8
MARGINS = stats.genextreme(-0.1, MU, 0.3 * MU)
PROCESSES = {"brown_resnick": BrownResnick(40, 1.0), "schlather": Schlather(40, 1.0)}
STRONG = BrownResnick(100, 1.5)
SURFACES = bf.MaxStableModel(margins="gev", location="log(area)")
PERIOD, CHOSEN = 50, 5


def chances(process: Any, years: int, rng: np.random.Generator) -> np.ndarray:
    """(year, site): each flood's non-exceedance probability."""
    return np.exp(-1 / bf.maxstable.simulate(process, POINTS, years, seed=int(rng.integers(2**31))))


def network(process: Any, years: int, rng: np.random.Generator) -> bf.Network:
    flows = pd.DataFrame(MARGINS.ppf(chances(process, years, rng)), np.arange(years) + 1940, SITES["site"])
    return bf.Network.from_frames(flows.rename_axis("year").reset_index().melt("year"), SITES)


def pairwise(tally: Tally, model: bf.MaxStableModel, years: int, repeats: int, *, strong: bool = False) -> None:
    name = f"{model.process} on {model.margins}, {COUNT} sites, {years} years"
    if strong:
        name += ", strong dependence"
    rng, process = random_numbers(name), STRONG if strong else PROCESSES[model.process]
    truths = {"range": process.range, "smooth": process.smooth}
    if model.margins == "gev":
        truths |= {"location_coef[log(area)]": 0.8, "shape_intercept": 0.1}
    for _ in seeds(name, repeats):
        with tally.trial(name):
            table = model.fit_pairwise(network(process, years, rng)).table()
            for parameter, truth in truths.items():
                estimate, error = table.loc[parameter, ["estimate", "standard_error"]]
                tally.error(f"PairwiseFit.table, {parameter}", truth, estimate, error)


def joint_risks(tally: Tally, repeats: int) -> None:
    """All the trials share one table of simulations, as the rejection engine allows."""
    name = f"brown_resnick, {CHOSEN} of {COUNT} sites, 40 years"
    rng, process, model = random_numbers(name), PROCESSES["brown_resnick"], bf.MaxStableModel()
    sites = SITES["site"][:CHOSEN].tolist()
    many_years = chances(process, 400_000, rng)
    true_chance = np.mean((many_years[:, :CHOSEN] > 1 - 1 / PERIOD).sum(axis=1) >= 3)
    true_total = np.quantile(MARGINS.ppf(many_years)[:, :CHOSEN].sum(axis=1), 1 - 1 / PERIOD)
    with warnings.catch_warnings(action="ignore"):
        first = model.fit(network(process, 40, rng), engine="rejection", simulations=20_000, seed=0)
    for seed in seeds(name, repeats):
        with tally.trial(name):
            layout = Layout(model, network(process, 40, rng))
            result = first.abc.reference_table.posterior(Simulator(layout).summaries(layout.values), draws=400)
            fit = replace(first, abc=result, warnings=result.warnings)
            joint = fit.joint_exceedance(PERIOD, sites, draws=100, seed=seed).set_index("at_least")
            tally.table("MaxStableFit.joint_exceedance, 3 pass Q50", true_chance, joint.loc[[3]])
            margins = bf.RegionalModel(location="log(area)").fit(layout.network, engine="fast", draws=250, seed=seed)
            totals = fit.total_levels(PERIOD, sites, margins=margins, seed=seed)
            tally.table("MaxStableFit.total_levels, Q50, regional margins", true_total, totals)


def rows(repeats: int) -> list[dict[str, Any]]:
    tally = Tally()
    pairwise(tally, bf.MaxStableModel(), 25, 2 * repeats)
    pairwise(tally, bf.MaxStableModel(), 80, 2 * repeats)
    pairwise(tally, bf.MaxStableModel(), 40, 2 * repeats, strong=True)
    pairwise(tally, bf.MaxStableModel("schlather"), 50, 2 * repeats)
    pairwise(tally, SURFACES, 50, repeats)
    joint_risks(tally, repeats)
    return tally.rows()
