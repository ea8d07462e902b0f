"""Write a set of files to one folder so that all of them change, or none."""

import os
import re
import secrets
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType

_PART = re.compile(r"\..+\.[0-9a-f]{8}\.part")
# Where folders cannot be locked, a younger file may be that of a run that is still writing.
_STALE_SECONDS = 24 * 3600


class FilesMixed(OSError):
    """Some files were replaced, and could not be put back. The message says where they are."""


class _Terminated(BaseException):
    """SIGTERM came while files were being written."""


class Staging:
    """New files under temporary names, each beside the file that it will replace."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.pending: dict[Path, Path] = {}

    def path_for(self, name: str) -> Path:
        """Where to write the file that is to have this name."""
        target = self.folder / name
        if target.is_dir():
            raise IsADirectoryError(f"{target} is a folder, so it cannot be written as a file")
        self.pending[target] = _temporary(target)
        return self.pending[target]


@contextmanager
def staged(folder: Path) -> Iterator[Staging]:
    """Put every staged file in place once all are safely written; on failure, none of them.

    Writers to one folder take turns, and each clears away what a killed one has left.
    """
    staging = Staging(folder)
    with _cleaning_up_on_sigterm(), _lock(folder) as is_locked:
        _sweep(folder, 0 if is_locked else _STALE_SECONDS)
        try:
            yield staging
            for temporary in staging.pending.values():
                with temporary.open("rb+") as file:
                    os.fsync(file.fileno())
            with _uninterrupted():
                _replace_all(staging.pending)
        finally:
            _remove(list(staging.pending.values()))


def _temporary(target: Path) -> Path:
    return target.with_name(f".{target.name[:200]}.{secrets.token_hex(4)}.part")


def _remove(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def _sweep(folder: Path, seconds: float) -> None:
    with suppress(OSError):
        stray = [path for path in folder.glob(".*.part") if _PART.fullmatch(path.name)]
        _remove([p for p in stray if not seconds or time.time() - p.stat().st_mtime > seconds])


def _replace_all(pending: dict[Path, Path]) -> None:
    earlier = {target: _temporary(target) for target in pending if target.exists()}
    replaced: list[Path] = []
    try:
        for target, copy in earlier.items():
            try:
                copy.hardlink_to(target)
            except (OSError, NotImplementedError):
                shutil.copy2(target, copy)
        for target, temporary in pending.items():
            temporary.replace(target)
            replaced.append(target)
    except OSError as error:
        _roll_back(replaced, earlier, error)
        raise type(error)(
            f"{target} cannot be replaced ({error.strerror or error}). If it is open in another "
            "program, close it."
        ) from None
    finally:
        _remove(list(earlier.values()))


def _roll_back(replaced: list[Path], earlier: dict[Path, Path], cause: OSError) -> None:
    stuck = []
    for target in replaced:
        try:
            if target not in earlier:
                target.unlink()
                continue
            try:
                earlier[target].replace(target)
            except OSError:
                shutil.copyfile(earlier[target], target)
        except OSError:
            # The copy is all that is left of the earlier file, so it is neither removed nor swept.
            copy = earlier.pop(target, None)
            with suppress(OSError):
                copy = copy and copy.rename(target.with_name(f"{target.name}.earlier"))
            stuck.append(f"{target} is new" + (f", and was as in {copy}" if copy else ""))
    if stuck:
        raise FilesMixed(f"Writing failed ({cause}) and could not be undone: {'; '.join(stuck)}.")


@contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Wait for the folder, and say whether its file system could lock it.

    The system lets go of the lock however the process ends.
    """
    with ExitStack() as stack:
        try:
            stack.callback(os.close, _locked_handle(folder))
            is_locked = True
        except OSError:
            is_locked = False
        yield is_locked


def _locked_handle(folder: Path) -> int:
    if sys.platform == "win32":
        while True:
            with suppress(FileExistsError):
                return os.open(folder / ".jaxmort.lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
            time.sleep(0.1)
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX)
    except BaseException:
        os.close(handle)
        raise
    return handle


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
def _cleaning_up_on_sigterm() -> Iterator[None]:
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
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and termination back, so that old and new files are never left mixed."""
    caught: list[int] = []
    try:
        with _handling([signal.SIGINT, signal.SIGTERM], lambda number, _: caught.append(number)):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])
