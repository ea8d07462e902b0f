"""Write a set of files to one folder so that all of them change, or none."""

import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxmort.writers.locks import locked
from jaxmort.writers.signals import cleaning_up_on_sigterm, uninterrupted
from jaxmort.writers.switching import (
    TEMPORARY_NAME,
    is_switching,
    remove,
    replace_all,
    settle,
    temporary_for,
)

# Where a folder is not locked, a younger file may be that of a run that is still writing.
_STALE_SECONDS = 24 * 3600


class Staging:
    """New files under temporary names, each beside the file that it will replace."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.pending: dict[Path, Path] = {}

    def path_for(self, name: str) -> Path:
        """Where to write the file that is to have this name. A link is written through."""
        named = self.folder / name
        target = Path(os.path.realpath(named))
        if target.is_dir():
            raise IsADirectoryError(f"{named} is a folder, so it cannot be written as a file")
        if os.path.lexists(target) and not target.is_file():
            raise OSError(f"{named} does not lead to a plain file, so it is not replaced.")
        if target in self.pending:
            raise FileExistsError(f"{named} is a link to {target}, which is written too.")
        if target.parent != self.folder.resolve():
            _sweep(target.parent, _STALE_SECONDS)
        temporary = self.pending[target] = temporary_for(target)
        if target.exists():  # Nobody else may read the new file before it has the old one's mode.
            temporary.touch(mode=0o600)
        return temporary


@contextmanager
def staged(folder: Path) -> Iterator[Staging]:
    """Put every staged file in place once all are safely written; on failure, none of them.

    Writers to one folder take turns, and each clears away what a killed one has left.
    """
    staging, folder = Staging(folder), folder.resolve()
    with cleaning_up_on_sigterm(), locked(folder) as is_locked:
        settle(folder)
        _sweep(folder, 0 if is_locked else _STALE_SECONDS)
        try:
            yield staging
            for target, temporary in staging.pending.items():
                with temporary.open("rb+") as file:
                    os.fsync(file.fileno())
                _keep_access(target, temporary)
            with uninterrupted():
                replace_all(folder, staging.pending)
        finally:
            if not is_switching(folder):
                remove(list(staging.pending.values()))


def _keep_access(earlier: Path, new: Path) -> None:
    """Its owner and group where the system allows, its mode, and on Linux its access list."""
    if not earlier.exists():
        return
    status = earlier.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(OSError):  # Some file systems have no modes.
        new.chmod(stat.S_IMODE(status.st_mode))
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            name = "system.posix_acl_access"
            os.setxattr(new, name, os.getxattr(earlier, name))


def _sweep(folder: Path, seconds: float) -> None:
    with suppress(OSError):
        stray = [path for path in folder.glob(".*.part") if TEMPORARY_NAME.fullmatch(path.name)]
        if not stray:
            return
        # A run that was killed as it wrote through a link may have left its content here.
        in_use = {
            os.path.realpath(path)
            for path in folder.iterdir()
            if path.is_symlink() and path not in stray
        }
        old = (p for p in stray if not seconds or time.time() - p.lstat().st_mtime > seconds)
        remove([path for path in old if str(path) not in in_use])
