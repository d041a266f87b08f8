"""A command's table as a map, where the name of the file asks for one."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayesflood.cli._output import show, tell
from bayesflood.data.readers import read_sites
from bayesflood.data.shapes import GEOMETRY, crs_on_earth, import_geopandas
from bayesflood.errors import DataWarning, ModelError
from bayesflood.files import MAP_SUFFIXES
from bayesflood.maps import write_layer
from bayesflood.maps.layer import layer_of, places_of
from bayesflood.results import FloodPosterior


def check_map(out: Path | None, crs: str | None) -> None:
    """Refuse, before the work, a map that could not be written."""
    suffix = "" if out is None else out.suffix.lower()
    if crs is not None and suffix not in MAP_SUFFIXES:
        raise ModelError(f"--crs is for a map. Give --table a name that ends in {' or '.join(MAP_SUFFIXES)}.")
    crs_on_earth(crs)
    if suffix == ".gpkg":
        import_geopandas(f"Writing the GeoPackage {out}")


def show_or_map(
    results: Sequence[tuple[FloodPosterior, pd.DataFrame]],
    out: Path | None,
    sites: Path | None,
    decimal: str | None,
    crs: str | None,
) -> None:
    """Give the tables of some posteriors as one. A map keeps the shapes of ``sites``, if that file has any."""
    posteriors, tables = zip(*results, strict=True)
    table = pd.concat(tables)
    if out is None or out.suffix.lower() not in MAP_SUFFIXES:
        show(table, unit=posteriors[0].unit, out=out)
        return
    table.attrs = tables[0].attrs | {"warnings": [line for each in tables for line in each.attrs.get("warnings", [])]}
    # The file has been read once, and its warnings given.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        places = None if sites is None else read_sites(sites, decimal)
    if places is None or GEOMETRY not in places:
        places = pd.concat([places_of(posterior) for posterior in posteriors])
    notes = [note for posterior in posteriors for note in posterior.warnings]
    write_layer(layer_of(table, notes, places, crs), out)
    tell(f"Wrote {out}.")
