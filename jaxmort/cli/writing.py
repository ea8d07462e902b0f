"""Put a command's results on disk, all or none, and show the gist on the terminal."""

import json
import platform
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxmort._version import __version__
from jaxmort.cli.formats import WRITERS
from jaxmort.cli.options import Running
from jaxmort.data.atomic import staged
from jaxmort.reporting.charts import printable
from jaxmort.reporting.page import Page, cell, render

_SHOWN_ROWS = 8


class Outcome(NamedTuple):
    """What a command computed. The tables' names become file names, so none comes from data."""

    summary: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    page: Page


def write(
    outcome: Outcome,
    command: str,
    running: Running,
    settings: Mapping[str, Any],
    messages: Sequence[str],
    sources: Mapping[str, str],
) -> list[str]:
    """Write the tables, run.json and report.html, and return their names."""
    tables = {
        f"{name}.{running.format}": own
        for name, own in {"summary": outcome.summary, **outcome.tables}.items()
    }
    written = [*tables, "report.html", "run.json"]
    inputs = {Path(name).resolve() for name in sources}
    if clash := [name for name in written if (running.out / name).resolve() in inputs]:
        raise FileExistsError(
            f"{running.out / clash[0]} is an input of this run. Choose another --out."
        )
    record = {
        "command": command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"jaxmort": __version__, "python": platform.python_version()}
        | {name: version(name) for name in ("jax", "jaxlib", "numpy", "pandas")},
        "options": settings,
        "seed": settings.get("seed"),
        "inputs": {name: {"sha256": digest} for name, digest in sources.items()},
        "outputs": written,
        "messages": messages,
    }
    texts = {
        "report.html": render(outcome.page, outcome.summary, messages, settings),
        "run.json": json.dumps(record, indent=2) + "\n",
    }
    running.out.mkdir(parents=True, exist_ok=True)
    with staged() as staging:
        for name, table in tables.items():
            WRITERS[running.format](table, staging.path_for(running.out / name))
        for name, text in texts.items():
            staging.path_for(running.out / name).write_text(text, encoding="utf-8")
    return written


def show(outcome: Outcome, folder: Path, written: Sequence[str], seconds: float) -> None:
    """The first rows of the overview, in as many columns as fit, and where the rest is."""
    console, table = Console(markup=False, highlight=False, emoji=False), outcome.page.table
    rows = [[cell(value)[:40] for value in row] for row in table.head(_SHOWN_ROWS).to_numpy(object)]
    widths = {
        at: max(len(name), *(len(row[at]) for row in rows), 0) + 3 for at, name in enumerate(table)
    }
    spare = [
        at
        for name in ("Deviance", "From", "To", "Forecast to")
        for at, own in enumerate(table)
        if own == name
    ]
    while sum(widths.values()) > console.width + 3 and len(widths) > 3:
        del widths[spare.pop(0) if spare else max(widths)]
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for at in widths:
        shown.add_column(
            table.columns[at], justify="right" if table.dtypes.iloc[at].kind in "fiu" else "left"
        )
    for row in rows:
        shown.add_row(*(Text(row[at]) for at in widths))
    console.print(shown)
    if len(table) > len(rows):
        console.print(f"... and {len(table) - len(rows)} more")
    good = int((outcome.summary["status"] == "ok").sum())
    console.print(
        f"{good} of {len(outcome.summary)} ok, in {seconds:.1f} s. Wrote {len(written)} files; "
        f"open {printable(folder / 'report.html')}",
        soft_wrap=True,
    )
