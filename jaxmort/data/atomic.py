"""Write files so that a failure leaves the earlier ones whole."""

import os
import secrets
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


class Staging:
    """New files under temporary names, each beside the file that it will replace."""

    def __init__(self) -> None:
        self.pending: dict[Path, Path] = {}

    def path_for(self, target: Path) -> Path:
        """Where to write the file that is to become `target`."""
        if target.is_dir():
            raise IsADirectoryError(f"{target} is a folder, so it cannot be written as a file")
        self.pending[target] = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
        return self.pending[target]


@contextmanager
def staged() -> Iterator[Staging]:
    """Put every staged file in place once all are safely written; on failure, none of them."""
    staging = Staging()
    try:
        yield staging
        for temporary in staging.pending.values():
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        with _uninterrupted():
            for target, temporary in staging.pending.items():
                temporary.replace(target)
    finally:
        for temporary in staging.pending.values():
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and termination back, so that old and new files are never left mixed."""
    caught: list[int] = []
    # Only the main thread may set handlers, and only it is interrupted.
    in_main_thread = threading.current_thread() is threading.main_thread()
    held = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    handlers = {kind: signal.signal(kind, lambda number, _: caught.append(number)) for kind in held}
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
        if caught:
            signal.raise_signal(caught[0])
