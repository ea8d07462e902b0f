"""Find the files under paths, folders and zips, and unpack their bytes within the limits."""

import bz2
import errno
import gzip
import hashlib
import io
import json
import lzma
import os
import re
import threading
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from importlib import resources
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, TypeAlias, cast

from jaxmort.data import checks
from jaxmort.data.errors import DataError, suggest
from jaxmort.data.limits import MAX_FILE_BYTES, MAX_UNPACKED_BYTES
from jaxmort.reading.cells import WrongKind

_OPENERS = ((b"\x1f\x8b", gzip.open), (b"BZh", bz2.open), (b"\xfd7zXZ\x00", lzma.open))
_PIECE_BYTES = 2**22
FilePath: TypeAlias = str | os.PathLike[str]
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError)
_DATA_SUFFIXES = {
    *(".txt", ".csv", ".tsv", ".dat", ".xlsx", ".xlsm", ".xls", ".parquet"),
    *(".rds", ".rda", ".rdata"),
}
# Tables that no reader takes. They are found all the same, so that they are named.
_FOREIGN_SUFFIXES = {".ods", ".xlsb", ".numbers", ".dta", ".sav", ".sas7bdat", ".px", ".feather"}
# HMD ships raw inputs and documents in these, beside the tables.
_OTHER_FOLDERS = {"inputdb", "docs", "checks", "lexisdb", "__macosx"}


class Archive:
    """An open zip. Its members share a position in it, so they take turns to read."""

    def __init__(self, path: Path) -> None:
        self.path, self.zip, self.turn = path, zipfile.ZipFile(path), threading.Lock()

    def __reduce__(self) -> tuple[type["Archive"], tuple[Path]]:
        return Archive, (self.path,)  # Another process opens it for itself.


class ZipMember(NamedTuple):
    """A file inside a zip."""

    archive: Archive
    info: zipfile.ZipInfo


@dataclass(frozen=True)
class File:
    """A file on disk or in a zip. `named` is whether the user gave it, rather than its folder."""

    name: str
    parts: tuple[str, ...]
    size: int
    named: bool
    source: Path | ZipMember

    @property
    def changed(self) -> int:
        """A number that differs once the file has been written again."""
        return (
            self.source.stat().st_mtime_ns
            if isinstance(self.source, Path)
            else self.source.info.CRC
        )

    def read(self) -> tuple[bytes, str]:
        """The content, unpacked if it is compressed, and the file's SHA-256."""
        if Path(self.parts[-1]).suffix.lower() in _FOREIGN_SUFFIXES:
            raise WrongKind(f"{self.name} is in a format that is not read. Save it as CSV.")
        if self.size > MAX_FILE_BYTES:
            raise DataError(
                f"{self.name} holds {self.size:,} bytes, past the limit of {MAX_FILE_BYTES:,}. "
                "Split it, or keep only the populations that you need."
            )
        with self.opened() as stream:
            content = stream.read(self.size + 1)
        return _unpacked(self.name, content), hashlib.sha256(content).hexdigest()

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        """The file's own bytes, as a stream."""
        try:
            if isinstance(self.source, Path):
                with self.source.open("rb") as stream:
                    yield stream
            else:
                with (
                    self.source.archive.turn,
                    self.source.archive.zip.open(self.source.info) as member,
                ):
                    yield member
        except (OSError, lzma.LZMAError, *ZIP_ERRORS) as error:
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise DataError(f"{self.name} cannot be read ({error}). Fetch it again.") from None

    def sha256(self) -> str:
        """Without holding the file in memory."""
        with self.opened() as stream:
            return hashlib.file_digest(cast(io.BufferedReader, stream), "sha256").hexdigest()


def find(paths: Sequence[FilePath], stack: ExitStack) -> list[File]:
    """Every file that may hold data. Zips stay open until `stack` closes."""
    if len(paths) == 1 and isinstance(paths[0], list | tuple):
        paths = tuple(paths[0])
    if not paths:
        raise DataError("Give at least one file, folder or zip; jm.example() needs none.")
    by_name: dict[str, File] = {}
    for given in paths:
        if not isinstance(given, str | os.PathLike):
            raise DataError(f"A {type(given).__name__} is no path. For a table, use jm.from_frame.")
        path = checks.path("path", given)
        if not path.is_dir() and not path.is_file():
            beside = [other.name for other in path.parent.glob("*")]
            hint = suggest(path.name, beside) if beside else "Check the path."
            raise DataError(f"There is no file or folder {path}. {hint}")
        files = _in_folder(path, stack) if path.is_dir() else _files_in(path, stack, named=True)
        by_name |= {file.name: file for file in files}
    return list(by_name.values())


