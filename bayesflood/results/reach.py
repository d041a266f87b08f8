"""How far beyond its years of evidence a frequency curve may be read without a warning.

Posteriors and classical estimates share the one rule. It is a convention, and not a test: it passes Q100 and Q500
from 10 years and Q1000 from 20, which practice asks for, and little more.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesflood.data.kinds import FLOODS, Kind
from bayesflood.errors import BayesfloodWarning, ExtrapolationWarning, counted, named_sites, some

_LONGEST_MULTIPLE = 50
# Bulletin 17C asks for 10 years. A shorter record says next to nothing of the tail, and is trusted less far.
_SHORT_BELOW = 10
_LONGEST_MULTIPLE_IF_SHORT = 15


def _longest_period(years: float) -> float:
    return years * (_LONGEST_MULTIPLE_IF_SHORT if years < _SHORT_BELOW else _LONGEST_MULTIPLE)


def beyond_reach(
    periods: np.ndarray, years: float, sites: Sequence[str] = (), kind: Kind = FLOODS
) -> list[BayesfloodWarning]:
    """Warn of a return period over 50 times the years of evidence, or over 15 times if those are fewer than 10."""
    reach = _longest_period(years)
    longest = periods.max()
    if longest <= reach:
        return []
    where = f" at site {sites[0]}" if len(sites) == 1 and sites[0] != "site" else ""
    cure = " Pool more gauges in a RegionalModel, or add historical floods." if kind.is_flood else ""
    message = (
        f"The return period T = {longest:,.10g} is far beyond the {counted(round(years), 'year')} of record behind "
        f"the result{where}. Past about T = {reach:,.0f} the {kind.noun} rests on the assumed tail more than on "
        f"the data.{cure}"
    )
    return [ExtrapolationWarning(message, sites)]


def doubts_about_flows(table: pd.DataFrame, years: float | None, kind: Kind) -> list[BayesfloodWarning]:
    """Warn of the rows of a table of return periods whose median is infinite, or else beyond reach."""
    notes: list[BayesfloodWarning] = []
    is_infinite = np.isinf(table["median"])
    if is_infinite.any():
        rows = table[is_infinite]
        end = "below the lower" if kind.is_minimum else "above the upper"
        message = (
            f"{_flows_in_words(rows, kind)} lies {end} endpoint of most of the fitted curves, so its return period "
            "is given as infinite. That does not make it impossible: the endpoint rests on the assumed tail. Check "
            f"the {kind.quantity}'s unit, and read the lower limit."
        )
        notes.append(ExtrapolationWarning(message, rows["site"].unique()))
    if years is None:
        return notes
    rows = table[~is_infinite & (table["median"] > _longest_period(years))]
    if not rows.empty:
        message = (
            f"{_flows_in_words(rows, kind)} has a return period far beyond the {counted(round(years), 'year')} of "
            f"record behind it. Past about T = {_longest_period(years):,.0f} that rests on the assumed tail more than "
            "on the data. Quote the lower limit."
        )
        notes.append(ExtrapolationWarning(message, rows["site"].unique()))
    return notes


def _flows_in_words(rows: pd.DataFrame, kind: Kind) -> str:
    return f"A {kind.quantity} of {some(f'{flow:g}' for flow in rows['flow'].unique())} at {named_sites(rows['site'])}"
