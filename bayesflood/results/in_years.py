"""What ``at`` returns: a posterior whose floods change over time, held to named years."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesflood.errors import BayesfloodWarning
from bayesflood.results.call import Call
from bayesflood.results.curves import Curves
from bayesflood.results.posterior import FloodPosterior, Index, Lineage


@dataclass(frozen=True, eq=False, repr=False)
class InYears(FloodPosterior):
    """The sites of another posterior, with the curves and parameters of those years."""

    _whole: FloodPosterior
    _curves: Callable[[Index], Curves]
    _parameters: Callable[[Index], dict[str, np.ndarray]]
    _call: Call
    unit: str | None
    warnings: tuple[BayesfloodWarning, ...]

    @property
    def sites(self) -> list[str]:
        """Those of the whole."""
        return self._whole.sites

    def curves(self, sites: Index) -> Curves:
        """For several years, the steady curves with the same risk over them."""
        return self._curves(sites)

    def parameter_draws(self, sites: Index) -> dict[str, np.ndarray]:
        """In the year, if there is one; otherwise at the mean terms."""
        return self._parameters(sites)

    def places(self) -> pd.DataFrame | None:
        """Those of the whole."""
        return self._whole.places()

    def lineage(self) -> Lineage:
        """That of the whole, and then the call of ``at``."""
        fit, calls = self._whole.lineage()
        return fit, (*calls, self._call)
