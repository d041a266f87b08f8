"""The section "Comparison of procedures".

It shows the league table of a comparison that the analyst has already run. Nothing is cross-validated here.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from bayesflood import plots
from bayesflood.compare.comparison import Comparison
from bayesflood.report._blocks import Block, Items, Picture, Table, percent
from bayesflood.report._case import Case

_HEADINGS = {
    "procedure": "Procedure",
    "log_rmse": "RMSE of log flood",
    "true_log_rmse": "Less at-site error",
    "coverage": "Intervals cover",
    "probability_best": "Chance of being best",
}


def section(case: Case, comparison: Comparison) -> Iterator[Block]:
    """How the procedures were scored, and their ranking at the return period nearest to the report's."""
    periods = comparison.data["return_period"].to_numpy()
    nearest = np.abs(np.log(periods / case.period)).argmin()
    period = periods[nearest].item()
    sites = set(comparison.data.indexes["site"])
    n_folds = np.unique(comparison.data["fold"]).size

    method = (
        f"Each procedure predicted the {period:g}-year flood at {len(sites)} gauges that were hidden from it, in "
        f"{n_folds} folds (seed {comparison.seed}), and is scored against their own estimates."
    )
    if not comparison.retuned:
        method += " Tuning was not repeated in each fold, so the scores flatter the tuned procedures."
    yield method
    strangers = sites - set(case.record_lengths.index)
    if strangers:
        yield f"Note that {len(strangers)} of those gauges are not in this report's data."

    table = plots.league_table_data(comparison, period, prob=case.prob).filter(list(_HEADINGS))
    for name in ("coverage", "probability_best"):
        if name in table:
            table[name] = table[name].round(2).map(percent, na_action="ignore")
    yield Table(table.rename(columns=_HEADINGS), f"Best first. Intervals should cover {100 * case.prob:g} %.")
    panel = partial(plots.league_table, comparison, period, prob=case.prob)
    yield Picture.of("The procedures' errors at unseen gauges.", panel, height=1.6 + 0.25 * len(table))
    yield Items([str(note) for note in comparison.warnings])
