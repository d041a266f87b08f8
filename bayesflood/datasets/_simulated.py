"""A simulated spatial network with a known truth."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesflood.data import Network
from bayesflood.distributions import gev
from bayesflood.inference.tasks import checked_count, resolve_seed, stream

_KM2_PER_SITE = 1500.0
_WAVES = 400
_LAST_YEAR = 2020


def simulated(sites: int = 40, years: tuple[int, int] = (15, 60), *, seed: int | None = 0) -> Network:
    """Simulated GEV floods at sites scattered over a square. None of it is real.

    The sites table has ``x`` and ``y`` (km), ``area`` (km²), ``rain`` (mm), and each site's true parameters as
    ``true_mu``, ``true_sigma`` and ``true_xi``. The formula ``log(area) + log(rain)`` suits it.

    Parameters
    ----------
    years
        The shortest and longest record.

    Examples
    --------
    >>> simulated(5, years=(20, 20))
    <Network: 5 sites, 100 floods, 2001 to 2020, m³/s; x, y, area, rain, true_mu, true_sigma, true_xi>
    """
    count = checked_count("sites", sites, 1, 1_000_000)
    shortest = checked_count("the shortest record", years[0], 1, 10_000)
    longest = checked_count("the longest record", years[1], shortest, 10_000)
    rng = stream(resolve_seed(seed))
    xy = rng.uniform(0, np.sqrt(count * _KM2_PER_SITE), (count, 2))

    def field(sd: float, range_km: float, nugget: float) -> np.ndarray:
        # Waves with Cauchy frequencies have an exponential covariance, at a cost linear in the sites.
        frequencies = rng.standard_normal((2, _WAVES)) / np.abs(rng.standard_normal(_WAVES)) / range_km
        waves = np.cos(xy @ frequencies + rng.uniform(0, 2 * np.pi, _WAVES))
        return sd * np.sqrt(2 / _WAVES) * waves.sum(axis=1) + nugget * rng.standard_normal(count)

    area = np.exp(rng.normal(5.5, 1.1, count)).round(1).clip(0.1)
    rain = (1100 * np.exp(field(0.2, 150, 0.05))).round()
    mu = 0.6 * area**0.85 * (rain / 1100) ** 1.4 * np.exp(field(0.25, 100, 0.1))
    sigma = 0.3 * mu * np.exp(field(0.15, 120, 0.05))
    xi = 0.08 + field(0.05, 150, 0.02)

    names = np.array([f"SIM-{number:0{len(str(count))}}" for number in range(1, count + 1)])
    lengths = rng.integers(shortest, longest + 1, count)
    site = np.repeat(np.arange(count), lengths)
    maxima = {
        "site": names[site],
        "year": _LAST_YEAR + 1 + np.arange(site.size) - np.cumsum(lengths)[site],
        "value": np.maximum(gev.rvs(mu[site], sigma[site], xi[site], seed=rng), 0.0),
    }
    table = {"site": names, "x": xy[:, 0], "y": xy[:, 1], "area": area, "rain": rain}
    table |= {"true_mu": mu, "true_sigma": sigma, "true_xi": xi}
    return Network.from_frames(pd.DataFrame(maxima), pd.DataFrame(table), unit="m³/s")
