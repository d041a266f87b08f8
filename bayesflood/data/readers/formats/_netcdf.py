"""NetCDF: flows along sites and years, or sites and time.

The file's variables and dimensions are given the names that `Network.from_xarray` takes, and `gridded` makes tables of
them. Flows along dates are then placed in years, like those of any other series.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.headings import FLOW, MAXIMA, SITES
from bayesflood.data.gate.levels import DISCHARGE_WORD, is_stage_heading
from bayesflood.data.gate.numbers import MISSING_CODES
from bayesflood.data.gate.units import STAGE_UNITS, is_flow, standard
from bayesflood.data.gate.years import place_in_years
from bayesflood.data.gridded import Frames, frames_from_xarray
from bayesflood.data.names import key
from bayesflood.data.readers.formats._calendars import MONTH_LENGTHS, real_times
from bayesflood.data.readers.registry import BY_SIGNATURE, Format, InputFile, register
from bayesflood.data.readers.text import MOST_CELLS
from bayesflood.errors import BayesfloodError, FileError, some, unknown
from bayesflood.lazy import LazyModule

xr = LazyModule("xarray")

_TIME_NAMES = MAXIMA["year"] | {"time", "date", "position"}
# Just under NetCDF's own fill value, which a file need not declare.
_UNWRITTEN = 9e36


def _recognises(file: InputFile) -> bool:
    return file.signature.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02"))


def _read(file: InputFile) -> Contents:
    frames, stage = _frames(file)
    maxima = frames.maxima
    unit = frames.unit and standard(str(frames.unit))
    contents = Contents("NetCDF", maxima, sites=frames.sites, thresholds=frames.thresholds, unit=unit)
    if not frames.kind.is_flood and frames.kind != file.options.kind:
        given = ", ".join(f"{name}={value!r}" for name, value in frames.kind.stated().items())
        raise FileError(f"{file.path} says that it holds {frames.kind.noun}s. Read it with {given}.")
    contents.follows_kind = True
    contents.level = stage and f"{stage!r} is one"
    if "time" in maxima and maxima["time"].dtype.kind == "M":
        precision: Any = "s" if file.options.whole_series else "D"
        maxima["date"] = np.datetime_as_string(maxima.pop("time").to_numpy(), precision).astype(object)
        maxima.attrs["source"] = file.source
        place_in_years(maxima.drop(columns="year"), file.options, contents)
    return contents


def _frames(file: InputFile) -> tuple[Frames, str | None]:
    """The tables, and the name of their variable if it is a stage."""
    path = file.path
    engine = "scipy" if file.signature.startswith(b"CDF") else "h5netcdf"
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            xr.open_dataset(path, engine=engine, decode_times=False, decode_timedelta=False) as opened,
        ):
            if "bayesflood_format" in opened.attrs:
                raise FileError(f"{path} is a saved result, not data. Open it with bf.load, or the levels command.")
            if sum(variable.size for variable in opened.variables.values()) > MOST_CELLS:
                raise FileError(f"{path} has over {MOST_CELLS:,} values, the limit for NetCDF. Split it.")
            data = _with_dates(opened.load(), file.source)
        flows = _flow_variable(data, file)
        stage = flows if _is_stage(flows, data[flows].attrs) else None
        return frames_from_xarray(_standardised(data, flows, file)), stage
    except (BayesfloodError, MemoryError):
        raise
    except Exception as error:
        # The HDF5 and NetCDF libraries raise many kinds of error on a damaged file.
        raise FileError(
            f"{path} is damaged or cut short, or not NetCDF with flows by site and year. Export it again."
        ) from error


def _with_dates(data: Any, source: str) -> Any:
    """The dataset with its times decoded, in any calendar."""
    for name, variable in list(data.variables.items()):
        calendar = str(variable.attrs.get("calendar", "")).lower()
        if calendar in MONTH_LENGTHS and "units" in variable.attrs:
            times = real_times(variable.to_numpy(), str(variable.attrs["units"]), calendar, source)
            data[name] = (variable.dims, times)
    try:
        return xr.decode_cf(data, mask_and_scale=False, decode_timedelta=False)
    except (ValueError, OverflowError, ImportError) as error:
        raise FileError(
            f"In {source}, the times cannot be read. Give them in units such as 'days since 2001-01-01', in the "
            f"calendar standard, {some(MONTH_LENGTHS)}."
        ) from error


def _standardised(data: Any, flows: str, file: InputFile) -> Any:
    """The dataset with the names that `Network.from_xarray` takes, and NaN in its gaps."""
    time_dim = next(dim for dim in data[flows].dims if key(dim) in _TIME_NAMES)
    site_dim = next((dim for dim in data[flows].dims if dim != time_dim), None)
    if site_dim is None:
        data = data[[flows]].expand_dims(site=[file.site])
        site_dim = "site"

    id_variable = _id_variable(data, site_dim)
    ids = [cell.decode() if isinstance(cell, bytes) else cell for cell in data[id_variable].to_numpy().tolist()]
    data = data.drop_vars([id_variable, site_dim], errors="ignore")
    if flows != "value":
        data = data.drop_vars("value", errors="ignore")

    names = {flows: "value", time_dim: _standard_time_name(data, time_dim)}
    for name in data.variables:
        for axis in ("lon", "lat"):
            if key(name) in SITES[axis]:
                names[name] = axis
    names[site_dim] = "site"
    data = data.rename({old: new for old, new in names.items() if old != new})
    data = data.assign_coords(site=pd.Index(ids, dtype=object))
    value = data["value"]
    return data.assign(value=value.where(~value.isin(MISSING_CODES) & (value < _UNWRITTEN)))


def _flow_variable(data: Any, file: InputFile) -> str:
    """The variable that the user chose, or else the only one that could be the flows."""
    series = [str(name) for name, variable in data.data_vars.items() if _is_series(variable)]
    chosen = file.options.column
    if chosen is not None:
        if chosen not in series:
            raise FileError(f"In {file.path}: {unknown('variable', chosen, series)}")
        return chosen
    named_value = [name for name in series if name == "value"]
    named_flow = [name for name in series if key(name) in FLOW]
    if file.options.kind.is_level:
        named_flow = [name for name in series if _is_stage(name, data[name].attrs)]
    candidates = named_value or named_flow or series
    if len(candidates) != 1:
        found = some(candidates) or "none"
        raise FileError(f"{file.path} needs one variable of flows along time; it has {found}. See column= (--column).")
    flows = candidates[0]
    if _is_stage(flows, data[flows].attrs) and not file.options.kind.is_level:
        raise FileError(
            f"In {file.path}, {flows!r} looks like a stage. If it is wanted, give quantity='level' (--quantity level), "
            "or choose another with column= (--column)."
        )
    return flows


def _is_stage(name: str, about: dict[str, Any]) -> bool:
    """By its unit, or else by its name or its description."""
    unit = standard(str(about.get("units", "")))
    if unit in STAGE_UNITS or is_flow(unit):
        return unit in STAGE_UNITS
    labels = [name, str(about.get("standard_name", "")), str(about.get("long_name", ""))]
    return any(map(is_stage_heading, labels)) and not any(DISCHARGE_WORD.search(key(label)) for label in labels)


def _is_series(variable: Any) -> bool:
    """Numbers along time, and at most one other dimension."""
    along_time = any(key(dim) in _TIME_NAMES for dim in variable.dims)
    return variable.dtype.kind in "fi" and along_time and variable.ndim <= 2


def _id_variable(data: Any, site_dim: str) -> str:
    """The variable that holds the site ids, by the CF conventions or by its name; or else the dimension itself."""
    for name, variable in data.variables.items():
        if name == site_dim or variable.dims != (site_dim,):
            continue
        if variable.attrs.get("cf_role") == "timeseries_id" or key(name) in SITES["site"]:
            return str(name)
    return site_dim


def _standard_time_name(data: Any, time_dim: str) -> str:
    if data[time_dim].dtype.kind == "M":
        return "time"
    return "position" if time_dim == "position" else "year"


register(Format(name="NetCDF", precedence=BY_SIGNATURE, recognises=_recognises, read=_read))
