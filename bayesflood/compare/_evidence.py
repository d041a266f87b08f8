"""At-site and regional estimates, checked and on the scale of the comparison."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.errors import DataError, named_sites
from bayesflood.inference.variance_component import VarianceComponent

_FEWEST_SITES, _LEAST_CONTRAST = 7, 0.1


class Evidence:
    """``covariance`` is the sampling errors' matrix, or its diagonal, in units of ``scale``."""

    def __init__(self, at_site: Any, at_site_sd: Any, regional: Any, scale: Any, log: bool, correlation: Any) -> None:
        if not isinstance(regional, Mapping | pd.DataFrame) or not len(regional.keys()):
            raise DataError("regional must map each procedure's name to its estimates at the sites.")
        self._index = at_site.index if isinstance(at_site, pd.Series) else None
        self.sites = pd.RangeIndex(np.size(at_site)) if self._index is None else self._index
        if len(self.sites) < _FEWEST_SITES:
            raise DataError(f"A comparison needs {_FEWEST_SITES} or more sites; there are {len(self.sites)}.")
        self.names, self.log = [str(name) for name in regional], log
        self.at_site, sd = self._column("at_site", at_site, log), self._column("at_site_sd", at_site_sd, True)
        self.regional = np.array([self._column(f"The estimate of {name}", regional[name], log) for name in regional])
        self.scale = self._column("scale", 1.0 if scale is None else scale, True)
        if log:
            self.at_site, self.regional, sd = np.log(self.at_site), np.log(self.regional), sd / self.at_site
        sd = sd / self.scale
        self.covariance = sd**2
        if correlation is not None:
            matrix = np.asarray(correlation, dtype=float)
            square = (
                matrix.shape == sd.shape * 2 and np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
            )
            if not (square and np.linalg.eigvalsh(matrix)[0] > 0):
                raise DataError(f"correlation must be a positive definite correlation matrix of the {sd.size} sites.")
            self.covariance = matrix * np.outer(sd, sd)

    def _column(self, name: str, values: Any, positive: bool) -> np.ndarray:
        if isinstance(values, pd.Series) and self._index is not None:
            values = values.reindex(self._index)
        values = np.asarray(values, dtype=float)
        if values.shape not in ((), (len(self.sites),)):
            raise DataError(
                f"{name} needs one value for each of the {len(self.sites)} sites; its shape is {values.shape}."
            )
        values = np.broadcast_to(values, len(self.sites))
        if (bad := ~np.isfinite(values) | (positive & (values <= 0))).any():
            kind = "a positive" if positive else "a finite"
            raise DataError(
                f"{name} is not {kind} number at {named_sites(self.sites[bad])}. Correct it, or leave them out."
            )
        return values

    def component(self, design: np.ndarray, offset: np.ndarray | float = 0.0) -> VarianceComponent:
        return VarianceComponent(design / self.scale[:, None], (self.at_site - offset) / self.scale, self.covariance)

    def own_component(self, procedure: int, zero_bias: bool) -> VarianceComponent:
        """The truth as a line in one procedure's estimate, which is centred; or as that estimate itself."""
        estimates = self.regional[procedure]
        if zero_bias:
            return self.component(np.empty((estimates.size, 0)), estimates)
        if np.ptp(estimates) == 0:
            raise DataError(
                f"{self.names[procedure]} gives every site the same estimate, so it has no slope. Set zero_bias=True."
            )
        return self.component(np.column_stack([np.ones(estimates.size), estimates - estimates.mean()]))

    def joint_design(self) -> np.ndarray:
        """The intercept, and orthogonal combinations of the procedures' estimates: fewer than half the sites."""
        centred = (self.regional - self.regional.mean(axis=1, keepdims=True)).T
        _, sizes, axes = np.linalg.svd(centred / self.scale[:, None], full_matrices=False)
        # A held-out estimate holds a faint negative trace of the site's own floods. Contrasts that faint are left
        # out, or the regression would magnify them and take sampling error for truth.
        misfit = (self.at_site - self.regional) / self.scale
        least = _LEAST_CONTRAST * np.linalg.norm(misfit - misfit.mean(axis=1, keepdims=True), axis=1).min()
        kept = np.flatnonzero(sizes > max(least, 1e-6 * sizes[0]))[: (len(centred) - 4) // 2]
        return np.column_stack([np.ones(len(centred)), centred @ axes[kept].T / sizes[kept]])
