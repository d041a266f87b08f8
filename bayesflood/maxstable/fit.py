"""A fitted max-stable model: its parameters, its margins, and the risk of floods at many sites at once.

`MaxStableModel.fit` makes it. Each answer takes some posterior draws, works on them one by one in `_checks` or `_risk`,
and labels the result.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesflood.abc.results import ABCResult
from bayesflood.data import Network
from bayesflood.data.readers import sites_to_predict
from bayesflood.display import Displayed
from bayesflood.distributions import gev
from bayesflood.errors import BayesfloodWarning, DataError, ExtrapolationWarning, ModelError, emit, named_sites
from bayesflood.files import PathLike
from bayesflood.inference.tasks import Executor, checked_count, one_thread, resolve_seed, run_tasks, stream
from bayesflood.internal import internal
from bayesflood.maxstable import _checks, _risk
from bayesflood.maxstable._simulation import MOST_SITES
from bayesflood.maxstable.layout import Layout
from bayesflood.maxstable.summaries import Pairs, Simulator
from bayesflood.results import FloodPosterior, Prediction, storage, tables
from bayesflood.results.arguments import checked_prob, checked_return_periods, period_labels

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

SiteChoice: TypeAlias = Iterable[str] | pd.DataFrame | None

_MOST_DRAWS = 100_000
# A check warns only if the data are more extreme than all of this many simulated sets, so false alarms are rare.
_CHECKED_SETS = 200
# Totals are simulated for long enough to pass the highest level about this many times.
_EXCEEDANCES = 100
_FEWEST_SIMULATED_YEARS = 5000
_LONGEST_TOTAL_PERIOD = 10_000


@internal("curve_notes", "surface_notes", "from_saved")
@dataclass(frozen=True, eq=False, repr=False)
class MaxStableFit(Displayed):
    """The approximate posterior of a `MaxStableModel`. ``abc`` has the tolerance history and the simulations."""

    model: Any  # A MaxStableModel, whose module imports this one.
    abc: ABCResult
    warnings: tuple[BayesfloodWarning, ...]
    _layout: Layout

    @property
    def network(self) -> Network:
        """The data."""
        return self._layout.network

    @property
    def seed(self) -> int:
        """The seed that repeats this fit, whether or not one was given."""
        return self.abc.reference_table.seed

    @property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them."""
        return self.abc.idata

    def parameters(self, prob: float = 0.9) -> pd.DataFrame:
        """The posterior median of each parameter, with a central credible interval.

        Parameters
        ----------
        prob
            The probability inside the interval.

        Returns
        -------
        DataFrame
            ``median, lower, upper``, indexed by parameter.
        """
        return self._with_warnings(self.abc.table(checked_prob(prob)))

    def margins(self, sites: SiteChoice = None) -> Prediction:
        """The flood posterior on the response surfaces, which only a model with ``margins="gev"`` has.

        Parameters
        ----------
        sites
            Ids of the network, or a table of new sites. By default, all that were fitted.

        Returns
        -------
        Prediction
            A GEV at each site, for each draw.
        """
        if not self._layout.terms:
            raise ModelError("This fit is on ranks, and has no margins. Give margins=, such as a RegionalFit.")
        gate_notes: list[BayesfloodWarning] = []
        table = self._sites(sites, gate_notes)
        designs = self._layout.designs_at(table)
        notes = _extrapolation_notes(table["site"], designs, fitted=self._layout.designs)
        emit(notes)

        draws = self.abc.draws
        coefficients = {str(name): values.to_numpy() for name, values in draws.items()}
        natural = zip(gev.parameters, self._layout.margins(coefficients, designs), strict=True)
        variables = {name: (("chain", "draw", "site"), values) for name, values in natural}
        parameters = xr.Dataset(variables, coords={**draws.coords, "site": table["site"].tolist()})
        return Prediction(gev, parameters, self.network.unit, (*self.warnings, *gate_notes, *notes), table)

    def return_period(self, flow: ArrayLike | Mapping[str, float], prob: float = 0.9) -> pd.DataFrame:
        """How rare a flow is at each fitted site, by the `margins`.

        Parameters
        ----------
        flow, prob
            As for `FloodPosterior.return_period`.

        Returns
        -------
        DataFrame
            ``site, flow``, and in years ``median, lower, upper, predictive``.
        """
        return self.margins().return_period(flow, prob)

    def predictive_check(self, prob: float = 0.9, *, draws: int = 300, seed: int | None = None) -> pd.DataFrame:
        """The extremal coefficient in each class of distance, as observed and in sets simulated from the fit.

        Parameters
        ----------
        prob
            The share of the simulated sets between ``lower`` and ``upper``.
        draws
            The number of sets, each from its own posterior draw.
        seed
            By default, the fit's own.

        Returns
        -------
        DataFrame
            Each class's mean ``distance`` and number of ``pairs``; the ``observed`` coefficient; ``median, lower,
            upper`` of the simulated ones; and ``p_value``, the share of those at or above the observed one. Near 0 or
            1, the model misfits there.
        """
        curves = _checks.coefficient_curves(self._layout, self._simulated_sets(draws, seed))
        observed = curves[0]
        simulated = curves[1:]
        pairs = Pairs(self._layout)
        columns = {
            "distance": pairs.binned(pairs.distance * pairs.years),
            "pairs": np.bincount(pairs.classes),
            "observed": observed,
            **_quantiles(simulated, prob),
            "p_value": (simulated >= observed).mean(axis=0),
        }
        return self._with_warnings(pd.DataFrame(columns).sort_values("distance", ignore_index=True))

    def curve_notes(self) -> list[BayesfloodWarning]:
        """Check the extremal coefficients: a wrong process may still match the summaries that the sampler learned."""
        return _checks.curve_notes(self._layout, self._simulated_sets(_CHECKED_SETS))

    def surface_notes(self) -> list[BayesfloodWarning]:
        """Check for site effects in the data, which the surfaces lack and the summaries cannot see."""
        if not self._layout.terms:
            return []
        return _checks.surface_notes(self._layout, self._simulated_sets(_CHECKED_SETS))

    def joint_exceedance(
        self,
        return_period: float,
        sites: SiteChoice = None,
        prob: float = 0.9,
        *,
        draws: int = 200,
        seed: int | None = None,
        executor: Executor = None,
    ) -> pd.DataFrame:
        """The chance that at least k of the sites pass their own T-year level in one year.

        Only the storms that pass that level somewhere are simulated, so a rare level costs no more than a common one.

        Parameters
        ----------
        return_period
            T, in years.
        sites
            Ids of the network, or a table with coordinates. By default, all that were fitted.
        prob
            The probability inside the credible interval.
        draws
            The number of posterior draws to simulate from.
        seed
            By default, the fit's own.
        executor
            A ``concurrent.futures`` executor or a Dask client. The result does not depend on it.

        Returns
        -------
        DataFrame
            k as ``at_least``; ``median, lower, upper`` of the chance; and ``predictive``, its posterior mean.
        """
        period = checked_return_periods(return_period)[0]
        points = self._layout.points_at(self._sites(sites))
        if np.size(return_period) > 1:
            raise ModelError("Give one return period here.")
        seed = self._seed_or_own(seed)
        tasks = []
        for draw, values in enumerate(self._draws(draws)):
            tasks.append((self._layout.process(values), points, period, stream(seed, draw)))
        chances = np.array(list(run_tasks(_risk.count_probabilities, tasks, executor, "Simulating storms")))
        counts = np.arange(1, len(points) + 1)
        table = pd.DataFrame({"at_least": counts, **_quantiles(chances, prob), "predictive": chances.mean(axis=0)})
        return self._with_warnings(table)

    def total_levels(
        self,
        return_periods: ArrayLike,
        sites: SiteChoice = None,
        prob: float = 0.9,
        *,
        margins: FloodPosterior | None = None,
        weights: Mapping[str, float] | None = None,
        draws: int = 100,
        seed: int | None = None,
        executor: Executor = None,
    ) -> pd.DataFrame:
        """Return levels of the sum of the sites' annual maxima, which need not fall on one day.

        For each posterior draw, years are simulated from the process and turned into flows by one draw of the margins.
        The T-year level is the 1 - 1 / T quantile of their weighted sums.

        Parameters
        ----------
        return_periods
            In years, up to 10,000.
        sites
            Ids of the network, or a table with coordinates. By default, all that were fitted.
        prob
            The probability inside the credible interval.
        margins
            A fit or prediction that has the sites. By default, this fit's own response surfaces. Another model does not
            know that the sites share their largest floods, so its limits are too narrow, and there is a warning.
        weights
            A factor for each site's flow.
        draws, seed, executor
            As for `joint_exceedance`.

        Returns
        -------
        DataFrame
            For each ``return_period``, ``median, lower, upper`` of the total.
        """
        periods = checked_return_periods(return_periods)
        table = self._sites(sites)
        if periods.max() > _LONGEST_TOTAL_PERIOD:
            raise ModelError(f"Totals are simulated, for return periods of up to {_LONGEST_TOTAL_PERIOD:,} years.")
        ids = table["site"].tolist()
        chosen = self._draws(draws)
        seed = self._seed_or_own(seed)
        factors = _site_factors(ids, weights)
        if margins is None:
            margins = self.margins(table)
        margins = margins.select(ids)

        curves = _flow_curves(margins, draws) * factors[:, None]
        years = int(max(_EXCEEDANCES * periods.max(), _FEWEST_SIMULATED_YEARS))
        points = self._layout.points_at(table)
        tasks = []
        for draw, values in enumerate(chosen):
            tasks.append((self._layout.process(values), points, curves[draw], periods, years, stream(seed, draw)))
        levels = np.array(list(run_tasks(_risk.total_quantiles, tasks, executor, "Simulating years")))
        result = pd.DataFrame({"return_period": period_labels(periods), **_quantiles(levels, prob)})
        notes = _checks.narrow_margins(self._layout, self.abc.draws.to_dataframe().median().to_dict(), margins)
        emit(notes)
        result.attrs = {**margins.table_attrs([*self.warnings, *notes]), "prob": prob}
        return result

    def _with_warnings(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs = tables.attrs(self.network.unit, self.warnings)
        return table

    def _seed_or_own(self, seed: int | None) -> int:
        return self.seed if seed is None else resolve_seed(seed)

    def _draws(self, count: int) -> list[dict[str, float]]:
        """This many posterior draws, each as parameters by name."""
        count = checked_count("draws", count, 2, _MOST_DRAWS)
        table = self.abc.draws.to_dataframe()
        return table.iloc[_evenly_spaced(count, among=len(table))].to_dict("records")

    def _sites(self, sites: SiteChoice, kept: list[BayesfloodWarning] | None = None) -> pd.DataFrame:
        if sites is None:
            return self._layout.sites
        if isinstance(sites, pd.DataFrame):
            table = sites_to_predict(sites, self.network.sites, kept=kept)
        else:
            table = self.network.select(sites).sites
        if not 0 < len(table) <= MOST_SITES:
            raise DataError(f"Choose 1 to {MOST_SITES} sites; there are {len(table)}.")
        return table

    def _simulated_sets(self, count: int, seed: int | None = None) -> list[np.ndarray]:
        simulator = Simulator(self._layout)
        rng = stream(self._seed_or_own(seed))
        with one_thread():
            return [simulator.values(values, rng) for values in self._draws(count)]

    def save(self, path: PathLike) -> None:
        """Write the model, data, draws and simulations to one NetCDF file, which ``bf.load`` opens.

        Parameters
        ----------
        path
            The file to write.
        """
        result = self.abc.to_saved()
        description = {
            "abc": result.description,
            "model": self.model.to_json(),
            "warnings": storage.warnings_to_json(self.warnings),
        }
        groups = result.groups | storage.network_to_groups(self.network)
        storage.write(path, storage.Saved("MaxStableFit", description, groups))

    @classmethod
    def from_saved(cls, saved: storage.Saved, model: Any) -> MaxStableFit:
        """The fit that `save` wrote, given its model."""
        return cls(
            model=model,
            abc=ABCResult.from_saved(storage.Saved("ABCResult", saved.description["abc"], saved.groups)),
            warnings=storage.warnings_from_json(saved.description["warnings"]),
            _layout=Layout(model, storage.network_from_groups(saved.groups), saved=True),
        )

    def summary_lines(self) -> list[str]:
        """The heading of the printed fit."""
        sites = len(self._layout.sites)
        return [f"<MaxStableFit: {self.model!r} at {sites} sites, {self.abc.ess:.0f} effective draws>"]

    def preview_table(self) -> pd.DataFrame:
        """The table of the printed fit."""
        return self.parameters().reset_index()


def _evenly_spaced(count: int, among: int) -> np.ndarray:
    return np.linspace(0, among - 1, count).astype(int)


def _quantiles(draws: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    checked_prob(prob)
    median, lower, upper = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0)
    return {"median": median, "lower": lower, "upper": upper}


def _extrapolation_notes(
    ids: pd.Series, designs: Mapping[str, np.ndarray], fitted: Mapping[str, np.ndarray]
) -> list[BayesfloodWarning]:
    """Name the sites at which any term lies outside its range over the ``fitted`` ones."""
    outside = np.zeros(len(ids), dtype=bool)
    for surface, design in designs.items():
        too_low = design < fitted[surface].min(axis=0)
        too_high = design > fitted[surface].max(axis=0)
        outside |= (too_low | too_high).any(axis=1)
    if not outside.any():
        return []
    beyond = ids[outside]
    return [ExtrapolationWarning(f"Extrapolating the response surfaces at {named_sites(beyond)}.", beyond)]


def _site_factors(ids: list[str], weights: Mapping[str, float] | None) -> np.ndarray:
    if weights is None:
        return np.ones(len(ids))
    factors = np.array([weights.get(site, np.nan) for site in ids])
    missing = np.array(ids)[~np.isfinite(factors)]
    if missing.size:
        raise ModelError(f"No weight is given for {named_sites(missing)}. Give every site one.")
    return factors


def _flow_curves(margins: FloodPosterior, draws: int) -> np.ndarray:
    """(draw, site, variate): the flows at `_risk.GUMBEL_VARIATES`."""
    curves = margins.curves(slice(None))
    available = curves.isf(0.5)[..., 0].size
    # Spaced as the dependence's draws are, so that a fit's own margins stay paired with them.
    thinned = curves.at_draws(_evenly_spaced(draws, among=available))
    flows = []
    for variate in _risk.GUMBEL_VARIATES:
        exceedance = -np.expm1(-np.exp(-variate))
        flows.append(thinned.isf(exceedance)[0])
    return np.stack(flows, axis=-1)
