"""Fits a max-stable model by maximum pairwise likelihood, for `MaxStableModel.fit_pairwise`.

The pairs of `_pair_likelihood` are not independent, so the errors come from a sandwich and not from the Hessian alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import optimize

from bayesflood.errors import (
    ApproximationWarning,
    BayesfloodWarning,
    ConvergenceWarning,
    DataWarning,
    ModelError,
    emit,
    named_sites,
)
from bayesflood.maxstable._pair_likelihood import Expansion, PairwiseLikelihood, derivatives
from bayesflood.maxstable._processes import Process
from bayesflood.maxstable.layout import Layout

# A maximum is believed if Newton's next step is under this many standard errors, and no coordinate has run off.
_LARGEST_REMAINING_STEP = 0.05
_RUNAWAY_COORDINATE = 7
# The jackknife finds the whole of a bias only if it falls as 1 / years, and that of ranks falls more slowly. In
# simulated fields it found a half to three quarters of it, where the dependence was strong enough for it to matter.
_BIAS_OVER_JACKKNIFES = 1.5
# Where one year gives nearly all the curvature, a Newton step without it means nothing. Its share is cut to this.
_MOST_LEVERAGE = 0.75
# The sandwich takes each year as one observation, and needs this many.
_FEWEST_YEARS = 30


@dataclass(frozen=True, eq=False, repr=False)
class PairwiseFit:
    """What ``MaxStableModel.fit_pairwise`` returns. A lower ``tic`` is better, among models with the same margins.

    The errors count the uncertainty of the margins, be they ranks or surfaces. Ranks make ``smooth`` too low and
    ``range`` too long, most of all where the dependence is strong, and the errors count that bias too.
    """

    process: Process
    estimates: pd.Series
    covariance: pd.DataFrame
    loglik: float
    tic: float
    warnings: tuple[BayesfloodWarning, ...]

    def table(self) -> pd.DataFrame:
        """The estimates, with their root mean square errors.

        Returns
        -------
        DataFrame
            Each free parameter's ``estimate`` and ``standard_error``.
        """
        return pd.DataFrame({"estimate": self.estimates, "standard_error": np.sqrt(np.diag(self.covariance))})

    def __repr__(self) -> str:
        table = self.table().to_string(float_format="{:.4g}".format)
        return f"<PairwiseFit: {self.process}, TIC {self.tic:.1f}>\n{table}"


def fit_pairwise(layout: Layout) -> PairwiseFit:
    """Maximise the pairwise likelihood, and find the errors and Takeuchi's information criterion.

    With H the negative Hessian, and J the covariance of the yearly scores times the number of years,

        covariance = H^-1 J H^-1
        TIC = 2 (trace(J H^-1) - log-likelihood)

    On ranks, the covariance's J also counts `PairwiseLikelihood.scores_through_ranks`. Without them the error of a
    range can be half of what it should be. And b b' is added, for the bias b that comes from
    `PairwiseLikelihood.drift_through_ranks`. Where the dependence is strong, that is most of the error of ``smooth``.

    With response surfaces, a few extreme years give much of H and pull the fit to themselves, which makes the sandwich
    too small. The covariance is then that of `_jackknife`.

    References
    ----------
    Mancl and DeRouen (2001), A covariance estimator for GEE with improved small-sample properties.

    Padoan, Ribatet and Sisson (2010), Likelihood-based inference for max-stable processes.

    Varin and Vidoni (2005), A note on composite likelihood inference and model selection.
    """
    likelihood = PairwiseLikelihood(layout)
    if not likelihood.names:
        raise ModelError("Every parameter has a Fixed prior, so there is nothing to estimate. Free at least one.")
    best, expansion = _maximise(likelihood)
    years = expansion.scores.shape[1]
    inverse_hessian = np.linalg.pinv(-expansion.hessian)
    score_covariance = np.atleast_2d(np.cov(expansion.scores)) * years
    if expansion.yearly_hessians is not None:
        sandwich = _jackknife(expansion.scores, expansion.yearly_hessians, inverse_hessian)
    else:
        influences = expansion.scores + likelihood.scores_through_ranks(best)
        sandwich = inverse_hessian @ np.atleast_2d(np.cov(influences)) @ inverse_hessian * years
        bias = _BIAS_OVER_JACKKNIFES * inverse_hessian @ likelihood.drift_through_ranks(best, expansion.scores)
        sandwich += np.outer(bias, bias)

    notes = [*layout.notes, *_twin_notes(layout), *_short_record_notes(likelihood)]
    if not _is_maximum(best, expansion, inverse_hessian, sandwich):
        message = "The pairwise likelihood has no maximum inside the bounds. Fix a parameter, or use fit."
        notes.append(ConvergenceWarning(message))
    emit(notes)

    # The delta method carries the sandwich from the coordinates to the parameters.
    estimates = _reported(likelihood, best)
    slopes = derivatives(lambda point: _reported(likelihood, point).to_numpy(), best).gradient
    return PairwiseFit(
        process=likelihood.process(best),
        estimates=estimates,
        covariance=pd.DataFrame(slopes.T @ sandwich @ slopes, index=estimates.index, columns=estimates.index),
        loglik=expansion.loglik,
        tic=float(2 * (np.trace(score_covariance @ inverse_hessian) - expansion.loglik)),
        warnings=(*layout.network.warnings, *notes),
    )


def _jackknife(scores: np.ndarray, hessians: np.ndarray, inverse_hessian: np.ndarray) -> np.ndarray:
    """The covariance of the estimates, from one Newton step for each year left out.

    For a year with the score s_t and the negative Hessian H_t, the step is (H - H_t)^-1 s_t = (I - L_t)^-1 H^-1 s_t,
    where L_t = H^-1 H_t is the year's leverage.
    """
    size, years = scores.shape
    leverages = -inverse_hessian @ np.moveaxis(hessians, -1, 0)
    largest = np.linalg.eigvals(leverages).real.max(axis=1)
    leverages *= (_MOST_LEVERAGE / np.maximum(largest, _MOST_LEVERAGE))[:, None, None]
    plain_steps = inverse_hessian @ (scores - scores.mean(axis=1, keepdims=True))
    steps = np.linalg.solve(np.eye(size) - leverages, plain_steps.T[..., None])[..., 0]
    return np.atleast_2d(np.cov(steps.T, bias=True)) * (years - 1)


def _maximise(likelihood: PairwiseLikelihood) -> tuple[np.ndarray, Expansion]:
    """The best point, by Newton's method in a trust region, and the expansion there."""

    # The optimiser asks separately for the value, the gradient and the Hessian at each point.
    @lru_cache(maxsize=4)
    def expand(point: tuple[float, ...]) -> Expansion:
        return likelihood.expand(np.array(point))

    # Per pair and year, so that one tolerance suits networks of any size.
    pair_years = likelihood.shared.sum()
    found = optimize.minimize(
        lambda point: -expand(tuple(point)).loglik / pair_years,
        np.zeros(len(likelihood.names)),
        jac=lambda point: -expand(tuple(point)).scores.sum(axis=1) / pair_years,
        hess=lambda point: -expand(tuple(point)).hessian / pair_years,
        method="trust-exact",
        options={"gtol": 3e-7, "initial_trust_radius": 0.7, "maxiter": 60},
    )
    return found.x, expand(tuple(found.x))


