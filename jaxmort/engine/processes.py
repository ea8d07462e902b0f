"""Worker processes on this machine, for work in Python, which gains little from threads."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, Generic

from jaxmort._process import jax_has_started
from jaxmort.data.errors import ignoring
from jaxmort.engine import progress
from jaxmort.engine.tasks import Executor, Future, Outcome, cores, in_worker

_BYTES_FOR_EACH = 2**29
_LOOK_FOR_PARENT_SECONDS = 0.1
# Settings of glibc's allocator.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


class _Pending(Generic[Outcome]):
    """A task that ends with its pool. Python 3.11 prints a traceback for one that is cancelled."""

    def __init__(self, future: Future[Outcome]) -> None:
        self._future = future

    def result(self) -> Outcome:
        return self._future.result()

    def cancel(self) -> bool:
        return False


class _Workers:
    """A pool that is known to be safe, however its processes were started."""

    def __init__(self, pool: ProcessPoolExecutor, count: int) -> None:
        self._pool, self._max_workers = pool, count

    def submit(
        self, function: Callable[..., Outcome], /, *arguments: Any, **options: Any
    ) -> Future[Outcome]:
        return _Pending(self._pool.submit(function, *arguments, **options))


def _can_fork() -> bool:
    """A fork costs nothing, and has all that is imported. JAX hangs in one once it has started."""
    return sys.platform == "linux" and not jax_has_started()


def _most_workers() -> int:
    with suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        return min(cores(), memory // _BYTES_FOR_EACH)
    return cores()


@contextmanager
def local_workers(n_units: int, *, repays_imports: bool) -> Iterator[Executor | None]:
    """A process for each core, or None if threads will do as well.

    Where a process cannot be forked, it must import everything again, which only long work repays.
    """
    count, forks = min(_most_workers(), n_units), _can_fork()
    if (
        count < 2
        or in_worker()
        or multiprocessing.current_process().daemon
        or not (forks or repays_imports)
    ):
        yield None
        return
    if forks:
        pool = ProcessPoolExecutor(
            count, multiprocessing.get_context("fork"), _start, (os.getpid(),)
        )
        with ignoring(message=".*fork"):  # They all start now, before any other thread imports JAX.
            pool.submit(int)
    else:
        import loky  # Unlike Python's own, its processes do not run the user's script again.

        pool = loky.ProcessPoolExecutor(count, initializer=_start, initargs=(os.getpid(),))
    processes = pool._processes
    try:
        yield _Workers(pool, count)
    except BaseException as error:
        for process in list(processes.values()):
            process.terminate()
        if isinstance(error, BrokenExecutor):
            raise ChildProcessError(
                "A worker process died, most likely for lack of memory."
            ) from None
        raise
    finally:
        pool.shutdown()


def _start(parent: int) -> None:
    """A worker leaves the terminal and Ctrl-C to its parent, and does not outlive it."""

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_LOOK_FOR_PARENT_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
    progress.keep_quiet()
    _keep_freed_memory()
    threading.Thread(target=end_with_parent, daemon=True).start()


def _keep_freed_memory() -> None:
    """Giving each array back to the system, and asking again, would take a tenth of the time."""
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_MMAP_THRESHOLD, 2**25)
        set_option(_TRIM_THRESHOLD, 2**26)
