"""Records: a population, sex, year and age for each number in a table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from jaxmort.data.errors import DataError, warn
from jaxmort.data.labels import is_age, is_year, squash
from jaxmort.data.readers.cells import Labels, NotMortalityData, Table
from jaxmort.data.readers.headers import Roles
from jaxmort.data.readers.numbers import is_numeric, read_numbers
from jaxmort.data.readers.options import Options

Parsed = TypeVar("Parsed")

QUANTITIES = ("deaths", "exposure", "count", "rate", "weight")
_TOTALS = {"total", "totals", "all", "allages", "tot", "sum"}
_UNKNOWN_AGES = {"unk", "unknown", "notstated", "ns"}


class Measure(NamedTuple):
    """What a column of numbers holds. `sex` is None unless the column is for one sex."""

    quantity: str
    sex: str | None = None


@dataclass
class Records:
    """Each record's row in the table, its labels by role, and its numbers."""

    table: Table
    rows: np.ndarray
    labels: dict[str, Labels]
    values: dict[Measure, np.ndarray]

    def parsed(self, role: str, parse: Callable[[str], Parsed]) -> list[Parsed]:
        """Each distinct label, parsed; an error names the first row that has the bad one."""
        labels = self.labels[role]
        parsed = []
        for code, text in enumerate(labels.texts):
            try:
                parsed.append(parse(text))
            except DataError as error:
                raise DataError(f"{self._place(labels, code)}: {error}") from None
        return parsed

    def _place(self, labels: Labels, code: int) -> str:
        if labels.column is None:
            return f"{self.table.name}, header"
        return self.table.place(int(self.rows[labels.first_with(code)]), labels.column)


def as_records(
    table: Table, column_of: Roles, measures: dict[Measure, int], options: Options
) -> Records:
    """Records from a table with a row for each. `measures` gives the columns of numbers."""
    value_columns = list(measures.values())
    _drop_non_data(table, column_of, value_columns)
    numbers = read_numbers(table, value_columns, options.decimal)
    return Records(
        table,
        rows=np.arange(len(table.lines)),
        labels=_labels(table, column_of, value_columns),
        values=dict(zip(measures, numbers, strict=True)),
    )


def melt(
    table: Table,
    column_of: Roles,
    heading_role: str,
    value_columns: list[int],
    quantity: str,
    options: Options,
) -> Records:
    """Records from a matrix whose columns are headed by years or ages, a column at a time."""
    _drop_non_data(table, column_of, value_columns)
    numbers = np.concatenate(read_numbers(table, value_columns, options.decimal))
    n_rows, n_columns = len(table.lines), len(value_columns)
    labels = {
        role: row_labels._replace(codes=np.tile(row_labels.codes, n_columns))
        for role, row_labels in _labels(table, column_of, value_columns).items()
    }
    headings = [table.headers[column] for column in value_columns]
    labels[heading_role] = Labels(np.arange(n_columns).repeat(n_rows), headings)
    rows = np.tile(np.arange(n_rows), n_columns)
    return Records(table, rows, labels, {Measure(quantity): numbers})


def _labels(table: Table, column_of: Roles, value_columns: list[int]) -> dict[str, Labels]:
    return {
        role: table.labels(column)
        for role, column in column_of.items()
        if column not in value_columns and role not in QUANTITIES
    }


def _drop_non_data(table: Table, column_of: Roles, value_columns: list[int]) -> None:
    """Drop notes, repeated headers, and rows that total other rows."""
    suspect = _suspect_rows(table, column_of)
    if not suspect.any():
        return
    keep = ~suspect
    n_unknown_ages = 0
    columns = [table.labels(column) for column in range(len(table.headers))]
    for row in np.flatnonzero(suspect):
        cells = [labels.texts[labels.codes[row]] for labels in columns]
        age = squash(cells[column_of["age"]]) if "age" in column_of else None
        if age in _UNKNOWN_AGES:
            n_unknown_ages += 1
        elif age not in _TOTALS and squash(cells[0]) not in _TOTALS:
            # A row with numbers is data, and stays so that its bad label is reported.
            keep[row] = any(is_numeric(cells[column]) for column in value_columns)
    if n_unknown_ages:
        warn(f"{table.name}: {n_unknown_ages} rows of unknown age were left out.")
    if not keep.any():
        raise NotMortalityData(f"{table.name} has no rows with an age and a year.")
    table.keep(keep)


def _suspect_rows(table: Table, column_of: Roles) -> np.ndarray:
    """Which rows have an age or year that cannot be read, or are marked as totals."""
    suspect = np.zeros(len(table.lines), bool)
    for role, is_valid in (("age", is_age), ("year", is_year)):
        if role in column_of:
            labels = table.labels(column_of[role])
            suspect |= np.array([not is_valid(text) for text in labels.texts])[labels.codes]
    # CDC WONDER marks its totals in a first column of notes.
    if table.headers[0] == "Notes":
        suspect |= np.asarray(table.columns[0]) == "Total"
    return suspect
