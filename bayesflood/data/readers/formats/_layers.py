"""GeoPackages and shapefiles of sites, which geopandas opens.

Their columns keep the types that the file gives them, so an id such as 007 stays text. Of a GeoPackage's several
layers, the one that has site ids is read; ``sites.gpkg|layername=gauges``, as QGIS writes it, chooses among more.
"""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.headings import SITES, name_of, standardise
from bayesflood.data.readers.registry import BY_SIGNATURE, Format, InputFile, register
from bayesflood.data.shapes import import_geopandas, with_geometries
from bayesflood.errors import BayesfloodError, FileError, some, unknown

# SQLite keeps the name of a file's application at this place. It is GPKG, or in early versions GP10 or GP11.
_APPLICATION = slice(68, 70)
_SHAPEFILE_CODE = (9994).to_bytes(4, "big")


def _is_geopackage(file: InputFile) -> bool:
    if not file.signature.startswith(b"SQLite format 3"):
        return False
    with file.path.open("rb") as stream:
        return stream.read(_APPLICATION.stop)[_APPLICATION] == b"GP"


def _is_shapefile(file: InputFile) -> bool:
    return file.signature.startswith(_SHAPEFILE_CODE) and file.path.suffix.lower() == ".shp"


def _read(file: InputFile) -> Contents:
    kind = "a GeoPackage" if _is_geopackage(file) else "a shapefile"
    if file.role not in ("sites", "maxima"):
        raise FileError(f"{file.source} is {kind}, which is read only for its sites. Give the {file.role} as CSV.")
    geopandas = import_geopandas(f"Reading {file.source}, which is {kind},")
    path = file.path.resolve()
    try:
        layer = geopandas.read_file(path, layer=_layer_of_sites(geopandas, file))
    except BayesfloodError:
        raise
    except (RuntimeError, ValueError) as error:
        raise FileError(f"{file.source} is damaged or incomplete ({str(error)[-80:]}). Export it again.") from error
    if layer.empty:
        raise FileError(f"{file.source} has no features. Add some sites.")
    table = with_geometries(layer)
    table.index = pd.RangeIndex(1, len(table) + 1)
    table.attrs = {"source": file.source}
    table = standardise(table, {"site": SITES["site"]})
    table.attrs = {"source": file.source, "row_word": "feature"}
    return Contents(kind, sites=table)


def _layer_of_sites(geopandas: Any, file: InputFile) -> str:
    path = file.path.resolve()
    layers = geopandas.list_layers(path)
    wanted = file.options.sheet
    if wanted is not None:
        if wanted not in set(layers["name"]):
            raise FileError(f"In {file.source}: {unknown('layer', wanted, layers['name'])}")
        return wanted
    # QGIS keeps its styles in a table with no shapes.
    names = list(layers["name"][layers["geometry_type"].notna()]) or list(layers["name"])
    if len(names) > 1:
        headings = {name: geopandas.read_file(path, layer=name, rows=1).columns for name in names}
        names = [name for name in names if SITES["site"] & set(map(name_of, headings[name]))] or names
    if len(names) != 1:
        raise FileError(
            f"{file.source} has the layers {some(names, 12) or '(none)'}. Choose one, as in "
            f"'{file.source}|layername={next(iter(names), 'gauges')}'."
        )
    return str(names[0])


register(Format(name="GeoPackage", precedence=BY_SIGNATURE, recognises=_is_geopackage, read=_read))
register(Format(name="shapefile", precedence=BY_SIGNATURE, recognises=_is_shapefile, read=_read))
