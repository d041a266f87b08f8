"""Max-stable simulation and fitting on the Swiss rainfall sites, against SpatialExtremes."""

from __future__ import annotations

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayesflood as bf
from bayesflood.maxstable import BrownResnick, ExtremalT, Schlather, Smith, simulate
from benchmarks import common

CALLS, ROUNDS = 500, 9
# Fields per second at 47 a call, and seconds per pairwise fit.
PEER = {
    "brown_resnick": (BrownResnick(30, 1), 4100, 0.66),
    "schlather": (Schlather(30, 1), 3100, 0.31),
    "extremal_t": (ExtremalT(100, 1, 4), 3500, 17.9),
    "smith": (Smith(300, 50, 150), 7100, 3.3),
}


def scaled_rate(process, xy: np.ndarray) -> float:
    """Fields a second. A shared machine's speed drifts, so each round has its own calibration."""
    seconds = common.cpu_seconds(lambda: [simulate(process, xy, 47, seed=seed) for seed in range(CALLS)], repeats=1)
    return 47 * CALLS / seconds * common.slowness(repeats=1)


def main() -> None:
    whole, slowness, rows = common.network("swiss_rainfall"), common.slowness(), []
    network = bf.Network.from_frames(whole.maxima, whole.sites[["site", "x", "y"]])
    xy = network.sites[["x", "y"]].to_numpy()
    for name, (process, peer_rate, peer_seconds) in PEER.items():
        simulate(process, xy)
        low, rate, high = np.quantile([scaled_rate(process, xy) for _ in range(ROUNDS)], [0, 0.5, 1])
        model = bf.MaxStableModel(name, anisotropic=name == "smith")
        seconds = common.cpu_seconds(partial(model.fit_pairwise, network), repeats=3) / slowness
        rows.append(
            (name, rate, rate / peer_rate, f"{low / peer_rate:.1f} to {high / peer_rate:.1f}", seconds, peer_seconds)
        )
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = bf.MaxStableModel("brown_resnick").fit(network, seed=1)
    seconds = time.process_time() - start
    common.record(
        "max_stable",
        "Speed of max-stable simulation and fitting",
        common.scaling_note(slowness),
        "Scaled CPU times on the 79 Swiss sites, with 47 fields a call. Rates are the median and range of "
        f"{ROUNDS} rounds, each with its own calibration. Targets: 10 times `rmaxstab` for Brown-Resnick "
        "and 5 times for the others; and pairwise fits no slower than `fitmaxstab`.",
        pd.DataFrame(
            rows, columns=["process", "fields a second", "times the peer", "range", "pairwise fit (s)", "peer (s)"]
        ),
        f"The default Brown-Resnick posterior has {fit.abc.ess:.0f} effective draws after {seconds:.0f} CPU-seconds on "
        f"one core ({seconds / slowness:.0f} scaled). Target: 500 in 60 s on two. Warnings: {len(fit.warnings)}.",
        fit.parameters().reset_index(),
    )
