"""A fitted regional model: the last step from network to result.

`fit_from_run` makes a `RegionalFit` of an engine's run. Its tables of floods come from `FloodPosterior`, and its
checks from `_checkable.py`. Its other calls hand the layout and the draws to `ungauged.py`, `_changing.py` and
`_saving.py`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.data import Network, Record
from bayesflood.data.readers import sites_to_predict
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, ModelError, emit, named_sites
from bayesflood.files import PathLike
from bayesflood.hierarchical import _low_outliers, _saving, labels, ungauged
from bayesflood.hierarchical._changing import Changing, prediction_of
from bayesflood.hierarchical._checkable import Checkable
from bayesflood.hierarchical._completion import complete
from bayesflood.hierarchical._explainable import Explainable
from bayesflood.hierarchical._run import MOST_SITE_DRAWS, Run
from bayesflood.hierarchical._specification import Specification
from bayesflood.hierarchical.layout import Layout
from bayesflood.hierarchical.skew import SkewStudy
from bayesflood.inference.conditioning import JOINT_UP_TO
from bayesflood.inference.settings import Settings
from bayesflood.inference.tasks import Executor, resolve_seed
from bayesflood.internal import internal
from bayesflood.priors import Prior, Regional
from bayesflood.results import FloodPosterior, Prediction, storage, tables
from bayesflood.results.call import Call
from bayesflood.results.curves import Curves, FamilyCurves
from bayesflood.results.posterior import Index
from bayesflood.results.trend import Trend

# A joint draw factorises a matrix of this size for each state of the hyperparameters.
_MOST_JOINT_TARGETS = 5000


@internal("layout", "settings", "draws", "sample_stats", "describe_storms", "from_saved")
@dataclass(frozen=True, eq=False, repr=False)
class RegionalFit(Checkable, Explainable, SkewStudy, FloodPosterior):
    """The posterior of a `RegionalModel` at every site of a network, as `RegionalModel.fit` returns it.

    Attributes
    ----------
    model
        The model as it was given.
    engine
        The engine that made the draws: ``"fast"``, ``"nuts"``, or ``"external"`` after ``from_idata``.
    """

    model: Any  # A RegionalModel, whose module imports this one.
    engine: str
    warnings: tuple[BayesfloodWarning, ...]
    layout: Layout
    settings: Settings
    draws: xr.Dataset
    sample_stats: xr.Dataset | None
    _diagnostics: xr.Dataset

    @property
    def network(self) -> Network:
        """The data."""
        return self.layout.network

    @property
    def unit(self) -> str | None:  # type: ignore[override]
        """The unit of flow, if the data named one."""
        return self.network.unit

    @cached_property
    def sites(self) -> list[str]:
        """The site ids, gauged or not, in the order of every result."""
        return list(self.layout.site_ids)

    @property
    def seed(self) -> int:
        """The seed that repeats this fit, whether or not one was given."""
        return self.settings.seed

    @property
    def priors(self) -> dict[str, Prior]:
        """Every prior that the fit used, by name."""
        return dict(self.layout.priors)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """``r_hat`` and ``ess_bulk`` of each gauge's Q100.

        The fast engine compares log Q100 with the exact likelihood: the ``median_shift`` in posterior SDs,
        the ``width_ratio`` of the 90 % interval, the ``efficiency`` of the importance weights behind those two,
        and the share of draws ``repaired`` because they excluded an observed flood. A gauge that looked doubtful was
        ``redrawn`` from its exact likelihood, and its figures are the errors that this removed.
        """
        return self._diagnostics.drop_dims("parameter").to_dataframe().reset_index()

    @property
    def low_outliers(self) -> pd.DataFrame:
        """The gauges at which small floods were censored.

        Each has its ``threshold``, and how many of its ``floods`` that ``censored``.
        """
        return self.layout.low_outliers.copy()

    def regional_parameters(self, prob: float = 0.9) -> pd.DataFrame:
        """The parameters that all the sites share: the regressions, and the sizes and ranges of the random parts.

        They describe the log index flood (``location``), the log relative spread (``scale``) and the link of the shape.
        An intercept is at the gauges' mean terms, and a coefficient is per unit of its term. With a trend, the
        regional slope is such as ``trend_year_mean``: the mean of the gauges' own slopes.

        Parameters
        ----------
        prob
            The probability between ``lower`` and ``upper``.

        Returns
        -------
        DataFrame
            ``parameter, median, lower, upper``. Each site's own are in `parameters`.
        """
        shared = tables.by_label(self.draws.drop_dims("site"))
        table = tables.parameters(shared, ["all"], prob).drop(columns="site")
        table.attrs = {**self.table_attrs(), "prob": prob}
        return table

    def record_at(self, site: str) -> Record | None:
        """A gauge's floods, or None at an ungauged site."""
        return None if site in set(self.layout.ungauged["site"]) else self.network[site]

    def years_of_evidence(self) -> float:
        """The years of all the gauges together, since each site draws on them all."""
        return len(self.layout.floods)

    def places(self) -> pd.DataFrame:
        """The network's sites table."""
        return self.network.sites

    @property
    def _changing(self) -> Changing | None:
        return None if self.layout.trend is None else Changing(self, self.layout.trend, self.draws)

    def trend(self) -> Trend | None:
        """The covariates of the gauges' years, if the model has a trend."""
        return None if self._changing is None else self._changing.trend()

    def parameter_draws(self, sites: Index) -> dict[str, np.ndarray]:
        """The family's, and then any slopes."""
        return super().parameter_draws(sites) if self._changing is None else self._changing.parameter_draws(sites)

    def curves(self, sites: Index) -> Curves:
        """The family at the linked draws of these sites."""
        if self._changing is not None:
            return self._changing.curves(sites)
        link = self.layout.link
        latent = [values[..., sites] for values in labels.latent_of(self.layout, self.draws)]
        return FamilyCurves(link.family, link.natural(*latent))

    def predict(
        self,
        sites: pd.DataFrame | PathLike,
        *,
        seed: int | None = None,
        draws: int | None = None,
        joint: bool | None = None,
        executor: Executor = None,
    ) -> Prediction:
        """The posterior at ungauged sites, in the order given.

        Every site is taken as new, with a nugget of its own, even where it stands on a gauge.

        Parameters
        ----------
        sites
            A table or file with ``site``, and the coordinates and descriptors that the model uses.
        seed
            By default the fit's own, so that a saved fit always predicts the same.
        draws
            Thin each chain to this many draws, for speed and memory.
        joint
            Whether the new sites are drawn with their correlation, which sums and differences over sites need.
            By default they are up to 200 sites. Each site's own posterior is the same either way.
        executor
            A ``concurrent.futures.Executor`` or Dask client for the groups of sites. It does not change the result.

        Returns
        -------
        Prediction
            It answers the same calls as a fit, and warns of the sites that lie beyond the gauges.
        """
        gate_notes: list[BayesfloodWarning] = []
        table = sites_to_predict(sites, self.network.sites, kept=gate_notes)
        posterior = self._thinned(draws)
        if joint is None:
            joint = len(table) <= JOINT_UP_TO
        _check_prediction_size(labels.draw_count(posterior), len(table), joint)
        seed = self.seed if seed is None else resolve_seed(seed)

        # The sites are drawn in sorted order, so that the order of the rows cannot change a result.
        ordered = table.sort_values("site", ignore_index=True)
        latent = ungauged.draw_latent(self.layout, posterior, ordered, joint=joint, seed=seed, executor=executor)
        if not table["site"].is_monotonic_increasing:
            latent = latent.sel(site=table["site"].tolist())

        notes = [*ungauged.doubts(self.layout, self.draws, table), *_gauges_among(self.layout, table)]
        emit(notes)
        call = Call("predict", (table,), {"seed": seed, "draws": draws, "joint": joint})
        return prediction_of(
            self.layout,
            latent,
            warnings=(*self.warnings, *gate_notes, *notes),
            _targets=table,
            _origin=(self, (call,)),
        )

    def site_prior(self, site: str | pd.DataFrame, *, seed: int | None = None) -> Regional:
        """What the other gauges say of one site, as a prior for a `SiteModel` of the same family.

        Parameters
        ----------
        site
            The id of a site of the network, or a one-row table as for `predict`. For a gauge the model is refitted
            without it, so that its floods are not counted twice.
        seed
            By default the fit's own.

        Returns
        -------
        priors.Regional
            The normal distribution with the mean and covariance of the site's predicted latent parameters.
        """
        if self.layout.trend is not None:
            raise ModelError(
                "A SiteModel's prior has no slopes. Take it from a fit with no trend, or use this fit's table."
            )
        fit, table = self._apart_from(site)
        seed = self.seed if seed is None else resolve_seed(seed)
        latent = ungauged.draw_latent(fit.layout, fit.draws, table, joint=False, seed=seed)
        emit(ungauged.doubts(fit.layout, fit.draws, table))
        if ungauged.lacking_their_class(fit.layout, table).any():
            emit(ungauged.note_on_lacking_class(fit.layout, table["site"].tolist()))
        draws = latent.to_dataarray().to_numpy().reshape(len(latent.data_vars), -1)
        return Regional(self.model.family, draws.mean(axis=1).tolist(), np.cov(draws).tolist(), self.unit)

    def _apart_from(self, site: str | pd.DataFrame) -> tuple[RegionalFit, pd.DataFrame]:
        """A fit that has not seen the site's floods, and the site's row."""
        if isinstance(site, pd.DataFrame):
            table = sites_to_predict(site, self.network.sites)
        else:
            table = self.network.select([site]).sites
        if len(table) != 1:
            raise DataError(f"A prior is for one site, and the table has {len(table)}. Select one row.")
        name = table["site"].iloc[0]
        fit = self
        if name in set(self.layout.gauges["site"]):
            fit = self.model.fit_quietly(self.network.drop(name), "auto", self.settings, classes=self.layout.classes)
            emit(note for note in fit.warnings if not isinstance(note, DataWarning))
        return fit, table

    def save(self, path: PathLike) -> None:
        """Write the model, data, draws and warnings to one NetCDF file, which ``bf.load`` opens.

        Parameters
        ----------
        path
            The file. One that exists is replaced only once the new one is complete.
        """
        storage.write(path, self._to_saved(), self.versions)

    def _to_saved(self) -> storage.Saved:
        return _saving.to_saved(self, self._diagnostics)

    @classmethod
    def from_saved(cls, saved: storage.Saved, model: Any) -> RegionalFit:
        """The fit that `save` wrote."""
        return cls(model=model, **_saving.fields_of(saved))

    def summary_lines(self) -> list[str]:
        """The model, the run, and what was done about low outliers and shared storms."""
        checks = self._diagnostics
        return [
            f"<RegionalFit: {self.model!r} at {len(self.sites)} sites>",
            f"  {labels.draw_count(self.draws)} draws by the {self.engine} engine, seed {self.seed}",
            f"  Q100: R-hat at most {checks['r_hat'].max():.3f}, ESS at least {checks['ess_bulk'].min():.0f}",
            f"  Low outliers: {_low_outliers.describe(self.layout.low_outliers)}",
            f"  Shared storms: {self.describe_storms()}",
            *self._trend_lines(),
            *([] if self.layout.chosen is None else self.layout.chosen.summary_lines()),
        ]

    def _trend_lines(self) -> list[str]:
        lines = []
        for name in self.layout.slopes:
            lower, median, upper = np.quantile(self.draws[f"{name}_mean"], [0.05, 0.5, 0.95])
            lines.append(f"  {name}, the gauges' mean slope: {median:.3g} (90 % interval {lower:.3g} to {upper:.3g})")
        return lines

    def describe_storms(self) -> str:
        """How shared storms were treated, in words for the summary and the report."""
        if self.model.copula:
            return "in the likelihood, by a Gaussian copula"
        storms = self.layout.storms
        if storms is None:
            return "not allowed for"
        if self.engine == "nuts":
            return "not allowed for, since NUTS cannot without the copula"
        near, far = storms.between(np.array([10.0, 100.0]))
        found = f"{near:.2f} at 10 km and {far:.2f} at 100 km" if self.layout.coordinates else f"{near:.2f}"
        return f"allowed for, with a correlation between gauges of {found}"


