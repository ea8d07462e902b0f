"""Keep Ctrl-C and termination from leaving files half written."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


class _Terminated(BaseException):
    """SIGTERM came while files were being written."""


@contextmanager
def _handling(
    kinds: list[signal.Signals], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    # Only the main thread may set handlers, and only it is interrupted.
    in_main_thread = threading.current_thread() is threading.main_thread()
    earlier = {kind: signal.signal(kind, handler) for kind in kinds if in_main_thread}
    try:
        yield
    finally:
        for kind, previous in earlier.items():
            signal.signal(kind, previous)


@contextmanager
def cleaning_up_on_sigterm() -> Iterator[None]:
    """By default SIGTERM ends the process at once. Here it does so once the block has unwound."""

    def unwind(number: int, frame: FrameType | None) -> None:
        raise _Terminated

    is_default = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    try:
        with _handling([signal.SIGTERM] if is_default else [], unwind):
            yield
    except _Terminated:
        signal.raise_signal(signal.SIGTERM)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and termination back, so that old and new files are never left mixed."""
    caught: list[int] = []
    try:
        with _handling([signal.SIGINT, signal.SIGTERM], lambda number, _: caught.append(number)):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])
