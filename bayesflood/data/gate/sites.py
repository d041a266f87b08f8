"""What a table of sites means: which columns are the position, what unit each is in, and which numbers are gaps.

Positions end as ``lon, lat`` in degrees or ``x, y`` in km, and areas in km². The gauges and the sites to predict both
come through `recognise_sites`, and the second take the units of the first. `layers.py` places a map's shapes.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayesflood.data.checks import Table, clean_sites
from bayesflood.data.gate import units, usgs_stations
from bayesflood.data.gate.codes import HIGH_CODES, SHORT_CODES, is_among, is_fill
from bayesflood.data.gate.headings import SITES, name_of, standardise
from bayesflood.data.gate.layers import SURELY_METRES, degrees_by_gauges, place_shapes
from bayesflood.data.gate.numbers import MISSING_CODES
from bayesflood.data.geometry import coordinate_columns
from bayesflood.data.names import EASTINGS, NORTHINGS, key
from bayesflood.data.shapes import with_geometries
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, named_sites, some

_LIKE_A_POSITION = re.compile(r"(^|_)(lon|lat|longitude|latitude|easting|northing|coord\w*|utm|geometry|wkt|x|y)(_|$)")
_BEYOND_THE_EARTH = 40_000  # The way round it, in km.
_DOUBTFUL_RATIO = 5


def recognise_sites(
    frame: pd.DataFrame, role: str, notes: list[BayesfloodWarning], gauges: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The checked table. What was reinterpreted goes to ``notes``. ``gauges`` is the table of a fit's sites."""
    if isinstance(frame, pd.DataFrame):
        frame = _with_standard_names(with_geometries(frame), role)
    table = Table(frame, role)
    table.site_ids()
    place_shapes(table, notes, gauges)
    _find_projected(table, notes)
    _blank_codes(table, notes)
    degrees_by_gauges(table, notes, gauges)
    _convert_descriptors(table, notes, gauges)
    # The user's own labels are put back, for an error to name the row by.
    has_row_labels = frame.index.nlevels == 1 and frame.index.name != "site"
    sites = table.frame.set_axis(frame.index) if has_row_labels else table.frame
    sites.attrs = dict(frame.attrs)
    sites = clean_sites(sites, role)
    _note_positions(sites, table.name, notes)
    return sites


def _with_standard_names(frame: pd.DataFrame, role: str) -> pd.DataFrame:
    if usgs_stations.lists_stations(frame):
        frame = usgs_stations.stations(frame)
    attrs = dict(frame.attrs)
    has_id = any(name_of(str(name)) in SITES["site"] for name in frame)
    if "site" not in frame and ("site" in frame.index.names or (not has_id and key(frame.index.name) in SITES["site"])):
        frame = frame.reset_index()
    frame = frame.rename(columns=str)
    if frame.columns.has_duplicates:
        return frame
    # Ids are not searched for again, and half a position stays a descriptor.
    wanted = [] if "site" in frame else ["site"]
    if all(any(name_of(name) in SITES[axis] for name in frame) for axis in ("lon", "lat")):
        wanted += ["lon", "lat"]
    frame.attrs = {"source": f"the {role}"} | attrs
    frame = standardise(frame, {name: SITES[name] for name in wanted})
    frame.attrs = attrs
    return frame


def _find_projected(table: Table, notes: list[BayesfloodWarning]) -> None:
    """Name the projected coordinates ``x`` and ``y``, in km, unless degrees give the position."""
    if coordinate_columns(table.frame.columns):
        return
    headings = {name: units.split_descriptor_heading(name) for name in table.frame}
    eastings = [name for name, heading in headings.items() if key(heading.name) in EASTINGS]
    northings = [name for name, heading in headings.items() if key(heading.name) in NORTHINGS]
    if len(eastings) != 1 or len(northings) != 1:
        return
    pair = [*eastings, *northings]
    values = np.column_stack([table.numbers(name) for name in pair])
    values[is_among(values, MISSING_CODES)] = np.nan
    stated = [headings[name].unit for name in pair]
    table.frame = table.frame.drop(columns=pair)
    if all(key(unit).startswith(("deg", "dd")) or unit == "°" for unit in stated):
        table.frame[["lon", "lat"]] = values
        return
    guess = "m" if (np.abs(values) > SURELY_METRES).any() else "km"
    read_in = [unit or next(filter(None, stated), guess) for unit in stated]
    if not all(map(units.is_length, read_in)):
        raise DataError(
            f"In {table.name}, {pair[0]!r} and {pair[1]!r} are not in a known unit of length. Give x and y in km, or "
            "lon and lat in degrees."
        )
    table.frame[["x", "y"]] = values * [units.ratio(unit, "km") for unit in read_in]
    is_plain = all(key(headings[name].name) in ("x", "y") for name in pair) or all(stated)
    if read_in != ["km", "km"] or not is_plain:
        message = f"In {table.name}, {pair[0]!r} and {pair[1]!r} are read in {read_in[0]}, and become x and y in km."
        notes.append(DataWarning(message))


