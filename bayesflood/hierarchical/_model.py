"""The regional model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from bayesflood._arviz import to_idata
from bayesflood.data import Network
from bayesflood.data._geometry import coordinate_columns
from bayesflood.errors import emit
from bayesflood.hierarchical import _engines, _labels, _predictive
from bayesflood.hierarchical._formula import parse
from bayesflood.hierarchical._layout import Layout
from bayesflood.hierarchical._specification import Specification
from bayesflood.inference.tasks import Executor, checked_count, resolve_seed, stream

if TYPE_CHECKING:
    import pymc as pm

    from bayesflood.hierarchical._fit import RegionalFit
    from bayesflood.priors import Prior


class RegionalModel(Specification):
    """A hierarchical model of the floods at many sites.

    Each site has a log index flood (``location``), a log relative spread (``scale``) and a bounded
    ``shape``. Each of the three is a regression, plus Gaussian processes, plus a nugget.

    Parameters
    ----------
    family
        ``"gev"`` or ``"lp3"``, or their two-parameter limits ``"gumbel"`` and ``"lognormal"``.
    location, scale, shape
        Formulas on the columns of the sites table, such as ``"log(area) + I(slope**2)"``.
    geographic_gp, descriptor_gp, nugget
        Which parameters have each part: True, False, or a list such as ``["location"]``. By default all
        three have a nugget and, given coordinates, a geographic process; given descriptors, the location
        and the scale have a process over them.
    descriptor_space
        A formula whose terms span the descriptor space. By default it is the location's.
    copula
        Join the sites within a year by a Gaussian copula, so that one storm is not counted many times.
    priors
        Replacements for default priors, by name; `priors_for` lists them.

    Examples
    --------
    >>> RegionalModel("lp3", location="log(area)", geographic_gp=["location"])
    RegionalModel('lp3', location='log(area)', geographic_gp=('location',))
    """

    def fit(
        self,
        network: Network,
        *,
        engine: str = "auto",
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        tune: int = 600,
        target_accept: float | None = None,
        executor: Executor = None,
    ) -> RegionalFit:
        """Draw from the posterior, and check the result.

        Parameters
        ----------
        engine
            ``"fast"`` is expectation propagation, and ``"nuts"`` is exact but compiles first. ``"auto"`` is
            fast where the model allows it and its check passes, and otherwise NUTS; ``fit.engine`` says which.
        draws, chains
            The posterior has ``chains`` times ``draws`` draws.
        tune, target_accept
            For NUTS. With no ``target_accept`` it starts at 0.9 and rises if the run diverges.
        executor
            A ``concurrent.futures.Executor`` or Dask client for the fast engine. It does not change the result.
        """
        from bayesflood.hierarchical._fit import RegionalFit

        settings = _engines.Settings(resolve_seed(seed), chains, draws, tune, target_accept)
        layout = Layout(self, network)
        emit(layout.notes)
        fit = RegionalFit._from_run(self, layout, _engines.run(layout, engine, settings, executor), settings)
        emit(fit.warnings[len(network.warnings) + len(layout.notes) :])
        return fit

    def build(self, network: Network) -> pm.Model:
        """The plain PyMC model of the gauged sites, to inspect, alter or sample as you like."""
        from bayesflood.hierarchical._graph import build

        layout = Layout(self, network)
        emit(layout.notes)
        return build(layout).model

    def priors_for(self, network: Network) -> dict[str, Prior]:
        """Every prior, by name, as a fit to this network would use it."""
        return Layout(self, network).priors

    def prior_predictive(self, network: Network, *, draws: int = 500, seed: int | None = None) -> Any:
        """ArviZ data with the groups ``prior``, ``prior_predictive`` and ``observed_data``."""
        layout, rng = Layout(self, network), stream(resolve_seed(seed))
        prior = _predictive.draw_prior(layout, checked_count("draws", draws, 1, 1_000_000), rng)
        groups = {
            "prior": prior.merge(_labels.natural_parameters(layout, prior), compat="override"),
            "prior_predictive": _predictive.simulate_flows(layout, prior, rng),
        }
        return to_idata(groups | _predictive.observed_groups(layout))

    def required_columns(self, available: Iterable[str] = ()) -> list[str]:
        """The columns that every site needs, given the ``available`` ones: ``network.dropna`` takes them."""
        formulas = self.location, self.scale, self.shape, self.descriptor_space or "1"
        columns = [name for formula in formulas for name in parse(formula).columns]
        if self.geographic_gp is None or self.geographic_gp or self.copula:
            columns += coordinate_columns(available)
        return list(dict.fromkeys(columns))

    def __repr__(self) -> str:
        default = Specification(self.family)
        changed = [f.name for f in fields(self) if getattr(self, f.name) != getattr(default, f.name)]
        return f"RegionalModel({', '.join([repr(self.family), *(f'{name}={getattr(self, name)!r}' for name in changed)])})"
