"""The at-site estimates behind `Gauges`, from either of its inputs.

`from_network` fits each annual series, and `from_table` reads published quantiles or L-moments. Both give an `AtSite`.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesflood.atsite.classical import Estimate, estimate_quietly
from bayesflood.atsite.classical.catalogue import entry_for, standard_names
from bayesflood.data import Network
from bayesflood.data.gate.sites import recognise_sites
from bayesflood.data.geometry import numeric_column
from bayesflood.distributions.lmoments import sample_lmoments
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, ModelError, named_sites, some
from bayesflood.results.arguments import checked_return_periods

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# The mean, the L-CV and the higher L-moment ratios. Only the Wakeby needs the last, so a table may lack it.
LMOMENT_COLUMNS = ["mean", "t", "t_3", "t_4", "t_5"]
# Five L-moments need five floods.
FEWEST_YEARS = 5


@dataclass(frozen=True)
class AtSite:
    """What is known of each gauge, in the order of ``table``. The estimates may still be NaN, zero or negative."""

    table: pd.DataFrame
    """The ids and descriptors, with nothing of the floods."""
    periods: np.ndarray
    floods: np.ndarray
    """(site, period)."""
    years: np.ndarray
    lmoments: np.ndarray | None
    """(site, 5), in the order of `LMOMENT_COLUMNS`."""
    given_sd: np.ndarray | None
    """(site, period): a table's standard errors, over the floods."""
    fits: list[Estimate]
    """Empty where a table gave the floods themselves."""
    notes: list[BayesfloodWarning]


def from_network(network: Network, return_periods: ArrayLike | None, family: str, method: str, shortest: int) -> AtSite:
    """Fit the systematic years of each record that is long enough and has no censored flood."""
    periods = sorted_periods(return_periods)
    network.kind.require_floods("A regional procedure")
    maxima = network.maxima
    systematic = maxima[~maxima["historical"]]
    lengths = network.record_lengths
    short = set(lengths.index[lengths < shortest])
    censored = set(systematic["site"][systematic["value"].isna()])
    with_history = set(maxima["site"][maxima["historical"]]) | set(network.thresholds["site"])
    left_out = short | censored
    notes = [
        *_note(short, f"Left out {{}}, with under {shortest} years."),
        *_note(censored - short, "Left out {}: a classical estimate cannot use censored floods. A RegionalModel can."),
        *_note(
            with_history - left_out,
            "The classical estimates at {} use the systematic years alone, without the history.",
        ),
    ]

    table = network.sites
    table = table[~table["site"].isin(left_out)]
    rows_of = systematic.groupby("site").indices
    values = systematic["value"].to_numpy()
    series = [values[rows_of[site]] for site in table["site"]]
    fits = [estimate_quietly(flows, family, method) for flows in series]
    lmoments = np.reshape([sample_lmoments(flows, 5) for flows in series], (-1, 5))
    lmoments[:, 1] /= np.maximum(lmoments[:, 0], 1e-300)  # From the L-scale to the L-CV.
    return AtSite(
        table=table,
        periods=periods,
        floods=np.reshape([fit.quantile(periods) for fit in fits], (-1, periods.size)),
        years=np.array([flows.size for flows in series], dtype=float),
        lmoments=lmoments,
        given_sd=None,
        fits=fits,
        notes=notes,
    )


def _note(sites: set[str], template: str) -> list[BayesfloodWarning]:
    """A warning with the sites' names in the template, or none if there are no sites."""
    if not sites:
        return []
    names = sorted(sites)
    return [DataWarning(template.format(named_sites(names)), names)]


