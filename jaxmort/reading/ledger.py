"""The account of what was read as what, and of all that was not read."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.data.errors import listing, warn


class Entry(NamedTuple):
    """A source, or the column of it that is named, and what became of it."""

    source: str
    column: str
    is_read: bool
    meaning: str


class RowsLeftOut(NamedTuple):
    """Rows of one source that were not read for one reason. `word` is what it calls a row."""

    source: str
    word: str
    lines: np.ndarray
    reason: str

    def __str__(self) -> str:
        runs = np.split(self.lines, np.flatnonzero(np.diff(self.lines) > 1) + 1)
        spans = (f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs)
        return f"{self.word}{'s' * (len(self.lines) > 1)} {listing(spans, 8)} ({self.reason})"


@dataclass
class Ledger:
    """`cautions` are to be warned of, `headings` are all that were seen, and `left_out` has a note
    for each series that could not be made. `sources` maps each file to its SHA-256.
    """

    entries: list[Entry] = field(default_factory=list)
    rows: list[RowsLeftOut] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def read(self, source: str, column: str, meaning: str) -> None:
        """Record what a column was taken for."""
        self.entries.append(Entry(source, column, True, meaning))

    def pass_over(self, source: str, column: str = "", why: str = "not used") -> None:
        """Record a column, or a whole file or sheet, that was not read."""
        self.entries.append(Entry(source, column, False, why))

    def leave_out_rows(self, source: str, word: str, lines: ArrayLike, reason: str) -> None:
        """Record rows that were not read, if there are any."""
        if np.size(lines):
            self.rows.append(RowsLeftOut(source, word, np.unique(lines), reason))

    def refuse(self, source: str, why: str, holds_figures: bool) -> None:
        """Record a file or sheet of another kind, with a warning if it might have been meant."""
        why = why.replace(f"{source} ", "it ", 1).removeprefix(source).lstrip(":, ")
        self.rows = [rows for rows in self.rows if rows.source != source]
        self.pass_over(source, why=why)
        if holds_figures:
            self.cautions.append(f"Passed over {source}: {why}")

    def add(self, other: "Ledger") -> None:
        """Take in another file's account."""
        self.entries += other.entries
        self.rows += other.rows
        self.sources |= other.sources
        self.cautions += other.cautions
        self.headings += other.headings

    def close(self) -> tuple[str, ...]:
        """Give the warnings, and return them with notes on all else that was not read."""
        cautions = list(dict.fromkeys(self.cautions))
        for caution in cautions:
            warn(caution)
        unused = (entry for entry in self.entries if entry.column and not entry.is_read)
        return (
            *cautions,
            *self.left_out,
            *_notes("Rows", ((rows.source, str(rows)) for rows in self.rows)),
            *_notes("Columns", ((entry.source, repr(entry.column)) for entry in unused)),
            *self._note_on_sources(),
        )

    def _note_on_sources(self) -> Iterable[str]:
        cautions = "\n".join(self.cautions)
        names = [
            entry.source.replace("\\", "/").rsplit("/", 1)[-1]
            for entry in self.entries
            if not entry.column and not entry.is_read and f"over {entry.source}:" not in cautions
        ]
        if names:
            yield f"Passed over as not needed: {listing(names, 20)}."


def _notes(what: str, unused: Iterable[tuple[str, str]]) -> Iterable[str]:
    """From (source, name) pairs, one note for all the sources that have the same names."""
    names_by_source: dict[str, dict[str, None]] = {}
    for source, name in unused:
        names_by_source.setdefault(source, {})[name] = None
    alike: dict[str, list[str]] = {}
    for source, names in names_by_source.items():
        alike.setdefault(", ".join(names), []).append(source)
    for listed, sources in alike.items():
        yield f"{what} not used in {listing(sources, 2)}: {listed}."
