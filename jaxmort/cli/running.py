"""Run one command from start to end: read, compute and write, with progress and no tracebacks."""

import importlib
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import is_dataclass
from pathlib import Path
from typing import TextIO

import typer
from rich.console import Console

import jaxmort as jm
from jaxmort.cli.advice import in_flags
from jaxmort.cli.loading import load
from jaxmort.cli.options import Arguments, Running
from jaxmort.cli.progress_bar import ProgressBar
from jaxmort.cli.session import Session
from jaxmort.data import checks
from jaxmort.data.errors import DataError, DataWarning, LongMessage, import_extra
from jaxmort.data.text import Setting, printable
from jaxmort.writers.atomic import FilesMixed

# These fit every age, so without --ages they sum the thin oldest ones.
_SUM_OLDEST_AGES = ("forecast", "compare", "backtest", "linearity", "value")


def run(command: str, arguments: Arguments, flags: list[str]) -> None:
    """Exit with 2 on bad input, and with 1 if nothing could be computed or written."""
    stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    try:
        _read_compute_write(command, arguments, flags, stderr)
    except (DataError, ImportError, OSError, MemoryError) as error:
        message = in_flags(printable(error), flags) or "out of memory."
        if isinstance(error, OSError | MemoryError) and not isinstance(error, FilesMixed):
            message += " Earlier results are untouched."
        stderr.print(f"Error: {message}")
        raise typer.Exit(2 if isinstance(error, DataError) else 1) from None


def _read_compute_write(
    command: str, arguments: Arguments, flags: list[str], stderr: Console
) -> None:
    started = time.perf_counter()
    settings = _settings(arguments)
    command_options = dict(arguments)
    running: Running = command_options.pop("running")
    session = Session(stderr, command_options.pop("inputs"), running.details, flags)
    _check_output(running)
    with ExitStack() as stack:
        stack.enter_context(_warnings_as_notes(session))
        bar = stack.enter_context(ProgressBar(stderr))
        advance = bar.advance
        advance("Reading", 0, 1)
        if "basis_options" in arguments and arguments["basis_options"].basis:
            data = jm.MortalityData(())
        else:
            data = _read_while_jax_loads(session, command in _SUM_OLDEST_AGES)
        session.sources |= data.sources

        # These need JAX, so at the top of the file they would hold up the reading.
        from jaxmort.cli import cluster, terminal, writing
        from jaxmort.cli.commands import COMMANDS
        from jaxmort.engine.progress import PROGRESS, showing_compilation
        from jaxmort.engine.settings import Settings, applied, use_device

        stack.enter_context(
            applied(Settings(cache=running.cache, patience=cluster.PATIENCE_SECONDS))
        )
        stack.enter_context(use_device(running.device))
        progress_token = PROGRESS.set(advance)
        stack.callback(PROGRESS.reset, progress_token)
        stack.enter_context(showing_compilation(bar.show_compiling))
        if running.scheduler is not None:
            session.executor = stack.enter_context(cluster.connect(running.scheduler, session.say))
        advance("Computing", 0, 1)
        outcome = COMMANDS[command](session, data, **command_options).advising(flags)
        advance("Writing", 0, 1)
        written = writing.write(outcome, command, running, settings, session)
    terminal.show(outcome, running.out, written, time.perf_counter() - started)


def _check_output(running: Running) -> None:
    """Refuse, before any work is done, a format or a folder that cannot be written."""
    checks.choice("format", running.format, ("csv", "parquet", "xlsx"))
    if running.format == "parquet":
        import_extra("pyarrow", "parquet")
    for folder in (running.out, *running.out.parents):
        if folder.exists() and not folder.is_dir():
            raise DataError(f"--out {running.out} is a file, or lies under one. Name a folder.")


def _read_while_jax_loads(session: Session, sum_oldest: bool) -> "jm.MortalityData":
    """Parsing files leaves the interpreter free much of the time, and JAX's import takes that."""
    # The readers load first, so that only one thread is importing at a time.
    importlib.import_module("jaxmort.reading.deaths")
    jax_loader = threading.Thread(target=importlib.import_module, args=("jax",))
    jax_loader.start()
    try:
        return load(session.inputs, session.say, sum_oldest=sum_oldest)
    finally:
        jax_loader.join()


def _settings(arguments: Arguments) -> dict[str, Setting]:
    """Every option by its name, in a form that JSON takes."""
    options: Arguments = {}
    for name, value in arguments.items():
        if is_dataclass(value):
            options |= vars(value)
        else:
            options[name] = value
    # To the user, "paths" is the flag for the number of simulated paths.
    options["inputs"] = options.pop("paths")
    if "n_paths" in options:
        options["paths"] = options.pop("n_paths")
    return {name: _paths_as_text(value) for name, value in options.items()}


def _paths_as_text(value: Setting | Path | list[Path]) -> Setting:
    if isinstance(value, list):
        return [_paths_as_text(item) for item in value]
    return str(value) if isinstance(value, Path) else value


@contextmanager
def _warnings_as_notes(session: Session) -> Iterator[None]:
    def show_warning(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        text = message.args[0] if isinstance(message, DataWarning) else message
        for point in text.points if isinstance(text, LongMessage) else [str(message)]:
            session.say(point)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = show_warning
        yield
