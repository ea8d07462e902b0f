"""A table of cells as found, before its columns have any meaning."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError

Column: TypeAlias = np.ndarray | pd.Categorical
_PIECE_ROWS = 50_000


class NotMortalityData(DataError):
    """A file or sheet of another kind. Among others it is passed over.

    That takes a warning if it `holds_figures` which might have been meant as mortality data.
    """

    def __init__(self, message: str, holds_figures: bool = True) -> None:
        super().__init__(message)
        self.holds_figures = holds_figures


class StoredNumber(str):
    """The text of a workbook's cell that holds a number, whose point is never in doubt."""

    __slots__ = ()


class Labels(NamedTuple):
    """A code for each row, and the text of each code, so that each text is parsed only once.

    `column` is where they stand in the table, or None if they are its headings. `start` is the row
    of the first code.
    """

    codes: np.ndarray
    texts: list[str]
    column: int | None = None
    start: int = 0

    def first_with(self, code: int) -> int:
        """The position at which this code first occurs."""
        return self.start + int((self.codes == code).argmax())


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
    sheet: str | None = None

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
        return _coded(self.columns[column], column)

    def pieces(self, column: int) -> Iterator[Labels]:
        """The same in runs of rows, so that a million distinct texts are never held at once."""
        cells = self.columns[column]
        size = len(cells) if isinstance(cells, pd.Categorical) else _PIECE_ROWS
        for start in range(0, len(cells), size):
            yield _coded(cells[start : start + size], column)._replace(start=start)

    def has_numbers(self, column: int) -> bool:
        """Whether any cell starts as a number does, and so it is no column of remarks."""
        texts = (text for piece in self.pieces(column) for text in piece.texts)
        return any(map(starts_as_number, texts))

    def keep(self, rows: np.ndarray) -> None:
        """Drop the rows where the mask is false."""
        self.columns = [_rows_of(column, rows) for column in self.columns]
        self.lines = self.lines[rows]

    def add_label(self, heading: str, label: str) -> None:
        """Add a column that has this label in every row."""
        self.headers = [*self.headers, heading]
        codes = np.zeros(len(self.lines), np.int8)
        self.columns = [*self.columns, pd.Categorical.from_codes(codes, [label])]


def _rows_of(column: Column, rows: np.ndarray) -> Column:
    if not isinstance(column, pd.Categorical):
        return column[rows]
    # Without the labels that only the other rows had.
    codes, used = pd.factorize(column[rows], use_na_sentinel=False)
    labels = np.asarray(used)
    return labels[codes] if pd.isna(labels).any() else pd.Categorical.from_codes(codes, labels)


def _coded(cells: Column, column: int) -> Labels:
    if isinstance(cells, pd.Categorical) and (cells.codes >= 0).all():
        codes, distinct = cells.codes, cells.categories
    else:
        plain = np.asarray(cells)
        plain = plain.astype(object) if plain.dtype.kind == "T" else plain
        try:
            codes, distinct = pd.factorize(plain)
            if (codes < 0).any():
                codes, distinct = pd.factorize(plain, use_na_sentinel=False)
        except TypeError:  # A frame's cells may be lists.
            codes, distinct = pd.factorize(pd.Series(plain).map(str))
    return Labels(codes, [cell_text(value) for value in distinct.tolist()], column)


def starts_as_number(text: str) -> bool:
    """Whether a cell holds a figure, however it is spelt."""
    return re.match(r"[-+\u2212]?[.,]?\d", text) is not None


def holds_figures(rows: Iterable[Iterable[str]]) -> bool:
    """Whether these rows look like a table of numbers, rather than notes or a list of contents."""
    is_number = re.compile(r"[-+]?\d[\d.,' ]*(e[-+]?\d+)?", re.IGNORECASE).fullmatch
    figures = ([cell for cell in row if starts_as_number(cell)] for row in rows)
    return sum(len(cells) > 1 and any(map(is_number, cells)) for cells in figures) > 1


def cell_text(value: object) -> str:
    """A cell as text: empty if missing, and 5 rather than 5.0."""
    if isinstance(value, str):
        return value.strip()
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)
