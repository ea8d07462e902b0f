"""Whether a series succeeded, and how a batch tells the user about those that did not."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from jaxmort.data.errors import MUTED, DataError, LongMessage, by_cause, each_cause, warn
from jaxmort.data.notes import Note, join_notes
from jaxmort.data.tidy_tables import Row

# The text of the `status` column for a series that succeeded.
OK = "ok"
_DOUBTS_KNOWN: ContextVar[bool] = ContextVar("doubts_known", default=False)
NOT_PLAUSIBLE = "not plausible"
_MOST_POINTS = 3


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


class Doubt(NamedTuple):
    """Why a result that was computed cannot be believed, and what to do about it."""

    cause: str
    remedy: str
    subject: str = "forecasts"

    @property
    def note(self) -> Note:
        """As a `notes` column has it."""
        return Note(f"{NOT_PLAUSIBLE}: {self.cause}; {self.remedy}")


class SeriesReport(NamedTuple):
    """What there is to say about one series."""

    name: str
    failure: Failure | None = None
    notes: Iterable[Note] = ()
    doubt: Doubt | None = None

    def row(self) -> Row:
        """The status, plausible and notes columns."""
        notes = self.notes if self.doubt is None else (self.doubt.note, *self.notes)
        return {
            "status": status_text(self.failure),
            "plausible": self.failure is None and self.doubt is None,
            "notes": join_notes(notes),
        }


@dataclass
class Findings:
    """The reports that have something to warn of, and the number of the others."""

    reports: list[SeriesReport] = field(default_factory=list)
    n_quiet: int = 0


_FINDINGS: ContextVar[Findings | None] = ContextVar("findings", default=None)


@contextmanager
def gathering(findings: Findings) -> Iterator[None]:
    """Within the block, `report` adds to these, for a job to report on all its blocks at once."""
    token = _FINDINGS.set(findings)
    try:
        yield
    finally:
        _FINDINGS.reset(token)


def report(batch: Iterable[SeriesReport], n_quiet: int = 0) -> None:
    """Raise if the input of every series was refused; otherwise warn once for the batch.

    It has `n_quiet` further series, of which there is nothing to say.
    """
    batch = list(batch)
    if (findings := _FINDINGS.get()) is not None and not MUTED.get():
        for name, failure, notes, doubt in batch:
            warnings, doubt = (
                [note for note in notes if note.warns],
                None if _DOUBTS_KNOWN.get() else doubt,
            )
            if failure or warnings or doubt:
                findings.reports.append(SeriesReport(name, failure, warnings, doubt))
            else:
                findings.n_quiet += 1
        return
    total = len(batch) + n_quiet
    failures = [(series.name, series.failure) for series in batch if series.failure is not None]
    causes = [(name, failure.message) for name, failure in failures]
    all_failed = len(failures) == total
    if all_failed and all(failure.cause is Cause.BAD_INPUT for _, failure in failures):
        raise DataError(f"{by_cause(causes)}.")
    doubts = [
        (series.name, f"{series.doubt.cause} ({series.doubt.remedy})")
        for series in batch
        if series.doubt is not None and not _DOUBTS_KNOWN.get()
    ]
    cautions = [(series.name, note.text) for series in batch for note in series.notes if note.warns]
    subjects = {series.doubt.subject for series in batch if series.doubt is not None}
    subject = subjects.pop() if len(subjects) == 1 else "results"
    verb = "is" if len(doubts) == 1 else "are"
    _warn_of(
        {
            f"{len(failures)} of {total} series failed. ": causes,
            f"{len(doubts)} of {total} {subject} {verb} not plausible. ": doubts,
            "": cautions,
        }
    )


def _warn_of(findings: dict[str, list[tuple[str, str]]]) -> None:
    """One warning, from (who, why) pairs under the words that lead into them."""
    sentences, points = [], []
    for lead, causes in findings.items():
        if not causes:
            continue
        sentences.append(f"{lead}{by_cause(causes)}.")
        first, *others = each_cause(causes)
        points += [f"{lead}{first}.", *(f"{cause}." for cause in others[: _MOST_POINTS - 1])]
        if len(others) >= _MOST_POINTS:
            points[-1] += f" The summary has {len(others) + 1 - _MOST_POINTS} more like these."
    if sentences:
        message = LongMessage(" ".join(sentences))
        message.points = points
        warn(message)


@contextmanager
def doubts_known() -> Iterator[None]:
    """Within the block, results inherit a forecast's doubts, but do not warn of them again."""
    token = _DOUBTS_KNOWN.set(True)
    try:
        yield
    finally:
        _DOUBTS_KNOWN.reset(token)


def require_some(statuses: Iterable[tuple[str, str]]) -> None:
    """Stop unless some series is ok, given each one's (name, status text)."""
    statuses = list(statuses)
    if not any(status == OK for _, status in statuses):
        raise DataError(f"Every series failed. {by_cause(statuses)}.")
