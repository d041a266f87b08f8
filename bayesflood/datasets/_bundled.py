"""Real records that ship with the package. Their sources are in ``bundled/README.md``."""

from __future__ import annotations

from importlib.resources import as_file, files

from bayesflood.data import Network, read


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