def _blank_codes(table: Table, notes: list[BayesfloodWarning]) -> None:
    """Make each code for a gap NaN. -99 is one only in a column that is otherwise never negative."""
    sites = table.frame
    for name in sites.columns:
        if sites[name].dtype.kind not in "fi":
            continue
        values = sites[name].to_numpy(dtype=float, na_value=np.nan)
        coded = is_among(values, MISSING_CODES) | is_fill(values)
        short = is_among(values, SHORT_CODES)
        if name not in ("lon", "x", "y") and not (values[~coded & ~short] < 0).any():
            coded |= short
        if coded.any():
            at = sites["site"][coded]
            message = f"In {table.name}, {name} is {values[coded][0]:g} at {named_sites(at)}: taken as missing."
            notes.append(DataWarning(message, at))
            sites[name] = np.where(coded, np.nan, values)
        high = is_among(values, HIGH_CODES)
        others = values[~high & ~coded & ~np.isnan(values)]
        if high.any() and others.size and values[high].max() > _DOUBTFUL_RATIO * others.max():
            at = sites["site"][high]
            message = (
                f"In {table.name}, {name} is {values[high].max():g} at {named_sites(at)}, which looks like a code for "
                "a gap, but is used. Leave it blank if it is one."
            )
            notes.append(DataWarning(message, at))


def _convert_descriptors(table: Table, notes: list[BayesfloodWarning], gauges: pd.DataFrame | None) -> None:
    """Bring a column that states its unit to that of the gauges' column; failing that, an area to km²."""
    at_gauges = {} if gauges is None else {key(units.split_descriptor_heading(name).name): name for name in gauges}
    for heading in table.frame.columns.drop("site"):
        name, unit = units.split_descriptor_heading(heading)
        if unit is None or table.frame[heading].dtype.kind not in "fi" or (gauges is not None and heading in gauges):
            continue
        theirs = at_gauges.get(key(name))
        wanted = None if theirs is None else units.split_descriptor_heading(theirs).unit
        if theirs is not None and wanted is not None:
            new_heading = theirs
        elif units.is_area(unit) and unit != units.SQUARE_KILOMETRES and (heading.endswith((")", "]")) or theirs):
            # A name such as area_mi2 is kept by the gauges, since a formula may use it as it is.
            new_heading, wanted = theirs or name, units.SQUARE_KILOMETRES
        else:
            continue
        if new_heading in table.frame:
            continue
        ratio = units.ratio(unit, wanted)
        if ratio is None and key(unit) != key(wanted):
            raise DataError(
                f"In {table.name}, {name} is in {unit}, and at the gauges in {wanted}. Convert it, and head it "
                f"{new_heading!r}."
            )
        table.frame[heading] = table.frame[heading] * (ratio or 1.0)
        table.frame = table.frame.rename(columns={heading: new_heading})
        if ratio not in (None, 1.0):
            advice = f" New sites need it in {wanted}, or their unit in its heading." if gauges is None else ""
            notes.append(DataWarning(f"In {table.name}, {name} was converted from {unit} to {wanted}.{advice}"))


def _note_positions(sites: pd.DataFrame, name: str, notes: list[BayesfloodWarning]) -> None:
    columns = coordinate_columns(sites.columns)
    if columns == ("x", "y") and max(sites[axis].max() - sites[axis].min() for axis in columns) > _BEYOND_THE_EARTH:
        message = (
            f"In {name}, x and y are taken as km, and span more than the Earth. If they are metres, head them 'x (m)' "
            "and 'y (m)'."
        )
        notes.append(DataWarning(message))
    suspects = [] if columns else [column for column in sites if _LIKE_A_POSITION.search(key(column))]
    if len(suspects) > 1 or any(re.search("coord|geometry|wkt", key(column)) for column in suspects):
        message = (
            f"In {name}, no position was recognised in {some(suspects)}, so a model will not use distances. Give lon "
            "and lat in degrees, or x and y in km."
        )
        notes.append(DataWarning(message))
