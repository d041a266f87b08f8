"""HYDAT, the Water Survey of Canada's SQLite archive. It is opened read only.

The floods are its annual instantaneous peaks, or the maxima of its daily flows if the options ask for those. The
stations' descriptors and their periods of regulation come with them.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing

import numpy as np
import pandas as pd

from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.series import annual_maxima
from bayesflood.data.gate.units import CUBIC_METRES
from bayesflood.data.readers.formats._survey_symbols import flags_of
from bayesflood.data.readers.registry import BY_SIGNATURE, Format, InputFile, register
from bayesflood.errors import BayesfloodError, FileError, named_sites

LARGEST_BYTES = 10_000_000_000
_TABLES = {"STATIONS", "ANNUAL_INSTANT_PEAKS", "STN_REGULATION", "DLY_FLOWS"}
_STATIONS = """SELECT STATION_NUMBER site, LONGITUDE lon, LATITUDE lat, DRAINAGE_AREA_GROSS area,
    STATION_NAME name, PROV_TERR_STATE_LOC province, RHBN reference FROM STATIONS"""
_PEAKS = """SELECT STATION_NUMBER site, YEAR year, PEAK value, SYMBOL codes FROM ANNUAL_INSTANT_PEAKS
    WHERE DATA_TYPE = 'Q' AND PEAK_CODE = 'H' """
_REGULATION = "SELECT STATION_NUMBER site, YEAR_FROM first, YEAR_TO last FROM STN_REGULATION WHERE REGULATED = 1"
_DAYS_OF_MONTH = range(1, 32)
_MONTHS_AT_ONCE = 50_000


def _is_sqlite(file: InputFile) -> bool:
    return file.signature.startswith(b"SQLite format 3")


def _read(file: InputFile) -> Contents:
    path = file.path
    if path.stat().st_size > LARGEST_BYTES:
        raise FileError(f"{path} is over {LARGEST_BYTES // 10**9} GB, the limit for HYDAT. Check that it is HYDAT.")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
            database.execute("PRAGMA trusted_schema = OFF")
            _check_tables(database, file.source)
            sites = pd.read_sql(_STATIONS, database)
            if file.role == "sites":
                return Contents("HYDAT", sites=sites)
            return _floods(database, sites, file.options)
    except BayesfloodError:
        raise
    except (sqlite3.Error, pd.errors.DatabaseError, ValueError, TypeError) as error:
        raise FileError(f"{path} is damaged or cut short ({str(error)[-60:]}). Download it again.") from error


def _check_tables(database: sqlite3.Connection, source: str) -> None:
    # Tables, not views, which could hold any query.
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    missing = sorted(_TABLES - tables)
    if missing:
        raise FileError(f"{source} is SQLite, but not HYDAT: it has no table {missing[0]}. Export its floods as CSV.")


def _floods(database: sqlite3.Connection, sites: pd.DataFrame, options: Options) -> Contents:
    if options.stations is not None:
        sites = sites[sites["site"].isin(list(options.stations))]
    if options.daily or options.moves_the_year or options.kind.is_minimum:
        contents = _from_days(database, set(sites["site"]), options)
    else:
        contents = _from_peaks(database, sites["site"])
    floods = contents.floods.reset_index(drop=True)
    regulated = _regulated(database, floods)
    # HYDAT stores single precision, whose shortest decimal is the value as published.
    published = floods["value"].astype(np.float32).astype(str).astype(float)
    contents.maxima = floods.assign(value=published, regulated=regulated)
    contents.sites = sites[sites["site"].isin(floods["site"])]
    lacking = sorted(set(sites["site"]) - set(floods["site"]))
    if lacking:
        contents.note(
            f"HYDAT has no such maxima at {named_sites(lacking)}. For those of daily flows, see daily= (--daily).",
            lacking,
        )
    return contents


def _regulated(database: sqlite3.Connection, floods: pd.DataFrame) -> np.ndarray:
    """Which floods lie in a period of regulation. A period with a blank first or last year is open at that end."""
    periods = pd.read_sql(_REGULATION, database).astype({"first": float, "last": float})
    pairs = floods.reset_index(names="flood").merge(periods, on="site")
    outside = (pairs["year"] < pairs["first"]) | (pairs["year"] > pairs["last"])
    return floods.index.isin(pairs["flood"][~outside])


def _from_peaks(database: sqlite3.Connection, wanted: pd.Series) -> Contents:
    peaks = pd.read_sql(_PEAKS, database).astype({"value": float})
    peaks = peaks[peaks["site"].isin(wanted)]
    peaks = peaks.assign(codes=peaks["codes"].fillna("").astype(str).str.strip())
    peaks["flags"] = flags_of(peaks["codes"])
    contents = Contents("HYDAT annual instantaneous peaks", peaks, unit=CUBIC_METRES)
    contents.put_aside(peaks["value"].isna(), "HYDAT has no value for it")
    return contents


def _from_days(database: sqlite3.Connection, wanted: set[str], options: Options) -> Contents:
    """A few stations at a time, since the national file has some fifty million days."""
    parts = []
    for months in _batches_of_whole_stations(database, wanted):
        part = Contents("HYDAT daily flows", unit=CUBIC_METRES)
        annual_maxima(_series(months), options, part)
        parts.append(part)
    if not parts:
        raise FileError("HYDAT has no daily flows at these stations. Check their numbers.")
    contents = parts[0]
    contents.maxima = pd.concat([part.maxima for part in parts])
    contents.set_aside = [frame for part in parts for frame in part.set_aside]
    return contents


def _query_of_days(database: sqlite3.Connection) -> str:
    """For rows of station, year, month, the days' symbols as one text, and 31 flows. An extract may have no symbols."""
    columns = {row[1] for row in database.execute("PRAGMA table_info(DLY_FLOWS)")}
    names = [f"FLOW_SYMBOL{day}" if f"FLOW_SYMBOL{day}" in columns else "NULL" for day in _DAYS_OF_MONTH]
    symbols = " || ".join(f"substr(coalesce({name}, '') || ' ', 1, 1)" for name in names)
    flows = ", ".join(f"FLOW{day}" for day in _DAYS_OF_MONTH)
    return f"SELECT STATION_NUMBER, YEAR, MONTH, {symbols}, {flows} FROM DLY_FLOWS ORDER BY STATION_NUMBER"


