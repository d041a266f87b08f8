"""How results show themselves, as text and in a notebook."""

from __future__ import annotations

import math
from abc import abstractmethod
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _MOST_WARNINGS = 30, 10


def rounded(number: float, digits: int = 3) -> str:
    """To significant digits, with thousands grouped and no exponent at any ordinary size."""
    if not math.isfinite(number):
        return "" if math.isnan(number) else f"{number}"
    if not 1e-5 <= abs(number) < 1e12:
        return f"{number:.{digits}g}"
    number = float(f"{number:.{digits}g}")
    return f"{number:,.{max(digits - 1 - math.floor(math.log10(abs(number))), 0)}f}"


class Displayed:
    """A few lines, a short table and the warnings."""

    @abstractmethod
    def _summary(self) -> list[str]: ...

    @abstractmethod
    def _preview(self) -> pd.DataFrame:
        """It may have a ``caption`` among its ``attrs``."""

    def _doubts(self) -> list[str]:
        lines = [f"{type(note).__name__}: {note}" for note in getattr(self, "warnings", ())]
        more = len(lines) - _MOST_WARNINGS
        return lines[:_MOST_WARNINGS] + [f"{more} more are in .warnings."] * (more > 0)

    def __repr__(self) -> str:
        table = self._preview()
        body = table.to_string(index=False, float_format=rounded, na_rep="", max_rows=_MOST_ROWS)
        return "\n".join(filter(None, [*self._summary(), table.attrs.get("caption"), body, *self._doubts()]))

    def _repr_html_(self) -> str:
        table, (title, *lines) = self._preview(), self._summary()
        about = "<br>".join(map(escape, [*lines, table.attrs.get("caption", "")]))
        body = table.to_html(index=False, float_format=rounded, na_rep="", max_rows=_MOST_ROWS, border=0)
        doubts = "".join(f"<li>{escape(line)}</li>" for line in self._doubts())
        return f"<div><p><b>{escape(title[1:-1])}</b><br>{about}</p>{body}<ul>{doubts}</ul></div>"
