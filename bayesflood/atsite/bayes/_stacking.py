"""Averaging site fits by stacking: `stack` finds the weights, and `ModelAverage` is the mixed posterior.

The average keeps the fits whole, and records only which of them supplies each draw.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from scipy import special

from bayesflood.arviz_compat import to_idata
from bayesflood.atsite.bayes._density import Density, values_of
from bayesflood.atsite.bayes._engines import fast_points
from bayesflood.atsite.bayes._evidence import Evidence
from bayesflood.atsite.bayes._fit import SiteFit
from bayesflood.atsite.bayes._likelihood import IMPOSSIBLE
from bayesflood.atsite.bayes._model import SiteModel
from bayesflood.atsite.bayes.posterior import SitePosterior, distinct_warnings, observed_groups
from bayesflood.errors import BayesfloodWarning, ModelError, ModelWarning, emit, named_sites
from bayesflood.files import PathLike
from bayesflood.inference.tasks import resolve_seed, stream
from bayesflood.internal import internal
from bayesflood.results import storage
from bayesflood.results.curves import MixedCurves

_LEAST_EFFICIENCY = 0.1  # The share of the draws that must stay effective when they are reweighted.
_MOST_FITS = 30
_LEAST_LOG_WEIGHT = -23
# The record cannot tell apart two fits whose left-out scores differ by less than this.
_CLOSE_SCORE = 4
# The imaginary years of a fit whose family has no shape, against one for the others. In simulated records it keeps the
# limits about as reliable as those of the fits that have a shape; with a whole year they missed a heavy tail twice as
# often as a GEV's.
_CREDIT_WITHOUT_SHAPE = 1 / 8
# In simulated records, the truth passed the average's upper 95 % limit about 25 % of the time where the close fits had
# more than this share of their draws above that limit.
_MOST_ABOVE_LIMIT = 0.15


def stack(fits: Iterable[SiteFit] | Mapping[str, SiteFit], *, seed: int | None = None) -> ModelAverage:
    """Average fits of one record, with the weights that best predict each year left out in turn.

    The weights w are positive, sum to one, and maximise

        Σ_i log Σ_k w_k p_k(year i | the other years) + Σ_k a_k log w_k

    The first sum is that of plain stacking. It is nearly flat, since ordinary years say little of the far tail, and
    alone it often gives a Gumbel all the weight and rare floods limits that are too low. The second is a Dirichlet
    prior, which credits each fit with a_k imaginary years that it alone predicts. For a fit whose ``elpd_loo`` is d
    under the best, a_k = exp(-d / 4), or an eighth of that if its family has no shape and so takes the tail as known.

    There is a warning if the fits that predict about as well still have much of their Q100 above the average's limit.

    Parameters
    ----------
    fits
        A list, named by family, or a mapping from names.
    seed
        By default the first fit's.

    Returns
    -------
    ModelAverage
        A posterior that answers the same calls as a fit, with the ``weights``.

    References
    ----------
    Yao, Vehtari, Simpson and Gelman (2018), Using stacking to average Bayesian predictive distributions.

    Examples
    --------
    >>> flows = [120, 95, 310, 150, 180, 210, 130, 260, 170, 110]
    >>> fits = [SiteModel(family).fit(flows, seed=1) for family in ("gumbel", "lognormal")]
    >>> stack(fits).weights.index.tolist()
    ['gumbel', 'lognormal']
    """
    named = _by_name(fits)
    _check_alike(named)
    first = next(iter(named.values()))
    seed = first.seed if seed is None else resolve_seed(seed)
    scores = np.array([_left_out_scores(fit, seed) for fit in named.values()])
    weights = _stacking_weights(scores, _imaginary_years(named.values(), scores.sum(axis=1)))
    choice = _share_out_draws(weights, first.settings.chains, first.settings.draws, seed)
    table = pd.DataFrame({"weight": weights, "elpd_loo": scores.sum(axis=1)}, pd.Index(list(named), name="model"))
    average = ModelAverage(named, table, choice)
    emit(_outvoted_tail(average))
    return average


def _has_shape(fit: SiteFit) -> bool:
    return fit.density.prior.family.site_shape is not None


def _imaginary_years(fits: Iterable[SiteFit], elpd: np.ndarray) -> np.ndarray:
    """The a_k of `stack`."""
    credit = np.array([1.0 if _has_shape(fit) else _CREDIT_WITHOUT_SHAPE for fit in fits])
    return credit * np.exp((elpd - elpd.max()) / _CLOSE_SCORE)


def _outvoted_tail(average: ModelAverage) -> list[BayesfloodWarning]:
    """The warning that the fits as good as the best allow a much larger Q100 than the average does, or none.

    Fits with a shape speak for the tail where there are any, since the others did not learn theirs from the record.
    """
    limit = np.quantile(average.curves_in(None).isf(0.01), 0.95)
    scores = average.elpd_loo
    close = list(scores.index[scores > scores.max() - _CLOSE_SCORE])
    witnesses = [name for name in close if _has_shape(average.fits[name])] or close
    shares = {name: np.mean(average.fits[name].curves_in(None).isf(0.01) > limit) for name in witnesses}
    if np.mean(list(shares.values())) <= _MOST_ABOVE_LIMIT:
        return []
    rival = max(shares, key=shares.__getitem__)
    message = (
        f"The average's limits for rare floods at {named_sites(average.sites)} may be too low. The {rival} fit "
        f"predicts the record about as well as any, but has a weight of {average.weights[rival]:.2f}, and "
        f"{100 * shares[rival]:.0f} % of its 100-year floods lie above the average's upper 95 % limit. Read that "
        "fit's own limits too."
    )
    return [ModelWarning(message, average.sites)]


def _by_name(fits: Iterable[SiteFit] | Mapping[str, SiteFit]) -> dict[str, SiteFit]:
    members = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not 2 <= len(members) <= _MOST_FITS or not all(isinstance(fit, SiteFit) for fit in members):
        raise ModelError(f"Stacking needs 2 to {_MOST_FITS} results of SiteModel.fit.")
    if any(fit.external for fit in members):
        raise ModelError("Stacking refits each model, which it cannot do for your own draws. Use az.compare.")
    names = [str(name) for name in fits] if isinstance(fits, Mapping) else [fit.model.family for fit in members]
    if len(set(names)) < len(names):
        raise ModelError("Two fits have the same family. Name them, as in stack({'steady': a, 'trend': b}).")
    return dict(zip(names, members, strict=True))


def _check_alike(fits: dict[str, SiteFit]) -> None:
    first_name, first = next(iter(fits.items()))
    for name, fit in fits.items():
        if not fit.density.evidence.floods.equals(first.density.evidence.floods):
            raise ModelError(
                f"{name} and {first_name} saw different floods. Fit one record, with the same low_outliers."
            )
        if (fit.settings.chains, fit.settings.draws) != (first.settings.chains, first.settings.draws):
            raise ModelError(f"{name} and {first_name} have different numbers of draws. Fit them with the same.")


def _left_out_scores(fit: SiteFit, seed: int) -> np.ndarray:
    """Each year's log predictive density given the others.

    Weighting the draws by 1 / p(year | draw) leaves that year out, and makes its density the harmonic mean of
    p(year | draw). Where those weights are too uneven, the model is refitted without the year.

    References
    ----------
    Gelfand, Dey and Chang (1992), Model determination using predictive distributions, with implementation via
    sampling-based methods.
    """
    evidence = fit.density.evidence
    rows = evidence.rows
    loglik = fit.density.likelihood.pointwise(values_of(fit.draws))
    draws = len(loglik)
    scores = np.log(draws) - special.logsumexp(-loglik, axis=0)

    weights = special.softmax(-loglik, axis=0)
    effective_draws = 1 / (weights**2).sum(axis=0)
    uneven = np.flatnonzero(effective_draws / draws < _LEAST_EFFICIENCY)
    # Without an extreme flood the support may end short of it, which reweighting cannot see.
    largest = np.argmax(np.fmax(rows.value, rows.lower))
    smallest = np.argmin(np.fmin(rows.value, rows.upper))
    for row in {*uneven, largest, smallest}:
        scores[row] = _refitted_score(fit.density, int(row), seed)
    return np.maximum(scores, IMPOSSIBLE)[evidence.row_of]


def _refitted_score(density: Density, row: int, seed: int) -> float:
    """The log predictive density of one year of this row, from a fit to all the other years."""
    rest = Density(density.evidence, density.evidence.rows.without_one(row), density.prior.shape_bounds)
    posterior = rest.labelled(fast_points(rest, chains=2, draws=1000, seed=seed))
    loglik = density.likelihood.pointwise(values_of(posterior))[:, row]
    return special.logsumexp(loglik) - np.log(loglik.size)


def _stacking_weights(scores: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """The weights of `stack`, for the log densities ``scores`` (fit, year) and each fit's ``imaginary`` years.

    With N the count of all the years, real and imaginary, N Σ w is subtracted from the objective. The optimum then has
    Σ w = 1 by itself, so no constraint is needed.
    """
    densities = np.exp(scores - scores.max(axis=0))
    years = scores.shape[1] + imaginary.sum()

    def objective_and_gradient(log_weights: np.ndarray) -> tuple[float, np.ndarray]:
        weights = np.exp(log_weights)
        mixed = weights @ densities
        objective = years * weights.sum() - np.log(mixed).sum() - imaginary @ log_weights
        gradient = weights * (years - (densities / mixed).sum(axis=1)) - imaginary
        return objective, gradient

    size = len(scores)
    found = scipy.optimize.minimize(
        objective_and_gradient,
        np.full(size, -np.log(size)),
        jac=True,
        bounds=[(_LEAST_LOG_WEIGHT, 1)] * size,
        options={"ftol": 1e-14, "gtol": 1e-9},
    )
    return special.softmax(found.x)


def _share_out_draws(weights: np.ndarray, chains: int, draws: int, seed: int) -> np.ndarray:
    """(chain, draw, 1): the fit that supplies each draw. Shuffled even steps give each its share to within one."""
    count = chains * draws
    steps = (stream(seed).permutation(count) + 0.5) / count
    return np.searchsorted(np.cumsum(weights)[:-1], steps).reshape(chains, draws, 1)


@internal("from_saved")
@dataclass(frozen=True, eq=False, repr=False)
class ModelAverage(SitePosterior):
    """What `stack` returns. Each draw comes from one of the ``fits``, in proportion to its weight."""

    fits: Mapping[str, SiteFit]
    _scores: pd.DataFrame
    _choice: np.ndarray

    @property
    def weights(self) -> pd.Series:
        """The weight of each fit, by name."""
        return self._scores["weight"].copy()

    @property
    def elpd_loo(self) -> pd.Series:
        """Each fit's log predictive density, summed over the years left out in turn."""
        return self._scores["elpd_loo"].copy()

    @cached_property
    def warnings(self) -> tuple[BayesfloodWarning, ...]:  # type: ignore[override]
        """Those of all the fits, and any that the weights leave out a heavier tail which the record allows."""
        return (*distinct_warnings(fit.warnings for fit in self.fits.values()), *_outvoted_tail(self))

    @property
    def _evidences(self) -> list[Evidence]:
        return [fit.density.evidence for fit in self.fits.values()]

    def curves_in(self, years: pd.DataFrame | None) -> MixedCurves:
        """Each draw's curve, from the fit that supplies it."""
        return MixedCurves(tuple(fit.curves_in(years) for fit in self.fits.values()), self._choice)

    def parameters_in(self, years: pd.DataFrame | None) -> dict[str, np.ndarray]:
        """Those of every fit, each after the fit's name."""
        draws = {}
        for model, fit in self.fits.items():
            for name, values in fit.parameters_in(years).items():
                draws[f"{model}: {name}"] = values
        return draws

    @cached_property
    def idata(self) -> Any:
        """For ArviZ: the number of each draw's ``model``, and its 2, 10 and 100-year floods."""
        levels = self.return_levels_quietly(np.array([2.0, 10.0, 100.0])).isel(site=0, drop=True)
        posterior = xr.Dataset({"return_level": levels, "model": (("chain", "draw"), self._choice[..., 0])})
        return to_idata({"posterior": posterior} | observed_groups(self._evidences[0]))

    def save(self, path: PathLike) -> None:
        """Write every fit and the weights to one NetCDF file, which ``bf.load`` opens.

        Parameters
        ----------
        path
            The file to write, usually ending in ``.nc``.
        """
        descriptions = []
        groups = {}
        for number, fit in enumerate(self.fits.values()):
            saved = fit.to_saved()
            descriptions.append(saved.description)
            for name, group in saved.groups.items():
                groups[f"fit{number}_{name}"] = group
        groups["average"] = xr.Dataset({"model": (("chain", "draw"), self._choice[..., 0])})
        about = {"fits": descriptions, "scores": self._scores.reset_index().to_dict("list")}
        storage.write(path, storage.Saved("ModelAverage", about, groups), self.versions)

    @classmethod
    def from_saved(cls, saved: storage.Saved) -> ModelAverage:
        """The average that `save` wrote."""
        scores = pd.DataFrame(saved.description["scores"]).set_index("model")
        fits = {}
        for number, (name, about) in enumerate(zip(scores.index, saved.description["fits"], strict=True)):
            prefix = f"fit{number}_"
            groups = {key.removeprefix(prefix): group for key, group in saved.groups.items() if key.startswith(prefix)}
            fits[name] = SiteModel.fit_from_saved(storage.Saved("SiteFit", about, groups))
        choice = saved.groups["average"]["model"].to_numpy()[..., None]
        return cls(fits, scores, choice)

    def summary_lines(self) -> list[str]:
        """The head of the printed form."""
        weights = ", ".join(f"{name} {weight:.2f}" for name, weight in self.weights.items())
        return [f"<ModelAverage at {self.record.site}: {weights}>"]
