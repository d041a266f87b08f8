"""The time and memory of ``descriptors="all"``, beside a fit with a formula."""

from __future__ import annotations

import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import bayesflood as bf
from benchmarks import common

IDLE_DESCRIPTORS = 23


def large_network() -> bf.Network:
    """Simulated, with descriptors that do not matter beside the two that do."""
    network = bf.datasets.simulated(10_000, seed=1)
    idle = pd.DataFrame(np.random.default_rng(0).normal(size=(len(network), IDLE_DESCRIPTORS))).add_prefix("idle")
    return bf.Network.from_frames(network.maxima, network.sites.join(idle))


def one_fit(name: str, model: bf.RegionalModel, draws: int) -> dict[str, object]:
    """Run in a process of its own, so that the peak memory is this fit's."""
    network = large_network() if name == "simulated" else common.network(name)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(network, engine="fast", seed=1, draws=draws)
    return {
        "network": f"{name}, {len(network)}",
        "model": "all descriptors" if model.descriptors else "formula",
        "draws": 4 * draws,
        "CPU seconds": round(time.process_time() - start),
        "peak GB": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, 2),
        "least ESS of Q100": round(fit.diagnostics["ess_bulk"].min()),
    }


def main() -> None:
    weighing = bf.RegionalModel(descriptors="all")
    cases = [
        ("uk_nrfa14", bf.RegionalModel(location=common.FORMULAS["uk_nrfa14"]), 1000),
        ("uk_nrfa14", weighing, 1000),
        ("simulated", weighing, 250),
    ]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [pool.submit(one_fit, *case).result() for case in cases]
    common.record(
        "descriptor_cost",
        "The cost of many descriptors",
        "One fit after the other. Both networks have 25 descriptors.",
        pd.DataFrame(rows),
    )
