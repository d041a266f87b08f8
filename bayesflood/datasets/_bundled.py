"""Real records that ship with the package. Their sources are in ``bundled/README.md``."""

from __future__ import annotations

from importlib.resources import as_file, files

import pandas as pd

from bayesflood.data import Network, read
from bayesflood.errors import ModelError, unknown

_REGIONS = ("texas", "new_england", "arkansas")


def fortin() -> Network:
    """Seven long Canadian records of annual maximum daily flow, as printed by Fortin (1994).

    They carry no years, coordinates or descriptors.

    Examples
    --------
    >>> fortin()
    <Network: 7 sites, 509 floods, m³/s>
    """
    with as_file(files("bayesflood.datasets") / "bundled" / "fortin.csv") as path:
        return read(path, unit="m³/s")


def latraverse(region: str) -> pd.DataFrame:
    """At-site quantiles and descriptors for "texas", "new_england" or "arkansas", as printed by Latraverse (2000).

    There are no annual series. ``bf.regional`` and ``bf.compare`` take the table as it is.
    """
    if region not in _REGIONS:
        raise ModelError(unknown("region", region, _REGIONS))
    with as_file(files("bayesflood.datasets") / "bundled" / f"{region}.csv") as path:
        return pd.read_csv(path, dtype={"station_id": str}).rename(columns={"station_id": "site"})
