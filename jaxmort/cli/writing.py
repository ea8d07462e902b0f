"""Put a command's results on disk, all or none."""

import json
import platform
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from jaxmort._version import __version__
from jaxmort.cli.options import Running
from jaxmort.cli.outcome import Outcome
from jaxmort.data.atomic import staged
from jaxmort.data.text import Setting
from jaxmort.reporting.html_report import render
from jaxmort.writers.table_formats import WRITERS


def write(
    outcome: Outcome,
    command: str,
    running: Running,
    settings: Mapping[str, Setting],
    messages: Sequence[str],
    sources: Mapping[str, str],
) -> list[str]:
    """Write the tables, run.json and report.html, and return their names."""
    tables = {"summary": outcome.summary, **outcome.tables}
    table_files = {f"{name}.{running.format}": table for name, table in tables.items()}
    file_names = [*table_files, "report.html", "run.json"]
    _check_no_input_is_replaced([running.out / name for name in file_names], sources)
    record = {
        "command": command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": _versions(),
        "options": settings,
        "seed": settings.get("seed"),
        "inputs": {name: {"sha256": digest} for name, digest in sources.items()},
        "outputs": file_names,
        "messages": messages,
    }
    text_files = {
        "report.html": render(outcome.page, outcome.summary, messages, settings),
        "run.json": json.dumps(record, indent=2) + "\n",
    }
    write_table = WRITERS[running.format]
    running.out.mkdir(parents=True, exist_ok=True)
    with staged() as staging:
        for name, table in table_files.items():
            write_table(table, staging.path_for(running.out / name))
        for name, text in text_files.items():
            staging.path_for(running.out / name).write_text(text, encoding="utf-8")
    return file_names


def _check_no_input_is_replaced(outputs: Iterable[Path], sources: Iterable[str]) -> None:
    inputs = {Path(source).resolve() for source in sources}
    for output in outputs:
        if output.resolve() in inputs:
            raise FileExistsError(f"{output} is an input of this run. Choose another --out.")


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "pandas")}
    return {"jaxmort": __version__, "python": platform.python_version(), **libraries}
