"""Put several new files in place in one step, so that even a kill cannot mix old and new.

A rename replaces one file at a time. So each file first becomes a link that leads, by way of one
shared link, to its old content. One rename of the shared link then switches them all, and the links
become plain files again. Whoever writes next finishes what a killed process has left.
"""

import os
import re
import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

TEMPORARY_NAME = re.compile(r"\..+\.[0-9a-f]{8}\.part")
_SWITCH = ".jaxmort-switch"
# Where there are no links, files are renamed in turn, and this one stands beside them meanwhile.
UNFINISHED = "UNFINISHED.txt"
_UNFINISHED_TEXT = "A run was stopped here, and these files may be from two runs. Run it again.\n"


class FilesMixed(OSError):
    """Some files were replaced, and could not be put back. The message says where they are."""


def temporary_for(target: Path) -> Path:
    """A hidden name beside the file."""
    return target.with_name(f".{target.name[:200]}.{secrets.token_hex(4)}.part")


def remove(paths: list[Path]) -> None:
    """Those that are there, and can be removed."""
    for path in paths:
        with suppress(OSError):
            path.unlink()


def replace_all(folder: Path, pending: Mapping[Path, Path]) -> None:
    """Give each target the content of its temporary file; on an error, none of them."""
    if len(pending) < 2:
        for target, temporary in pending.items():
            _replace(temporary, target)
        return
    earlier = {target: temporary_for(target) for target in pending if target.exists()}
    try:
        for target, copy in earlier.items():
            try:
                copy.hardlink_to(target)
            except (OSError, NotImplementedError):
                shutil.copy2(target, copy)
        if _make_switch(folder / _SWITCH, pending, earlier):
            _switch(folder, list(pending))
        else:
            _rename_in_turn(folder, pending, earlier)
        remove([folder / UNFINISHED] if _is_our_marker(folder / UNFINISHED) else [])
    finally:
        if not is_switching(folder):
            remove(list(earlier.values()))


def is_switching(folder: Path) -> bool:
    """Whether the folder's files may still be links to temporary ones."""
    return (folder / _SWITCH).exists()


def _replace(source: Path, target: Path) -> None:
    try:
        source.replace(target)
    except OSError as error:
        raise type(error)(
            f"{target} cannot be replaced ({error.strerror or error}). If it is open in another "
            "program, close it."
        ) from None


def _link(link: Path, to: Path) -> None:
    """A relative one, which survives a move of the folder."""
    link.symlink_to(os.path.relpath(to, link.parent))


def _make_switch(switch: Path, new: Mapping[Path, Path], old: Mapping[Path, Path]) -> bool:
    """False if this system has no links. The files are numbered, since names may repeat."""
    if os.name != "posix":
        return False
    try:
        for side, files in (("targets", {path: path for path in new}), ("old", old), ("new", new)):
            (switch / side).mkdir(parents=True)
            for number, target in enumerate(new):
                if target in files:
                    _link(switch / side / str(number), files[target])
        (switch / "current").symlink_to("old")
        (switch / "next").symlink_to("new")
    except OSError:
        shutil.rmtree(switch, ignore_errors=True)
        return False
    return True


def _switch(folder: Path, targets: list[Path]) -> None:
    switch = folder / _SWITCH
    try:
        for number, target in enumerate(targets):
            link = temporary_for(target)
            try:
                _link(link, switch / "current" / str(number))
                _replace(link, target)
            finally:
                remove([link])
        (switch / "next").replace(switch / "current")
    finally:
        settle(folder)


def settle(folder: Path) -> None:
    """Make plain files of the links that lead through the switch, with the content they show."""
    switch = folder / _SWITCH
    for entry in (switch / "targets").glob("*"):
        target = Path(os.path.normpath(entry.parent / entry.readlink()))
        if not target.is_symlink() or target.readlink().parts[-3:-1] != (_SWITCH, "current"):
            continue
        content = target.resolve()
        if not content.exists():
            target.unlink()
        elif content.parent == target.parent and TEMPORARY_NAME.fullmatch(content.name):
            _replace(content, target)
    shutil.rmtree(switch, ignore_errors=True)


def _is_our_marker(path: Path) -> bool:
    return path.is_file() and path.read_bytes() == _UNFINISHED_TEXT.encode()


def _rename_in_turn(folder: Path, pending: Mapping[Path, Path], earlier: dict[Path, Path]) -> None:
    marker, replaced = folder / UNFINISHED, []
    if is_new_marker := not marker.exists():
        marker.write_bytes(_UNFINISHED_TEXT.encode())
    try:
        for target, temporary in pending.items():
            _replace(temporary, target)
            replaced.append(target)
    except OSError as error:
        _roll_back(replaced, earlier, error)
        remove([marker] if is_new_marker else [])
        raise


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
            stuck.append(
                f"{target} is new" + (f", and its earlier contents are in {copy}" if copy else "")
            )
    if stuck:
        raise FilesMixed(f"Writing failed ({cause}) and could not be undone: {'; '.join(stuck)}.")
