"""The command line, a thin layer on the library's own calls.

Read ``_commands`` first: it declares each command's options, and names the function that does its work. Those
functions are in ``_reading``, ``_site``, ``_peaks``, ``_fit``, ``_levels``, ``_compare``, ``_design``, ``_report`` and
``_demo``, read a loss or flows with ``_values``, and print through ``_output``. ``_typer_app`` imports one only when
its command runs, so that ``--help`` loads neither NumPy nor pandas. Here, `main` turns errors into one line and an exit
status.
"""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from bayesflood.cli._output import tell
from bayesflood.cli._typer_app import build_app
from bayesflood.errors import BayesfloodError, BayesfloodWarning

__all__ = ["main"]

_BROKEN_PIPE = 1
_BAD_INPUT = 2
_INTERRUPTED = 130  # As shells report Ctrl-C.

_app = build_app()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    arguments
        The words after ``bayesflood``; by default those that the program was started with.

    Returns
    -------
    int
        The exit status: 0 for success, 2 for bad input, 130 if interrupted, and 1 if the output's reader went away.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Piped tables are UTF-8 in every locale.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", BayesfloodWarning)
            warnings.showwarning = _show_warning
            status = _app(args=arguments, prog_name="bayesflood", standalone_mode=False)
            sys.stdout.flush()
            return status or 0
    except BayesfloodError as error:
        _tell_in_one_line("error", error)
        return _BAD_INPUT
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except Exception as error:
        # A usage error. Its class has moved between Typer's versions.
        if not hasattr(error, "format_message"):
            raise
        _tell_in_one_line("error", f"{error.format_message()} See --help.")
        return _BAD_INPUT


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    """In place of Python's own display, whose file and line mean nothing to the user of a command."""
    _tell_in_one_line(category.__name__, message)


def _tell_in_one_line(label: str, message: object) -> None:
    words = str(message).split()
    tell(f"{label}: {' '.join(words)}")
