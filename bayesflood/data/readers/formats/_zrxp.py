"""ZRXP, the exchange format of the WISKI archives that many European agencies keep.

A head such as ``#SANR123|*|CNAMEQ|*|CUNITm3/s|*|`` joins each keyword to its value, and a file may hold many series.
"""

from __future__ import annotations

import re

from bayesflood.data.gate.contents import Contents
from bayesflood.data.gate.units import is_flow, is_length, standard
from bayesflood.data.names import key
from bayesflood.data.readers.formats._blocks import Block, Series, blocks_of, read_series
from bayesflood.data.readers.registry import BY_KEYWORDS, Format, InputFile, register
from bayesflood.errors import FileError

_FIELD = re.compile(r"(?:^#|[|;]\*[|;]) *(SANR|SNAME|REXCHANGE|CNAME|CNR|CUNIT|RINVAL|LAYOUT)([^|;\n]*)", re.MULTILINE)
_USUAL_GAP = "-777"
_STAGES = re.compile(r"[whs]|sg|.*(wasserstand|pegel|stage|level|niveau|hauteur).*")
_FLOWS = re.compile(r"q(_.*)?|.*(abfluss|durchfluss|discharge|flow|debit|debiet|portata|caudal).*")


def _recognises(file: InputFile) -> bool:
    return file.role == "maxima" and file.opening.startswith("#") and bool(re.search(r"[|;]\*[|;]", file.head))


def _read(file: InputFile) -> Contents:
    series = [_series(block, file) for block in blocks_of(file.text.lstrip(" "))]
    return read_series(series, file, Contents("ZRXP"))


def _series(block: Block, file: InputFile) -> Series:
    fields = {name: value.strip() for name, value in _FIELD.findall(block.head)}
    layout = [key(name) for name in fields.get("LAYOUT", "timestamp,value").strip("()").split(",")]
    if "timestamp" not in layout or "value" not in layout:
        raise FileError(f"In {file.source}, LAYOUT lacks timestamp or value. Export the series with both.")
    name = fields.get("CNAME") or fields.get("CNR") or ""
    unit = standard(fields.get("CUNIT", ""))
    is_stage = is_length(unit) or (bool(_STAGES.fullmatch(key(name))) and not is_flow(unit))
    holds_flows = not is_stage and (is_flow(unit) or not name or bool(_FLOWS.fullmatch(key(name))))
    measures = "flow" if holds_flows else None
    stated = " in ".join(filter(None, [name, unit]))
    return Series(
        block,
        site=fields.get("SANR") or fields.get("REXCHANGE") or fields.get("SNAME") or file.site,
        quantity=f"a stage ({stated})" if is_stage else stated,
        measures="level" if is_stage else measures,
        unit=unit or None,
        columns=["date" if heading == "timestamp" else heading for heading in layout],
        gap_codes=[fields.get("RINVAL") or _USUAL_GAP],
    )


register(Format(name="ZRXP", precedence=BY_KEYWORDS + 20, recognises=_recognises, read=_read))
