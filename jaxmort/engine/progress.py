"""Tell the user what is going on while they wait."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Called with (label, done, total) as labelled work advances.
PROGRESS: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("progress", default=None)
COMPILING = "Compiling kernels, which are kept for later runs"
_LONG_SECONDS = 2.0


def _on_terminal(is_compiling: bool) -> None:
    """A line that is wiped again. Logs and notebooks get nothing."""
    if sys.stderr is not None and sys.stderr.isatty():
        line = f"jaxmort: {COMPILING}..."
        sys.stderr.write(f"\r{line}" if is_compiling else f"\r{' ' * len(line)}\r")
        sys.stderr.flush()


class _Watch:
    """Counts the compilations in all threads, and shows a notice while they take long."""

    def __init__(self) -> None:
        self.show: Callable[[bool], None] = _on_terminal
        self._lock, self._count, self._is_shown = threading.Lock(), 0, False
        self._timer: threading.Timer | None = None

    def begin(self) -> None:
        with self._lock:
            self._count += 1
            if self._timer is None:
                self._timer = threading.Timer(_LONG_SECONDS, self._announce)
                self._timer.daemon = True
                self._timer.start()

    def _announce(self) -> None:
        with self._lock:
            if self._count:
                self._is_shown = True
                self.show(True)

    def end(self) -> None:
        with self._lock:
            self._count -= 1
            if self._count == 0 and self._timer is not None:
                self._timer.cancel()
                if self._is_shown:
                    self.show(False)
                self._timer, self._is_shown = None, False


_WATCH = _Watch()


@contextmanager
def compiling() -> Iterator[None]:
    """The block compiles a kernel."""
    _WATCH.begin()
    try:
        yield
    finally:
        _WATCH.end()


@contextmanager
def showing_compilation(show: Callable[[bool], None]) -> Iterator[None]:
    """Within the block, `show` is told when a long compilation is under way, and when it ends."""
    earlier, _WATCH.show = _WATCH.show, show
    try:
        yield
    finally:
        _WATCH.show = earlier


def keep_quiet() -> None:
    """From now on, this process shows nothing of its compilations."""
    _WATCH.show = lambda is_compiling: None


def advance(label: str, done: int = 0, total: int = 1) -> None:
    """Tell whoever follows the progress how far this stage has come."""
    if (follower := PROGRESS.get()) is not None:
        follower(label, done, total)