def _batches_of_whole_stations(database: sqlite3.Connection, wanted: set[str]) -> Iterator[list[tuple]]:
    """Rows of `_query_of_days`. A batch's last station may go on, so it is held for the next."""
    cursor = database.execute(_query_of_days(database))
    held: list[tuple] = []
    for rows in iter(lambda: cursor.fetchmany(_MONTHS_AT_ONCE), []):
        last_station = rows[-1][0]
        months = held + [row for row in rows if row[0] in wanted]
        whole = [row for row in months if row[0] != last_station]
        held = [row for row in months if row[0] == last_station]
        if whole:
            yield whole
    if held:
        yield held


def _series(months: list[tuple]) -> pd.DataFrame:
    """A row for each day that has a flow, from rows of `_query_of_days`."""
    stations = np.array([row[0] for row in months], dtype=object)
    numbers = np.array([row[1:3] + row[4:] for row in months], dtype=float)
    symbols = np.array([list(row[3]) for row in months], dtype=object)
    flows = numbers[:, 2:]
    rows, columns = np.nonzero(np.isfinite(flows))
    return pd.DataFrame(
        {
            "site": stations[rows],
            "year": numbers[rows, 0],
            "month": numbers[rows, 1],
            "day": columns + 1,
            "value": flows[rows, columns],
            "flags": flags_of(pd.Series(symbols[rows, columns], dtype=object)),
        }
    )


# This takes any SQLite database, so it goes after a format that knows its own kind.
register(Format(name="HYDAT", precedence=BY_SIGNATURE + 50, recognises=_is_sqlite, read=_read))
