"""A table of results as the attributes of a layer: one row for each site, with its unit and its warnings."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.errors import BayesfloodWarning, DataError, named_sites

# The columns that tell one site's rows apart, when they come straight after ``site``, and the prefix that each gives.
_PREFIXES = {
    "return_period": "q",
    "flow": "flow",
    "parameter": "",
    "option": "",
    "year": "y",
    "years": "years",
    "alpha": "alpha",
    "r": "r",
    "damage_factor": "damage",
    "discount_rate": "rate",
}


def attributes(table: pd.DataFrame, notes: Iterable[BayesfloodWarning]) -> pd.DataFrame:
    """``site``; a column such as ``q100_median`` for each value; any ``unit`` and ``prob``; and the warnings."""
    if "site" in table.index.names and "site" not in table:
        table = table.reset_index()
    if "site" not in table or table.empty:
        raise DataError("A map needs a table with the column 'site' and some rows, such as that of fit.table.")
    wide = _by_site(table.assign(site=table["site"].astype(str)).reset_index(drop=True))
    for name in ("unit", "prob"):
        if table.attrs.get(name) is not None:
            wide[name] = table.attrs[name]
    lines = _warnings_by_site(list(wide["site"]), notes, table.attrs.get("warnings", []))
    return wide.assign(warning_count=[len(each) for each in lines], warnings=["\n".join(each) for each in lines])


def _by_site(table: pd.DataFrame) -> pd.DataFrame:
    others = [str(name) for name in table if name != "site"]
    keys = list(itertools.takewhile(_PREFIXES.__contains__, others))
    if "option" in others and "option" not in keys:
        keys.append("option")
    if not table["site"].duplicated().any():
        # One flow for each site is a value like any other.
        keys = [key for key in keys if key in ("return_period", "parameter") and table[key].nunique() == 1]
    repeated = table.duplicated(["site", *keys])
    if repeated.any():
        raise DataError(
            f"The table has several rows for {named_sites(table['site'][repeated])}, and a map has one feature for "
            f"each site. Keep one row, or put what tells them apart after 'site': {', '.join(_PREFIXES)}."
        )
    sites = pd.Index(table["site"].unique(), name="site")
    if not keys:
        return table.set_index("site").reset_index()
    parts = []
    for labels, rows in table.groupby(keys, sort=False, dropna=False):
        prefix = "_".join(_PREFIXES[key] + _word(label) for key, label in zip(keys, labels, strict=True))
        parts.append(rows.drop(columns=keys).set_index("site").reindex(sites).add_prefix(f"{prefix}_"))
    wide = pd.concat(parts, axis=1).reset_index()
    clashing = wide.columns[wide.columns.str.lower().duplicated()]
    if len(clashing):
        raise DataError(f"Two rows of the table would both give the column {clashing[0]}. Rename or remove one.")
    return wide


def _word(label: Any) -> str:
    """A label as part of a name that needs no quotes in a GIS: 2.33 is ``2p33``."""
    if isinstance(label, int | float | np.number):
        digits = np.format_float_positional(float(label), precision=6, trim="-")
        return digits.replace(".", "p").replace("-", "minus")
    return re.sub(r"\W+", "_", str(label)).strip("_")


def _warnings_by_site(sites: list[str], notes: Iterable[BayesfloodWarning], of_table: list[str]) -> list[list[str]]:
    """A warning that names sites goes to those, and any other to all. One of the table's own is kept as text alone."""
    concerned: dict[str, set[str]] = {}
    for note in notes:
        concerned.setdefault(f"{type(note).__name__}: {note}", set()).update(note.sites)
    for line in of_table:
        concerned.setdefault(line, _sites_named_in(line, sites))
    return [[line for line, named in concerned.items() if not named or site in named] for site in sites]


def _sites_named_in(line: str, sites: list[str]) -> set[str]:
    """Every site whose id stands in a message that lists some. In any doubt it is none, and the line goes to all."""
    present = [site for site in sites if site in line and re.search(rf"(?<!\w){re.escape(site)}(?!\w)", line)]
    lists_some = any(re.search(rf"\bsites? {re.escape(site)}(?!\w)", line) for site in present)
    lists_all = not re.search(r" and \d+ more", line)
    return set(present) if lists_some and lists_all else set()
