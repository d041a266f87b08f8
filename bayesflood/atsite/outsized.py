"""The check for a flood so far above the rest of its record that it may be a mistake, such as a slipped decimal point.

Site fits, regional fits and classical fits all make it. One small chance of a false alarm is shared among the records
that it is given, so a large network raises no more of them than one gauge does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesflood.distributions import gev
from bayesflood.distributions.lmoments import sample_lmoments
from bayesflood.errors import BayesfloodWarning, ModelWarning, some

_FEWEST_FLOODS = 5
_FALSE_ALARMS = 0.01
# Up to this many floods may stand apart together, so that one mistake cannot hide another.
_MOST_OUTSIZED = 3
# A gap is wide if the flood above it is this multiple of the next, and if a Pareto tail would seldom leave it.
_WIDE_RATIO = 3.5
_WIDE_CHANCE = 0.05
# The tail of a record this short takes in its smallest floods, whose spacings make any gap look narrower.
_SHORT_UP_TO = 12
_WIDE_CHANCE_IF_SHORT = 0.12
# A storm is borne out if this share of the year's gauges had a flood of this multiple of their next largest.
_LEAST_WITNESSES = 0.01
_WITNESS_RATIO = 1.5

# The tail against which a flood is judged is the upper half of the record, and at least this many floods if it can be.
_SHORTEST_TAIL = 10
# The tail's shape: what is usual, its SD over all rivers, and its SD among the gauges of one network.
_USUAL_SHAPE = 0.1
_SHAPE_SD = 0.25
_SHAPE_SD_IN_NETWORK = 0.12
# The grid of the tail's posterior. It leaves out bounded tails, and its scales are relative to the mean excess.
_TAIL_SHAPES = np.linspace(0.02, 1.22, 31)
_TAIL_SCALES = np.geomspace(0.02, 50, 120)

_ADVICE = (
    "Check for a slipped decimal point or another unit, since one such flood can double Q100. If it is right, say how "
    "long it has stood as the largest, by a perception threshold."
)


class _ShapePrior(NamedTuple):
    mean: float
    sd: float


_LONE_RECORD = _ShapePrior(_USUAL_SHAPE, _SHAPE_SD)


def outsized_in_sample(flows: np.ndarray) -> list[BayesfloodWarning]:
    """Warn of the outsized floods of a bare sample, by their positions."""
    count = _outsized_count(flows, _LONE_RECORD, _FALSE_ALARMS)
    if not count:
        return []
    order = np.argsort(-flows, kind="stable")
    floods = [f"{flows[position]:g} at position {position}" for position in order[:count]]
    return [ModelWarning(f"{_in_words(floods, flows[order], '')}. {_ADVICE}")]


def outsized_floods(maxima: pd.DataFrame, advice: str = _ADVICE) -> list[BayesfloodWarning]:
    """Warn of the outsized floods among the measured, systematic ones of a table of maxima, by site and year.

    A flood is passed if something bears it out: a historical or censored flood of its order at the same gauge, or
    unusual floods at other gauges in the same year.
    """
    is_ordinary = (maxima["value"] > 0) & ~maxima["historical"]
    measured = maxima[is_ordinary].sort_values(["site", "value"], ascending=[True, False])
    values = measured["value"].to_numpy(dtype=float)
    rows_of = {site: rows for site, rows in measured.groupby("site").indices.items() if rows.size >= _FEWEST_FLOODS}
    apart = {site: max(_wide_gaps(values[rows]), default=0) for site, rows in rows_of.items()}
    suspects = [site for site, count in apart.items() if count]
    if not suspects:
        return []

    # Without the floods that stand apart, or mistakes at several gauges would pass for a region of heavy tails.
    shapes = pd.Series({site: _rough_shape(values[rows[apart[site] :]]) for site, rows in rows_of.items()})
    other_floods = maxima[~is_ordinary].groupby("site")[["value", "lower"]].max().max(axis=1)
    great_storms = _great_storms(measured, suspects)
    findings = {}
    for site in suspects:
        flows = values[rows_of[site]]
        count = _outsized_count(flows, _prior_from(shapes.drop(site)), _FALSE_ALARMS / len(rows_of))
        if not count or other_floods.get(site, 0.0) * _WIDE_RATIO > flows[count - 1]:
            continue
        outsized = measured.iloc[rows_of[site][:count]]
        if outsized["year"].isin(great_storms).all():
            continue
        floods = [_dated(flood.value, flood.year) for flood in outsized.itertuples()]
        findings[site] = _in_words(floods, flows, "" if site == "site" else f" at site {site}")
    # Each site has its own warning, so that a report on one of them shows its own flood.
    return [ModelWarning(f"{finding}. {advice}", [site]) for site, finding in findings.items()]


def _dated(flow: float, year: float) -> str:
    return f"{flow:g}" if pd.isna(year) else f"{flow:g} in {year:.0f}"


def _in_words(floods: list[str], falling: np.ndarray, where: str) -> str:
    following = falling[len(floods)]
    ratio = falling[len(floods) - 1] / following
    subject = f"The flood of {floods[0]}{where} is" if len(floods) == 1 else f"The floods of {some(floods)}{where} are"
    return f"{subject} far above the rest of the record: {ratio:.1f} times the next largest, {following:g}"


def _great_storms(measured: pd.DataFrame, suspects: list[str]) -> pd.Index:
    """The years in which gauges that are not suspect also had a flood well above their others.

    Those witnesses must be as many as the suspects, or a year entered in another unit would vouch for itself. Each
    site's rows are in falling order.
    """
    by_site = measured.groupby("site")["value"]
    stands_out = (by_site.cumcount() == 0) & (measured["value"] >= _WITNESS_RATIO * by_site.shift(-1))
    is_suspect = measured["site"].isin(suspects)
    floods = pd.DataFrame({"witnesses": stands_out & ~is_suspect, "suspects": stands_out & is_suspect, "gauges": 1})
    yearly = floods.groupby(measured["year"]).sum()
    needed = np.maximum(yearly["suspects"], _LEAST_WITNESSES * yearly["gauges"])
    return yearly.index[yearly["witnesses"] >= needed]


def _rough_shape(flows: np.ndarray) -> float:
    """The GEV's xi by L-moments; NaN if there is none."""
    assert gev.from_lmoments is not None
    with np.errstate(all="ignore"):
        return float(gev.from_lmoments(*sample_lmoments(flows[None], 3).T)[2][0])


