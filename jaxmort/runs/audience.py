"""Who hears what a job has to say: a program, or the user of a command."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

from jaxmort.data.errors import LongMessage, heard_by, issue_warning
from jaxmort.data.text import Setting, printable


class Audience:
    """A program gets warnings as usual, and finds every message in the job's result.

    `options` are recorded in place of the call's arguments, by one who gave them in other words.
    """

    options: Mapping[str, Setting] | None = None

    def __init__(self) -> None:
        self.messages: list[str] = []
        self._said: set[str] = set()
        self._subject = ""

    def reword(self, text: str) -> str:
        """Advice in the terms that this audience can follow."""
        return text

    def show(self, text: str, is_warning: bool) -> None:
        """Pass on a message that is new."""
        if is_warning:
            issue_warning(text)

    def say(self, message: str, is_warning: bool = False) -> None:
        """Tell of something once, and keep it for the report."""
        for point in message.points if isinstance(message, LongMessage) else [message]:
            text = self.reword(printable(self._subject + point))
            if text not in self._said:
                self._said.add(text)
                self.messages.append(text)
                self.show(text, is_warning)

    @contextmanager
    def about(self, subject: str) -> Iterator[None]:
        """Within the block, messages start with the name of what they concern."""
        self._subject = f"{subject}: "
        try:
            yield
        finally:
            self._subject = ""

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Within the block, jobs and their warnings speak to this audience."""
        token = AUDIENCE.set(self)
        try:
            with heard_by(partial(self.say, is_warning=True)):
                yield
        finally:
            AUDIENCE.reset(token)


AUDIENCE: ContextVar[Audience | None] = ContextVar("audience", default=None)
