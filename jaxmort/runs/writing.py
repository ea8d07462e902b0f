"""Put a job's results on disk, all or none."""

from collections.abc import Iterable
from pathlib import Path

from jaxmort.data.errors import listing
from jaxmort.reading.files import results_in
from jaxmort.reporting.html.report import render
from jaxmort.runs.context import Context
from jaxmort.runs.outcome import Outcome
from jaxmort.runs.output import Output
from jaxmort.runs.record import Call, record_of
from jaxmort.writers.atomic import Staging
from jaxmort.writers.table_formats import WRITERS


def write(
    outcome: Outcome, call: Call, output: Output, context: Context, staging: Staging
) -> list[str]:
    """Stage the tables, report.html and run.json, and return their names."""
    tables, folder = {"summary": outcome.summary, **outcome.tables}, output.folder
    file_names = [f"{name}.{output.format}" for name in (*tables, *outcome.streamed)]
    file_names += ["report.html", "run.json"]
    _check_no_input_is_replaced([folder / name for name in file_names], context.sources)
    report = render(
        outcome.page, outcome.summary, context.audience.messages, call.given, file_names
    )
    left_over = results_in(folder) - set(file_names)
    if earlier := sorted(name for name in left_over if (folder / name).exists()):
        context.say(f"{folder} also holds {listing(earlier, 20)}, from an earlier run.")
    for name, table in tables.items():
        WRITERS[output.format](table, staging.path_for(f"{name}.{output.format}"))
    for name, growing in outcome.streamed.items():
        growing.finish(staging.path_for(f"{name}.{output.format}"), output.format)
    staging.path_for("report.html").write_text(report, encoding="utf-8")
    staging.path_for("run.json").write_text(record_of(call, context, file_names, earlier), "utf-8")
    return file_names


def _check_no_input_is_replaced(outputs: Iterable[Path], sources: Iterable[str]) -> None:
    inputs = {Path(source).resolve() for source in sources}
    for output in outputs:
        if output.resolve() in inputs:
            raise FileExistsError(f"{output} is an input of this run. Choose another out=.")
