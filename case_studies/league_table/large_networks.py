"""Every procedure on two large networks, ranked by the hierarchical-Bayes comparison.

Each entry's held-out floods are kept in ``held_out/NETWORK/ENTRY.csv``, and only the missing ones are computed. To run
some again, name them: ``python -m case_studies.league_table.large_networks descriptors_all``.
"""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesflood as bf
from bayesflood.compare.comparison import Comparison
from bayesflood.files import write_text
from benchmarks import common
from case_studies.league_table.cases import CASES, PERIODS, Case

CACHE = Path(__file__).parent / "held_out"
FLOODS = [str(period) for period in PERIODS]
SDS = [f"log_sd_{period}" for period in PERIODS]
HEADINGS = {"log_rmse": "at-site", "true_log_rmse": "true", "probability_best": "best", "coverage": "coverage"}
INTRODUCTION = """\
Each gauge is predicted as if ungauged, in ten folds, with every size, span and penalty chosen inside the folds. An
entry uses its network's formula, unless its name ends in `_all`: those take every numeric descriptor without a gap, and
the coordinates. `descriptors_all` is `RegionalModel(descriptors="all")`, which takes those with gaps too. Of the
entries on the formula, only `hierarchical` uses the coordinates to predict. The entries with capitals come with the
data, on the same folds, and predict the median flood alone.

| Column | Meaning |
| --- | --- |
| Sample median | RMSE of log Q2 about the log of each gauge's median flood |
| at-site | RMSE of logs about the at-site GEV L-moment estimate |
| true | The same with that estimate's own error taken out, by the hierarchical-Bayes comparison |
| best | The probability, in that comparison, of having the least error |
| coverage | Of the at-site estimates by 90 % intervals; blank where only the floods were given |

Each entry's floods are kept in `held_out/`, which git ignores. Name entries after the command to run them again, or
delete the folder to run them all. With `--cached`, the entries that are missing there are left out."""


def held_out(path: Path, procedure: Any, gauges: bf.regional.Gauges, folds: Any) -> pd.DataFrame:
    """One entry's floods by site, from its file if there is one. A file that was made elsewhere may lack the SDs."""
    if not path.exists():
        start = time.process_time()
        data = bf.compare.cross_validate({"entry": procedure}, gauges, folds=folds, seed=1).data.sel(procedure="entry")
        values = np.hstack([data["estimate"], data["log_sd"]])
        table = pd.DataFrame(values, data.indexes["site"], FLOODS + SDS)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, table.assign(of_true_flood=data["of_true_flood"].item()).to_csv())
        print(f"{path.parent.name}, {path.stem}: {time.process_time() - start:.0f} CPU-seconds", file=sys.stderr)
    table = pd.read_csv(path, dtype={"site": str}, index_col="site")
    sites = gauges.quantiles.index
    if not set(FLOODS) <= set(table) or sorted(table.index) != sorted(sites):
        raise bf.errors.FileError(f"{path} is for other gauges or return periods. Delete it.")
    return table.reindex(index=sites, columns=[*FLOODS, *SDS, "of_true_flood"])


def path_of(case: Case, entry: str) -> Path:
    return CACHE / case.name / f"{entry}.csv"


def comparison_of(case: Case, entries: dict[str, Any]) -> Comparison:
    """These entries and the baselines, beside the at-site estimates."""
    tables = {name: held_out(path_of(case, name), entry, case.gauges, case.folds()) for name, entry in entries.items()}
    tables |= {name: floods.to_frame(FLOODS[0]) for name, floods in case.published_medians().items()}
    # Any quick procedure will do for the rest: the at-site estimates, and their errors' sizes and correlation.
    frame = bf.compare.cross_validate({"any": bf.regional.LogLinear("1")}, case.gauges, folds=case.folds(), seed=1)
    dims = ("procedure", "site", "return_period")
    data = frame.data.drop_dims("procedure").assign_coords(procedure=list(tables))
    data["estimate"] = dims, np.array([table.reindex(columns=FLOODS) for table in tables.values()])
    data["log_sd"] = dims, np.array([table.reindex(columns=SDS) for table in tables.values()])
    data["of_true_flood"] = "procedure", [np.all(table.get("of_true_flood", True)) for table in tables.values()]
    return replace(frame, data=data)


def league(comparison: Comparison, period: int) -> pd.DataFrame:
    """The table at one return period, of the entries that predict it."""
    data = comparison.data.sel(return_period=[period]).dropna("procedure", subset=["estimate"])
    return replace(comparison, data=data).table().set_index("procedure")[list(HEADINGS)]


def section(case: Case, *, cached: bool) -> list[str | pd.DataFrame]:
    entries = case.entries()
    left_out = [name for name in entries if cached and not path_of(case, name).exists()]
    comparison = comparison_of(case, {name: entry for name, entry in entries.items() if name not in left_out})
    common_floods, rare_floods = (league(comparison, period) for period in PERIODS)
    errors = np.log(comparison.data["estimate"].sel(return_period=2).to_pandas() / case.baselines["median"])
    columns = [
        np.sqrt((errors**2).mean(axis="columns")).rename("Sample median"),
        common_floods.rename(columns=lambda name: f"Q2 {HEADINGS[name]}"),
        rare_floods.rename(columns=lambda name: f"Q100 {HEADINGS[name]}"),
    ]
    table = pd.concat(columns, axis="columns").sort_values("Q2 true").round(3)
    sentences = [f"{len(case.gauges)} gauges, on `{case.formula}`.", case.note]
    for period, ranks in zip(PERIODS, (common_floods, rare_floods), strict=True):
        leader = ranks["true_log_rmse"].idxmin()
        chance = ranks["probability_best"][leader]
        sentences.append(f"At T = {period}, `{leader}` has the least error, and is best with probability {chance:.2f}.")
    if left_out:
        sentences.append(f"Not run: {', '.join(f'`{name}`' for name in left_out)}.")
    return [f"## {case.name}", " ".join(filter(None, sentences)), table.reset_index(names="Entry")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("again", nargs="*", help="The entries to run again, on both networks.")
    parser.add_argument("--cached", action="store_true", help="Run nothing, and rank the entries that are kept.")
    options = parser.parse_args()
    if options.again and options.cached:
        parser.error("--cached runs nothing, so name no entry with it.")
    if strangers := set(options.again) - set(CASES[0].entries()):
        parser.error(f"There is no entry {', '.join(sorted(strangers))}.")
    for case in CASES:
        for name in options.again:
            path_of(case, name).unlink(missing_ok=True)
    common.write_page(
        Path(__file__).with_suffix(".md"),
        "The league table in the United Kingdom and the Great Plains",
        "Written by `python -m case_studies.league_table.large_networks`.",
        INTRODUCTION,
        *(part for case in CASES for part in section(case, cached=options.cached)),
    )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=bf.errors.BayesfloodWarning):
        main()
