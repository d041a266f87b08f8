"""Progress bars, where someone is watching."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape

_progress_is_taken: ContextVar[bool] = ContextVar("progress_is_taken", default=False)
_SECONDS_BETWEEN_UPDATES = 0.25


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def shows_progress() -> bool:
    watched = _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    return watched and not _progress_is_taken.get()


@contextmanager
def claim_progress() -> Iterator[None]:
    token = _progress_is_taken.set(True)
    try:
        yield
    finally:
        _progress_is_taken.reset(token)


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Callable[[], None]]:
    """A bar on a terminal or in a notebook, and nothing in a pipe or inside another bar."""
    if not shows_progress():
        yield lambda: None
        return
    if _in_notebook():
        with claim_progress(), _notebook_bar(description, total) as advance:
            yield advance
        return
    from rich.console import Console
    from rich.progress import Progress

    with claim_progress(), Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)


@contextmanager
def _notebook_bar(description: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Rich's own bar needs ipywidgets, which many kernels lack."""
    done, shown_at = 0, time.monotonic()

    def bar() -> dict[str, str]:
        state = "" if total is None else f' value="{done}" max="{total}"'
        return {"text/html": f"{escape(description)} <progress{state}></progress>"}

    def advance() -> None:
        nonlocal done, shown_at
        done += 1
        if time.monotonic() - shown_at > _SECONDS_BETWEEN_UPDATES:
            shown_at = time.monotonic()
            handle.update(bar(), raw=True)

    handle = sys.modules["IPython"].display.display(bar(), raw=True, display_id=True)
    try:
        yield advance
    finally:
        handle.update({"text/plain": ""}, raw=True)
