"""Records: a population, sex, year and age for each number in a table."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from jaxmort.data.errors import DataError, warn
from jaxmort.data.labels import is_age, is_year, squash
from jaxmort.data.readers.cells import Labels, NotMortalityData, Table, cell_text
from jaxmort.data.readers.headers import Roles, matching_columns
from jaxmort.data.readers.headings import QUANTITIES
from jaxmort.data.readers.measures import Measure
from jaxmort.data.readers.numbers import is_numeric, read_numbers
from jaxmort.data.readers.options import Options
from jaxmort.data.readers.units import split_unit

Parsed = TypeVar("Parsed")

_TOTALS = {"total", "totals", "all", "allages", "tot", "sum"}
_TOTAL_PARTS = {*_TOTALS, "both", "bothsexes", "allcauses", "combined"}
SPLIT_BY, SUMMED_OVER = "split by", "summed over"
_UNKNOWN_AGES = {"unk", "unknown", "notstated", "ns"}


@dataclass
class Records:
    """Each record's row in the table, its labels by role, and its numbers.

    `columns` says where the numbers stood, unless in a matrix, and `scales` their conversion.
    """

    table: Table
    rows: np.ndarray
    labels: dict[str, Labels]
    values: dict[Measure, np.ndarray]
    columns: dict[Measure, int] = field(default_factory=dict)
    scales: dict[Measure, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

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
    _prepare_rows(table, column_of, value_columns, options)
    numbers = read_numbers(table, value_columns, options.decimal)
    return Records(
        table,
        rows=np.arange(len(table.lines), dtype=np.int32),
        labels=_labels(table, column_of, value_columns, options),
        values=dict(zip(measures, numbers, strict=True)),
        columns=measures,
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
    _prepare_rows(table, column_of, value_columns, options)
    numbers = np.concatenate(read_numbers(table, value_columns, options.decimal))
    n_rows, n_columns = len(table.lines), len(value_columns)
    labels = {
        role: row_labels._replace(codes=np.tile(row_labels.codes, n_columns))
        for role, row_labels in _labels(table, column_of, value_columns, options).items()
    }
    headings = [table.headers[column] for column in value_columns]
    labels[heading_role] = Labels(_small(np.arange(n_columns)).repeat(n_rows), headings)
    rows = np.tile(_small(np.arange(n_rows)), n_columns)
    return Records(table, rows, labels, {Measure(quantity): numbers})


def with_label(records: Records, role: str, label: str) -> Records:
    """The records, all with this label."""
    labels = Labels(np.zeros(len(records.rows), np.int8), [label])
    return replace(records, labels=records.labels | {role: labels})


def _small(codes: np.ndarray) -> np.ndarray:
    return codes.astype(np.int16 if codes.max() < 2**15 else np.int32)


def _labels(
    table: Table, column_of: Roles, value_columns: list[int], options: Options
) -> dict[str, Labels]:
    """By role. Columns to split by or to sum over have the roles "split by 0", "summed over 0"."""
    extra = _extra_columns(table, options)
    columns = {
        role: column
        for role, column in column_of.items()
        if column not in (*value_columns, *extra.values()) and role not in (*QUANTITIES, "value")
    }
    for role in column_of.keys() & {"age", "year"} - columns.keys():
        heading = table.headers[column_of[role]]
        raise DataError(f"{table.name}: column {heading!r} has the {role}s. Name another column.")
    by_role = {role: table.labels(column) for role, column in (columns | extra).items()}
    return {role: own._replace(codes=_small(own.codes)) for role, own in by_role.items()}


def _extra_columns(table: Table, options: Options) -> Roles:
    return {
        f"{use} {number}": matches[0]
        for use, headings in ((SPLIT_BY, options.split_by), (SUMMED_OVER, options.sum_over))
        for number, heading in enumerate(headings)
        if (matches := matching_columns(table.headers, heading))
    }


def _prepare_rows(
    table: Table, column_of: Roles, value_columns: list[int], options: Options
) -> None:
    """Drop what is not data, and the totals of a column that is to be summed over."""
    drop_non_data(table, column_of, value_columns)
    for role, column in _extra_columns(table, options).items():
        labels = table.labels(column)
        is_total = np.array([squash(text) in _TOTAL_PARTS for text in labels.texts])
        if role.startswith(SUMMED_OVER) and is_total.any() and not is_total.all():
            table.keep(~is_total[labels.codes])
            heading, label = table.headers[column], labels.texts[is_total.argmax()]
            warn(f"{table.name}: rows whose {heading} is {label!r} were left out of the sum.")


def drop_non_data(table: Table, column_of: Roles, value_columns: list[int]) -> None:
    """Drop notes, repeated headers, and rows that total other rows."""
    suspect = _suspect_rows(table, column_of)
    if not suspect.any():
        return
    keep = ~suspect
    n_unknown_ages = 0

    def cell(row: int, column: int) -> str:
        return cell_text(table.columns[column][row])

    for row in np.flatnonzero(suspect).tolist():
        age = squash(cell(row, column_of["age"])) if "age" in column_of else None
        if age in _UNKNOWN_AGES:
            n_unknown_ages += 1
        elif age not in _TOTALS and squash(cell(row, 0)) not in _TOTALS:
            # A row with numbers is data, and stays so that its bad label is reported.
            keep[row] = any(is_numeric(cell(row, column)) for column in value_columns)
    if not keep[0]:  # A row under the headings may give their units.
        for column in value_columns:
            if split_unit(cell(0, column))[1]:
                table.headers[column] += f" ({cell(0, column).strip('()[]')})"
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
