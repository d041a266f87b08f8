"""A fitted site model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesflood._arviz import to_idata
from bayesflood._files import PathLike
from bayesflood.atsite.bayes import _engines
from bayesflood.atsite.bayes._curves import curves_at
from bayesflood.atsite.bayes._density import Density, simulate_flows, values_of
from bayesflood.atsite.bayes._evidence import Evidence
from bayesflood.atsite.bayes._model import SiteModel
from bayesflood.atsite.bayes._posterior import SitePosterior, by_observation, observed_groups
from bayesflood.data import Record
from bayesflood.errors import BayesfloodWarning
from bayesflood.inference.settings import Settings
from bayesflood.inference.tasks import resolve_seed, stream
from bayesflood.results import _storage

if TYPE_CHECKING:
    from bayesflood.results._curves import Curves


@dataclass(frozen=True, eq=False, repr=False)
class SiteFit(SitePosterior):
    """The posterior of a `SiteModel`.

    Attributes
    ----------
    engine
        The engine that made the draws: ``"fast"`` or ``"nuts"``.
    """

    model: SiteModel
    engine: str
    warnings: tuple[BayesfloodWarning, ...]
    _density: Density
    _covariates: pd.DataFrame | None
    _settings: Settings
    _posterior: xr.Dataset
    _sample_stats: xr.Dataset | None

    @property
    def _evidences(self) -> list[Evidence]:
        return [self._density.evidence]

    def _curves_in(self, years: pd.DataFrame | None) -> Curves:
        return curves_at(self._density, self._posterior, years)

    @property
    def seed(self) -> int:
        """The seed that repeats this fit, whether or not one was given."""
        return self._settings.seed

    @property
    def low_outlier_threshold(self) -> float:
        """The flow below which floods were censored; 0 if none was asked for or found."""
        return self._density.evidence.low_outlier_threshold

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The worst ``r_hat`` and ``ess_bulk`` among Q100 and the parameters."""
        return pd.DataFrame(
            [(*self.sites, *_engines.measure(self._density, self._posterior))], columns=["site", "r_hat", "ess_bulk"]
        )

    def _groups(self) -> dict[str, xr.Dataset]:
        evidence = self._density.evidence
        about = {"inference_library": "bayesflood", "engine": self.engine, "family": self._density.family.description}
        loglik = self._density.likelihood.pointwise(values_of(self._posterior))[:, evidence.row_of]
        groups = {
            "posterior": self._posterior.assign_attrs(about),
            "log_likelihood": by_observation(loglik, self._posterior),
        }
        return (
            groups
            | observed_groups(evidence)
            | ({} if self._sample_stats is None else {"sample_stats": self._sample_stats})
        )

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them. With covariates, mu and sigma are at the record's mean terms."""
        return to_idata(self._groups())

    def posterior_predictive(self, *, seed: int | None = None) -> Any:
        """`idata` with a ``posterior_predictive`` group: a simulated flood, not censored, for each year and draw."""
        flows = simulate_flows(self._density, values_of(self._posterior), stream(resolve_seed(seed)))
        return to_idata(self._groups() | {"posterior_predictive": by_observation(flows, self._posterior)})

    def save(self, path: PathLike) -> None:
        """Write the model, data, draws and warnings to one NetCDF file, which ``bf.load`` opens."""
        _storage.write(path, self._to_saved(), self._versions)

    def _to_saved(self) -> _storage.Saved:
        description = {
            "model": self.model._to_json(),
            "low_outlier_threshold": self.low_outlier_threshold,
            "engine": self.engine,
            "settings": vars(self._settings),
            "warnings": _storage.warnings_to_json(self.warnings),
        }
        groups = {"posterior": self._posterior, **_storage.network_to_groups(self.record.to_network())}
        if self._covariates is not None:
            groups["covariates"] = _storage.frame_to_dataset(self._covariates)
        if self._sample_stats is not None:
            groups["sample_stats"] = self._sample_stats
        return _storage.Saved("SiteFit", description, groups)

    @classmethod
    def _from_saved(cls, saved: _storage.Saved) -> SiteFit:
        about, groups = saved.description, saved.groups
        model, record = SiteModel._from_json(about["model"]), Record._of(_storage.network_from_groups(groups))
        covariates = _storage.frame_from_dataset(groups["covariates"]) if "covariates" in groups else None
        density = Density(Evidence(replace(model, low_outliers=about["low_outlier_threshold"]), record, covariates))
        notes, settings = _storage.warnings_from_json(about["warnings"]), Settings(**about["settings"])
        posterior = groups["posterior"][list(density.sizes)]
        return cls(model, about["engine"], notes, density, covariates, settings, posterior, groups.get("sample_stats"))

    def _summary(self) -> list[str]:
        rhat, ess = _engines.measure(self._density, self._posterior)
        return [
            f"<SiteFit: {self.model!r} at {self.record.site}, {len(self._density.evidence.floods)} years of evidence>",
            f"  {self._settings.chains * self._settings.draws} draws by the {self.engine} engine, seed {self.seed}",
            f"  R-hat at most {rhat:.3f}, ESS at least {ess:.0f}",
        ]
