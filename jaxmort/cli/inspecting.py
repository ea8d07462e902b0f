"""jaxmort inspect: show what files are read as. It computes nothing and writes nothing."""

from itertools import groupby

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

import jaxmort as jm
from jaxmort.cli.advice import in_flags
from jaxmort.cli.arguments import library_arguments
from jaxmort.cli.options import Reading
from jaxmort.data.errors import DataError, by_cause, listing
from jaxmort.data.text import printable
from jaxmort.reading.files import example_file


def inspect(reading: Reading, flags: list[str]) -> None:
    """Exit with 2 if the files would be refused."""
    console = Console(markup=False, highlight=False, emoji=False)
    try:
        options = library_arguments({"reading": reading})
        options["year"], paths = options.pop("data_year", None), options.pop("data", None)
        with example_file() as example:
            found = jm.inspect(*(paths or [example]), **options)
        error = found.error
        _show_columns(console, found, flags)
        if found.data is not None:
            _show_series(console, found.data, flags)
    except (DataError, ImportError) as refusal:
        error = str(refusal)
    if error is not None:
        stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        stderr.print(f"Error: {in_flags(printable(error), flags)}")
        raise typer.Exit(2)


def _show_columns(console: Console, found: "jm.Inspection", flags: list[str]) -> None:
    """Sources that were read alike are shown once."""
    alike: dict[tuple[tuple[str, str], ...], list[str]] = {}
    entries = sorted(found.columns.itertuples(), key=lambda entry: entry.source)
    for source, of_source in groupby(entries, key=lambda entry: entry.source):
        rows = dict.fromkeys((entry.column, entry.meaning) for entry in of_source)
        alike.setdefault(tuple(rows), []).append(source)
    for meanings, sources in alike.items():
        console.print(printable(listing(sources, 3)), style="bold", soft_wrap=True)
        width = max(len(column) for column, _ in meanings)
        for column, meaning in meanings:
            line = f"{column:<{width}}  {meaning}" if column else f"Not read: {meaning}"
            console.print(f"  {in_flags(printable(line), flags)}", soft_wrap=True)
        console.print()


def _show_series(console: Console, data: "jm.MortalityData", flags: list[str]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in ("Population", "Sex", "Ages", "Years", "Holds", "Missing"):
        table.add_column(
            heading, justify="right" if heading == "Missing" else "left", overflow="fold"
        )
    for series in data:
        holds = "rates" if series.deaths is None else "counts"
        cells = (*series.key, series.ages, series.years, holds, series.cell_counts["n_missing"])
        table.add_row(*(Text(printable(cell)) for cell in cells))
    console.print(table)
    on_series = [(series.name, note.text) for series in data for note in series.notes]
    shown_above = ("Columns not used", "Passed over")
    notes = [note for note in data.notes if not note.startswith(shown_above)]
    for note in [*notes, *([f"{by_cause(on_series, 12)}."] if on_series else [])]:
        console.print(f"Note: {in_flags(printable(note), flags)}", soft_wrap=True)
