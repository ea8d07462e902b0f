"""Writers to one folder take turns."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from jaxmort.data.errors import warn

_POLL_SECONDS, _QUIET_POLLS = 0.02, 50


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Wait for the folder, and say whether its file system could lock it.

    The system lets go of the lock however the process ends.
    """
    with ExitStack() as stack:
        try:
            polls = 0
            while (handle := _locked_handle(folder)) is None:
                if (polls := polls + 1) == _QUIET_POLLS:
                    warn(f"Waiting for another run to finish writing to {folder}.")
                time.sleep(_POLL_SECONDS)
            stack.callback(os.close, handle)
            is_locked = True
        except OSError:
            is_locked = False
        yield is_locked


def _locked_handle(folder: Path) -> int | None:
    """None if another writer holds the folder."""
    if sys.platform == "win32":
        try:
            return os.open(folder / ".jaxmort.lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            return None
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BaseException as error:
        os.close(handle)
        if isinstance(error, BlockingIOError):
            return None
        raise
    return handle
