"""Counts the outcomes of the trials, and turns them into the benchmark's rows."""

from __future__ import annotations

import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

import bayesflood as bf

PROB = 0.9
NORMAL_SCORE = stats.norm.ppf((1 + PROB) / 2)
TAILS = {"light": -0.15, "middling": 0.1, "heavy": 0.3}
# Settings that missed or were unclear with the usual number of trials, and how many times as many they get. Their
# random numbers are fresh, so that the luck which singled them out is not counted.
SECOND_LOOK = {
    "gev by pwm, light tail, 30 years": 4,
    "gev by pwm, heavy tail, 15 years": 4,
    "lp3 by wrc, skew -0.3, 15 years": 4,
    "gumbel by ml, CV 0.3, 30 years": 4,
    "lognormal by ml, sigma 0.7, 80 years": 4,
    "brown_resnick on ranks, 12 sites, 80 years": 2,
    "schlather on ranks, 12 sites, 50 years": 2,
    "brown_resnick on gev, 12 sites, 50 years": 2.5,
    "brown_resnick, 5 of 12 sites, 40 years": 1.5,
}


def gev(tail: str) -> Any:
    """SciPy's GEV with one of the `TAILS` as xi."""
    return stats.genextreme(-TAILS[tail], 100, 30)


class OfLogs:
    """Floods whose natural logs have a SciPy distribution."""

    def __init__(self, logs: Any) -> None:
        self.logs = logs

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return np.exp(self.logs.rvs(size, random_state=random_state))

    def isf(self, chance: ArrayLike) -> np.ndarray:
        return np.exp(self.logs.isf(chance))

    def sf(self, flow: ArrayLike) -> np.ndarray:
        return self.logs.sf(np.log(flow))


def lp3(skew: float) -> OfLogs:
    return OfLogs(stats.pearson3(skew, 5, 0.5))


def seeds(setting: str, repeats: int) -> range:
    """One for each trial."""
    return range(round(repeats * SECOND_LOOK.get(setting, 1)))


def random_numbers(setting: str) -> np.random.Generator:
    """Each setting has its own stream, so that the rows' errors are independent."""
    label = f"{setting}, again" if setting in SECOND_LOOK else setting
    return np.random.default_rng(zlib.crc32(label.encode()))


class Tally:
    """Each outcome counts as warned if a doubt was raised earlier in its `trial`."""

    def __init__(self) -> None:
        self._outcomes: dict[tuple[str, str], list[tuple[float, ...]]] = defaultdict(list)
        self._setting = ""
        self._caught: list[warnings.WarningMessage] = []

    @contextmanager
    def trial(self, setting: str, earlier: Iterable[Warning] = ()) -> Iterator[None]:
        """``earlier`` has the warnings of a fit that several trials share."""
        self._setting = setting
        with warnings.catch_warnings(record=True, action="always") as self._caught:
            for note in earlier:
                warnings.warn(note, stacklevel=1)
            yield

    def _is_doubted(self, site: str | None = None) -> bool:
        """A DataWarning only says what was done with the input. A warning that names sites concerns those alone."""
        for caught in self._caught:
            note = caught.message
            is_doubt = isinstance(note, bf.errors.BayesfloodWarning) and not isinstance(note, bf.errors.DataWarning)
            if is_doubt and (site is None or not note.sites or site in note.sites):
                return True
        return False

    def _add(self, function: str, *columns: ArrayLike, site: str | None = None) -> None:
        warned = self._is_doubted(site)
        cases = np.broadcast_arrays(*(np.ravel(column) for column in (*columns, warned)))
        self._outcomes[function, self._setting].extend(zip(*cases, strict=True))

    def limits(self, function: str, truth: float, lower: float, upper: float, site: str | None = None) -> None:
        """One 90 % interval. Limits that are NaN claim nothing, and are left out."""
        if not np.isnan([lower, upper]).any():
            self._add(function, PROB, lower <= truth <= upper, truth < lower, truth > upper, site=site)

    def table(self, function: str, truth: ArrayLike, table: pd.DataFrame) -> None:
        """The intervals in a table's ``lower`` and ``upper``."""
        for value, row in zip(np.broadcast_to(truth, len(table)), table.to_dict("records"), strict=True):
            self.limits(function, value, row["lower"], row["upper"], row.get("site"))

    def draws(self, function: str, truth: float, draws: ArrayLike) -> None:
        """The central interval of one quantity's posterior draws."""
        self.limits(function, truth, *np.quantile(draws, [(1 - PROB) / 2, (1 + PROB) / 2]))

    def error(self, function: str, truth: float, estimate: float, standard_error: float) -> None:
        """A standard error, judged by the normal interval that a reader would make of it."""
        margin = NORMAL_SCORE * float(standard_error)
        self.limits(function, truth, float(estimate) - margin, float(estimate) + margin)

    def chance(self, function: str, stated: ArrayLike, actual: ArrayLike) -> None:
        """A stated probability, beside the event's true one or whether it happened."""
        self._add(function, stated, actual, np.nan, np.nan)

    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for (function, setting), outcomes in self._outcomes.items():
            shares = 100 * np.mean(np.array(outcomes, dtype=float), axis=0)
            columns = dict(zip(("nominal", "achieved", "below", "above", "warned"), shares.tolist(), strict=True))
            rows.append({"function": function, "setting": setting, **columns, "trials": len(outcomes)})
        first_seen = list(dict.fromkeys(row["function"] for row in rows))
        return sorted(rows, key=lambda row: first_seen.index(row["function"]))
