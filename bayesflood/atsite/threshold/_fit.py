"""`PeaksFit`, the result of `PeaksModel.fit`: the draws, their diagnostics, their ArviZ form and their saved form.

Its tables and return levels come from the base class, which asks it only for its frequency curves.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.arviz_compat import to_idata
from bayesflood.atsite.bayes import measure
from bayesflood.atsite.bayes.posterior import by_observation
from bayesflood.atsite.threshold._density import PARAMETERS, SHAPE_BOUNDS, Density
from bayesflood.atsite.threshold._pareto import PeaksCurves, excess_at, log_density, yearly_rate
from bayesflood.atsite.threshold._peaks import Peaks
from bayesflood.atsite.threshold.screening import too_even
from bayesflood.errors import BayesfloodWarning, ExtrapolationWarning, named_sites, some
from bayesflood.files import PathLike
from bayesflood.inference.settings import Settings
from bayesflood.inference.tasks import resolve_seed, stream
from bayesflood.internal import internal
from bayesflood.priors import Prior
from bayesflood.priors.saving import prior_from_json, prior_to_json
from bayesflood.results import FloodPosterior, storage
from bayesflood.results.posterior import Index

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# With more of its draws at the threshold than this, a flood's usual limits may be touched.
_MOST_UNDER_THRESHOLD = 0.01
# From this return period, a flood is seldom passed twice in a year, so it matters little how the peaks are spread.
_FREQUENT_BELOW = 5
_PRIOR_DRAWS = 1000


@internal("density", "settings", "draws", "sample_stats", "from_saved", "to_saved", "plotting_positions")
@dataclass(frozen=True, eq=False, repr=False)
class PeaksFit(FloodPosterior):
    """The posterior of a `PeaksModel`. Its floods and return periods are those of the annual maximum.

    Attributes
    ----------
    engine
        The engine that made the draws: ``"fast"``, ``"nuts"``, or ``"external"`` after ``from_idata``.
    """

    model: Any  # A PeaksModel, whose module imports this one.
    engine: str
    warnings: tuple[BayesfloodWarning, ...]
    density: Density
    settings: Settings
    draws: xr.Dataset
    sample_stats: xr.Dataset | None

    @property
    def peaks(self) -> Peaks:
        """The data."""
        return self.density.peaks

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter, the defaults included."""
        return dict(self.density.priors)

    @property
    def unit(self) -> str | None:  # type: ignore[override]
        """The unit of flow, if the data named one."""
        return self.peaks.unit

    @property
    def sites(self) -> list[str]:
        """The site's id, in a list."""
        return [self.peaks.site]

    @property
    def seed(self) -> int:
        """The seed that repeats this fit, whether or not one was given."""
        return self.settings.seed

    @cached_property
    def _curves(self) -> PeaksCurves:
        return self.density.curves(self.draws)

    def curves(self, sites: Index) -> PeaksCurves:
        """Those of the one site."""
        return self._curves

    def parameter_draws(self, sites: Index) -> dict[str, np.ndarray]:
        """The rate of peaks a year, and the scale and the shape of their excesses."""
        return {name: getattr(self._curves, name) for name in PARAMETERS}

    def years_of_evidence(self) -> float:
        """The record's length."""
        return self.peaks.record_length

    def doubts_at_low_end(self, *, periods: ArrayLike = (), flows: ArrayLike = ()) -> list[BayesfloodWarning]:
        """The warnings, not yet issued, for return periods and flows that are too frequent for the model."""
        threshold = self.peaks.threshold
        where = named_sites(self.sites)
        rates = self._curves.rate
        messages = []
        shares = {period: np.mean(rates < yearly_rate(1 / period)) for period in np.ravel(periods)}
        short = [period for period, share in shares.items() if share > _MOST_UNDER_THRESHOLD]
        if short:
            shortest_sound = -1 / np.expm1(-np.quantile(rates, _MOST_UNDER_THRESHOLD))
            messages.append(
                f"At {where}, the flood of T = {some(f'{period:g}' for period in short)} lies under the threshold, "
                f"{threshold:g}, in up to {100 * max(shares.values()):.0f} % of the posterior. Peaks say nothing of "
                f"such flows, so the threshold stands in for them, as an upper bound. Lower it, or keep to T above "
                f"{np.ceil(100 * shortest_sound) / 100:g}."
            )
        frequent = {period: np.median(self._curves.isf(1 / period)) for period in shares if period < _FREQUENT_BELOW}
        too_low = [period for period, flood in frequent.items() if too_even(self.peaks, period, float(flood))]
        if too_low:
            messages.append(
                f"At {where} the peaks come more evenly from year to year than the model assumes, so its flood of T = "
                f"{some(f'{period:g}' for period in too_low)} is too low. Take floods of T under {_FREQUENT_BELOW} "
                "from the annual maxima. Rarer ones suffer little."
            )
        low = np.unique([flow for flow in np.ravel(flows) if flow < threshold])
        if low.size:
            messages.append(
                f"At {where}, a flow of {some(f'{flow:g}' for flow in low)} is under the threshold, {threshold:g}. "
                "Peaks say nothing of such flows, so it is taken to be exceeded every year, as an upper bound. Lower "
                "the threshold."
            )
        return [ExtrapolationWarning(message, self.sites) for message in messages]

    def plotting_positions(self) -> pd.DataFrame:
        """As for a record. The i-th largest of n peaks is passed rate (i - 0.4) / (n + 0.2) times a year."""
        table = self.peaks.to_frame().sort_values("value", ascending=False, kind="stable", ignore_index=True)
        chance = -np.expm1(-self.peaks.rate * (np.arange(1, len(table) + 1) - 0.4) / (len(table) + 0.2))
        return table[["year", "value"]].assign(
            lower=np.nan, upper=np.nan, historical=False, exceedance_probability=chance, return_period=1 / chance
        )

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The worst ``r_hat`` and ``ess_bulk`` among Q100 and the parameters."""
        rhat, ess = measure(self.density, self.draws)
        return pd.DataFrame({"site": self.sites, "r_hat": rhat, "ess_bulk": ess})

    def _prior_groups(self, rng: np.random.Generator | None = None) -> dict[str, xr.Dataset]:
        """``log_prior``; and given a generator, ``prior`` and ``prior_predictive``."""
        priors = dict(self.density.free)
        if "xi" in priors:
            priors["xi"] = priors["xi"].cut(*SHAPE_BOUNDS)
        groups = {
            "log_prior": self.draws.copy(
                data={name: priors[name].log_density(self.draws[name].to_numpy()) for name in priors}
            )
        }
        if rng is None:
            return groups
        values = {
            name: prior.from_normal_score(rng.standard_normal((1, _PRIOR_DRAWS))) for name, prior in priors.items()
        }
        drawn = xr.Dataset(
            {name: (("chain", "draw"), array) for name, array in values.items()},
            {"chain": [0], "draw": np.arange(_PRIOR_DRAWS)},
        )
        return groups | {"prior": drawn, "prior_predictive": self._simulated(drawn, rng)}

    def _simulated(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        peaks = self.peaks
        curves = self.density.curves(draws)
        excesses = excess_at(rng.exponential(size=(*curves.xi.shape[:2], len(peaks))), curves.sigma, curves.xi)
        simulated = by_observation(peaks.threshold + excesses.reshape(-1, len(peaks)), draws)
        return simulated.assign(count=(("chain", "draw"), rng.poisson(curves.rate[..., 0] * peaks.record_length)))

    def _groups(self, more: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """The draws, their log-likelihood and the data as ArviZ's groups, with some ``more``."""
        peaks = self.peaks
        about = {"inference_library": "bayesflood", "engine": self.engine, "threshold": peaks.threshold}
        loglik = log_density(peaks.excesses, self._curves.sigma, self._curves.xi).reshape(-1, len(peaks))
        observed = {"flow": ("observation", peaks.values), "count": len(peaks)}
        groups = {
            "posterior": self.draws.assign_attrs(about),
            "log_likelihood": by_observation(loglik, self.draws),
            "observed_data": xr.Dataset(observed, {"observation": np.arange(len(peaks))}),
        }
        if self.sample_stats is not None:
            groups["sample_stats"] = self.sample_stats
        return groups | more

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them. The log-likelihood is that of each peak's size."""
        return to_idata(self._groups(self._prior_groups()))

    def posterior_predictive(self, *, seed: int | None = None) -> Any:
        """Simulate, for each draw, a ``flow`` for each peak and the ``count`` of peaks in a record as long.

        Parameters
        ----------
        seed
            The same seed gives the same peaks.

        Returns
        -------
        DataTree or InferenceData
            `idata`, with the groups ``posterior_predictive``, ``prior`` and ``prior_predictive``.
        """
        rng = stream(resolve_seed(seed))
        simulated = self._simulated(self.draws, rng)
        return to_idata(self._groups({**self._prior_groups(rng), "posterior_predictive": simulated}))

    def save(self, path: PathLike) -> None:
        """Write the model, peaks, draws and warnings to one NetCDF file, which ``bf.load`` opens.

        Parameters
        ----------
        path
            The file to write, usually ending in ``.nc``.
        """
        storage.write(path, self.to_saved(), self.versions)

    def to_saved(self) -> storage.Saved:
        """All that `save` writes."""
        description = {
            # The defaults are stored too, so that new ones cannot change the file's meaning.
            "priors": {name: prior_to_json(prior) for name, prior in self.density.priors.items()},
            "set_by_analyst": list(self.model.priors),
            "engine": self.engine,
            "settings": vars(self.settings),
            "warnings": storage.warnings_to_json(self.warnings),
        }
        groups = {"posterior": self.draws, **self.peaks.to_groups()}
        if self.sample_stats is not None:
            groups["sample_stats"] = self.sample_stats
        return storage.Saved("PeaksFit", description, groups)

    @classmethod
    def from_saved(cls, saved: storage.Saved, model_class: Any) -> PeaksFit:
        """The inverse of `to_saved`."""
        about = saved.description
        priors = {name: prior_from_json(entry) for name, entry in about["priors"].items()}
        density = Density(Peaks.from_groups(saved.groups), priors)
        return cls(
            model=model_class(priors={name: priors[name] for name in about["set_by_analyst"]}),
            engine=about["engine"],
            warnings=storage.warnings_from_json(about["warnings"]),
            density=density,
            settings=Settings(**about["settings"]),
            draws=saved.groups["posterior"],
            sample_stats=saved.groups.get("sample_stats"),
        )

    def summary_lines(self) -> list[str]:
        """The head of the printed form."""
        peaks = self.peaks
        checks = self.diagnostics.iloc[0]
        return [
            f"<PeaksFit: {self.model!r} at {peaks.site}, {len(peaks)} peaks over {peaks.threshold:g} in "
            f"{peaks.record_length:.1f} years>",
            f"  {self.settings.chains * self.settings.draws} draws by the {self.engine} engine, seed {self.seed}",
            f"  R-hat at most {checks['r_hat']:.3f}, ESS at least {checks['ess_bulk']:.0f}",
            "  The T-year flood has the chance 1 / T of being exceeded in a year.",
        ]