def _prior_from(other_shapes: pd.Series) -> _ShapePrior:
    """What the other gauges say of one gauge's shape. The usual shape counts as one more of them."""
    count = other_shapes.count() + 1
    variance = _SHAPE_SD_IN_NETWORK**2 + (_SHAPE_SD**2 - _SHAPE_SD_IN_NETWORK**2) / count
    return _ShapePrior((other_shapes.sum() + _USUAL_SHAPE) / count, variance**0.5)


def _tail_of(flows: np.ndarray) -> np.ndarray:
    falling = np.sort(flows[flows > 0])[::-1]
    return falling[: max(falling.size // 2, _SHORTEST_TAIL)]


def _outsized_count(flows: np.ndarray, prior: _ShapePrior, level: float) -> int:
    """How many of the largest flows stand above a gap that is wide, and has a chance under ``level``."""
    tail = _tail_of(flows)
    counts = [count for count in _wide_gaps(flows) if _chance_of_gap(tail[:-1] - tail[-1], count, prior) < level]
    return max(counts, default=0)


def _wide_gaps(flows: np.ndarray) -> list[int]:
    """The number of floods above each wide gap near the top of a record.

    In a Pareto tail of any index the spacings s_i = i log(x_i / x_(i+1)) are independent and exponential with one mean.
    So if the k spacings after s_j have the sum S, one as wide as s_j has the chance (S / (S + s_j))^k.

    References
    ----------
    Hill (1975), A simple general approach to inference about the tail of a distribution.
    """
    tail = _tail_of(flows)
    if tail.size < _FEWEST_FLOODS:
        return []
    level = _WIDE_CHANCE_IF_SHORT if flows.size <= _SHORT_UP_TO else _WIDE_CHANCE
    ratios = tail[:-1] / tail[1:]
    spacings = np.arange(1, tail.size) * np.log(ratios)
    counts = []
    for count in range(1, min(_MOST_OUTSIZED, tail.size // 3) + 1):
        if ratios[count - 1] < _WIDE_RATIO:
            continue
        rest = spacings[count:]
        if (rest.sum() / (rest.sum() + spacings[count - 1])) ** rest.size < level:
            counts.append(count)
    return counts


def _chance_of_gap(excesses: np.ndarray, count: int, prior: _ShapePrior) -> float:
    """The chance, given the other floods, that the ``count`` largest stand so far above them.

    The excesses y_1 ≥ y_2 ≥ ... over the tail's last flood are taken as generalised Pareto, with
    S(y) = (1 + xi y / sigma)^(-1 / xi). The chance for the j largest is the posterior mean of (S(y_j) / S(y_(j+1)))^j,
    where the posterior knows of those j only that they exceed y_(j+1). So a mistake cannot excuse itself by making the
    tail heavy, as it does in a fit. The prior is normal in xi, and uniform in log sigma.

    References
    ----------
    Pickands (1975), Statistical inference using extreme order statistics.
    """
    others = excesses[count:]
    if others[0] == 0:
        return 0.0
    xi = _TAIL_SHAPES[:, None]
    sigma = others.mean() * _TAIL_SCALES

    def log_survival(excess: float) -> np.ndarray:
        return -np.log1p(xi * excess / sigma) / xi

    log_densities = sum((1 + xi) * log_survival(excess) - np.log(sigma) for excess in others)
    log_prior = -0.5 * ((xi - prior.mean) / prior.sd) ** 2
    weights = special.softmax(log_prior + log_densities + count * log_survival(others[0]))
    chances = np.exp(count * (log_survival(excesses[count - 1]) - log_survival(others[0])))
    return float((weights * chances).sum())
