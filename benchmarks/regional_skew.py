"""The regional skew of an LP3 fit against a constant skew, at gauges that neither has seen."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

import bayesflood as bf
from bayesflood.hierarchical.skew import station_skews, unexplained_variance
from benchmarks import common
from benchmarks.held_out_years import systematic

NETWORK = "us_plains"
FOLDS = 5
RULES = ("auto", "grubbs_beck")
BLOCK_DEGREES = 3
RESAMPLES = 2000
# The years of the other gauges that are fitted, and those of the held-out gauge that are scored.
SPLITS = {"all": "all", "even": "odd", "odd": "even"}


def in_years(network: bf.Network, which: str) -> bf.Network:
    maxima = network.maxima
    if which != "all":
        maxima = maxima[maxima["year"] % 2 == (which == "odd")]
    return bf.Network.from_frames(maxima, network.sites)


def regional_skews(network: bf.Network, folds: pd.Series, rule: str) -> pd.DataFrame:
    """As `regional_skew` gives them, but with a fifth of the gauges left out at a time."""
    model = bf.RegionalModel("lp3", location=common.FORMULAS[NETWORK], low_outliers=rule)
    held_out = model.cross_validate(network, folds=folds, seed=1, engine="fast", draws=250)
    skews = held_out.parameter_draws(slice(None))["skew"]
    return pd.DataFrame({"skew": skews.mean(axis=(0, 1)), "claimed": skews.var(axis=(0, 1))}, held_out.sites)


def unexplained(network: bf.Network, stations: pd.DataFrame, rule: str) -> float:
    """What `regional_skew` adds to the variance. Here it is found once, from a fit to all the gauges."""
    model = bf.RegionalModel("lp3", location=common.FORMULAS[NETWORK], low_outliers=rule)
    return unexplained_variance(model.fit(network, engine="fast", seed=1, draws=250), stations)


def constant_skews(stations: pd.DataFrame, folds: pd.Series) -> pd.DataFrame:
    """The mean station skew of the other folds, weighted by years."""
    means = {}
    for fold in range(FOLDS):
        others = stations[folds[stations.index] != fold]
        means[fold] = np.average(others["station"], weights=others["years"])
    return pd.DataFrame({"skew": folds.map(means)})


def predictions(network: bf.Network) -> pd.DataFrame:
    """A row for each split of the years, method and gauge."""
    folds = pd.Series(np.random.default_rng(0).permutation(len(network)) % FOLDS, list(network))
    networks = {which: in_years(network, which) for which in SPLITS}
    stations = {which: station_skews(part) for which, part in networks.items()}
    places = network.sites.set_index("site")[["lon", "lat"]] // BLOCK_DEGREES
    blocks = places.groupby(["lon", "lat"]).ngroup()
    parts = []
    for fitted, scored in SPLITS.items():
        methods = {"constant": constant_skews(stations[fitted], folds)}
        for rule in RULES:
            added = unexplained(networks[fitted], stations[fitted], rule)
            methods[f"regional, low_outliers={rule}"] = regional_skews(networks[fitted], folds, rule).assign(
                added=added
            )
        for method, skews in methods.items():
            rows = stations[scored].join(skews).assign(method=method, fitted=fitted, block=blocks)
            parts.append(rows.reset_index(names="site"))
    return pd.concat(parts, ignore_index=True)


def simulated_errors(rows: pd.DataFrame) -> pd.Series:
    """For each row, the squared error of a station skew in a simulated record of its years, with its regional skew."""
    rng = np.random.default_rng(0)
    records = [
        pd.DataFrame(
            {"site": str(row.Index), "value": bf.distributions.lp3.rvs(5.0, 1.0, row.skew, size=row.years, seed=rng)}
        )
        for row in rows.itertuples()
    ]
    found = station_skews(bf.Network.from_frames(pd.concat(records, ignore_index=True)))["station"]
    return (found.set_axis(found.index.astype(int)) - rows["skew"]) ** 2


def scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Means weighted by years, with the gain over the constant resampled by blocks of the map."""
    rows = rows.assign(error=rows["station"] - rows["skew"])
    by_method = dict(list(rows.groupby("method")))
    constant = by_method["constant"]
    years = constant["years"].to_numpy()
    by_simulation = simulated_errors(by_method[f"regional, low_outliers={RULES[-1]}"]).to_numpy()
    sampling = np.ma.average(np.ma.masked_invalid(by_simulation), weights=years)
    _, block = np.unique(constant["block"], return_inverse=True)
    blocks = block.max() + 1
    counts = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES)
    weights = counts[:, block] * years
    table = []
    for method, part in by_method.items():
        squares = part["error"].to_numpy() ** 2
        gains = constant["error"].to_numpy() ** 2 - squares
        low, high = np.quantile(weights @ gains / weights.sum(axis=1), [0.05, 0.95])
        mean_square = np.average(squares, weights=years)
        table.append(
            {
                "skew": method,
                "station less this": np.average(part["error"], weights=years),
                "mean square": mean_square,
                "MSE, by simulation": mean_square - sampling,
                "MSE, by formula": mean_square - np.average(part["variance"], weights=years),
                "MSE claimed": (part["claimed"] + part["added"]).mean(),
                "of which posterior variance": part["claimed"].mean(),
                "gain (90 % limits)": ""
                if method == "constant"
                else f"{np.average(gains, weights=years):.3f} ({low:.3f} to {high:.3f})",
            }
        )
    return pd.DataFrame(table).round(3)


def write(rows: pd.DataFrame) -> None:
    same_years = rows[rows["fitted"] == "all"]
    other_years = rows[rows["fitted"] != "all"]
    common.record(
        "regional_skew",
        "Regional skew against a constant",
        f"On {NETWORK}, a fifth of the {same_years['site'].nunique()} gauges is left out at a time. Each method "
        "predicts their station skews by Bulletin 17C, corrected for bias. The constant is the mean of the other "
        "gauges' station skews. Means are weighted by years.",
        "The mean square difference holds the station skews' own sampling error. The two columns of MSE take that "
        "away: as found in one simulated LP3 record for each real one, and by the Bulletin's formula. The gain is "
        "the fall in the mean square from the constant's, in which sampling error cancels. Its limits come from "
        f"resampling blocks of {BLOCK_DEGREES} degrees.",
        "## Whole records",
        "Neighbours share storms, so they repeat some of a gauge's sampling error. That flatters a skew that varies "
        "over the map.",
        scores(same_years),
        "## No storm in common",
        "The other gauges' even years predict a gauge's odd years, and the reverse, where those are "
        "15 or more. The fits have half the data, which counts against a skew that varies.",
        scores(other_years),
    )


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        write(predictions(systematic(NETWORK)))
