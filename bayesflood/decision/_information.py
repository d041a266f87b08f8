"""What it is worth to know the floods better before deciding.

The decision is that of `design` or of `_least_cost`, reduced to an array of losses by draw and choice. Future records
are simulated from the posterior and reweight its draws, so nothing is fitted again.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesflood.data.kinds import Kind
from bayesflood.decision._costs import Costs, checked_costs, checked_options
from bayesflood.decision._damage import SiteDamage, mean_chance
from bayesflood.decision.design import one_period
from bayesflood.decision.life import in_next_years, over_life
from bayesflood.decision.loss import SQUARED, Loss, check_suits, evaluate
from bayesflood.decision.site_by_site import each_site, finished, instability, is_top_heavy, monte_carlo_error
from bayesflood.errors import ApproximationWarning, ModelError, ModelWarning, emit, named_sites
from bayesflood.inference.tasks import checked_count, one_thread, resolve_seed, stream
from bayesflood.results import FloodPosterior
from bayesflood.results.curves import Curves

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# The estimates on offer are posterior quantiles, evenly spaced in normal scores out to 1 in 10,000 on each side.
_CANDIDATE_QUANTILES = special.ndtr(np.linspace(-3.7, 3.7, 200))
# The classes of flow are cut at these posterior quantiles of the floods with these yearly chances.
_CLASS_EXCEEDANCES = (0.98, 0.7, 0.3, 0.05, 0.002)
_CLASS_QUANTILES = np.linspace(0.002, 0.998, 30)
# Every draw is weighed against every other, so time and memory go as the square of their number.
_MOST_DRAWS = 4000
_FUTURES_AT_ONCE = 250
# Keeps the weights, and their squares, from underflowing.
_LEAST_LOG_WEIGHT = -100
# A decision that rests on fewer draws than this is noisier than the real one would be.
_FEWEST_EFFECTIVE = 20


def value_of_information(
    posterior: FloodPosterior,
    return_period: float | None = None,
    loss: Loss = SQUARED,
    *,
    costs: Costs | None = None,
    options: pd.DataFrame | Mapping[str, float] | None = None,
    years: ArrayLike = (5, 10, 20),
    seed: int | None = None,
    life: float | None = None,
) -> pd.DataFrame:
    """The expected loss saved by more years of gauging at each site, and by perfect information.

    With L(a, theta) the loss of choice a under the flood distribution theta, and y the future record:

        perfect information:  min_a E[L(a, theta)] - E[min_a L(a, theta)]
        more years:           min_a E[L(a, theta)] - E_y[min_a E[L(a, theta) | y]]

    The second is simulated, and held between zero and the first. The cost of gauging, and of waiting, is not counted.
    Under a trend the decision is for the years of the life, and the gauging is in those that follow the record.
    Gauging tells nothing of a climate allowance, but perfect information includes it.

    Parameters
    ----------
    posterior
        A site fit, regional fit, prediction or model average.
    return_period, loss
        The decision, as for `design_flood`. Give either these or ``costs``.
    costs, options
        The decision, as for `cost_optimum`, or with options as for `rank_options`.
    years
        One or several lengths of further record.
    seed
        Makes the simulated records repeatable.
    life
        As for `design_flood`. Costs have their own.

    Returns
    -------
    DataFrame
        ``site, years, value, mcse``, in the unit of the loss. ``years`` is infinite for perfect information, and
        ``share`` is the value over that one.

    References
    ----------
    Raiffa and Schlaifer (1961), Applied Statistical Decision Theory.

    Examples
    --------
    >>> import bayesflood as bf
    >>> fit = bf.SiteModel().fit(bf.datasets.fortin()["02PJ007"], seed=1)
    >>> value_of_information(fit, 100, years=10, seed=1)["years"].tolist()  # doctest: +SKIP
    [10.0, inf]
    """
    if (return_period is None) == (costs is None) or (options is not None and costs is None):
        raise ModelError("Give either a return period and a loss, or costs with or without options.")
    if costs is not None and loss is not SQUARED:
        emit([ModelWarning("With costs, the value of information is a cost, and the loss is not used. Leave it out.")])
    if costs is not None and life is not None:
        raise ModelError("The costs have their own life. Leave out life=.")
    lengths = [checked_count("years", length, 1, 10_000) for length in np.ravel(years).tolist()]
    seed = resolve_seed(seed)
    rows = []
    unstable = []
    too_few_draws = []
    in_life, notes = over_life(posterior, life if costs is None else checked_costs(costs).life)
    while_gauging = {length: each_site(in_next_years(posterior, length)) for length in lengths}
    for site, curves in each_site(in_life):
        gauged_curves = {length: next(sites)[1] for length, sites in while_gauging.items()}
        if costs is None:
            check_suits(loss, in_life.kind)
            decision = _choice_of_estimate(curves, one_period(return_period or 0), loss, site)
        else:
            decision = _choice_of_capacity(curves, in_life.kind, costs, options)
        if is_top_heavy(decision.loss_today()):
            unstable.append(site)
        for gain in _gains(decision, gauged_curves, seed):
            rows.append((site, gain.years, gain.value, gain.mcse))
            if gain.effective_draws < _FEWEST_EFFECTIVE:
                too_few_draws.append(site)

    table = pd.DataFrame(rows, columns=["site", "years", "value", "mcse"])
    table["share"] = table["value"] / table.groupby("site")["value"].transform("last")
    notes += instability(unstable)
    if too_few_draws:
        message = (
            f"At {named_sites(too_few_draws)} so many years outrun the draws, and their value is understated. "
            "Ask for fewer."
        )
        notes.append(ApproximationWarning(message, dict.fromkeys(too_few_draws)))
    return finished(table, in_life, notes)


class _Decision(NamedTuple):
    losses: np.ndarray
    """(chain, draw, choice)."""
    ideal: np.ndarray
    """(chain, draw): the least loss, if that draw were known to be the truth."""

    def loss_today(self) -> np.ndarray:
        """(chain, draw): the loss of the choice that is best on what is known now."""
        return self.losses[..., self.losses.mean(axis=(0, 1)).argmin()]


def _choice_of_estimate(curves: Curves, period: float, loss: Loss, site: str) -> _Decision:
    floods = curves.isf(1 / period)
    candidates = np.quantile(floods, _CANDIDATE_QUANTILES)
    losses = evaluate(loss, candidates, floods, f"at site {site}")
    # Whoever knew the true flood could also choose exactly that.
    loss_if_exact = evaluate(loss, floods, floods, f"at site {site}")[..., 0]
    return _Decision(losses, ideal=np.minimum(losses.min(axis=2), loss_if_exact))


def _choice_of_capacity(
    curves: Curves, kind: Kind, costs: Costs, options: pd.DataFrame | Mapping[str, float] | None
) -> _Decision:
    site_damage = SiteDamage(curves, kind)
    if options is None:
        capacities = site_damage.capacities
        building = costs.building_cost(capacities)
    else:
        listed = checked_options(options, costs, kind.floor)
        capacities = listed["capacity"].to_numpy()
        building = listed["construction"].to_numpy()
    totals = building + site_damage.expected(costs, capacities).draws
    return _Decision(totals, ideal=totals.min(axis=2))


class _Gain(NamedTuple):
    years: float
    value: float
    mcse: float
    effective_draws: float


def _gains(decision: _Decision, gauged_curves: dict[int, Curves], seed: int) -> list[_Gain]:
    """The value of each length of further record, from the curves of its years, and last of perfect information."""
    today = decision.loss_today()
    regret = today - decision.ideal
    perfect = _Gain(
        years=np.inf, value=regret.mean(), mcse=monte_carlo_error(regret[..., None])[0], effective_draws=np.inf
    )
    step = math.ceil(today.size / _MOST_DRAWS)
    gains = []
    for length, curves in gauged_curves.items():
        chances = _class_chances(curves)[:, ::step]
        later, effective_draws = _loss_after_gauging(decision.losses[:, ::step], chances, length, stream(seed, length))
        saved = today[:, ::step] - later
        value = np.clip(saved.mean(), 0, perfect.value)
        mcse = monte_carlo_error(saved[..., None])[0]
        gains.append(_Gain(length, value, mcse, effective_draws))
    return [*gains, perfect]


def _class_chances(curves: Curves) -> np.ndarray:
    """(chain, draw, class): each draw's chance of a flood in each of many narrow classes of flow, never quite 0.

    Under a trend it is the mean over the years. That forgets the order of the floods, and so understates their value.
    """
    edges = np.unique([np.quantile(curves.isf(chance), _CLASS_QUANTILES) for chance in _CLASS_EXCEEDANCES])
    years = curves.by_year()
    chances = -np.diff(mean_chance(years, edges, np.ones(len(years))), prepend=1, append=0)
    return np.maximum(chances, 1e-300)


def _loss_after_gauging(
    losses: np.ndarray, chances: np.ndarray, years: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The loss (chain, draw) of deciding after more years, and the median effective number of draws in a decision.

    Each draw in turn is the truth, and gives a record: n_k floods in class k. Every other draw is weighted by its
    likelihood w = prod_k p_k^n_k, and the choice with the least weighted loss is scored against the truth. The
    effective number of draws is (sum w)^2 / sum w^2.
    """
    chains, draws = losses.shape[:2]
    count = chains * draws
    losses = losses.reshape(count, -1)
    chances = chances.reshape(count, -1)
    records = rng.multinomial(years, chances / chances.sum(axis=1, keepdims=True))
    log_chances = np.log(chances)
    incurred = np.empty(count)
    effective_draws = np.empty(count)
    with one_thread():
        for start in range(0, count, _FUTURES_AT_ONCE):
            truths = np.arange(start, min(start + _FUTURES_AT_ONCE, count))
            loglik = records[truths] @ log_chances.T
            # The truth gets no vote, which would flatter the decision.
            loglik[truths - start, truths] = -np.inf
            weights = np.exp(np.maximum(loglik - loglik.max(axis=1, keepdims=True), _LEAST_LOG_WEIGHT))
            chosen = (weights @ losses).argmin(axis=1)
            incurred[truths] = losses[truths, chosen]
            effective_draws[truths] = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
    return incurred.reshape(chains, draws), float(np.median(effective_draws))
