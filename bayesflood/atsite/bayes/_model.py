"""`SiteModel`, the entry to this folder.

Its `fit` goes the whole way: the record becomes `Evidence`, that gives a `Density`, an engine draws from it, and the
draws become a `SiteFit`.
"""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesflood.atsite.bayes import _checks, _engines
from bayesflood.atsite.bayes._density import Density
from bayesflood.atsite.bayes._evidence import Evidence
from bayesflood.atsite.bayes._external import ExternalSiteFit, fit_from_idata
from bayesflood.atsite.bayes._fit import SiteFit
from bayesflood.atsite.bayes._shape_checks import shape_doubts
from bayesflood.atsite.bayes._specification import Specification
from bayesflood.atsite.samples import as_record
from bayesflood.errors import emit
from bayesflood.inference.settings import Settings
from bayesflood.inference.tasks import resolve_seed
from bayesflood.internal import internal
from bayesflood.results.storage import Saved

if TYPE_CHECKING:
    import pymc as pm


@internal("covariate_names", "listed_priors", "shared_error", "own_error", "called_flat")
@internal("named_priors", "parameter_names")
@internal("fit_from_saved", "from_json", "to_json")
class SiteModel(Specification):
    """A Bayesian model of the floods at one site.

    Years are independent. A measured flood x adds log f(x) to the log-likelihood, and one known only to lie between
    two bounds adds log(F(upper) - F(lower)). Zero flows, low outliers and the years under a perception threshold
    are all of the second kind.

    Parameters
    ----------
    family
        gev, lp3, gumbel, lognormal, gamma, pearson3 or glo.
    prior
        The same as ``priors``, under its first name. If both are given, both apply.
    location, scale
        Formulas on ``year`` and covariates. The location is linear in its terms, and the scale log-linear.
    low_outliers
        ``"grubbs_beck"``, or a flow below which floods are censored.
    measurement_error
        A ``bf.atsite.MeasurementError``.
    populations
        Two names, such as ``("snowmelt", "rain")``: the maximum is the larger of two independent floods. A column
        ``population`` may give the cause of any flood. With no labels, the second is the one with the larger scale.
    priors
        A mapping from ``mu``, ``sigma``, ``xi``, ``skew`` or ``location_coef[year]`` to a distribution of
        ``bf.priors``, SciPy, PreliZ or pymc-extras; one such distribution alone, which is the shape's;
        ``"default"``, ``"flat"`` or ``"martins_stedinger"``; `RegionalSkew`, `Shape` or `Quantile` from
        ``bf.priors``; what ``RegionalFit.site_prior`` returns; or a list of these. Under ``"flat"`` xi may
        pass 1, and there is a warning wherever one of the shape's remaining bounds cuts the posterior.

    References
    ----------
    Stedinger and Cohn (1986), Flood frequency analysis with historical and paleoflood information.

    Kuczera (1999), Comprehensive at-site flood frequency analysis using Monte Carlo Bayesian inference.

    Examples
    --------
    >>> from bayesflood.priors import RegionalSkew
    >>> SiteModel("lp3", priors=RegionalSkew(-0.1, 0.4))
    SiteModel('lp3', priors=RegionalSkew(mean=-0.1, sd=0.4))
    >>> from scipy import stats
    >>> SiteModel("gev", priors={"xi": stats.norm(0.1, 0.05)})
    SiteModel('gev', priors={'xi': Normal(mu=0.1, sigma=0.05)})
    """

    def fit(
        self,
        record: Any,
        *,
        covariates: pd.DataFrame | None = None,
        engine: str = "auto",
        seed: int | None = None,
        draws: int = Settings.draws,
        chains: int = Settings.chains,
        tune: int = Settings.tune,
        target_accept: float | None = None,
    ) -> SiteFit:
        """Draw from the posterior, and check the result.

        Parameters
        ----------
        record
            A `Record`, a network of one site, or flows.
        covariates
            A table with ``year``, and the formulas' columns or ``population``. By default they are looked for
            among the columns of the maxima.
        engine
            ``"fast"`` is Metropolis with a learned proposal, which is exact and compiles nothing. ``"auto"`` turns
            to ``"nuts"`` only if that mixes poorly.
        seed
            The same seed gives the same draws. Without one, the fit records the seed that it drew.
        draws, chains
            The number of draws in each chain, and the number of chains.
        tune, target_accept
            For NUTS.

        Returns
        -------
        SiteFit
            The posterior, with any warnings that the checks raised.

        Examples
        --------
        >>> flows = [120, 95, 310, 150, 180, 210, 130, 260, 170, 110]
        >>> fit = SiteModel("gumbel").fit(flows, seed=1)
        >>> fit.return_levels([10, 100]).shape
        (4, 1000, 1, 2)
        """
        record = as_record(record)
        settings = Settings(resolve_seed(seed), chains=chains, draws=draws, tune=tune, target_accept=target_accept)
        density = Density(Evidence(self, record, covariates))
        run = _engines.run(density, engine, settings)
        notes = [
            *density.evidence.notes,
            *run.notes,
            *shape_doubts(density, run.posterior),
            *_checks.against_record(density, run.posterior, settings.seed),
        ]
        emit(notes)
        return SiteFit(
            model=self,
            engine=run.engine,
            warnings=(*record.warnings, *notes),
            density=density,
            covariates=_as_kept(covariates),
            settings=settings,
            draws=run.posterior,
            sample_stats=run.sample_stats,
        )

    def build(self, record: Any, *, covariates: pd.DataFrame | None = None) -> pm.Model:
        """The plain PyMC model, to inspect, alter or sample as you like.

        Parameters
        ----------
        record, covariates
            As for `fit`.

        Returns
        -------
        pymc.Model
            Priors on the family's own parameters, and the floods as the observed variable ``flow``.
        """
        from bayesflood.atsite.bayes._graph import build

        density = Density(Evidence(self, as_record(record), covariates))
        emit(density.evidence.notes)
        return build(density)

    def from_idata(
        self,
        idata: Any,
        record: Any,
        *,
        covariates: pd.DataFrame | None = None,
        pymc_model: pm.Model | None = None,
        seed: int | None = None,
    ) -> SiteFit:
        """Make a fit of your own draws from the model that `build` gave, however you altered and sampled it.

        It has the checks of any fit. Its floods are those of this model's family and formulas, so there is a warning
        if the likelihood was changed or a term was added.

        Parameters
        ----------
        idata
            ArviZ data whose posterior has the variables of ``fit.idata``. Further ones are kept there.
        record, covariates
            As they were given to `build`.
        pymc_model
            The model that was sampled. With it, what was altered is found exactly, and without it from the draws alone.
        seed
            For the checks. If none is given, one is chosen and kept as ``fit.seed``.

        Returns
        -------
        SiteFit
            Its ``engine`` is ``"external"``.
        """
        record = as_record(record)
        density = Density(Evidence(self, record, covariates))
        fit = fit_from_idata(self, density, _as_kept(covariates), idata, pymc_model, resolve_seed(seed))
        emit(fit.warnings[len(record.warnings) :])
        return fit

    @classmethod
    def fit_from_saved(cls, saved: Saved) -> SiteFit:
        """The fit that `SiteFit.save` wrote."""
        kind = ExternalSiteFit if "external" in saved.description else SiteFit
        return kind.from_saved(saved, cls.from_json(saved.description["model"]))

    def __repr__(self) -> str:
        default = Specification(self.family)
        arguments = [repr(self.family)]
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value != getattr(default, entry.name):
                arguments.append(f"{entry.name}={value!r}")
        return f"SiteModel({', '.join(arguments)})"


def _as_kept(covariates: pd.DataFrame | None) -> pd.DataFrame | None:
    """A saved table keeps its columns alone, so the year must be one of them."""
    return None if covariates is None else covariates.reset_index(drop="year" in covariates)
