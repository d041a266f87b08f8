"""Workbooks in the xlsx format.

The chosen sheet becomes a grid of text, which is then read like a CSV file, by whichever format knows its headings.
Beside the maxima, sheets named ``sites`` and ``thresholds`` are read too.
"""

from __future__ import annotations

import datetime
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.headings import is_number
from bayesflood.data.names import SAMPLE_ROWS, key
from bayesflood.data.readers.registry import BY_SIGNATURE, Format, InputFile, open_file, register
from bayesflood.data.readers.tables import plain_table
from bayesflood.data.readers.text import LARGEST_BYTES, WORKSHEET, Grid
from bayesflood.errors import BayesfloodError, FileError, some, unknown
from bayesflood.lazy import LazyModule

openpyxl = LazyModule("openpyxl")

_SIDE_ROLES = ("sites", "thresholds")


def _is_zip(file: InputFile) -> bool:
    return file.signature.startswith(b"PK\x03\x04")


def _read(file: InputFile) -> Contents:
    grids = _grids_by_role(file)
    contents = open_file(replace(file, worksheet=grids.pop(file.role)))
    if "sites" in grids:
        contents.sites = plain_table(grids["sites"], "sites", file.options.decimal, contents)
    if "thresholds" in grids:
        contents.thresholds = plain_table(grids["thresholds"], "thresholds", file.options.decimal, contents)
    return contents


def _grids_by_role(file: InputFile) -> dict[str, Grid]:
    path = file.path
    try:
        _check_archive(path)
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore", category=UserWarning):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: sheet for sheet in book.worksheets if not _is_blank(sheet)}
            titles = _titles_by_role(file, sheets)
            return {role: _grid(sheets[title], f"{path}, sheet {title}") for role, title in titles.items()}
    except (BayesfloodError, MemoryError):
        raise
    except Exception as error:
        # openpyxl passes on whatever its zip and XML parsers raise.
        raise FileError(
            f"{path} is damaged or cut short, or no xlsx workbook. Save it again, or export it as CSV."
        ) from error


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_BYTES:
            raise FileError(f"{path} unzips to over {LARGEST_BYTES // 10**6} MB, the limit for a workbook. Split it.")
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise FileError(f"{path} is a zip archive, and no xlsx workbook. Unzip it, or save it as xlsx.")


def _titles_by_role(file: InputFile, sheets: dict[str, Any]) -> dict[str, str]:
    """The sheet for the file's own role, and beside the maxima any named ``sites`` or ``thresholds``."""
    titles_by_key = {key(title): title for title in sheets}
    main = _main_title(file, sheets, titles_by_key)
    titles = {file.role: main}
    if file.role == "maxima":
        for role in _SIDE_ROLES:
            if role in titles_by_key and titles_by_key[role] != main:
                titles[role] = titles_by_key[role]
    return titles


def _main_title(file: InputFile, sheets: dict[str, Any], titles_by_key: dict[str, str]) -> str:
    """The sheet that the user chose; or the one named after the role; or the only one that could be meant."""
    chosen = file.options.sheet
    if file.role == "maxima" and chosen is not None:
        if chosen not in sheets:
            raise FileError(f"In {file.path}: {unknown('sheet', chosen, sheets)}")
        return chosen
    if not sheets:
        raise FileError(f"{file.path} is empty. It needs at least one row of data.")
    candidates = [title for name, title in titles_by_key.items() if name not in _SIDE_ROLES] or list(sheets)
    if len(candidates) > 1:
        candidates = [title for title in candidates if _has_numbers(sheets[title])] or candidates
    if file.role not in titles_by_key and len(candidates) > 1:
        raise FileError(
            f"{file.path} has the sheets {some(sheets)}. Name one {file.role!r}, or for the maxima give sheet= "
            "(--sheet)."
        )
    return titles_by_key.get(file.role, candidates[0])


def _first_cells(sheet: Any) -> Iterator[Any]:
    for row in sheet.iter_rows(max_row=SAMPLE_ROWS, values_only=True):
        yield from row


def _is_blank(sheet: Any) -> bool:
    # The size that a sheet declares may be wrong.
    sheet.reset_dimensions()
    return all(cell is None for cell in _first_cells(sheet))


def _has_numbers(sheet: Any) -> bool:
    """A sheet of notes has none."""
    return any(is_number(_text(cell)) for cell in _first_cells(sheet))


def _grid(sheet: Any, source: str) -> Grid:
    rows = ([_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
    return Grid.of(enumerate(rows, 1), source, WORKSHEET)


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and value.time() != datetime.time():
        # Excel's fraction of a day may fall just short of the second.
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if not isinstance(value, float):
        return unicodedata.normalize("NFC", str(value))
    if value.is_integer():
        return str(int(value))
    # An exponent shows that the point is a decimal one, and does not group thousands.
    digits = repr(value)
    return digits if "e" in digits else f"{digits}e0"


# This takes any zip archive, so it goes after a format that knows its own kind.
register(Format(name="xlsx", precedence=BY_SIGNATURE + 50, recognises=_is_zip, read=_read))
