"""What a job hands back to be written."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from jaxmort.core.fitting.model import model_of
from jaxmort.core.results.fit_result import Fit
from jaxmort.reporting.html.report import Page
from jaxmort.writers.growing import GrowingTable


class Outcome(NamedTuple):
    """What a job computed. The tables' names become file names, so none comes from data.

    `summary` has a row for each series. It is written under that name, unless a table takes it.
    Tables that were too large for memory have been `streamed` to the disk already.
    """

    summary: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    page: Page
    streamed: Mapping[str, GrowingTable] = {}

    def reworded(self, reword: Callable[[str], str]) -> "Outcome":
        """With the advice in its statuses and notes put in other words."""

        def changed(table: pd.DataFrame) -> pd.DataFrame:
            changes = {
                name: {text: reword(text) for text in table[name].dropna().unique()}
                for name in ("status", "notes", "Status", "Notes")
                if name in table
            }
            if all(old == new for texts in changes.values() for old, new in texts.items()):
                return table
            return table.assign(**{name: table[name].map(new) for name, new in changes.items()})

        tables = {name: changed(table) for name, table in self.tables.items()}
        page = self.page._replace(table=changed(self.page.table))
        return Outcome(changed(self.summary), tables, page, self.streamed)


def fit_tables(fit: Fit, without: Collection[str] = ()) -> dict[str, pd.DataFrame]:
    """The tables of a fit that are written, by file name."""
    left_out = {"draws", *without, *model_of(fit.model).bulky}
    tables = {}
    for name in fit.table_names:
        if name not in left_out and len(fit.table(name)) > 0:
            file_name = f"parameters_{name}" if name.startswith("by_") else name
            tables[file_name] = fit.table(name)
    return tables


def join_distinct(notes: Iterable[str]) -> str:
    """Later stages repeat what the forecast says, whole or in part."""
    distinct = dict.fromkeys(clause for note in notes if note for clause in note.split("; "))
    return "; ".join(distinct)
