"""Time and memory of the regional model. Each case runs in a process of its own."""

from __future__ import annotations

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import bayesflood as bf
from benchmarks import common

PEER_ESS_PER_SECOND = 17.7


def command_seconds(*arguments: object) -> float:
    """The median wall time of five runs."""
    times = []
    for _ in range(5):
        start = time.perf_counter()
        subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def timed_fit(name: str | int) -> dict[str, object]:
    simulated = isinstance(name, int)
    network = bf.datasets.simulated(name, seed=1) if simulated else common.network(name)
    start = time.process_time()
    model = bf.RegionalModel(location="log(area) + log(rain)" if simulated else common.FORMULAS[name])
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(network, seed=1)
    row = {
        "network": "simulated" if simulated else name,
        "sites": len(network),
        "engine": fit.engine,
        "CPU seconds": time.process_time() - start,
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6),
        "smallest Q100 ESS": float(fit.diagnostics["ess_bulk"].min()),
        "warnings": ", ".join(sorted({type(note).__name__ for note in fit.warnings})) or "none",
        "90 % coverage": np.nan,
    }
    if simulated:
        truth = bf.distributions.gev.isf(0.01, *network.sites[["true_mu", "true_sigma", "true_xi"]].to_numpy().T)
        low, high = np.quantile(fit.return_levels(100)[..., 0], [0.05, 0.95], axis=(0, 1))
        row["90 % coverage"] = float(np.mean((low < truth) & (truth < high)))
    return row


def main() -> None:
    slowness = common.slowness()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        fits = pd.DataFrame(pool.map(timed_fit, ["swiss_rainfall", "uk_feh1000", 2500, 10_000]))
    with tempfile.TemporaryDirectory() as folder:
        atlantic, files = common.network("atlantic"), (f"{folder}/maxima.csv", "--sites", f"{folder}/sites.csv")
        bf.write_table(atlantic.maxima[["site", "year", "value"]], files[0])
        bf.write_table(atlantic.sites, files[2])
        formula = "--location", common.FORMULAS["atlantic"]
        command = command_seconds("-m", "bayesflood", "fit", *files, *formula, "--out", f"{folder}/fit.nc")
    seconds = fits["CPU seconds"]
    times = [
        ("`import bayesflood`", command_seconds("-c", "import bayesflood"), 1.5),
        ("`bayesflood --help`", command_seconds("-m", "bayesflood", "--help"), 0.5),
        ("`bayesflood fit` on atlantic, whole process", command, 5),
        ("uk_feh1000 (2 GB allowed)", seconds[1], 60),
        ("10,000 simulated sites (6 GB allowed)", seconds[3], 600),
    ]
    rate = fits["smallest Q100 ESS"][0] / seconds[0] * slowness
    common.record(
        "speed",
        "Speed of the regional model",
        common.scaling_note(slowness),
        pd.DataFrame(
            [(n, t, t / slowness, goal) for n, t, goal in times], columns=["case", "seconds", "scaled", "target"]
        ),
        f"On the Swiss set the worst site gets {rate:.0f} effective draws of Q100 per scaled CPU-second, set-up "
        f"included: {rate / PEER_ESS_PER_SECOND:.0f} times `SpatialExtremes::latent` ({PEER_ESS_PER_SECOND}). "
        "Target: 177.",
        "All fits use the default settings. Coverage is of the true Q100, over the simulated sites.",
        fits,
    )
