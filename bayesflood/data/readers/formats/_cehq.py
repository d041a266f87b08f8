"""The daily files of Québec's CEHQ (Centre d'expertise hydrique du Québec).

A preamble describes the station. Under the line ``Station  Date  Débit``, each line is one day.
"""

from __future__ import annotations

import re
from dataclasses import replace

import pandas as pd

from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.numbers import parse_numbers
from bayesflood.data.gate.units import CUBIC_METRES
from bayesflood.data.gate.years import place_in_years
from bayesflood.data.readers.registry import BY_KEYWORDS, Format, InputFile, register
from bayesflood.errors import FileError

# As in -73° 30' 0".
_ANGLE = re.compile(r"""(-?)(\d+)\D{1,3}(\d+)' *(\d+(?:\.\d+)?)\"""")
# The other remarks say how a sound flow was obtained.
_FLAGS = {"E": "estimated", "Z": "estimated", "R": "backwater", "P": "provisional", "P*": "provisional"}


def _recognises(file: InputFile) -> bool:
    return bool(re.search(r"(?m)^Station: *\d", file.head) and re.search(r"(?m)^Station +Date +\w", file.head))


def _read(file: InputFile) -> Contents:
    header = re.search(r"(?m)^Station +Date +(\S+).*$", file.text)
    assert header is not None
    quantity = header[1]
    # The accent of Débit may have been garbled.
    is_level = quantity == "Niveau" and file.options.kind.is_level
    if not is_level and not re.fullmatch(r"D\S{1,2}bit", quantity):
        raise FileError(f"{file.source} has {quantity!r}, not discharge. Download the station's _Q file.")
    preamble = file.text[: header.start()]
    days = _days(file.text[header.end() :], first_line=preamble.count("\n") + 1, source=file.source)

    contents = Contents("CEHQ (Québec)", unit="m" if is_level else CUBIC_METRES)
    place_in_years(days, replace(file.options, daily=True), contents)
    # The preamble gives the regime as Naturel or Influencé.
    contents.maxima = contents.floods.assign(regulated="Influenc" in preamble)
    contents.sites = _descriptors(days["site"].iloc[0], preamble)
    return contents


def _days(text: str, first_line: int, source: str) -> pd.DataFrame:
    rows = []
    for line, row in enumerate(text.split("\n"), first_line):
        words = row.split()
        if not words:
            continue
        if len(words) < 2 or not re.fullmatch(r"\d{4}/\d\d/\d\d", words[1]):
            raise FileError(
                f"In {source}, line {line}: {row.strip()[:40]!r} is no station and date. Is the file cut short?"
            )
        # A remark may stand where there is no flow.
        has_flow = len(words) > 2 and not words[2][0].isalpha()
        flags = ", ".join(_FLAGS[remark] for remark in words[2:] if remark in _FLAGS)
        rows.append((line, words[0], words[1], words[2] if has_flow else "", flags))
    if not rows:
        raise FileError(f"{source} has a header and no days. Download it again.")
    days = pd.DataFrame(rows, columns=["line", "site", "date", "value", "flags"], dtype=object).set_index("line")
    mark = "," if days["value"].str.contains(",").any() else "."
    days["value"] = parse_numbers(days["value"], mark, flows=True)
    days.attrs["source"] = source
    return days


def _descriptors(site: str, preamble: str) -> pd.DataFrame:
    about: dict[str, object] = {"site": site}
    if name := re.search(r"(?m)^Station: *\S+ +(.*?) *$", preamble):
        about["name"] = name[1]
    if area := re.search(r"Bassin versant: *(\d[\d ]*(?:[.,]\d+)?)", preamble):
        about["area"] = float(area[1].replace(" ", "").replace(",", "."))
    for axis, (minus, degrees, minutes, seconds) in zip(("lat", "lon"), _ANGLE.findall(preamble), strict=False):
        angle = int(degrees) + int(minutes) / 60 + float(seconds) / 3600
        about[axis] = -angle if minus else angle
    return pd.DataFrame([about])


register(Format(name="CEHQ", precedence=BY_KEYWORDS + 10, recognises=_recognises, read=_read))
