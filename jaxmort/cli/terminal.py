"""Show the gist of a command's results on the terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxmort.core.status import NOT_PLAUSIBLE, OK
from jaxmort.data.text import printable
from jaxmort.reporting.html.report import MINOR_HEADINGS, cell_text, numeric_columns, problems_first
from jaxmort.reporting.statuses import is_marked
from jaxmort.runs.output import Run

_MOST_ROWS = 8
_FEWEST_COLUMNS = 3
_LONGEST_CELL = 40
_SHORTEST_CAUSE = 20
_COLUMN_GAP = 3


def show(run: Run, seconds: float) -> None:
    """What was done, the first rows in as many columns as fit, and where the rest is."""
    console = Console(markup=False, highlight=False, emoji=False)
    overview = problems_first(run.overview)
    headings, is_numeric = list(overview.columns), numeric_columns(overview)
    rows = [
        [_shortened(cell_text(value), _LONGEST_CELL) for value in row]
        for row in overview.head(_MOST_ROWS).to_numpy(object)
    ]
    if "Status" in headings and _width(headings, rows) > console.width:
        # A cause is given in full in the notes; it must not crowd out the figures.
        status = headings.index("Status")
        for row in rows:
            row[status] = _shortened(row[status], _SHORTEST_CAUSE)
    columns = _columns_that_fit(headings, rows, console.width)

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column in columns:
        table.add_column(headings[column], justify="right" if is_numeric[column] else "left")
    for row in rows:
        table.add_row(*(Text(row[column]) for column in columns))
    console.print(printable(run.headline), soft_wrap=True)
    console.print(table)
    if len(overview) > len(rows):
        console.print(f"... and {len(overview) - len(rows)} more")
    n_ok = int((run.summary["status"] == OK).sum())
    n_marked = int(is_marked(run.summary).sum())
    marked = f", but {n_marked} {NOT_PLAUSIBLE}" if n_marked else ""
    console.print(
        f"{n_ok} of {len(run.summary)} ok{marked}, in {seconds:.1f} s. "
        f"Wrote {len(run.files)} files; open {printable(run.out / 'report.html')}",
        soft_wrap=True,
    )


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3].rstrip() + "..."


def _width(headings: list[str], rows: list[list[str]], columns: Sequence[int] | None = None) -> int:
    """The characters that a table takes, with all of its columns or with `columns`."""
    widths = [max(map(len, texts)) for texts in zip(headings, *rows, strict=True)]
    kept = widths if columns is None else [widths[column] for column in columns]
    return sum(kept) + _COLUMN_GAP * (len(kept) - 1)


def _columns_that_fit(headings: list[str], rows: list[list[str]], room: int) -> list[int]:
    """The positions of the columns to show in `room` characters. Minor ones go first."""
    kept = list(range(len(headings)))
    expendable = [headings.index(heading) for heading in MINOR_HEADINGS if heading in headings]
    while len(kept) > _FEWEST_COLUMNS and _width(headings, rows, kept) > room:
        if expendable:
            kept.remove(expendable.pop(0))
        else:
            kept.pop()
    return kept
