"""`SiteFit`, the result of `SiteModel.fit`: the draws, their diagnostics, their ArviZ form and their saved form.

Its tables and return levels come from the base classes, which ask it only for its frequency curves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.arviz_compat import to_idata
from bayesflood.atsite.bayes import _engines
from bayesflood.atsite.bayes._curves import curves_at
from bayesflood.atsite.bayes._density import Density, simulate_flows, values_of
from bayesflood.atsite.bayes._evidence import Evidence
from bayesflood.atsite.bayes._prior_draws import draw_prior, log_prior
from bayesflood.atsite.bayes._shape_checks import flat_prior_cut
from bayesflood.atsite.bayes.posterior import SitePosterior, by_observation, observed_groups
from bayesflood.data import Record
from bayesflood.distributions.family import get_family
from bayesflood.errors import BayesfloodWarning
from bayesflood.files import PathLike
from bayesflood.inference.settings import Settings
from bayesflood.inference.tasks import resolve_seed, stream
from bayesflood.internal import internal
from bayesflood.results import storage
from bayesflood.results.altered_curves import LowCurves
from bayesflood.results.curves import Curves, FamilyCurves
from bayesflood.results.tables import by_label

_PRIOR_DRAWS = 1000
_PRIOR_STREAM = 30


@internal("density", "covariates", "settings", "draws", "sample_stats", "to_saved", "from_saved")
@dataclass(frozen=True, eq=False, repr=False)
class SiteFit(SitePosterior):
    """The posterior of a `SiteModel`.

    Attributes
    ----------
    engine
        The engine that made the draws: ``"fast"``, ``"nuts"``, or ``"external"`` after ``from_idata``.
    """

    model: Any  # A SiteModel, whose module imports this one.
    engine: str
    warnings: tuple[BayesfloodWarning, ...]
    density: Density
    covariates: pd.DataFrame | None
    settings: Settings
    draws: xr.Dataset
    sample_stats: xr.Dataset | None

    @property
    def _evidences(self) -> list[Evidence]:
        return [self.density.evidence]

    def curves_in(self, years: pd.DataFrame | None) -> Curves:
        """With one row of covariates for each of ``years``; for None, at the record's mean terms."""
        return curves_at(self.density, self.draws, years)

    def parameters_in(self, years: pd.DataFrame | None) -> dict[str, np.ndarray]:
        """Each parameter's draws (chain, draw, 1): in the year, if there is one row; otherwise at the mean terms."""
        draws = by_label(self.draws)
        curves = self.curves_in(years)
        if isinstance(curves, LowCurves):
            curves = curves.negated
        if isinstance(curves, FamilyCurves):
            draws.update(zip(curves.family.parameters, curves.parameters, strict=True))
        return draws

    @property
    def seed(self) -> int:
        """The seed that repeats this fit, whether or not one was given."""
        return self.settings.seed

    @property
    def low_outlier_threshold(self) -> float:
        """The flow below which floods were censored; 0 if none was asked for or found."""
        return self.density.evidence.low_outlier_threshold

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The worst ``r_hat`` and ``ess_bulk`` among Q100 and the parameters."""
        rhat, ess = _engines.measure(self.density, self.draws)
        return pd.DataFrame({"site": self.sites, "r_hat": rhat, "ess_bulk": ess})

    def _prior_groups(self, seed: int | None = None) -> dict[str, xr.Dataset]:
        """``log_prior``; and given a seed, ``prior`` and ``prior_predictive``, unless the prior is flat."""
        groups = {"log_prior": log_prior(self.density, self.draws)}
        if seed is None:
            return groups
        rng = stream(seed, _PRIOR_STREAM)
        prior = draw_prior(self.density, self.draws, _PRIOR_DRAWS, rng)
        if prior is None:
            return groups
        with np.errstate(over="ignore"):
            flows = simulate_flows(self.density, values_of(prior), rng)
        return groups | {"prior": prior, "prior_predictive": by_observation(flows, prior)}

    def _groups(self, more: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """The draws, their log-likelihood and the data as ArviZ's groups, with some ``more``."""
        evidence = self.density.evidence
        about = {"inference_library": "bayesflood", "engine": self.engine, "family": self.density.family.description}
        loglik = self.density.likelihood.pointwise(values_of(self.draws))[:, evidence.row_of]
        groups = {
            "posterior": self.draws.assign_attrs(about),
            "log_likelihood": by_observation(loglik, self.draws),
            **observed_groups(evidence),
        }
        if self.sample_stats is not None:
            groups["sample_stats"] = self.sample_stats
        return groups | more

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them. With covariates, mu and sigma are at the record's mean terms."""
        return to_idata(self._groups(self._prior_groups()))

    def posterior_predictive(self, *, seed: int | None = None) -> Any:
        """Simulate a flood, not censored, for each year of evidence and each draw.

        Parameters
        ----------
        seed
            The same seed gives the same floods.

        Returns
        -------
        DataTree or InferenceData
            `idata`, which has ``log_likelihood`` and ``log_prior``, with ``posterior_predictive``; and with ``prior``
            and ``prior_predictive``, unless the prior is flat. The log prior is up to a constant.
        """
        seed = resolve_seed(seed)
        flows = by_observation(simulate_flows(self.density, values_of(self.draws), stream(seed)), self.draws)
        return to_idata(self._groups({**self._prior_groups(seed), "posterior_predictive": flows}))

    def save(self, path: PathLike) -> None:
        """Write the model, data, draws and warnings to one NetCDF file, which ``bf.load`` opens.

        Parameters
        ----------
        path
            The file to write, usually ending in ``.nc``.
        """
        storage.write(path, self.to_saved(), self.versions)

    def to_saved(self) -> storage.Saved:
        """All that `save` writes."""
        description = {
            "model": self.model.to_json(),
            "low_outlier_threshold": self.low_outlier_threshold,
            "shape_bounds": self.density.prior.shape_bounds,
            "engine": self.engine,
            "settings": vars(self.settings),
            "warnings": storage.warnings_to_json(self.warnings),
        }
        groups = {"posterior": self.draws, **storage.network_to_groups(self.record.to_network())}
        if self.covariates is not None:
            groups["covariates"] = storage.frame_to_dataset(self.covariates)
        if self.sample_stats is not None:
            groups["sample_stats"] = self.sample_stats
        return storage.Saved("SiteFit", description, groups)

    @classmethod
    def from_saved(cls, saved: storage.Saved, model: Any) -> SiteFit:
        """The inverse of `to_saved`, given the model that was saved with it."""
        about = saved.description
        groups = saved.groups
        record = Record.from_network(storage.network_from_groups(groups))
        covariates = storage.frame_from_dataset(groups["covariates"]) if "covariates" in groups else None
        # The saved threshold stands in for the test, so that the floods are those that the draws saw.
        as_fitted = replace(model, low_outliers=about["low_outlier_threshold"])
        evidence = Evidence(as_fitted, record, covariates)
        density = Density(evidence, shape_bounds=_saved_shape_bounds(about, evidence))
        notes = storage.warnings_from_json(about["warnings"])
        if "shape_bounds" not in about:
            # Such a file was written before a flat prior said where it was cut.
            notes = (*notes, *flat_prior_cut(density, groups["posterior"]))
        return cls(
            model=model,
            engine=about["engine"],
            warnings=notes,
            density=density,
            covariates=covariates,
            settings=Settings(**about["settings"]),
            draws=groups["posterior"][list(density.sizes)],
            sample_stats=groups.get("sample_stats"),
        )

    def summary_lines(self) -> list[str]:
        """The head of the printed form."""
        rhat, ess = _engines.measure(self.density, self.draws)
        return [
            f"<SiteFit: {self.model!r} at {self.record.site}, {len(self.density.evidence.floods)} years of evidence>",
            f"  {self.settings.chains * self.settings.draws} draws by the {self.engine} engine, seed {self.seed}",
            f"  R-hat at most {rhat:.3f}, ESS at least {ess:.0f}",
        ]


def _saved_shape_bounds(about: dict[str, Any], evidence: Evidence) -> tuple[float, float] | None:
    """The bounds under which the draws were made. In a file that names none, a flat prior had the default's."""
    if about.get("shape_bounds") is not None:
        low, high = about["shape_bounds"]
        return low, high
    usual = get_family(evidence.model.family).site_shape
    return usual.bounds if usual is not None and evidence.model.called_flat else None
