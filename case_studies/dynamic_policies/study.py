"""Whether a dynamic policy, binned or smooth, beats the best static one on records that it has not seen."""

from __future__ import annotations

import warnings

import pandas as pd

import bayesflood as bf
from benchmarks import common

SHORTEST = {"atlantic": 51, "uk_feh1000": 41}
CASES = {"atlantic": [(20, 50), (40, 50)], "uk_feh1000": [(15, 20), (20, 40)]}
VARIANTS = {
    "binned": {},
    "smooth, Cv and Cs": {"smooth": True},
    "smooth, L-moments": {"smooth": True, "statistics": "lmoments"},
}


def verdict(gain: float, error: float) -> str:
    return "wins" if gain > 2 * error else "loses" if gain < -2 * error else "no clear difference"


def main() -> None:
    rows, likeness = [], []
    for name, shortest in SHORTEST.items():
        network = common.network(name)
        long = network.select(network.record_lengths.index[network.record_lengths >= shortest])
        unlike = bf.decision.representativeness(network, long, seed=1).unlike
        likeness.append(
            f"{len(long)} records of {shortest} years or more in `{name}` ({unlike:.0%} of its sites are unlike them)"
        )
        for n, period in CASES[name]:
            for variant, options in VARIANTS.items():
                table = bf.decision.calibrate_policy(long, n, period, draws=300, seed=1, **options).validate()
                static = table["static"].mean()
                gain, error = -100 * table["difference"].mean() / static, 100 * table["difference"].sem() / static
                rows.append(
                    (
                        name,
                        n,
                        period,
                        variant,
                        table["static_policy"].mode()[0],
                        static,
                        round(gain, 1),
                        round(error, 1),
                        verdict(gain, error),
                    )
                )
    columns = ["network", "n", "T", "dynamic policy", "best static", "its loss", "gain (%)", "s.e.", "verdict"]
    common.record_study(
        __file__,
        "Dynamic policies out of sample",
        f"Reference records: {'; '.join(likeness)}. Each is left out in turn, and the policy, its bandwidth and its "
        "static rival are all chosen on the rest, under squared relative error. The standard error is over records.",
        pd.DataFrame(rows, columns=columns),
    )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
