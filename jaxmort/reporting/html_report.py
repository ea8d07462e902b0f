"""One self-contained HTML page: an overview first, then details for a bounded number of series."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd

from jaxmort._version import __version__
from jaxmort.core.status import NOT_PLAUSIBLE, OK
from jaxmort.data.errors import listing
from jaxmort.data.text import CellValue, Setting, printable
from jaxmort.data.tidy_tables import KEY_COLUMNS
from jaxmort.reporting.charts import Panel
from jaxmort.reporting.statuses import is_marked
from jaxmort.reporting.svg import lay_out

MOST_ROWS, MOST_NOTES = 2000, 30


class Page(NamedTuple):
    """`table` is the overview, with headings for people. `details` maps a series to its charts."""

    title: str
    lead: str
    table: pd.DataFrame
    overview: Sequence[Panel] = ()
    details: Mapping[str, Sequence[Panel]] = {}
    more_tables: Mapping[str, pd.DataFrame] = {}


class _Row(NamedTuple):
    failed: bool
    texts: list[str]


class _Table(NamedTuple):
    """A table as the template takes it. `left_out` counts the rows that are not shown."""

    headings: list[str]
    numeric: list[bool]
    rows: list[_Row]
    left_out: int


def cell_text(value: CellValue) -> str:
    """A value as the report and the terminal show it."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return printable(value)
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    if abs(value) >= 1:
        return f"{value:.2f}"
    return f"{value:#.3g}"


def numeric_columns(table: pd.DataFrame) -> list[bool]:
    """Whether each column holds floats or integers, and so is aligned to the right."""
    return [dtype.kind in "fiu" for dtype in table.dtypes]


def render(
    page: Page, summary: pd.DataFrame, messages: Sequence[str], settings: Mapping[str, Setting]
) -> str:
    """The page, with the statuses and notes of `summary`, the run's messages and its settings."""
    tables = {"": page.table, **page.more_tables}
    notes = _series_by_note(summary)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxmort.reporting"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["plain"] = printable
    return environment.get_template("report.html").render(
        page=page,
        version=__version__,
        failed=int((summary["status"] != OK).sum()),
        marked=_marked(summary),
        total=len(summary),
        series=len(summary[KEY_COLUMNS].drop_duplicates()),
        messages=messages,
        tables={title: _laid_out(table) for title, table in tables.items()},
        overview=[lay_out(panel) for panel in page.overview],
        details={name: list(map(lay_out, panels)) for name, panels in page.details.items()},
        notes=[(listing(names, 6), text) for text, names in notes.items()][:MOST_NOTES],
        more_notes=len(notes) > MOST_NOTES,
        settings={name: value for name, value in settings.items() if value not in (None, [], ())},
    )


def _marked(summary: pd.DataFrame) -> dict[str, str]:
    """The cause and the remedy for each series that is not plausible."""
    return {
        f"{row.population} {row.sex}": "; ".join(
            row.notes.partition(f"{NOT_PLAUSIBLE}: ")[2].split("; ")[:2]
        )
        for row in summary[is_marked(summary)].itertuples()
    }


def _series_by_note(summary: pd.DataFrame) -> dict[str, list[str]]:
    """The names of the series that have each note."""
    names: dict[str, list[str]] = {}
    if "notes" in summary:
        for population, sex, text in summary[[*KEY_COLUMNS, "notes"]].to_numpy(object):
            if text:
                names.setdefault(text, []).append(f"{population} {sex}")
    return names


def _has_problem(table: pd.DataFrame) -> np.ndarray:
    return (table["Status"] != OK).to_numpy() if "Status" in table else np.zeros(len(table), bool)


def problems_first(table: pd.DataFrame) -> pd.DataFrame:
    """The rows whose status is not "ok", and then the others."""
    return table.iloc[np.argsort(~_has_problem(table), kind="stable")]


def _laid_out(table: pd.DataFrame) -> _Table:
    shown = problems_first(table).head(MOST_ROWS)
    rows = [
        _Row(has_problem, [cell_text(value) for value in values])
        for has_problem, values in zip(_has_problem(shown), shown.to_numpy(object), strict=True)
    ]
    return _Table(list(table.columns), numeric_columns(table), rows, len(table) - len(rows))
