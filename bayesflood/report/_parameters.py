"""The section "Fitted parameters".

A report on a few sites has each one's parameters. A regional model also has those that its sites share.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from bayesflood.atsite.threshold import PeaksFit
from bayesflood.display import rounded
from bayesflood.hierarchical import RegionalFit
from bayesflood.report._blocks import Block, Table, interval
from bayesflood.report._case import IN_DETAIL_UP_TO, Case


def section(case: Case) -> Iterator[Block]:
    """The posterior median and interval of each parameter."""
    fit = case.fit
    if not isinstance(fit, RegionalFit):
        yield _table(case, fit.parameters(case.prob), " ".join([*_conventions(case), *_terms_in_words(case)]))
        return
    if len(case.posterior.sites) <= IN_DETAIL_UP_TO:
        yield _table(case, case.posterior.parameters(case.prob), " ".join(_conventions(case)))
    if not fit.draws.drop_dims("site").data_vars:
        return  # The analyst's own draws may hold the sites alone.
    caption = (
        "What the sites share. The location is the log of the typical flood, and the scale that of the relative "
        "spread. An intercept is at the gauges' mean terms, and a coefficient is per unit of its term."
    )
    shared = fit.regional_parameters(case.prob)
    if fit.layout.chosen is not None:
        # There would be dozens, which say less than the descriptors' importance does.
        shared = shared[~shared["parameter"].str.contains(r"_(?:descriptor_range|slope_shrinkage)\[")]
    yield _table(case, shared, caption)


def _table(case: Case, rows: pd.DataFrame, caption: str) -> Table:
    table = rows.filter(["site", "parameter"]).rename(columns=str.capitalize)
    # The leading digits of a level's location are the datum's.
    write = "{:,.6g}".format if case.kind.is_level else rounded
    table["Median"] = rows["median"].map(write)
    table[f"{100 * case.prob:g} % interval"] = interval(rows, write)
    return Table(table, caption, words=["Parameter"])


def _conventions(case: Case) -> Iterator[str]:
    """What each family's parameters mean."""
    if isinstance(case.fit, PeaksFit):
        yield "The rate is in peaks a year. The scale and the shape are of their excesses; xi > 0 is a heavy tail."
    else:
        for family in case.families:
            yield f"{family.name}: {family.description}."
    yield case.unit_note


def _terms_in_words(case: Case) -> Iterator[str]:
    if case.fit.trend() is not None:
        yield "mu and sigma are at the record's mean terms, and a coefficient is per unit of its term."
