"""Run units of work in order: on this machine's threads, or on an executor or a Dask client."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import Context, ContextVar
from functools import cache, partial
from typing import Any, Generic, Protocol, TypeVar

from jaxmort.data.errors import DataError
from jaxmort.data.rounding import divide_up
from jaxmort.engine.clusters import DaskClient, cluster_failures, count_threads, wait_for
from jaxmort.engine.progress import advance
from jaxmort.engine.settings import SETTINGS, Settings

Unit = TypeVar("Unit")
Outcome = TypeVar("Outcome")
Outcome_co = TypeVar("Outcome_co", covariant=True)


class Future(Protocol[Outcome_co]):
    """Work that was submitted. Dask's futures do not derive from those of `concurrent.futures`."""

    def result(self) -> Outcome_co: ...

    def cancel(self) -> bool | None: ...


class Executor(Protocol):
    """A `concurrent.futures` executor, or a Dask client."""

    def submit(
        self, function: Callable[..., Outcome], /, *arguments: Any, **options: Any
    ) -> Future[Outcome]: ...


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


if hasattr(os, "register_at_fork"):  # A forked process has none of its parent's threads.
    os.register_at_fork(after_in_child=_threads.cache_clear)


class _Hidden(Generic[Unit]):
    """Hides a unit from Dask, which takes tuples, lists and dataclasses apart to find futures."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit


def _work(
    settings: Settings, function: Callable[[Unit], Outcome], hidden: _Hidden[Unit]
) -> Outcome:
    """Run one unit on a worker, in a fresh context that holds the caller's settings."""

    def as_worker() -> Outcome:
        SETTINGS.set(settings)
        _IN_WORKER.set(True)
        return function(hidden.unit)

    return Context().run(as_worker)


def _check(executor: Executor) -> None:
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
    executor: Executor | None = None,
    label: str | None = None,
) -> Iterator[Outcome]:
    """Yield function(unit) for each unit, in order, with a bounded number in flight.

    Work that is already inside a worker stays there, so nested calls cannot starve the pool.
    A unit is pure: one that a lost worker held is simply run again by the cluster.
    """
    outcomes: Iterator[Outcome]
    if executor is None and (len(units) < 2 or _IN_WORKER.get()):
        outcomes = map(function, units)
    else:
        outcomes = _submit_all(function, units, executor)
    for done, outcome in enumerate(outcomes, 1):
        if label is not None:
            advance(label, done, len(units))
        yield outcome


def _submit_all(
    function: Callable[[Unit], Outcome], units: Sequence[Unit], executor: Executor | None
) -> Iterator[Outcome]:
    executor = _threads() if executor is None else executor
    _check(executor)
    if not isinstance(executor, DaskClient):
        n_threads = getattr(executor, "_max_workers", 8)
        yield from _in_order(
            executor.submit, lambda done: done.result(), function, units, n_threads
        )
        return
    with cluster_failures():
        # Dask would otherwise hash every array to name the task.
        submit = partial(executor.submit, pure=False)
        client, patience = executor, SETTINGS.get().patience
        yield from _in_order(
            submit,
            lambda future: wait_for(future.result, client, patience),
            function,
            units,
            count_threads(client),
        )


def _in_order(
    submit: Callable[..., Future[Outcome]],
    result_of: Callable[[Future[Outcome]], Outcome],
    function: Callable[[Unit], Outcome],
    units: Sequence[Unit],
    n_threads: int,
) -> Iterator[Outcome]:
    most_in_flight = 2 * n_threads + 2
    pending: deque[Future[Outcome]] = deque()
    try:
        for unit in units:
            pending.append(submit(_work, SETTINGS.get(), function, _Hidden(unit)))
            if len(pending) > most_in_flight:
                yield result_of(pending[0])
                pending.popleft()
        while pending:
            yield result_of(pending[0])
            pending.popleft()
    finally:
        for future in pending:
            with suppress(Exception):  # A closed cluster has nothing left to cancel.
                future.cancel()


def even_share(count: int, most: int, workers: int) -> int:
    """A size of at most `most` that splits `count` items so that no worker waits for another."""
    rounds = max(divide_up(count, most * workers), 1)
    return max(divide_up(count, rounds * workers), 1)


def chunks(items: Sequence[Unit], size: int) -> list[list[Unit]]:
    """Consecutive pieces of at most `size` items."""
    return [list(items[start : start + size]) for start in range(0, len(items), size)]
