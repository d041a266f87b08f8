"""How the commands print and write.

Tables go to standard output and messages to standard error, so that a pipe receives nothing but CSV.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from bayesflood.errors import FileError
from bayesflood.files import check_writable, csv_text, write_table

if TYPE_CHECKING:
    import pandas as pd

    from bayesflood.data.kinds import Kind


_DIGITS_OF_LEVELS = 8


def show(
    table: pd.DataFrame, *, unit: str | None = None, out: Path | None = None, digits: int = 6, kind: Kind | None = None
) -> None:
    """Give a table: to a file if one is named; otherwise in aligned columns on a terminal, and as CSV in a pipe."""
    of_levels = kind is not None and kind.is_level
    if of_levels:
        # The leading digits of a level are the datum's.
        digits = max(digits, _DIGITS_OF_LEVELS)
    if out is not None:
        write_table(table, out, digits=digits)
        tell(f"Wrote {out}.")
    elif sys.stdout.isatty():
        print(table.to_string(index=False, float_format="{:,.7g}".format if of_levels else _readable, na_rep=""))
    else:
        sys.stdout.write(csv_text(table, digits))
    if unit:
        tell(f"{'Levels' if of_levels else 'Flows'} are in {unit}.")
    if kind is not None and not kind.is_flood:
        tell(f"The table is of {kind.noun}s.")


def tell(message: str) -> None:
    """Print a message to standard error."""
    print(message, file=sys.stderr)


def check_destination(out: Path | None, *inputs: Path | None) -> None:
    """Refuse, before the work, a destination that cannot be written or that is one of the inputs."""
    if out is None:
        return
    target = check_writable(out)
    if not target.exists():
        return
    for path in inputs:
        if path is not None and path.exists() and path.samefile(target):
            raise FileError(f"{out} is also an input, and would be overwritten. Choose another name.")


def _readable(number: float) -> str:
    """Four digits, but a large flow in full rather than with an exponent."""
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e12 else f"{number:.4g}"
