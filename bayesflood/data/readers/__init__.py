"""Files in, networks out."""

from __future__ import annotations

from dataclasses import replace

from bayesflood._files import PathLike
from bayesflood.data._network import Network
from bayesflood.data.readers._tables import read_maxima, read_options, read_sites, read_thresholds
from bayesflood.errors import emit

__all__ = ["read", "read_options", "read_sites"]


def read(
    maxima: PathLike,
    sites: PathLike | None = None,
    *,
    thresholds: PathLike | None = None,
    unit: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read a network from delimited text files.

    Parameters
    ----------
    maxima, sites, thresholds
        Files with the columns that `Network.from_frames` lists. The encoding and delimiter are recognised.
    unit
        The unit of flow, as a label for tables and plots.
    decimal
        ``"."`` or ``","``. Needed only where a file leaves it open, as 1,234 does.
    """
    floods, notes = read_maxima(maxima, decimal)
    emit(notes)
    network = Network.from_frames(
        floods,
        None if sites is None else read_sites(sites, decimal),
        None if thresholds is None else read_thresholds(thresholds, decimal),
        unit=unit,
    )
    return replace(network, warnings=(*notes, *network.warnings))
