"""What a result's user should know about how it came about."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """A remark in a result's `notes` column. One that `warns` is also given as a warning."""

    text: str
    warns: bool = False

    def __str__(self) -> str:
        return self.text


def caution(text: str) -> Note:
    """A note that the user is also warned of, since the data were treated in some way."""
    return Note(text, warns=True)


def join_notes(notes: Iterable[Note]) -> str:
    """The text of a `notes` column, with each note once."""
    return "; ".join(dict.fromkeys(note.text for note in notes))
