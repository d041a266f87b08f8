"""Independent tasks: here, on processes or on a Dask cluster, with the same results."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from bayesflood.errors import ModelError

Result = TypeVar("Result")
Executor = Any
"""A ``concurrent.futures.Executor`` or a Dask client."""

_progress_is_taken: ContextVar[bool] = ContextVar("progress_is_taken", default=False)


def resolve_seed(seed: int | np.random.Generator | None) -> int:
    """An integer that repeats the run, whatever was given."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**31))
    if not isinstance(seed, Integral) or seed < 0:
        raise ModelError(f"seed must be a whole number, zero or more, not {seed!r}.")
    return int(seed)


def stream(seed: int, *key: int) -> np.random.Generator:
    """The random stream of one task, which depends on its key and not on where or when it runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def checked_count(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ModelError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> Any:
    """Hold BLAS to one thread: its rounding, and so every later draw, depends on the number."""
    return _blas().limit(limits=1, user_api="blas")


def shows_progress() -> bool:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return watched and not _progress_is_taken.get()


@contextmanager
def _claim_progress() -> Iterator[None]:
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
    from rich.console import Console
    from rich.progress import Progress

    with _claim_progress(), Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)


def _run(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with _claim_progress(), one_thread():
        return function(*arguments)


class _Task:
    """A call in a box, which Dask will not search for keys and futures."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments


def _run_boxed(task: _Task) -> Any:
    return _run(task.function, task.arguments)


def run_tasks(
    function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], executor: Executor, description: str
) -> Iterator[Result]:
    """Yield ``function(*task)`` for each task, in order."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ModelError(f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}.")
    with progress(description, len(tasks)) as advance, one_thread():
        if executor is None:
            for arguments in tasks:
                yield _run(function, arguments)
                advance()
            return
        options = {"pure": False} if hasattr(executor, "scheduler_info") else {}
        pending = [executor.submit(_run_boxed, _Task(function, arguments), **options) for arguments in tasks][::-1]
        try:
            while pending:
                yield pending.pop().result()
                advance()
        finally:
            for future in pending:
                future.cancel()
