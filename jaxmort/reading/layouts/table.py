"""A table of named columns, before they have any meaning."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError
from jaxmort.reading.cells import Column, NumberedRow, cell_text, starts_as_number

_PIECE_ROWS = 50_000
# Before pandas 3, its usual text takes an object for each cell.
_COMPACT_TEXT = "string[pyarrow]" if pd.__version__.startswith("2.") else str
Parsed = TypeVar("Parsed")


class Labels(NamedTuple):
    """A code for each row, and the text of each code, so that each text is parsed only once.

    `column` is where they stand in the table, or None if they are its headings. `start` is the row
    of the first code.
    """

    codes: np.ndarray
    texts: list[str]
    column: int | None = None
    start: int = 0


@dataclass
class Table:
    """Columns of text or numbers. `lines` numbers the rows as their source does.

    `title` is the text above the header, and `caption` that over one of several tables side by
    side. One that `is_rearranged` has rows whose meaning came from other rows. The other fields are
    those of the `Page` that the table is on, and of its `Columns`.
    """

    name: str
    headers: list[str]
    columns: list[Column]
    lines: np.ndarray
    title: str = ""
    delimiter: str | None = None
    ends_cleanly: bool = True
    row_word: str = "line"
    sheet: str | None = None
    object_name: str | None = None
    row_names: Sequence[Column] = ()
    captions: Sequence[NumberedRow] = ()
    caption: str | None = None
    is_rearranged: bool = False
    _coded: dict[int, tuple[Column, Labels]] = field(default_factory=dict, init=False, repr=False)

    def place(self, row: int, column: int | None = None) -> str:
        """Where a cell is, for a message."""
        where = f"{self.name}, {self.row_word} {self.lines[row]}"
        return where if column is None else f"{where}, column {self.headers[column]!r}"

    def refuse(self, bad: np.ndarray, column: int | None, problem: str) -> None:
        """Stop at the first row that is marked. `problem` may name its cell as {cell}."""
        if not bad.any():
            return
        row = int(bad.argmax())
        if column is not None:
            problem = problem.replace("{cell}", repr(cell_text(self.columns[column][row])[:40]))
        raise DataError(f"{self.place(row, column)}: {problem}{more_like_it(bad)}")

    def parsed(
        self, labels: Labels, parse: Callable[[str], Parsed], rows: np.ndarray | None = None
    ) -> list[Parsed]:
        """Each distinct label, parsed; an error names the first row that has the bad one."""
        parsed = []
        for code, text in enumerate(labels.texts):
            try:
                parsed.append(parse(text))
            except DataError as error:
                raise DataError(f"{self.place_of(labels, code, rows)}: {error}") from None
        return parsed

    def place_of(self, labels: Labels, code: int, rows: np.ndarray | None = None) -> str:
        """Where a label first stands. `rows` has the row of each code, if not one to a row."""
        if labels.column is None:
            return f"{self.name}, header"
        first = labels.start + int((labels.codes == code).argmax())
        return self.place(first if rows is None else int(rows[first]), labels.column)

    def labels(self, column: int) -> Labels:
        """A column's cells as coded text."""
        cells = self.columns[column]
        if column not in self._coded or self._coded[column][0] is not cells:
            self._coded[column] = cells, _coded(cells, column)
        return self._coded[column][1]

    def pieces(self, column: int) -> Iterator[Labels]:
        """The same in runs of rows, so that a million distinct texts are never held at once."""
        cells = self.columns[column]
        size = len(cells) if isinstance(cells, pd.Categorical) else _PIECE_ROWS
        for start in range(0, len(cells), size):
            yield _coded(cells[start : start + size], column)._replace(start=start)

    def texts(self, column: int) -> Sequence[str]:
        """A column's cells as text, for one in which few cells repeat."""
        cells = self.columns[column]
        if isinstance(cells, pd.arrays.ArrowExtensionArray):
            stripped = pd.Series(cells).str.strip()
            return stripped.astype(_COMPACT_TEXT if len(cells) > _PIECE_ROWS else str).array
        codes, texts, *_ = self.labels(column)
        return np.array(texts, object)[codes].tolist()

    def has_numbers(self, column: int) -> bool:
        """Whether any cell starts as a number does, and so it is no column of remarks."""
        texts = (text for piece in self.pieces(column) for text in piece.texts)
        return any(map(starts_as_number, texts))

    def keep(self, rows: np.ndarray) -> None:
        """Drop the rows where the mask is false. The caller must account for them."""
        self.columns = [_rows_of(column, rows) for column in self.columns]
        self.lines = self.lines[rows]

    def add_label(self, heading: str, label: str) -> None:
        """Add a column that has this label in every row."""
        self.add_labels(heading, Labels(np.zeros(len(self.lines), np.int8), [label]))

    def add_labels(self, heading: str, labels: Labels) -> None:
        """Add a column at the end."""
        self.headers = [*self.headers, heading]
        self.columns = [*self.columns, as_column(labels)]

    def relabel(self, column: int, labels: Labels) -> None:
        """Give a column other labels."""
        self.columns = [*self.columns[:column], as_column(labels), *self.columns[column + 1 :]]


def as_column(labels: Labels) -> pd.Categorical:
    """Their texts may repeat, and some may be unused."""
    codes, texts = pd.factorize(np.array(labels.texts, object))
    return pd.Categorical.from_codes(codes[labels.codes], texts).remove_unused_categories()


def more_like_it(bad: np.ndarray) -> str:
    """The end of a message about the first of the marked rows."""
    return f" ({bad.sum() - 1:,} more like it follow.)" if bad.sum() > 1 else ""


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
    elif isinstance(cells, pd.arrays.ArrowExtensionArray):
        coded = cells.__arrow_array__().combine_chunks().dictionary_encode()
        return Labels(
            coded.indices.to_numpy(), list(map(str.strip, coded.dictionary.to_pylist())), column
        )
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
