"""The hidden folder that holds a job's work until it is finished, and from which it can resume."""

import pickle
import secrets
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from jaxmort._version import __version__
from jaxmort.data.errors import DataError, listing
from jaxmort.engine.privacy import is_private
from jaxmort.reading.files import File

NAME = ".jaxmort-unfinished"
_START_AGAIN = "To start again, drop resume=True."


class Workspace(NamedTuple):
    """Its files are pickles, so only a folder that nobody else can write to is ever read."""

    folder: Path

    def save(self, name: str, item: object) -> None:
        """The file is whole or absent, even if two workers write it at once."""
        temporary = self.folder / f"{name}.{secrets.token_hex(4)}"
        temporary.write_bytes(cloudpickle.dumps(item, pickle.HIGHEST_PROTOCOL))
        temporary.replace(self.folder / name)

    def load(self, name: str) -> Any:
        """What was saved under this name."""
        return pickle.loads((self.folder / name).read_bytes())

    def has(self, name: str) -> bool:
        """Whether anything was."""
        return (self.folder / name).is_file()

    def remove(self, pattern: str) -> None:
        """Delete the files whose names match."""
        for path in self.folder.glob(pattern):
            path.unlink()

    def discard(self) -> None:
        """Delete the folder."""
        shutil.rmtree(self.folder, ignore_errors=True)


class _Start(NamedTuple):
    """What a job was started with. `files` has the size and the time of each."""

    version: str
    settings: Mapping[str, object]
    files: Mapping[str, tuple[int, int]]


def open_workspace(
    out: Path, settings: Mapping[str, object], inputs: Sequence[File], *, resume: bool
) -> tuple[Workspace, bool]:
    """The folder, and whether it holds earlier work on the same inputs with the same settings."""
    workspace = Workspace(out.absolute() / NAME)
    start = _Start(__version__, settings, {file.name: (file.size, file.changed) for file in inputs})
    if resume and workspace.has("start"):
        if not is_private(workspace.folder.stat()):
            raise DataError(f"Others can write to {workspace.folder}. {_START_AGAIN}")
        _check_unchanged(workspace, _Start(*workspace.load("start")), start, inputs)
        return workspace, True
    workspace.discard()
    workspace.folder.mkdir(mode=0o700)
    workspace.save("start", tuple(start))
    return workspace, False


def _check_unchanged(
    workspace: Workspace, earlier: _Start, now: _Start, inputs: Sequence[File]
) -> None:
    if earlier.version != now.version:
        raise DataError(f"The unfinished run is from jaxmort {earlier.version}. {_START_AGAIN}")
    names = sorted({*earlier.settings, *now.settings})
    if changed := [name for name in names if earlier.settings.get(name) != now.settings.get(name)]:
        raise DataError(
            f"The options have changed since the unfinished run: {listing(changed)}. {_START_AGAIN}"
        )
    hashes = workspace.load("hashes") if workspace.has("hashes") else {}

    def is_as_before(file: File) -> bool:
        if file.name in hashes:
            return file.sha256() == hashes[file.name]
        return earlier.files.get(file.name) == now.files[file.name]

    changed = sorted(earlier.files.keys() - now.files.keys())
    if changed := changed + [file.name for file in inputs if not is_as_before(file)]:
        raise DataError(
            f"The inputs have changed since the unfinished run: {listing(changed)}. {_START_AGAIN}"
        )