def from_table(table: pd.DataFrame, return_periods: ArrayLike | None, family: str) -> AtSite:
    """Take the table's own quantiles if it has all that are wanted, or else fit ``family`` to its L-moments."""
    notes: list[BayesfloodWarning] = []
    table = recognise_sites(table, "sites table", notes).sort_values("site", ignore_index=True)
    flood_columns = _columns_by_period(table, "q")
    error_columns = _columns_by_period(table, "se")
    years = _record_lengths(table)
    lmoments = _lmoments(table) if has_lmoment_columns(table) else None
    if return_periods is None and flood_columns:
        return_periods = sorted(flood_columns)
    periods = sorted_periods(return_periods)

    given_sd = None
    fits = []
    lacking = [period for period in periods if period not in flood_columns]
    if not lacking:
        floods = _read_periods(table, flood_columns, periods)
        if set(periods) <= set(error_columns):
            given_sd = np.abs(_read_periods(table, error_columns, periods)) / np.maximum(floods, 1e-300)
    elif lmoments is not None:
        fits = _fits_to_lmoments(family, lmoments, years)
        floods = np.array([fit.quantile(periods) for fit in fits])
    else:
        raise DataError(
            f"The table has no column q{lacking[0]:g}, nor L-moments. It has: {some(flood_columns.values())}."
        )

    # A held-out target must never see these.
    hidden = [*flood_columns.values(), *error_columns.values()]
    if lmoments is not None:
        hidden += LMOMENT_COLUMNS
    return AtSite(
        table=table.drop(columns=hidden, errors="ignore"),
        periods=periods,
        floods=floods,
        years=years,
        lmoments=lmoments,
        given_sd=given_sd,
        fits=fits,
        notes=notes,
    )


def _columns_by_period(table: pd.DataFrame, prefix: str) -> dict[float, str]:
    """The names of columns such as ``q100``, ``Q_2.33`` or ``q50_m3s``, by their return periods."""
    found: dict[float, str] = {}
    for name in table:
        if match := re.fullmatch(rf"{prefix}_?(\d+(?:\.\d+)?)(?:[_ (].*)?", name, re.IGNORECASE):
            period = float(match[1])
            if period in found:
                raise DataError(f"The columns {found[period]} and {name} are both for T = {period:g}. Remove one.")
            found[period] = name
    return found


def _read_periods(table: pd.DataFrame, columns: dict[float, str], periods: np.ndarray) -> np.ndarray:
    return np.column_stack([numeric_column(table, columns[period]) for period in periods])


def _record_lengths(table: pd.DataFrame) -> np.ndarray:
    name = "n_years" if "n_years" in table else "n"
    if name not in table:
        raise DataError("The table of at-site estimates needs each record's length. Add a column n_years.")
    years = numeric_column(table, name)
    short = years < FEWEST_YEARS
    if short.any():
        sites = named_sites(table["site"][short])
        raise DataError(f"{name} is under {FEWEST_YEARS} at {sites}. Correct or remove the rows.")
    return years


def has_lmoment_columns(table: pd.DataFrame) -> bool:
    """Whether the table has ``mean, t, t_3, t_4``."""
    return set(LMOMENT_COLUMNS[:4]) <= set(table)


def _lmoments(table: pd.DataFrame) -> np.ndarray:
    missing = np.full(len(table), np.nan)
    return np.column_stack([numeric_column(table, name) if name in table else missing for name in LMOMENT_COLUMNS])


def _fits_to_lmoments(family: str, lmoments: np.ndarray, years: np.ndarray) -> list[Estimate]:
    """The floods are unknown, so each fit's sample is zeros: the bootstrap needs only its length."""
    parameters = fit_lmoments(family, lmoments)
    return [
        Estimate(family, "pwm", values, np.zeros(int(length)))
        for values, length in zip(parameters.T, years, strict=True)
    ]


def fit_lmoments(family: str, ratios: np.ndarray) -> np.ndarray:
    """The family's parameters (parameter, row) from rows of mean, L-CV, t3, ...; NaN where it has none."""
    standard_family, _ = standard_names(family, "pwm")
    entry = entry_for(standard_family)
    if entry.from_lmoments is None:
        raise ModelError(f"{family} is not fitted by the L-moments of flows. Choose gev, glo, gno or pearson3, say.")
    with np.errstate(all="ignore"):
        mean = ratios[:, 0]
        lscale = mean * ratios[:, 1]
        higher_ratios = ratios[:, 2 : len(entry.parameters)].T
        return np.array(entry.from_lmoments(mean, lscale, *higher_ratios))


def sorted_periods(return_periods: ArrayLike | None) -> np.ndarray:
    """The return periods, checked, rising and without repeats."""
    if return_periods is None:
        raise ModelError("Give the return periods, such as [10, 100].")
    return np.unique(checked_return_periods(return_periods))
