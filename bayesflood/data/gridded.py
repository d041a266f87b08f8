"""A network's tables as one site-by-year dataset, and back.

This is the work behind `Network.to_xarray` and `Network.from_xarray`, and the NetCDF reader uses it too. Floods lie
along ``site`` and ``year``, descriptors along ``site``, and perception thresholds along ``period``.
"""

from __future__ import annotations

import json
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayesflood.data.checks import PERIOD_COLUMNS
from bayesflood.data.gate import units
from bayesflood.data.gate.frames import calendar_columns
from bayesflood.data.kinds import FLOODS, Kind
from bayesflood.errors import DataError
from bayesflood.lazy import LazyModule

if TYPE_CHECKING:
    import xarray as xr
else:
    xr = LazyModule("xarray")

_OWN_SOURCE = "bayesflood"
_KIND = "bayesflood_kind"


class Frames(NamedTuple):
    """The arguments of `Network.from_frames`, not yet checked."""

    maxima: pd.DataFrame
    sites: pd.DataFrame
    thresholds: pd.DataFrame | None
    unit: str | None
    is_own: bool = False
    """Whether `frames_to_xarray` made the dataset."""
    kind: Kind = FLOODS
    """What such a dataset says that its values are."""


def frames_to_xarray(
    maxima: pd.DataFrame, sites: pd.DataFrame, thresholds: pd.DataFrame, unit: str | None, kind: Kind
) -> xr.Dataset:
    """One dataset from a network's checked tables."""
    data = _gridded_floods(maxima, sites["site"])
    for name, column in _with_numpy_types(sites).drop(columns="site").items():
        if name in data.variables:
            raise DataError(f"The column {name!r} is in both the maxima and the sites table. Rename one.")
        data[name] = ("site", column.to_numpy())
        if isinstance(sites[name].dtype, pd.CategoricalDtype):
            data[name].attrs["categorical"] = 1
    if len(thresholds):
        for name in PERIOD_COLUMNS:
            data[f"period_{name}"] = ("period", thresholds[name].to_numpy())
    if unit:
        data["value"].attrs |= {"units": unit, "source": _OWN_SOURCE}
    if not kind.is_flood:
        data["value"].attrs[_KIND] = json.dumps(kind.stated())
    return data


def _gridded_floods(maxima: pd.DataFrame, site_ids: pd.Series) -> xr.Dataset:
    """The floods by site and year or, if any year is unknown, by site and position in the record."""
    if maxima["year"].notna().all():
        time = "year"
        floods = maxima.assign(year=maxima["year"].astype(int))
    else:
        time = "position"
        floods = maxima.assign(year=maxima["year"].astype(float), position=maxima.groupby("site").cumcount())
    # As 1 or NaN, so that it is left out like any other empty column where no flood is historical.
    floods["historical"] = np.where(floods["historical"], 1.0, np.nan)
    used = [name for name in floods if name in ("site", time, "value") or floods[name].notna().any()]

    data = _with_numpy_types(floods[used]).set_index(["site", time]).to_xarray()
    data = data.assign_coords(site=data["site"].to_numpy().astype(object))
    data = data.reindex(site=site_ids.to_numpy(dtype=object))
    if "historical" in data:
        data["historical"] = data["historical"] == 1
    return data


def _with_numpy_types(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas' own types, such as its strings and its integers with gaps, become objects and floats."""
    types = {}
    for name, column in frame.items():
        if not isinstance(column.dtype, np.dtype):
            types[name] = float if column.dtype.kind in "iuf" else object
    return frame.astype(types)


def frames_from_xarray(data: xr.Dataset | xr.DataArray) -> Frames:
    """A network's tables, from flows along ``site`` and one other dimension."""
    dataset = data.to_dataset(name="value") if isinstance(data, xr.DataArray) else data
    if "value" not in dataset or dataset["value"].ndim != 2 or "site" not in dataset["value"].dims:
        raise DataError("The flows must be a variable named 'value' along 'site' and 'year'. Rename them so.")
    (time,) = set(dataset["value"].dims) - {"site"}
    dataset = dataset.reset_coords()

    model_dates = calendar_columns(dataset[time].to_numpy())
    if model_dates is not None:
        dataset = dataset.assign({part: (time, numbers) for part, numbers in model_dates[0].items()}).drop_vars([time])

    maxima = dataset[_along(dataset, "site", time) + _along(dataset, time)].to_dataframe().reset_index()
    if "year" not in maxima and maxima[time].dtype.kind == "M":
        maxima["year"] = maxima[time].dt.year
    only_counts_rows = time == "position" or time not in dataset.coords
    if only_counts_rows:
        maxima = maxima.drop(columns=time)
    maxima = maxima.dropna(subset=maxima.columns.intersection(["value", "lower", "upper"]), how="all")

    if model_dates is not None:
        maxima.attrs["calendar"] = model_dates[1]

    sites = pd.DataFrame(dict(_descriptor(dataset[name]) for name in ["site", *_along(dataset, "site")]))
    periods = {name.removeprefix("period_"): dataset[name].to_numpy() for name in _along(dataset, "period")}
    thresholds = pd.DataFrame(periods) if periods else None
    about = dataset["value"].attrs
    kind = Kind(**json.loads(about.get(_KIND, "{}")))
    return Frames(maxima, sites, thresholds, about.get("units"), about.get("source") == _OWN_SOURCE, kind)


def _descriptor(variable: xr.DataArray) -> tuple[str, pd.Series]:
    """Its heading and its column. The heading states a unit that the gate converts."""
    column = pd.Series(variable.to_numpy(), dtype="category" if variable.attrs.get("categorical") else None)
    unit = units.standard(str(variable.attrs.get("units", "")))
    is_other_area = units.is_area(unit) and unit != units.SQUARE_KILOMETRES
    is_other_length = variable.name in ("x", "y") and units.is_length(unit) and unit != "km"
    return f"{variable.name} ({unit})" if is_other_area or is_other_length else str(variable.name), column


def _along(dataset: xr.Dataset, *dims: Hashable) -> list[str]:
    """The variables that have just these dimensions."""
    return [str(name) for name, variable in dataset.data_vars.items() if set(variable.dims) == set(dims)]
