"""What a job may use as it runs: its inputs, its options and its audience."""

import importlib
import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields
from typing import Any, Self, TypeAlias, cast

import jaxmort as jm
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, Names
from jaxmort.engine.tasks import Executor
from jaxmort.reading.files import FilePath
from jaxmort.reading.inspection import ReadOptions
from jaxmort.runs.audience import Audience

# Keyword arguments on their way to a function, whose own signature gives them their types.
Arguments: TypeAlias = dict[str, Any]
# Files, folders and zips; data that were read already; or None for the Danish example.
Data: TypeAlias = FilePath | Sequence[FilePath] | MortalityData | None
# One file of q or several, which may have names.
BasisFiles: TypeAlias = FilePath | Sequence[FilePath] | Mapping[str, FilePath | Sequence[FilePath]]
_READING = tuple(name for name in ReadOptions.__annotations__ if name not in ("population", "sex"))


@dataclass(frozen=True)
class Inputs:
    """What to read, with which options of `read`, and which part of it to keep."""

    data: Data
    reading: Arguments
    population: Names = None
    sex: Names = None
    ages: tuple[int, int] | None = None
    years: tuple[int, int] | None = None
    group_ages: Sequence[int] | None = None

    @classmethod
    def taken_from(cls, options: Arguments, data: Data) -> Self:
        """These are removed from `options`. `data_year` is the `year` of `read`."""
        if "data_year" in options:
            options["year"] = options.pop("data_year")
        reading = {name: options.pop(name) for name in _READING if name in options}
        return cls(data, reading, *(options.pop(kept.name, None) for kept in fields(cls)[2:]))

    @property
    def paths(self) -> list[FilePath]:
        """None, if the data are in memory or are the example."""
        if self.data is None or isinstance(self.data, MortalityData):
            return []
        return paths_in(self.data)


def paths_in(given: FilePath | Sequence[FilePath]) -> list[FilePath]:
    """One path, or a list of them. The readers refuse anything else."""
    return list(given) if isinstance(given, list | tuple) else [cast(FilePath, given)]


@dataclass
class Context:
    """One run of a job. `options` are those for its model and its forecast.

    `details` is how many series the report draws. `sources` maps each file read to its SHA-256.
    """

    audience: Audience
    inputs: Inputs
    options: Arguments
    details: int
    executor: Executor | None = None
    sources: dict[str, str] = field(default_factory=dict)

    def say(self, message: str) -> None:
        """Tell the user, and keep the message for the report."""
        self.audience.say(message)

    def has_read(self, sources: Mapping[str, str], notes: Iterable[str]) -> None:
        """Record some files, and say what in them was not used."""
        self.sources |= sources
        for note in notes:
            if not note.startswith("Left out"):  # The warning has named those series.
                self.say(note)


def reference_paths(reference: object) -> list[FilePath]:
    """None, if a reference is absent, in memory, or the word "paper"."""
    paths = paths_in(cast(FilePath, reference))
    are_paths = all(isinstance(path, str | os.PathLike) for path in paths)
    return paths if are_paths and paths != ["paper"] else []


@contextmanager
def imported_meanwhile(module: str) -> Iterator[None]:
    """Import a module in another thread during the block, which mostly waits for files."""

    def load() -> None:
        with suppress(Exception):  # The job's own import will say what is wrong.
            importlib.import_module(module)

    loader = threading.Thread(target=load)
    loader.start()
    try:
        yield
    finally:
        loader.join()


def with_assumptions(options: Arguments) -> Arguments:
    """Assumptions, or their file, become single options, so that run.json can replay them."""
    if (given := options.pop("assumptions", None)) is None:
        return options
    loaded = jm.load(given) if isinstance(given, str | os.PathLike) else given
    if isinstance(loaded, jm.Forecast):
        loaded = loaded.assumptions
    source = "jm.Assumptions, or be the file that one was saved to"
    base = checks.instance("assumptions", loaded, jm.Assumptions, source)
    # This needs JAX, so at the top of the file it would hold up the reading.
    from jaxmort.forecasting.assumptions import NAMES, combined

    own = {name: options.pop(name) for name in NAMES if name in options}
    return combined(base, own).changes | options
