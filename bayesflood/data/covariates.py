"""Yearly covariates, such as an index of El Niño: the check of their table, and their values beside the floods."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesflood.data.checks import Table
from bayesflood.data.classes import refuse_classes
from bayesflood.data.gate.codes import codes_among
from bayesflood.errors import DataError, some, unknown


def by_year(covariates: pd.DataFrame) -> pd.DataFrame:
    """A user's table, which has ``year`` as a column or as its index, checked and indexed by year."""
    if isinstance(covariates, pd.DataFrame) and covariates.index.name == "year":
        covariates = covariates.reset_index(drop="year" in covariates)
    table = Table(covariates, "covariates")
    table.require(["year"])
    years = table.years("year")
    table.refuse(years.duplicated() | years.isna(), lambda _: "the year is blank or repeated", "Keep one row a year.")
    return table.frame.set_index("year")


def in_years(table: pd.DataFrame, years: pd.Series, columns: Iterable[str]) -> pd.DataFrame:
    """These columns of a table indexed by year, as numbers beside each of ``years``. ``year`` may be among them."""
    aligned = pd.DataFrame(index=years.index)
    for name in columns:
        if name != "year" and name not in table:
            raise DataError(unknown("covariate", name, ["year", *table.columns]) + " Pass a table as covariates=.")
        if name != "year":
            refuse_classes(table[name], name)
        aligned[name] = years if name == "year" else pd.to_numeric(years.map(table[name]), errors="coerce")
        lacking = ~np.isfinite(aligned[name].astype(float))
        if lacking.any():
            raise DataError(
                f"{name} is missing, or not a number, in {some(years[lacking].astype(int))}. Give it as "
                "covariates= for every year of evidence, those under a perception threshold included."
            )
        coded = codes_among(aligned[name].to_numpy(dtype=float))
        if coded.any():
            raise DataError(
                f"{name} is {aligned[name][coded].iloc[0]:g} in {some(years[coded].astype(int))}, which looks like a "
                "code for a gap. Give its true value, or leave out the floods of those years."
            )
    return aligned
