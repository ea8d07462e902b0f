"""One self-contained HTML page: an overview first, then details for a bounded number of series."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from jaxmort._version import __version__
from jaxmort.data.errors import listing
from jaxmort.reporting.charts import Panel, printable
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


def cell(value: Any) -> str:
    """A value as the report and the terminal show it."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return (
            f"{value:,.0f}"
            if abs(value) >= 1000
            else f"{value:.2f}"
            if abs(value) >= 1
            else f"{value:#.3g}"
        )
    return printable(value)


def _table(table: pd.DataFrame) -> dict[str, Any]:
    failed = table["Status"] != "ok" if "Status" in table else pd.Series(False, table.index)
    order = np.argsort(~failed.to_numpy(), kind="stable")[:MOST_ROWS]
    return {
        "headings": list(table.columns),
        "numeric": [dtype.kind in "fiu" for dtype in table.dtypes],
        "rows": [
            (failed.iloc[at], list(map(cell, row)))
            for at, row in zip(order, table.iloc[order].to_numpy(object), strict=True)
        ],
        "left_out": len(table) - len(order),
    }


def render(
    page: Page, summary: pd.DataFrame, messages: Sequence[str], settings: Mapping[str, Any]
) -> str:
    """The page, with the statuses and notes of `summary`, the run's messages and its settings."""
    notes: dict[str, list[str]] = {}
    if "notes" in summary:
        for population, sex, text in summary[["population", "sex", "notes"]].to_numpy(object):
            if text:
                notes.setdefault(text, []).append(f"{population} {sex}")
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
        failed=int((summary["status"] != "ok").sum()),
        total=len(summary),
        series=len(summary[["population", "sex"]].drop_duplicates()),
        messages=messages,
        tables={"": _table(page.table)}
        | {name: _table(own) for name, own in page.more_tables.items()},
        overview=[lay_out(panel) for panel in page.overview],
        details={name: [lay_out(panel) for panel in own] for name, own in page.details.items()},
        notes=[(listing(names, 6), text) for text, names in notes.items()][:MOST_NOTES],
        more_notes=len(notes) > MOST_NOTES,
        settings={name: value for name, value in settings.items() if value not in (None, [], ())},
    )