def _is_maximum(point: np.ndarray, expansion: Expansion, inverse_hessian: np.ndarray, sandwich: np.ndarray) -> bool:
    curves_down = np.linalg.eigvalsh(expansion.hessian)[-1] < 0
    if not curves_down or np.abs(point).max() > _RUNAWAY_COORDINATE:
        return False
    newton_step = inverse_hessian @ expansion.scores.sum(axis=1)
    return bool(np.all(np.abs(newton_step) < _LARGEST_REMAINING_STEP * np.sqrt(sandwich.diagonal())))


def _twin_notes(layout: Layout) -> list[BayesfloodWarning]:
    sites_at_same_point = (layout.distance == 0).sum(axis=1)
    twins = layout.sites["site"][sites_at_same_point > 1]
    if twins.empty:
        return []
    return [DataWarning(f"Pairs at no distance have no density, and are left out: {named_sites(twins)}.", twins)]


def _short_record_notes(likelihood: PairwiseLikelihood) -> list[BayesfloodWarning]:
    years = int(likelihood.shared.any(axis=0).sum())
    if years >= _FEWEST_YEARS:
        return []
    message = (
        f"With {years} years, pairwise estimates are biased and their standard errors rough. Use fit for the "
        "uncertainty."
    )
    return [ApproximationWarning(message)]


def _reported(likelihood: PairwiseLikelihood, point: np.ndarray) -> pd.Series:
    """The free parameters as users see them. A Smith process's come first, as cov11, cov12 and cov22."""
    values = pd.Series(likelihood.values(point))
    if "cov_correlation" in values:
        values["cov_correlation"] *= np.sqrt(values["cov11"] * values["cov22"])
    values = values[likelihood.names].rename({"cov_correlation": "cov12"})
    covariances = sorted(name for name in values.index if name.startswith("cov"))
    others = [name for name in values.index if name not in covariances]
    return values[covariances + others]
