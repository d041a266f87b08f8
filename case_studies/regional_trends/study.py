"""British floods against time, and Australian spring floods against El Niño."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayesflood as bf
from benchmarks import common

FOLDER = Path(__file__).parent


def slope_rows(fit: bf.RegionalFit, label: str, units: float) -> list[dict[str, object]]:
    """Each regional slope as a change in per cent over so many units, and how many gauges' own are clear of zero."""
    regional = fit.regional_parameters().set_index("parameter")
    rows = []
    for name in regional.index[regional.index.str.endswith("_mean")]:
        change = (100 * np.expm1(units * regional.loc[name])).round(1)
        own = bf.plots.slope_map_data(fit, name.removesuffix("_mean"))
        clear = {"gauges above zero": (own["lower"] > 0).sum(), "gauges below zero": (own["upper"] < 0).sum()}
        rows.append({"model": label, "slope": name, **change.to_dict(), **clear})
    return rows


def britain() -> tuple[bf.RegionalFit, pd.DataFrame]:
    network = common.network("uk_nrfa14")
    model = bf.RegionalModel("glo", location=common.FORMULAS["uk_nrfa14"], trend="year")
    fit = model.fit(network, engine="fast", seed=1)
    independent = replace(model, shared_storms=False).fit(network, engine="fast", seed=1)
    rows = [*slope_rows(fit, "shared storms", 10), *slope_rows(independent, "independent gauges", 10)]
    return fit, pd.DataFrame(rows)


def australia() -> tuple[bf.RegionalFit, pd.DataFrame]:
    network = common.network("australia_enso")
    options = {"covariates": pd.read_csv(common.local_data("australia_enso/covariates.csv")), "engine": "fast"}
    model = bf.RegionalModel("lp3", location="log(area)", trend="nino")
    models = {
        "shared storms": model,
        "independent gauges": replace(model, shared_storms=False),
        "the spread too": replace(model, scale_trend=True),
    }
    fits = {label: each.fit(network, seed=1, **options) for label, each in models.items()}
    return fits["shared storms"], pd.DataFrame(
        [row for label, fit in fits.items() for row in slope_rows(fit, label, 1)]
    )


def warnings_of(fit: bf.RegionalFit) -> str:
    return "The first fit's warnings begin:\n\n" + "\n".join(f"- {str(note).split('. ')[0]}" for note in fit.warnings)


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        british, by_decade = britain()
        australian, by_nino = australia()
        la_nina, el_nino = (australian.at(nino=value).table(10)["median"] for value in (-1.5, 1.5))
    figure, axes = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
    for ax, fit in zip(axes, (british, australian), strict=True):
        bf.plots.slope_map(fit, ax=ax)
    figure.savefig(FOLDER / "slopes.png", dpi=80)
    common.record_study(
        __file__,
        "Regional trends",
        "![The slopes at British and Australian gauges](slopes.png)",
        "## Britain, against time",
        f"A GLO at the {len(british.sites)} gauges of uk_nrfa14 (National River Flow Archive), with `trend='year'`. "
        "The table has the regional slope in per cent a decade, with its 90 % interval, and the number of gauges whose "
        "own interval is clear of zero. Taking the gauges as independent makes the trend look surer than it is. "
        "Neither row allows for runs of wet years, and a trend in the record is no forecast.",
        by_decade,
        warnings_of(british),
        "## Eastern Australia, against El Niño",
        f"An LP3 for the largest daily flow of spring at {len(australian.sites)} gauges (Bureau of Meteorology; NOAA's "
        "Niño 3.4; compiled by Benjamin Renard), with `trend='nino'`. The slopes are in per cent for one SD of the "
        "index. At the median gauge the 10-year spring flood in a La Niña of -1.5 is "
        f"{(la_nina / el_nino).median():.1f} times that in an El Niño of 1.5.",
        by_nino,
        warnings_of(australian),
    )


if __name__ == "__main__":
    main()
