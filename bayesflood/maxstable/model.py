"""The max-stable model, with its two ways of fitting; and the madogram, which shows dependence without a model.

Each lays the model over the network (`layout`) and hands the work on: to `bayesflood.abc`, or to `_pairwise`.
"""

from __future__ import annotations

from dataclasses import fields, replace
from typing import TYPE_CHECKING

import pandas as pd

from bayesflood import abc
from bayesflood.data import Network
from bayesflood.errors import emit
from bayesflood.files import PathLike
from bayesflood.inference.tasks import Executor, one_thread
from bayesflood.internal import internal
from bayesflood.maxstable._pairwise import PairwiseFit, fit_pairwise
from bayesflood.maxstable._specification import Specification
from bayesflood.maxstable.fit import MaxStableFit
from bayesflood.maxstable.layout import Layout
from bayesflood.maxstable.summaries import Pairs, Simulator, madogram_to_theta, uniform_margins
from bayesflood.results.storage import Saved

if TYPE_CHECKING:
    from bayesflood.priors import Prior

_SIMULATIONS_ON_RANKS = 20_000
_SIMULATIONS_WITH_SURFACES = 40_000


@internal("fit_from_saved", "from_json", "to_json")
class MaxStableModel(Specification):
    """A max-stable process within each year, fitted by approximate Bayesian computation.

    Years are independent. In each, the flood at a site has the non-exceedance probability exp(-1 / Z), where Z is the
    process there.

    Parameters
    ----------
    process
        brown_resnick, schlather, extremal_t or smith.
    correlation
        powexp or whitmat, for schlather and extremal_t.
    anisotropic
        Whether the storms of a smith process on the map may be elliptical.
    space
        A formula whose standardised terms are the coordinates, in place of the map.
    margins
        ``"ranks"`` fits the dependence alone. ``"gev"`` also fits response surfaces, with the formulas and
        parameters of a `RegionalModel` but none of its random parts, and adds L-moments to the summaries.
    location, scale, shape
        The formulas of those surfaces.
    summaries
        ``"madogram"`` for the binned F-madogram, ``"triplets"`` for triplet extremal coefficients, or both.
    priors
        Replacements for default priors, by name; `priors_for` lists them. Each is a distribution of ``bf.priors``,
        SciPy, PreliZ or pymc-extras. ``Fixed`` holds a parameter.

    References
    ----------
    Davison, Padoan and Ribatet (2012), Statistical modeling of spatial extremes.

    Erhardt and Smith (2012), Approximate Bayesian computing for spatial extremes.

    Examples
    --------
    >>> MaxStableModel("schlather", correlation="whitmat")
    MaxStableModel('schlather', correlation='whitmat')
    """

    def fit(
        self,
        network: Network,
        *,
        engine: str = "sequential",
        simulations: int | None = None,
        draws: int = 1000,
        adjustment: str | None = "heteroscedastic",
        seed: int | None = None,
        executor: Executor = None,
        checkpoint: PathLike | None = None,
    ) -> MaxStableFit:
        """Draw from the approximate posterior, by simulating sets with the network's sites, years and gaps.

        Parameters
        ----------
        network
            Annual maxima with years, at three or more sites.
        engine
            ``"sequential"`` or ``"rejection"``, as for ``bf.abc.sample``.
        simulations
            By default 20,000, or 40,000 with response surfaces.
        draws, adjustment, seed, executor, checkpoint
            As for ``bf.abc.sample``.

        Returns
        -------
        MaxStableFit
            The posterior, with a warning for each check that it fails.

        Examples
        --------
        >>> import bayesflood as bf
        >>> fit = bf.MaxStableModel().fit(bf.datasets.swiss_rainfall(), seed=1)  # doctest: +SKIP
        >>> fit.parameters()  # doctest: +SKIP
        """
        layout = Layout(self, network)
        emit(layout.notes)
        if simulations is None:
            simulations = _SIMULATIONS_WITH_SURFACES if layout.terms else _SIMULATIONS_ON_RANKS
        simulator = Simulator(layout)
        result = abc.sample(
            simulator,
            simulator.summaries(layout.values),
            layout.priors,
            engine="sequential" if engine == "auto" else engine,
            simulations=simulations,
            draws=draws,
            adjustment=adjustment,
            seed=seed,
            executor=executor,
            checkpoint=checkpoint,
        )
        warnings = (*network.warnings, *layout.notes, *result.warnings)
        fit = MaxStableFit(model=self, abc=result, warnings=warnings, _layout=layout)
        misfits = fit.curve_notes() + fit.surface_notes()
        emit(misfits)
        return replace(fit, warnings=(*warnings, *misfits))

    def fit_pairwise(self, network: Network) -> PairwiseFit:
        """Maximise the pairwise likelihood instead. Priors only give the start, unless they are ``Fixed``.

        That is the sum of log f(z_i, z_j) over all pairs of sites and their shared years. With H its negative Hessian
        and J the variance of its gradient, estimated from the years, the estimates have the covariance H^-1 J H^-1,
        and TIC = 2 (trace(J H^-1) - log-likelihood). On ranks, the covariance also counts the error and the bias that
        the ranks bring. With response surfaces it is the jackknife's, which allows for the pull of extreme years.

        Parameters
        ----------
        network
            Annual maxima with years, at three or more sites.

        Returns
        -------
        PairwiseFit
            The estimates, their sandwich errors, and the TIC.

        References
        ----------
        Padoan, Ribatet and Sisson (2010), Likelihood-based inference for max-stable processes.

        Examples
        --------
        >>> import bayesflood as bf
        >>> bf.MaxStableModel().fit_pairwise(bf.datasets.swiss_rainfall()).table()  # doctest: +SKIP
        """
        with one_thread():
            return fit_pairwise(Layout(self, network))

    def priors_for(self, network: Network) -> dict[str, Prior]:
        """Every prior, as a fit to this network would use it.

        Parameters
        ----------
        network
            Its distances, and with response surfaces its floods, set the default priors.

        Returns
        -------
        dict
            The priors, by the name of their parameter.
        """
        return Layout(self, network).priors

    @classmethod
    def fit_from_saved(cls, saved: Saved) -> MaxStableFit:
        """The fit that `MaxStableFit.save` wrote."""
        return MaxStableFit.from_saved(saved, cls.from_json(saved.description["model"]))

    def __repr__(self) -> str:
        default = Specification(self.process)
        arguments = [repr(self.process)]
        for option in fields(self):
            value = getattr(self, option.name)
            if value != getattr(default, option.name):
                arguments.append(f"{option.name}={value!r}")
        return f"MaxStableModel({', '.join(arguments)})"


