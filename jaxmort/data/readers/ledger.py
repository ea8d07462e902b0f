"""The account of what was read as what, and of all that was not read."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxmort.data.errors import listing, warn


class Entry(NamedTuple):
    """A source, or the column of it that is named, and what became of it."""

    source: str
    column: str
    is_read: bool
    meaning: str


@dataclass
class Ledger:
    """`cautions` are to be warned of, `headings` are all that were seen, and `left_out` has a note
    for each series that could not be made.
    """

    entries: list[Entry] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def read(self, source: str, column: str, meaning: str) -> None:
        """Record what a column was taken for."""
        self.entries.append(Entry(source, column, True, meaning))

    def pass_over(self, source: str, column: str = "", why: str = "not used") -> None:
        """Record a column, or a whole file or sheet, that was not read."""
        self.entries.append(Entry(source, column, False, why))

    def refuse(self, source: str, why: str, holds_figures: bool) -> None:
        """Record a file or sheet of another kind, with a warning if it might have been meant."""
        why = why.replace(f"{source} ", "it ", 1).removeprefix(source).lstrip(":, ")
        self.pass_over(source, why=why)
        if holds_figures:
            self.cautions.append(f"Passed over {source}: {why}")

    def add(self, other: "Ledger") -> None:
        """Take in another file's account."""
        self.entries += other.entries
        self.cautions += other.cautions
        self.headings += other.headings

    def close(self) -> list[str]:
        """Give the warnings, and return them with notes on all else that was not read."""
        cautions = list(dict.fromkeys(self.cautions))
        for caution in cautions:
            warn(caution)
        return [*cautions, *self.left_out, *self._notes_on_columns(), *self._note_on_sources()]

    def _notes_on_columns(self) -> Iterable[str]:
        unused: dict[str, dict[str, None]] = {}
        for entry in self.entries:
            if entry.column and not entry.is_read:
                unused.setdefault(entry.source, {})[repr(entry.column)] = None
        alike: dict[str, list[str]] = {}
        for source, columns in unused.items():
            alike.setdefault(", ".join(columns), []).append(source)
        for names, sources in alike.items():
            yield f"Columns not used in {listing(sources, 2)}: {names}."

    def _note_on_sources(self) -> Iterable[str]:
        cautions = "\n".join(self.cautions)
        names = [
            entry.source.replace("\\", "/").rsplit("/", 1)[-1]
            for entry in self.entries
            if not entry.column and not entry.is_read and f"over {entry.source}:" not in cautions
        ]
        if names:
            yield f"Passed over as not needed: {listing(names, 20)}."
