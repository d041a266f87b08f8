"""The expected moments algorithm (Cohn, Lane and Baier 1997), on the log10 flows of many records at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bayesflood.distributions import pearson3

_LOWEST_SKEW = -1.41
_MOST_ITERATIONS = 2000


@dataclass(frozen=True)
class Evidence:
    sums: np.ndarray
    """(power 0 to 3, record), over the measured logs."""
    largest: np.ndarray
    """The largest log that each record is known to have reached."""
    bounds: np.ndarray
    """(2, interval), shared by the records."""
    counts: np.ndarray
    """(record, interval)."""

    @property
    def years(self) -> np.ndarray:
        return self.sums[0] + self.counts.sum(axis=1)


def power_sums(logs: np.ndarray, measured: np.ndarray) -> np.ndarray:
    return np.array([np.where(measured, logs**power, 0).sum(axis=-1) for power in range(4)])


def partial_moments(low: np.ndarray, high: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """E[Z ** k; low < Z < high] for k = 0 to 3 and a standard Pearson III, by its differential equation."""
    c, ends = skew / 2, np.clip(np.broadcast_arrays(low, high), -1e6, 1e6)
    edge = (1 + c * ends) * np.exp(pearson3.logpdf(ends, 0.0, 1.0, skew))
    drop = [(edge * ends**power)[0] - (edge * ends**power)[1] for power in range(3)]
    mass = np.exp(pearson3.log_interval(low, high, 0.0, 1.0, skew))
    second = drop[1] + mass + c * drop[0]
    return np.array([mass, drop[0], second, drop[2] + 2 * (drop[0] + c * second)])


def expected_powers(low: np.ndarray, high: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """E[Z ** k | low < Z < high]. An interval beyond the support stands at its nearer end."""
    partial, nearest = partial_moments(low, high, skew), np.clip(0, low, high)
    return np.where(partial[0] > 1e-200, partial / np.maximum(partial[0], 1e-200), [nearest**k for k in range(4)])


def _about(shift: np.ndarray, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sums of squares and cubes about ``shift``, from the power sums about zero."""
    return (
        raw[2] - 2 * shift * raw[1] + shift**2 * raw[0],
        raw[3] - 3 * shift * raw[2] + 3 * shift**2 * raw[1] - shift**3 * raw[0],
    )


def solve(
    evidence: Evidence,
    regional_skew: np.ndarray | float = 0.0,
    weight: np.ndarray | float = 0.0,
    tolerance: float = 1e-8,
) -> np.ndarray:
    """(mean, SD and skew; record), NaN where the iteration does not settle. ``weight`` is the regional skew's."""
    sums, years = evidence.sums, evidence.years
    with np.errstate(all="ignore"):
        mean = sums[1] / sums[0]
        moments = np.array([mean, np.sqrt(_about(mean, sums)[0] / sums[0]), np.zeros(mean.shape)])
        regional_skew, weight = np.broadcast_arrays(regional_skew, weight, mean)[:2]
        rows = np.flatnonzero((sums[0] >= 3) & (moments[1] > 0))
        result = np.full(moments.shape, np.nan)
        for _ in range(_MOST_ITERATIONS):
            if not rows.size:
                break
            (mean, sd, skew), n, measured = moments[:, rows], years[rows], sums[:, rows]
            low, high = (evidence.bounds[:, None] - mean[:, None]) / sd[:, None]
            censored = (expected_powers(low, high, skew[:, None]) * evidence.counts[rows]).sum(axis=-1)
            censored *= sd ** np.arange(4)[:, None]
            new_mean = (measured[1] + censored[1] + mean * censored[0]) / n
            (squares, cubes), (more_squares, more_cubes) = _about(new_mean, measured), _about(new_mean - mean, censored)
            # The small-sample corrections count the measured floods alone, as PeakFQ's do.
            m = measured[0]
            sd = np.sqrt((squares * m / (m - 1) + more_squares) / n)
            skew = (cubes * m * m / ((m - 1) * (m - 2)) + more_cubes) / (n * sd**3)
            skew = (1 - weight[rows]) * skew + weight[rows] * regional_skew[rows]
            # Bulletin 17C keeps the upper endpoint above the largest flood.
            floor = np.maximum(_LOWEST_SKEW, -2 * sd / np.maximum(evidence.largest[rows] - new_mean, 1e-12))
            updated = np.array([new_mean, sd, np.maximum(skew, floor)])
            change = np.abs(updated - moments[:, rows]).max(axis=0)
            moments[:, rows] = updated
            result[:, rows[change < tolerance]] = updated[:, change < tolerance]
            rows = rows[change >= tolerance]
    return result


def complete_record_skew_mse(years: int, skew: float) -> float:
    """The mean square error of the skew of a complete record, by the formula of Bulletin 17B."""
    size = abs(skew)
    a, b = -0.33 + 0.08 * size if size <= 0.9 else -0.52 + 0.3 * size, max(0.94 - 0.26 * size, 0.55)
    return float(10**a * (years / 10) ** -b)


def censoring_inflation(limits: np.ndarray, counts: np.ndarray, skew: float) -> float:
    """The skew's large-sample variance when years are censored below these standard limits, over that with none."""
    limits, nodes = np.maximum(limits, -40.0), np.linspace(-7, 7, 1401)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    z = pearson3.isf(ndtr(-nodes), 0.0, 1.0, skew)
    powers = z ** np.arange(1, 4)[:, None]

    def variance(limits: np.ndarray, counts: np.ndarray) -> float:
        stand_ins = expected_powers(np.full(limits.shape, -np.inf), limits, np.array(skew))[1:]

        def expected_scores(mean: float, sd: float, other_skew: float) -> np.ndarray:
            """The mean of the estimating equations if these were the true moments."""
            standard = (limits - mean) / sd
            m0, m1, m2, m3 = partial_moments(standard, np.full(limits.shape, np.inf), np.array(other_skew))
            above = [mean * m0 + sd * m1, mean**2 * m0 + 2 * mean * sd * m1 + sd**2 * m2]
            above.append(mean**3 * m0 + 3 * mean**2 * sd * m1 + 3 * mean * sd**2 * m2 + sd**3 * m3)
            return (np.array(above) + (1 - m0) * stand_ins) @ counts

        centre = np.array([0.0, 1.0, skew])
        slopes = [(expected_scores(*centre + e) - expected_scores(*centre - e)) / 2e-4 for e in 1e-4 * np.eye(3)]
        scatter = sum(
            count * np.cov(np.where(z < limit, stand_in[:, None], powers), aweights=weights, ddof=0)
            for limit, count, stand_in in zip(limits, counts, stand_ins.T, strict=True)
        )
        influence = np.linalg.inv(np.transpose(slopes))[2]
        return float(influence @ scatter @ influence)

    return variance(limits, counts) / variance(np.array([-40.0]), counts.sum(keepdims=True))
