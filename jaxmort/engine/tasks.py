"""Run units of work in order: on this machine's threads, or on an executor or a Dask client."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import Context, ContextVar
from functools import cache
from typing import Any, TypeVar

from jaxmort.data.errors import DataError
from jaxmort.engine.settings import SETTINGS, Settings

Unit = TypeVar("Unit")
Outcome = TypeVar("Outcome")

# Called with (label, done, total) as labelled work advances.
PROGRESS: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("progress", default=None)
_IN_WORKER: ContextVar[bool] = ContextVar("in_worker", default=False)


def in_worker() -> bool:
    """Whether this code runs inside a unit of work, and so has one core to itself."""
    return _IN_WORKER.get()


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), thread_name_prefix="jaxmort")


def _work(settings: Settings, function: Callable[[Any], Outcome], whole: "_Whole") -> Outcome:
    def inside() -> Outcome:
        SETTINGS.set(settings)
        _IN_WORKER.set(True)
        return function(whole.unit)

    return Context().run(inside)


def _check(executor: Any) -> None:
    if not hasattr(executor, "submit"):
        raise DataError(
            "executor must be a Dask client or a concurrent.futures executor, not a "
            f"{type(executor).__name__}."
        )
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise DataError(
            "This process pool forks, and JAX hangs in a forked process. Create it with "
            'mp_context=multiprocessing.get_context("spawn").'
        )


def run_tasks(
    function: Callable[[Unit], Outcome],
    units: Sequence[Unit],
    executor: Any = None,
    label: str | None = None,
) -> Iterator[Outcome]:
    """Yield function(unit) for each unit, in order, with a bounded number in flight.

    Work that is already inside a worker stays there, so nested calls cannot starve the pool.
    A unit is pure: one that a lost worker held is simply run again by the cluster.
    """
    report = PROGRESS.get() if label else None
    if executor is None and (len(units) < 2 or _IN_WORKER.get()):
        outcomes = map(function, units)
    else:
        outcomes = _submit_all(function, units, executor)  # type: ignore[assignment]
    for done, outcome in enumerate(outcomes, 1):
        if report is not None and label is not None:
            report(label, done, len(units))
        yield outcome


def _submit_all(
    function: Callable[[Unit], Outcome], units: Sequence[Unit], executor: Any
) -> Iterator[Outcome]:
    executor = _threads() if executor is None else executor
    _check(executor)
    is_dask = hasattr(executor, "nthreads")
    workers = sum(executor.nthreads().values()) if is_dask else getattr(executor, "_max_workers", 8)
    # Dask would otherwise hash every array to name the task.
    options = {"pure": False} if is_dask else {}
    pending: deque[Any] = deque()
    try:
        for unit in units:
            pending.append(
                executor.submit(_work, SETTINGS.get(), function, _Whole(unit), **options)
            )
            if len(pending) > 2 * workers + 2:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


class _Whole:
    """Hides a unit from Dask, which takes tuples, lists and dataclasses apart to find futures."""

    def __init__(self, unit: Any) -> None:
        self.unit = unit


def even_share(count: int, most: int, workers: int) -> int:
    """A size of at most `most` that splits `count` items so that no worker waits for another."""
    rounds = max(-(-count // (most * workers)), 1)
    return max(-(-count // (rounds * workers)), 1)


def chunks(items: Sequence[Unit], size: int) -> list[list[Unit]]:
    """Consecutive pieces of at most `size` items."""
    return [list(items[start : start + size]) for start in range(0, len(items), size)]