def fit_from_run(model: Specification, layout: Layout, settings: Settings, run: Run) -> RegionalFit:
    """Check an engine's run against the data, extend it to the ungauged sites, and keep it as a fit."""
    completed = complete(layout, run, settings.seed)
    return RegionalFit(
        model=model,
        engine=completed.engine,
        warnings=tuple(completed.notes),
        layout=layout,
        settings=settings,
        draws=completed.posterior,
        sample_stats=completed.sample_stats,
        _diagnostics=completed.diagnostics,
    )


def _check_prediction_size(draws: int, sites: int, joint: bool) -> None:
    if draws * sites > MOST_SITE_DRAWS:
        raise ModelError(f"Draws × sites is over {MOST_SITE_DRAWS:,}. Lower draws=, or predict the sites in parts.")
    if joint and sites > _MOST_JOINT_TARGETS:
        raise ModelError(f"Joint prediction takes up to {_MOST_JOINT_TARGETS:,} sites. Set joint=False.")


def _gauges_among(layout: Layout, targets: pd.DataFrame) -> list[BayesfloodWarning]:
    """Warn of the targets that have the id of a gauge."""
    gauges = sorted(set(targets["site"]) & set(layout.gauges["site"]))
    if not gauges:
        return []
    message = (
        f"The fit has floods at {named_sites(gauges)}, but predict treats every site as ungauged. "
        "For a gauge, use fit.table."
    )
    return [DataWarning(message, gauges)]
