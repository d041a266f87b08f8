"""The text export of Norway's NVE, known as vardat.

The line ``#DCHA 12.209.0.1001.1`` names the series: the station is 12.209.0, and 1001 is discharge in m³/s.
"""

from __future__ import annotations

import re

from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.units import CUBIC_METRES
from bayesflood.data.readers.formats._blocks import Block, Series, blocks_of, read_series
from bayesflood.data.readers.registry import BY_KEYWORDS, Format, InputFile, register
from bayesflood.errors import FileError

_SERIES = re.compile(r"(?m)^#DCHA +(\d+\.\d+\.\d+)\.(\d+)\.\d+")
_STAGE = "1000"
_MEASURES = {"1001": ("flow", CUBIC_METRES), _STAGE: ("level", "m")}


def _recognises(file: InputFile) -> bool:
    return file.role == "maxima" and bool(_SERIES.search(file.head))


def _read(file: InputFile) -> Contents:
    series = [_series(block, file.source) for block in blocks_of(file.text)]
    return read_series(series, file, Contents("NVE (Norway)"))


def _series(block: Block, source: str) -> Series:
    names = _SERIES.findall(block.head)
    if len(names) != 1:
        raise FileError(
            f"In {source}, the rows under line {block.lines_above + 1} need one #DCHA line, and have {len(names)}. "
            "Export one series at a time."
        )
    station, parameter = names[0]
    quantity = f"a stage (parameter {parameter})" if parameter == _STAGE else f"parameter {parameter}"
    measures, unit = _MEASURES.get(parameter, (None, None))
    return Series(block, station, quantity, measures, unit, ["date", "value"], gap_codes=[])


register(Format(name="NVE text", precedence=BY_KEYWORDS + 20, recognises=_recognises, read=_read))
