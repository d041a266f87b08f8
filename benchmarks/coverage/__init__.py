"""Whether each interval, risk and standard error holds what it claims, on data simulated from a known truth.

Each module has ``rows(repeats)``, whose figures are in per cent. `_tally.py` counts the trials.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from benchmarks import common
from benchmarks.coverage import (
    bulletin17c,
    classical,
    max_stable,
    nonparametric,
    policies,
    regional,
    regional_model,
    site_model,
)

SECTIONS = [
    ("Classical estimators", classical, 150),
    ("Bulletin 17C", bulletin17c, 300),
    ("Kernel estimators and screening", nonparametric, 500),
    ("Bayesian fits at one site, and their risks", site_model, 100),
    ("The regional model", regional_model, 20),
    ("Regional procedures and their comparison", regional, 100),
    ("Max-stable models", max_stable, 80),
    ("Policies", policies, 300),
]
TOLERANCE = 4
MOSTLY = 80
COLUMNS = ["function", "setting", "nominal", "achieved", "below", "above", "warned", "trials"]
ABOUT = f"""Simulated data. Target: `achieved` is within {TOLERANCE} points of `nominal`, or the function warns.

- For an interval, `achieved` is how often it held the truth, and `below` and `above` say where the truth lay otherwise.
  A standard error is judged by the estimate ± 1.645 errors.
- For a risk or a test, `nominal` is the mean stated probability and `achieved` the true one.
- `warned` is how often a warning cast doubt on the result. All are in per cent.
- The verdict is "within"; "warns", if {MOSTLY} % of the trials did; "unclear", if the miss beyond {TOLERANCE} points is
  under two standard errors of the simulation; or else "too wide" or "misses".

A predictive risk under the default prior is right on average over rivers, and not for each tail: see
[the manual](../../docs/at-site.md#bayesian-fits). Its rows for the light and heavy tails show by how much, and those
with `xi` from -0.15 to 0.3, where each trial has its own tail, give the average.

A setting with more trials than its neighbours was in doubt with the usual number, and has fresh random numbers.

Bootstraps and posteriors have fewer draws here than by default. Longer benchmarks cover
[the regional model's tables](calibration.md), [those under shared storms](storms.md) and
[the ABC parameters](abc_calibration.md)."""


def verdict(row: dict[str, Any]) -> str:
    excess = abs(row["achieved"] - row["nominal"]) - TOLERANCE
    if round(excess, 1) <= 0:
        return "within"
    if row["warned"] >= MOSTLY:
        return "warns"
    if excess < 2 * np.sqrt(row["nominal"] * (100 - row["nominal"]) / row["trials"]):
        return "unclear"
    is_interval = not pd.isna(row["below"])
    return "too wide" if is_interval and row["achieved"] > row["nominal"] else "misses"


def judged(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=COLUMNS).round(1).assign(verdict=[verdict(row) for row in rows])


def main() -> None:
    tables = {title: judged(module.rows(repeats)) for title, module, repeats in SECTIONS}
    counts = pd.DataFrame({title: table["verdict"].value_counts() for title, table in tables.items()}).T
    parts: list[str | pd.DataFrame] = [ABOUT, counts.fillna(0).astype(int).rename_axis("rows of").reset_index()]
    for title, table in tables.items():
        parts += [f"## {title}", table]
    common.record("coverage", "Coverage of intervals, risks and errors", *parts)
