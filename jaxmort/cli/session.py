"""Run one command: errors without tracebacks, messages, progress, the cache and the cluster."""

import dataclasses
import importlib
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from jaxmort.cli.loading import load
from jaxmort.cli.options import Running
from jaxmort.data import checks
from jaxmort.data.errors import DataError, DataWarning, import_extra
from jaxmort.reporting.charts import printable

# These fit every age, so without --ages they sum the thin oldest ones.
_SUMMING = ("forecast", "backtest", "linearity")


@dataclasses.dataclass
class Session:
    """What a command may use as it runs."""

    errors: Console
    details: int
    executor: Any = None
    cache: Path | None = None
    messages: list[str] = dataclasses.field(default_factory=list)
    sources: dict[str, str] = dataclasses.field(default_factory=dict)

    def say(self, message: object) -> None:
        """Tell the user, once, and keep the message for the report."""
        if (text := printable(message)) not in self.messages:
            self.messages.append(text)
            self.errors.print(f"Note: {text}")


def run(command: str, arguments: dict[str, Any]) -> None:
    """Exit with 2 on bad input, and with 1 if nothing could be computed or written."""
    plain = {"markup": False, "highlight": False, "emoji": False, "soft_wrap": True}
    errors = Console(stderr=True, **plain)  # type: ignore[arg-type]
    try:
        with ExitStack() as stack:
            _run(command, dict(arguments), Session(errors, arguments["running"].details), stack)
    except (DataError, ImportError, OSError, MemoryError) as error:
        remedy = (
            " Earlier results are untouched." if isinstance(error, OSError | MemoryError) else ""
        )
        errors.print(f"Error: {printable(error) or 'out of memory.'}{remedy}")
        raise typer.Exit(2 if isinstance(error, DataError) else 1) from None


def _run(command: str, arguments: dict[str, Any], session: Session, stack: ExitStack) -> None:
    started, settings = time.perf_counter(), _settings(arguments)
    running: Running = arguments.pop("running")
    checks.choice("format", running.format, ("csv", "parquet", "xlsx"))
    if running.format == "parquet":
        import_extra("pyarrow", "parquet")
    if any(
        folder.exists() and not folder.is_dir() for folder in (running.out, *running.out.parents)
    ):
        raise DataError(f"--out {running.out} is a file, or lies under one. Name a folder.")
    stack.enter_context(_warnings_as_notes(session))
    advance = stack.enter_context(_progress(session.errors))
    advance("Reading", 0, 1)
    # JAX loads while the files are parsed, which leaves the interpreter free much of the time.
    importlib.import_module("jaxmort.data.reading")
    loader = threading.Thread(target=importlib.import_module, args=("jax",))
    loader.start()
    try:
        data = load(arguments["inputs"], command in _SUMMING, session.say)
    finally:
        loader.join()
    session.sources |= data.sources

    from jaxmort.cli import commands, writing
    from jaxmort.engine.cache import enable_cache
    from jaxmort.engine.settings import use_device
    from jaxmort.engine.tasks import PROGRESS

    session.cache = enable_cache() if running.cache else None
    stack.enter_context(use_device(running.device))
    stack.callback(PROGRESS.reset, PROGRESS.set(advance))
    if running.scheduler is not None:
        session.executor = stack.enter_context(_cluster(running.scheduler))
    advance("Computing", 0, 1)
    outcome = getattr(commands, command)(session, data, **arguments)
    advance("Writing", 0, 1)
    name = command.replace("_", "-")
    written = writing.write(outcome, name, running, settings, session.messages, session.sources)
    stack.close()
    writing.show(outcome, running.out, written, time.perf_counter() - started)


def _settings(arguments: dict[str, Any]) -> dict[str, Any]:
    """Every option by its name, in a form that JSON takes."""
    flat: dict[str, Any] = {}
    for name, value in arguments.items():
        flat |= vars(value) if dataclasses.is_dataclass(value) else {name: value}
    flat["inputs"] = flat.pop("paths")
    if "n_paths" in flat:
        flat["paths"] = flat.pop("n_paths")

    def plain(value: Any) -> Any:
        return (
            [plain(item) for item in value]
            if isinstance(value, list)
            else str(value)
            if isinstance(value, Path)
            else value
        )

    return {name: plain(value) for name, value in flat.items()}


@contextmanager
def _warnings_as_notes(session: Session) -> Iterator[None]:
    def show(message: Any, *_: Any, **__: Any) -> None:
        if session.cache is not None:
            from jaxmort.engine.cache import discard_damaged

            if discard_damaged(session.cache, str(message)):
                return
        session.say(message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _progress(console: Console) -> Iterator[Any]:
    """One bar, which follows the current stage. It shows on a terminal only."""
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bars:
        bar = bars.add_task("", total=1)
        yield lambda label, done, total: bars.update(
            bar, description=label, completed=done, total=total + 1
        )


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise DataError(
                f"{address} has no workers. Start some with `dask worker {address}`."
            ) from None
        yield client
