"""From the contents of files or DataFrames to a network's checked tables. Every route ends here.

`assemble` brings the flows to one unit (`conversion`), joins the tables, matches their site ids (`site_ids`), checks
them (``checks.py``), and looks the whole over (`doubts`).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from bayesflood.data.checks import Table, clean_maxima, clean_thresholds, site_id
from bayesflood.data.gate import cells, codes, doubts, flags
from bayesflood.data.gate.contents import Contents, Options
from bayesflood.data.gate.conversion import convert_units
from bayesflood.data.gate.site_ids import fuller_spellings, respelled
from bayesflood.data.gate.sites import recognise_sites
from bayesflood.data.kinds import Kind
from bayesflood.errors import BayesfloodWarning, DataError, DataWarning, FileError, counted, named_sites, some, unknown

SET_ASIDE_COLUMNS = ["site", "year", "value", "reason"]
_REGULATED_WORDS = ("true", "1", "1.0", "yes")


class OnlySitesError(FileError):
    """Descriptors were given in place of floods."""

    def __init__(self, format: str) -> None:
        super().__init__(f"The file holds {format} and no floods. Give it as the sites, or as the sites to predict.")
        self.format = format


@dataclass
class _Tables:
    """The tables of all the files, joined."""

    set_aside: pd.DataFrame
    maxima: pd.DataFrame
    thresholds: pd.DataFrame | None
    own_sites: pd.DataFrame | None
    """The descriptors that came with the maxima."""
    given_sites: pd.DataFrame | None
    """The user's table."""


class Checked(NamedTuple):
    """What a `Network` is made of, in its order."""

    maxima: pd.DataFrame
    sites: pd.DataFrame
    thresholds: pd.DataFrame
    unit: str | None
    notes: tuple[BayesfloodWarning, ...]
    set_aside: pd.DataFrame
    kind: Kind


def assemble(
    files: list[Contents],
    sites: pd.DataFrame | None,
    threshold_files: list[Contents],
    unit: str | None,
    options: Options,
) -> Checked:
    """``sites`` and ``threshold_files`` are the user's own, beside whatever the ``files`` of maxima hold."""
    flood_files = _files_with_floods(files, options)
    kind = options.kind
    every_file = files + threshold_files
    if options.stations is not None:
        _keep_stations(flood_files, {site_id(station) for station in options.stations})
    for contents in flood_files:
        _look_for_codes(contents, kind)
    notes = [note for contents in every_file for note in contents.notes]
    unit = convert_units(flood_files, threshold_files, unit, notes, options)

    tables = _Tables(
        set_aside=_joined_set_aside(flood_files, notes),
        maxima=_joined_maxima(flood_files, notes, kind),
        thresholds=_joined([contents.thresholds for contents in every_file]),
        own_sites=_joined_sites(files, notes),
        given_sites=None if sites is None else recognise_sites(sites, "sites table", notes),
    )
    _match_ids(tables, notes)
    listed = _sites_table(tables)
    thresholds = tables.thresholds
    if options.stations is not None:
        kept = set(tables.maxima["site"].map(site_id))
        listed = _only_at(listed, kept)
        thresholds = _only_at(thresholds, kept)
    if "regulated" in tables.maxima:
        _mark_regulated(tables.maxima, notes)

    floods, gauged, cleaning_notes = clean_maxima(tables.maxima, kind.floor)
    periods = clean_thresholds(thresholds, default_site=gauged[0] if len(gauged) == 1 else None, floor=kind.floor)
    if kind.is_minimum and (len(periods) or floods["historical"].any()):
        raise DataError(
            "Historical floods and perception thresholds tell of the upper tail, and cannot go with minima. Leave "
            "them out, or give each year that is known to have stayed above a flow as a row with that lower bound."
        )
    if floods.empty and periods.empty:
        raise DataError(f"There are no floods in {tables.maxima.attrs.get('source', 'the maxima')}. Add some rows.")
    source = "the maxima" if sites is None else sites.attrs.get("source", "the sites table")
    listed = _listing_all(listed, gauged, periods, source)
    notes += cleaning_notes + flags.summary(floods) + doubts.series_among(tables.maxima)
    notes += doubts.misplaced(listed) + doubts.entered_twice(floods)
    return Checked(floods, listed, periods, unit, tuple(notes), tables.set_aside, kind)


def _look_for_codes(contents: Contents, kind: Kind) -> None:
    """Before any conversion, which would disguise them."""
    floods = contents.floods
    if "value" in floods and floods["value"].dtype.kind in "fi":
        floods["value"] = codes.without_gap_codes(floods["value"], floods["site"], contents, kind).to_numpy()
        contents.notes += codes.doubtful_codes(floods.reindex(columns=["site", "year", "value"]), kind)


def _listing_all(listed: pd.DataFrame | None, gauged: list[str], periods: pd.DataFrame, source: str) -> pd.DataFrame:
    """The sites in order. There must be a row for each that the other two tables name."""
    if listed is None:
        listed = pd.DataFrame({"site": pd.Series(gauged, dtype=str)})
    else:
        table = Table(listed, "sites table")
        table.site_ids()
        listed = table.frame
    missing = sorted({*gauged, *periods["site"]} - set(listed["site"]))
    if missing:
        raise DataError(
            f"There is no row in {source} for {named_sites(missing)}. Add one, or check that the ids "
            "match as text, leading zeros included."
        )
    return listed.sort_values("site", ignore_index=True)