def one_file(path: FilePath) -> File:
    """The file that is named, for readers that take no folder."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A {type(path).__name__} is no path. Name a file.")
    if Path(path).expanduser().is_dir() or Path(path).suffix.lower() == ".zip":
        raise DataError(f"{path} is a folder or a zip. Name one file.")
    return find([path], ExitStack())[0]


def example_file() -> AbstractContextManager[Path]:
    """The path of the Danish example that is installed with the package, within the block."""
    return resources.as_file(resources.files("jaxmort.data") / "embedded/denmark.csv")


def check_unpacked(name: str, archive: zipfile.ZipFile, limit: int) -> None:
    """Refuse an archive whose directory declares more than `limit` bytes."""
    size = sum(member.file_size for member in archive.infolist())
    if size > limit:
        raise DataError(
            f"{name} unpacks to {size:,} bytes, past the limit of {limit:,}. "
            "Take out the tables that you need, and read those."
        )


def check_expanded(name: str, size: float) -> None:
    """Refuse a file whose own figures say that it expands to so many bytes."""
    if not size <= MAX_FILE_BYTES:
        raise DataError(
            f"{name} expands to {size:,.0f} bytes or more, past the limit of {MAX_FILE_BYTES:,}. "
            "Split it, or save only the tables that you need."
        )


def _files_in(path: Path, stack: ExitStack, *, named: bool) -> Iterator[File]:
    """The file itself, or the data files inside it if it is a zip."""
    if path.suffix.lower() != ".zip":
        parts = (*path.absolute().parts[:-1], _plain_name(path.name))
        yield File(str(path), parts, path.stat().st_size, named, path.absolute())
        return
    try:
        archive = Archive(path.absolute())
        stack.enter_context(archive.zip)
    except (OSError, ValueError, *ZIP_ERRORS):
        raise DataError(
            f"{path} is not a whole zip file: it may be truncated, or a login page saved under "
            "that name. Download it again."
        ) from None
    check_unpacked(str(path), archive.zip, MAX_UNPACKED_BYTES)
    for member in archive.zip.infolist():
        inner = PurePosixPath(member.filename.replace("\\", "/"))
        if _is_table(inner.name) and not any(map(_is_aside, inner.parts)):
            parts = (path.stem, *inner.parts[:-1], _plain_name(inner.name))
            source = ZipMember(archive, member)
            yield File(f"{path}/{inner}", parts, member.file_size, named=False, source=source)


def _in_folder(folder: Path, stack: ExitStack) -> Iterator[File]:
    """A command's own results are left out, since forecast rates are not observations."""
    for root, folders, names in os.walk(folder):
        # Changing the list in place tells os.walk which folders to enter.
        folders[:] = sorted(
            name for name in folders if not _is_aside(name) and not results_in(Path(root, name))
        )
        results = results_in(Path(root))
        for name in sorted(set(names) - results):
            path = Path(root, name)
            is_wanted = _is_table(name) or path.suffix.lower() == ".zip"
            if is_wanted and not _is_aside(name) and path.is_file():
                yield from _files_in(path, stack, named=False)


def _is_table(name: str) -> bool:
    return Path(_plain_name(name)).suffix.lower() in _DATA_SUFFIXES | _FOREIGN_SUFFIXES


def _is_aside(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in _OTHER_FOLDERS


def results_in(folder: Path) -> set[str]:
    """The names of the files that jaxmort's commands have written to this folder."""
    try:
        record = json.loads((folder / "run.json").read_bytes())
        if "jaxmort" in record["versions"]:
            return {*record["outputs"], *record.get("earlier_outputs", ())}
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return set()


def _plain_name(name: str) -> str:
    """A file's name as it was before it was compressed."""
    return re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.IGNORECASE)


def unpacking(stream: IO[bytes]) -> IO[bytes]:
    """The stream itself, if its first bytes show no compression."""
    head = stream.read(8)
    stream.seek(0)
    opener = next((opener for mark, opener in _OPENERS if head.startswith(mark)), None)
    return stream if opener is None else cast(IO[bytes], opener(stream, "rb"))


def _unpacked(name: str, content: bytes) -> bytes:
    """The content itself, if its first bytes show no compression."""
    packed = io.BytesIO(content)
    if (stream := unpacking(packed)) is packed:
        return content
    try:
        with stream:
            # The size is counted first, so that nothing is held of a file that is refused.
            size = 0
            while size <= MAX_FILE_BYTES and (piece := stream.read(_PIECE_BYTES)):
                size += len(piece)
            if size > MAX_FILE_BYTES:
                raise DataError(
                    f"{name} unpacks past the limit of {MAX_FILE_BYTES:,} bytes. Split it."
                )
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise DataError(f"{name} is damaged or truncated ({error}). Fetch it again.") from None
