"""Make a command's one library call, with a progress bar and notes, and no tracebacks."""

import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TextIO

import typer
from rich.console import Console

import jaxmort as jm
from jaxmort.cli import cluster
from jaxmort.cli.advice import in_flags
from jaxmort.cli.arguments import flattened, library_arguments
from jaxmort.cli.options import Arguments
from jaxmort.cli.progress_bar import ProgressBar
from jaxmort.data.errors import DataError, DataWarning
from jaxmort.data.text import as_setting, printable
from jaxmort.engine.progress import PROGRESS, showing_compilation
from jaxmort.engine.settings import Settings, applied, use_device
from jaxmort.runs.audience import Audience
from jaxmort.runs.output import Run
from jaxmort.writers.switching import FilesMixed


class _Terminal(Audience):
    """The user of a command, who knows its flags."""

    def __init__(self, stderr: Console, flags: list[str], given: Arguments) -> None:
        super().__init__()
        self._stderr, self._flags = stderr, flags
        # To the user, "paths" is the flag for the number of simulated paths.
        renamed = {"paths": "inputs", "n_paths": "paths"}
        self.options = (
            None
            if "record" in given
            else {
                renamed.get(name, name): as_setting(value)
                for name, value in flattened(given).items()
            }
        )

    def reword(self, text: str) -> str:
        return in_flags(text, self._flags)

    def show(self, text: str, is_warning: bool) -> None:
        self._stderr.print(f"Note: {text}")


def run(function: str, given: Arguments, flags: list[str]) -> None:
    """Exit with 2 on bad input, and with 1 if nothing could be computed or written."""
    stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    started = time.perf_counter()
    try:
        result = _call(function, library_arguments(given), _Terminal(stderr, flags, given), stderr)
    except (DataError, ImportError, OSError, MemoryError) as error:
        message = in_flags(printable(error), flags) or "out of memory."
        if isinstance(error, OSError | MemoryError) and not isinstance(error, FilesMixed):
            message += " Earlier results are untouched."
        stderr.print(f"Error: {message}")
        raise typer.Exit(2 if isinstance(error, DataError) else 1) from None
    # It needs the report's modules, which the job has loaded by now.
    from jaxmort.cli import terminal

    terminal.show(result, time.perf_counter() - started)


def _call(function: str, arguments: Arguments, audience: Audience, stderr: Console) -> Run:
    settings = Settings(cache=arguments.pop("cache", True), patience=cluster.PATIENCE_SECONDS)
    with ExitStack() as stack:
        stack.enter_context(audience.listening())
        stack.enter_context(_other_warnings_as_notes(audience))
        bar = stack.enter_context(ProgressBar(stderr))
        stack.callback(PROGRESS.reset, PROGRESS.set(bar.advance))
        stack.enter_context(showing_compilation(bar.show_compiling))
        stack.enter_context(applied(settings))
        stack.enter_context(use_device(arguments.pop("device", None)))
        if address := arguments.pop("scheduler", None):
            arguments["executor"] = stack.enter_context(cluster.connect(address, audience.say))
        return getattr(jm, function)(**arguments)


@contextmanager
def _other_warnings_as_notes(audience: Audience) -> Iterator[None]:
    """Those of other libraries, and of worker threads."""

    def show_warning(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        audience.say(message.args[0] if isinstance(message, DataWarning) else str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = show_warning
        yield
