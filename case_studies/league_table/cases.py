"""The two large networks of the league table, with their folds and their entries."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import bayesflood as bf
from benchmarks import common, descriptors

PERIODS = [2, 100]
VARIANTS = ["local_cp", "local_gls", "additive_cp", "additive_gls", "spline_gam_gls"]
# These are run again on every descriptor, as `descriptors="all"` is.
ON_ALL_DESCRIPTORS = ["ols", "spline_gam", "neural_network", "tree_ensemble"]


@dataclass(frozen=True)
class Case:
    """A network that comes with its own ten folds, and with others' predictions of the median flood in them."""

    name: str
    formula: str
    note: str = ""

    def _table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(common.local_data(f"{self.name}/{name}.csv"), dtype={"site": str})

    @cached_property
    def gauges(self) -> bf.regional.Gauges:
        # Without their codes, the few bounded peaks count at their values, as in the baselines, and no gauge is lost.
        network = bf.Network.from_frames(self._table("maxima")[["site", "year", "value"]], self._table("sites"))
        return bf.regional.Gauges(network, PERIODS, shortest=5)

    @cached_property
    def baselines(self) -> pd.DataFrame:
        return self._table("baselines").set_index("site").loc[self.gauges.quantiles.index]

    def folds(self) -> dict[str, int]:
        return self.baselines["fold"].to_dict()

    def published_medians(self) -> dict[str, pd.Series]:
        return {label: np.exp(self.baselines[column]) for column, label in descriptors.BASELINES[self.name].items()}

    def all_terms(self) -> str:
        """Every numeric column without a gap, in logs if it is always positive. The area is first."""
        numbers = self.gauges.sites.select_dtypes("number").dropna(axis="columns")
        others = numbers.columns.drop(["area", "lon", "lat", "x", "y"], errors="ignore")
        terms = [f"log({name})" if (numbers[name] > 0).all() else name for name in others]
        return " + ".join(["log(area)", *terms, "lon", "lat"])

    def entries(self) -> dict[str, Any]:
        on_all = bf.regional.default_procedures(self.all_terms(), names=ON_ALL_DESCRIPTORS)
        return {
            **bf.regional.default_procedures(self.formula),
            **bf.regional.default_procedures(self.formula, names=VARIANTS),
            **{f"{name}_all": procedure for name, procedure in on_all.items()},
            "descriptors_all": bf.RegionalModel(descriptors="all"),
        }


CASES = [
    Case(
        "uk_nrfa14",
        "log(area) + I(1000 / saar9120) + log(farl2015) + I(bfihost19_scaled**2) + log1p(urbext2015)",
        "The formula follows FEH 2025, whose terms and coefficients were chosen on these gauges.",
    ),
    Case("us_plains", common.FORMULAS["us_plains"]),
]