def _files_with_floods(files: list[Contents], options: Options) -> list[Contents]:
    """There must be some, and each must have followed any option that places the year."""
    flood_files = [contents for contents in files if contents.maxima is not None]
    if not flood_files:
        raise OnlySitesError(files[0].format)
    for contents in flood_files:
        if options.moves_the_year and not contents.follows_seasons:
            raise FileError(
                f"year_start and season need a daily series, or dates in place of years; this is {contents.format}."
            )
    return flood_files


def _keep_stations(flood_files: list[Contents], wanted: set[str]) -> None:
    seen: set[str] = set()
    for contents in flood_files:
        ids = contents.floods["site"].map(site_id)
        seen |= set(ids)
        contents.maxima = contents.floods[ids.isin(wanted).to_numpy()]
        contents.set_aside = [frame[frame["site"].isin(wanted)] for frame in contents.set_aside]
    missing = sorted(wanted - seen)
    if missing:
        raise DataError(f"There are no floods at {named_sites(missing)}. {unknown('site', missing[0], sorted(seen))}")


def _joined(frames: list[pd.DataFrame | None]) -> pd.DataFrame | None:
    """The frames that have rows, as one. A lone frame keeps its source and line numbers, for errors to name."""
    filled = [frame for frame in frames if frame is not None and len(frame)]
    if not filled:
        return None
    if len(filled) == 1:
        return filled[0]
    joined = pd.concat(filled, ignore_index=True)
    joined.attrs = {}
    return joined


def _joined_set_aside(flood_files: list[Contents], notes: list[BayesfloodWarning]) -> pd.DataFrame:
    """Every row that was set aside. Each reason gets a note."""
    joined = _joined([frame for contents in flood_files for frame in contents.set_aside])
    if joined is None:
        return pd.DataFrame(columns=SET_ASIDE_COLUMNS)
    set_aside = joined.reset_index(drop=True)
    set_aside["year"] = pd.to_numeric(set_aside["year"], errors="coerce").astype(float).round().astype("Int64")
    for reason, rows in set_aside.groupby("reason", sort=False):
        sites = rows["site"].unique()
        years = some(rows["year"].unique(), 8)
        notes.append(DataWarning(f"Set aside at {named_sites(sites)}, because {reason}: {years}.", sites))
    return set_aside


def _joined_maxima(flood_files: list[Contents], notes: list[BayesfloodWarning], kind: Kind) -> pd.DataFrame:
    tables = [contents.floods for contents in flood_files if len(contents.floods)]
    if not tables and not any(contents.set_aside or contents.notes for contents in flood_files):
        return flood_files[0].floods
    if not tables:
        # The last notes say what was set aside, and why.
        raise DataError(f"No flood is left. {' '.join(map(str, notes[-3:]))}")
    if len(tables) > 1:
        # Each file is checked alone first, so that an error names it.
        for table in tables:
            clean_maxima(table, kind.floor)
    return _joined(tables)


def _joined_sites(files: list[Contents], notes: list[BayesfloodWarning]) -> pd.DataFrame | None:
    sites = _joined([contents.sites for contents in files])
    if sites is None:
        return None
    # Several files may describe one site, and the first wins. Within one file, only exact repeats pass.
    return recognise_sites(sites.drop_duplicates(["site"] if len(files) > 1 else None), "sites table", notes)


def _match_ids(tables: _Tables, notes: list[BayesfloodWarning]) -> None:
    """Give each site one spelling in all the tables."""
    fuller = fuller_spellings([tables.maxima, tables.own_sites, tables.given_sites, tables.thresholds])
    if not fuller:
        return
    pairs = some(f"{short} as {full}" for short, full in sorted(fuller.items()))
    message = f"Site ids differ between the tables in leading zeros or case. Reading {pairs}."
    notes.append(DataWarning(message, fuller.values()))
    tables.maxima = respelled(tables.maxima, fuller)
    tables.own_sites = respelled(tables.own_sites, fuller)
    tables.given_sites = respelled(tables.given_sites, fuller)
    tables.thresholds = respelled(tables.thresholds, fuller)
    tables.set_aside = respelled(tables.set_aside, fuller)


def _sites_table(tables: _Tables) -> pd.DataFrame | None:
    """The user's table, completed by the files' own descriptors."""
    given = tables.given_sites
    if tables.own_sites is None:
        return given
    ids = [site_id(site) for site in tables.maxima["site"].dropna().unique()]
    gauged = pd.DataFrame({"site": [site for site in ids if site]})
    own = tables.own_sites.merge(gauged, how="outer")
    if given is None:
        return own
    new_columns = own.columns.difference(given.columns)
    return given.merge(own[["site", *new_columns]], how="left")


def _only_at(table: pd.DataFrame | None, sites: set[str]) -> pd.DataFrame | None:
    if table is None or "site" not in table:
        return table
    return table[table["site"].isin(sites)]


def _mark_regulated(maxima: pd.DataFrame, notes: list[BayesfloodWarning]) -> None:
    """Make the column ``regulated`` boolean, in place, and note the floods that it marks."""
    maxima["regulated"] = cells.as_text(maxima["regulated"]).str.lower().isin(_REGULATED_WORDS).to_numpy()
    affected = maxima["site"][maxima["regulated"]]
    if len(affected):
        sites = affected.unique()
        message = (
            f"Regulation or diversion affects {counted(len(affected), 'flood')} at {named_sites(sites)}. "
            "Such floods are kept, and marked in the column regulated."
        )
        notes.append(DataWarning(message, sites))
