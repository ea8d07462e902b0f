"""Put a job's results on disk, all or none."""

import json
import platform
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from jaxmort._version import __version__
from jaxmort.data.errors import listing
from jaxmort.data.text import Setting
from jaxmort.reading.files import results_in
from jaxmort.reporting.html.report import render
from jaxmort.runs.context import Context
from jaxmort.runs.outcome import Outcome
from jaxmort.runs.output import Output
from jaxmort.writers.atomic import staged
from jaxmort.writers.table_formats import WRITERS


def write(
    outcome: Outcome,
    command: str,
    output: Output,
    settings: Mapping[str, Setting],
    context: Context,
) -> list[str]:
    """Write the tables, run.json and report.html, and return their names."""
    tables = {"summary": outcome.summary, **outcome.tables}
    table_files = {f"{name}.{output.format}": table for name, table in tables.items()}
    file_names = [*table_files, "report.html", "run.json"]
    folder = output.folder
    _check_no_input_is_replaced([folder / name for name in file_names], context.sources)
    report = render(outcome.page, outcome.summary, context.audience.messages, settings)
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder) as staging:
        left_over = results_in(folder) - set(file_names)
        earlier = sorted(name for name in left_over if (folder / name).exists())
        if earlier:
            context.say(f"{folder} also holds {listing(earlier, 20)}, from an earlier run.")
        for name, table in table_files.items():
            WRITERS[output.format](table, staging.path_for(name))
        record = {
            "command": command,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": _versions(),
            "options": settings,
            "seed": settings.get("seed"),
            "inputs": {name: {"sha256": digest} for name, digest in context.sources.items()},
            "outputs": file_names,
            "earlier_outputs": earlier,
            "messages": context.audience.messages,
        }
        staging.path_for("report.html").write_text(report, encoding="utf-8")
        staging.path_for("run.json").write_text(json.dumps(record, indent=2) + "\n", "utf-8")
    return file_names


def _check_no_input_is_replaced(outputs: Iterable[Path], sources: Iterable[str]) -> None:
    inputs = {Path(source).resolve() for source in sources}
    for output in outputs:
        if output.resolve() in inputs:
            raise FileExistsError(f"{output} is an input of this run. Choose another out=.")


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "pandas")}
    return {"jaxmort": __version__, "python": platform.python_version(), **libraries}
