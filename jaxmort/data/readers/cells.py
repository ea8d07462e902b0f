"""A table of cells as found, before its columns have any meaning."""

import re
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError

Column: TypeAlias = np.ndarray | pd.Categorical


class NotMortalityData(DataError):
    """The file is of another kind. In a folder, it is passed over."""


class Labels(NamedTuple):
    """A code for each row, and the text of each code, so that each text is parsed only once.

    `column` is where they stand in the table, or None if they are its headings.
    """

    codes: np.ndarray
    texts: list[str]
    column: int | None = None

    def first_with(self, code: int) -> int:
        """The position at which this code first occurs."""
        return int((self.codes == code).argmax())


@dataclass
class Table:
    """Columns of text or numbers. `lines` numbers the rows as their source does."""

    name: str
    headers: list[str]
    columns: list[Column]
    lines: np.ndarray
    title: str = ""
    delimiter: str | None = None
    ends_cleanly: bool = True
    row_word: str = "line"

    def place(self, row: int, column: int | None = None) -> str:
        """Where a cell is, for a message."""
        where = f"{self.name}, {self.row_word} {self.lines[row]}"
        return where if column is None else f"{where}, column {self.headers[column]!r}"

    def refuse(self, bad: np.ndarray, column: int | None, problem: str) -> None:
        """Stop at the first row that is marked. `problem` may name its cell as {cell}."""
        if not bad.any():
            return
        row, n_more = int(bad.argmax()), int(bad.sum()) - 1
        if column is not None:
            problem = problem.replace("{cell}", repr(cell_text(self.columns[column][row])[:40]))
        more = f" ({n_more:,} more like it follow.)" if n_more else ""
        raise DataError(f"{self.place(row, column)}: {problem}{more}")

    def labels(self, column: int) -> Labels:
        """A column's cells as coded text."""
        values = self.columns[column]
        if isinstance(values, pd.Categorical) and (values.codes >= 0).all():
            codes, distinct = values.codes, values.categories
        else:
            codes, distinct = pd.factorize(np.asarray(values), use_na_sentinel=False)
        return Labels(codes, [cell_text(value) for value in distinct.tolist()], column)

    def has_numbers(self, column: int) -> bool:
        """Whether any cell starts as a number does, and so it is no column of remarks."""
        return any(re.match(r"[-+\u2212]?[.,]?\d", text) for text in self.labels(column).texts)

    def keep(self, rows: np.ndarray) -> None:
        """Drop the rows where the mask is false."""
        self.columns = [np.asarray(column)[rows] for column in self.columns]
        self.lines = self.lines[rows]


def cell_text(value: object) -> str:
    """A cell as text: empty if missing, and 5 rather than 5.0."""
    if isinstance(value, str):
        return value.strip()
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)
