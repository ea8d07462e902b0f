"""Whether a series succeeded, and how a batch tells the user about those that did not."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from jaxmort.data.errors import DataError, by_cause, warn
from jaxmort.data.notes import Note

# The text of the `status` column for a series that succeeded.
OK = "ok"


class Cause(Enum):
    """The kinds of failure."""

    BAD_INPUT = auto()
    NO_ANSWER = auto()


@dataclass(frozen=True)
class Failure:
    """Why a series has no result. The message is the text of its `status` column."""

    cause: Cause
    message: str

    @classmethod
    def bad_input(cls, why: str | DataError) -> "Failure":
        """The input is to blame. If that holds for every series, the call raises instead."""
        return cls(Cause.BAD_INPUT, str(why))

    @classmethod
    def no_answer(cls, why: str) -> "Failure":
        """The method ran, and found nothing: a finding about the series, even if it is alone."""
        return cls(Cause.NO_ANSWER, why)


def status_text(failure: Failure | None) -> str:
    """What a table's `status` column shows."""
    return OK if failure is None else failure.message


class HasStatus:
    """One series' part of a result."""

    failure: Failure | None

    @property
    def ok(self) -> bool:
        """Whether the series has a result."""
        return self.failure is None

    @property
    def status(self) -> str:
        """The text "ok", or the cause of the failure."""
        return status_text(self.failure)


class SeriesReport(NamedTuple):
    """What there is to say about one series."""

    name: str
    failure: Failure | None = None
    notes: Iterable[Note] = ()


def report(batch: Iterable[SeriesReport]) -> None:
    """Raise if the input of every series was refused; otherwise warn once for the batch."""
    batch = list(batch)
    failures = [(series.name, series.failure) for series in batch if series.failure is not None]
    causes = by_cause((name, failure.message) for name, failure in failures)
    all_failed = len(failures) == len(batch)
    if all_failed and all(failure.cause is Cause.BAD_INPUT for _, failure in failures):
        raise DataError(f"{causes}.")
    cautions = [(series.name, note.text) for series in batch for note in series.notes if note.warns]
    sentences = []
    if failures:
        sentences.append(f"{len(failures)} of {len(batch)} series failed. {causes}.")
    if cautions:
        sentences.append(f"{by_cause(cautions)}.")
    if sentences:
        warn(" ".join(sentences))


def require_some(statuses: Iterable[tuple[str, str]]) -> None:
    """Stop unless some series is ok, given each one's (name, status text)."""
    statuses = list(statuses)
    if not any(status == OK for _, status in statuses):
        raise DataError(f"Every series failed. {by_cause(statuses)}.")
