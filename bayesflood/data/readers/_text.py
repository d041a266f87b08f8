"""Bytes to text, and text to rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

from bayesflood._files import PathLike
from bayesflood.errors import FileError

LARGEST_TEXT_BYTES = 1_000_000_000
_DELIMITERS = ["\t", ";", ",", "|"]
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or spreadsheet",
    b"\x89HDF": "NetCDF or HDF5",
    b"\xd0\xcf": "an old Excel file",
}


def read_text(path: PathLike) -> str:
    """The file's text, from UTF-8, UTF-16 or Windows-1252."""
    try:
        file = Path(path).expanduser()
    except TypeError:
        raise FileError(f"Expected a file name, got {type(path).__name__}. Tables go to Network.from_frames.") from None
    try:
        if file.stat().st_size > LARGEST_TEXT_BYTES:
            raise FileError(f"{path} is over {LARGEST_TEXT_BYTES / 1e9:g} GB, the limit for text. Split it.")
        raw = file.read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the name.") from error
    for magic, kind in _NOT_TEXT.items():
        if raw.startswith(magic):
            raise FileError(f"{path} is {kind}, not text. Export the table as CSV.")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise FileError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Export the table as CSV.")


def split_rows(text: str, source: str) -> tuple[list[int], list[list[str]], str]:
    """The line numbers and cells of the rows that hold something, and the delimiter."""
    delimiter = _delimiter(text)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True, strict=True)
    lines, rows = [], []
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                lines.append(reader.line_num)
                rows.append(cells)
    except csv.Error as error:
        raise FileError(f"In {source}, line {reader.line_num}: {error}. Check the quotation marks.") from error
    if not rows:
        raise FileError(f"{source} is empty. It needs a header and at least one row.")
    return lines, rows, delimiter


def _delimiter(text: str) -> str:
    """The first candidate that most lines hold equally often. Commas rank low: they may be decimal."""
    unquoted = re.sub(r'"[^"]*"', "", text[:50_000])
    lines = [line for line in unquoted.splitlines()[:200] if line.strip() and not line.startswith("#")]

    def agreement(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        return max(counts.values(), default=0)

    best = max(agreement(delimiter) for delimiter in _DELIMITERS)
    return next(delimiter for delimiter in _DELIMITERS if agreement(delimiter) >= 0.8 * best)
