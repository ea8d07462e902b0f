"""The error and the warning that users see, and how a batch reports many of them at once."""

import difflib
import importlib
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType, ModuleType
from typing import cast


class DataError(ValueError):
    """Bad input. The message says where it is and what to do."""


class ClusterError(ConnectionError):
    """A Dask cluster lost its workers or its scheduler."""


class DataWarning(UserWarning):
    """Something that a result's user should know: a failed series, or a treatment of the data."""


class LongMessage(str):
    """A warning's text, with its `points` for a reader who can be shown them one to a line."""

    points: Sequence[str] = ()


# Set by an analysis that makes many fits and reports on them itself.
MUTED: ContextVar[bool] = ContextVar("muted", default=False)
# Set by a whole job, which keeps the warnings for its report.
LISTENER: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def warn(message: str) -> None:
    """Tell the user, unless the warning is held back or a job is listening for it."""
    if not MUTED.get():
        (LISTENER.get() or issue_warning)(message)


def issue_warning(message: str) -> None:
    """Give a `DataWarning` that points at the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("jaxmort."):
        frame = frame.f_back
        depth += 1
    warnings.warn(message, DataWarning, stacklevel=depth)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def by_cause(causes: Iterable[tuple[str, str]], most: int = 4) -> str:
    """One line for (who, why) pairs, with those that share a cause named together."""
    lines = each_cause(causes)
    more = f"; and {len(lines) - most} more" if len(lines) > most else ""
    return "; ".join(lines[:most]) + more


def each_cause(causes: Iterable[tuple[str, str]]) -> list[str]:
    """Each distinct cause of (who, why) pairs, after the names of those that share it."""
    names_by_cause: dict[str, list[str]] = {}
    for who, why in causes:
        names_by_cause.setdefault(why, []).append(who)
    return [f"{listing(dict.fromkeys(names), 3)}: {why}" for why, names in names_by_cause.items()]


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names nearest to a wrong one."""
    folded = {item.casefold(): item for item in known}
    near = difflib.get_close_matches(name.casefold(), folded, n=3, cutoff=0.6)
    near += [item for item in folded if name.casefold() in item and item not in near]
    if near:
        return f"Did you mean {' or '.join(repr(folded[item]) for item in near[:3])}?"
    return f"Choose from {listing(folded.values(), 12)}."


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs jaxmort's '{extra}' extra. In a clone of jaxmort, run: "
            f'pip install ".[{extra}]"'
        ) from error


@contextmanager
def muted() -> Iterator[None]:
    """Hold back this package's warnings within the block."""
    token = MUTED.set(True)
    try:
        yield
    finally:
        MUTED.reset(token)


@contextmanager
def heard_by(listener: Callable[[str], None]) -> Iterator[None]:
    """Within the block, this package's warnings go to the listener alone."""
    token = LISTENER.set(listener)
    try:
        yield
    finally:
        LISTENER.reset(token)


@contextmanager
def ignoring(*, module: str = "", message: str = "") -> Iterator[None]:
    """Drop one library's warnings within the block, in any thread.

    `warnings.catch_warnings` swaps the whole list of filters, so threads undo each other's.
    """
    ours = ("ignore", re.compile(message), Warning, re.compile(module), 0)
    filters = cast(list[object], warnings.filters)
    filters.insert(0, ours)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(ours)
