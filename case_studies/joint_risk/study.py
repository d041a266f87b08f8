"""Floods at several Atlantic Canadian gauges in one year."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesflood as bf
from benchmarks import common


def observed_shares(network: bf.Network, sites: list[str], period: float) -> tuple[np.ndarray, int]:
    """The share of the complete years in which at least k sites passed their own empirical T-year level."""
    table = network.select(sites).maxima.pivot(index="year", columns="site", values="value").dropna()
    counts = (table.rank() / (len(table) + 1) > 1 - 1 / period).sum(axis=1).to_numpy()
    return (counts[:, None] > np.arange(len(sites))).mean(axis=0), len(table)


def main() -> None:
    network = common.network("atlantic")
    names = ("brown_resnick", "extremal_t", "schlather", "smith")
    tic = pd.Series({name: bf.MaxStableModel(name).fit_pairwise(network).tic for name in names})
    fit = bf.MaxStableModel("brown_resnick").fit(network, seed=1)
    # Long records in the St John basin and along the Bay of Fundy.
    sites = network.record_lengths.filter(regex="^01A").nlargest(8).index.tolist()
    rows = []
    for period in (10, 100):
        table = fit.joint_exceedance(period, sites).assign(T=period)
        table["if independent"] = stats.binom.sf(np.arange(8), 8, 1 / period)
        rows.append(table.assign(observed=observed_shares(network, sites, period)[0] if period == 10 else np.nan))
    chances = pd.concat(rows).query("at_least in (1, 2, 4, 8)")
    margins = bf.RegionalModel(location=common.FORMULAS["atlantic"]).fit(network, seed=1)
    totals = fit.total_levels([10, 100], sites, margins=margins)
    totals["sum of the sites' levels"] = (
        margins.select(sites).table([10, 100]).groupby("return_period")["median"].sum().to_numpy()
    )
    bf.plots.extremal_coefficients(fit).figure.savefig(Path(__file__).with_name("extremal_coefficients.png"), dpi=90)
    check = fit.predictive_check()
    common.record_study(
        __file__,
        "Joint flood risk in Atlantic Canada",
        "A Brown-Resnick process on the ranks of all 45 records, with distance in km. TIC over the best, by pairwise "
        f"likelihood: {', '.join(f'{name} {value:.0f}' for name, value in (tic - tic.min()).items())}.",
        fit.parameters().reset_index(),
        "![Extremal coefficients](extremal_coefficients.png)",
        f"{(~check['p_value'].between(0.025, 0.975)).sum()} of {len(check)} classes of distance lie outside the "
        f"central 95 % of the simulated sets. Warnings: {'; '.join(map(str, fit.warnings)) or 'none'}.",
        f"## How many of eight gauges flood in one year\n\nGauges {', '.join(sites)}; `observed` is from their "
        f"{observed_shares(network, sites, 10)[1]} complete years.",
        chances[["T", "at_least", "predictive", "lower", "upper", "observed", "if independent"]],
        "## The total of their annual maxima (m³/s)\n\nMargins are from a `RegionalModel`.",
        totals,
    )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