def madogram(network: Network, space: str | None = None) -> pd.DataFrame:
    """The F-madogram of each pair of sites, and the extremal coefficient that it implies.

    With U a flood's rank over the site's count plus one, the madogram m is the mean of |U1 - U2| / 2 over the years
    that the pair shares. The extremal coefficient is (1 + 2 m) / (1 - 2 m).

    Parameters
    ----------
    network
        Annual maxima with years. Pairs that share fewer than five are left out.
    space
        A formula whose standardised terms are the coordinates, in place of the map.

    Returns
    -------
    DataFrame
        ``site, other_site``, their ``distance`` and shared ``years``, ``madogram`` and ``extremal_coefficient``.

    References
    ----------
    Cooley, Naveau and Poncet (2006), Variograms for spatial max-stable random fields.

    Examples
    --------
    >>> import bayesflood as bf
    >>> madogram(bf.datasets.simulated(4, seed=1)).shape
    (6, 6)
    """
    layout = Layout(Specification(space=space), network)
    emit(layout.notes)
    pairs = Pairs(layout)
    values = pairs.sums(uniform_margins(layout.values, layout.present)) / pairs.years
    ids = layout.sites["site"].to_numpy()
    first, second = pairs.index.T
    return pd.DataFrame(
        {
            "site": ids[first],
            "other_site": ids[second],
            "distance": pairs.distance,
            "years": pairs.years.astype(int),
            "madogram": values,
            "extremal_coefficient": madogram_to_theta(values),
        }
    )
