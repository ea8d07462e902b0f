"""The cells of a text file, a sheet or a frame, before any of them is known to be a header."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxmort.reading.cells import Column, NumberedRow
from jaxmort.reading.formats.regular_text import regular_columns
from jaxmort.reading.formats.text import first_lines, lines_of, numbered_rows, split_line

TOP_ROWS = 60
# In the order in which they are tried.
_DELIMITERS = ("\t", ";", ",", "|", " ")


class Columns(NamedTuple):
    """The cells of a format that names its columns. `row_names` is a frame's unnamed index.

    `captions` are the rows of words that stood among the rows of data.
    """

    headers: list[str]
    cells: list[Column]
    lines: np.ndarray
    row_names: Sequence[Column] = ()
    captions: Sequence[NumberedRow] = ()


@dataclass(frozen=True)
class Page:
    """`cells` is text that its header will show how to split, a sheet's rows, or named columns.

    `row_word` is what messages call a row, and `object_name` is the name of an object from R.
    Text that is only a part of its file has the `line_numbers` that its lines have there.
    """

    name: str
    cells: str | list[list[str]] | Columns
    row_word: str = "line"
    title: str = ""
    sheet: str | None = None
    object_name: str | None = None
    line_numbers: np.ndarray | None = None

    @property
    def delimiters(self) -> Sequence[str | None]:
        """Those that the rows may be split at. A sheet needs none."""
        return _DELIMITERS if isinstance(self.cells, str) else (None,)

    @cached_property
    def top(self) -> list[tuple[int, str | list[str]]]:
        """The rows among which a header is looked for, numbered and not yet split."""
        if isinstance(self.cells, str):
            return [*first_lines(self.cells, TOP_ROWS)]
        return [*islice(self.rows(None), TOP_ROWS)]

    def rows(self, delimiter: str | None, after: int = 0) -> Iterator[NumberedRow]:
        """The rows below the line `after`."""
        if isinstance(self.cells, str):
            lines = islice(lines_of(self.cells), after, None)
            rows, numbers = (
                numbered_rows(self.name, lines, delimiter or " ", after),
                self.line_numbers,
            )
            return (
                rows if numbers is None else ((int(numbers[line - 1]), row) for line, row in rows)
            )
        return enumerate(self.cells[after:] if isinstance(self.cells, list) else [], after + 1)

    def regular_columns(
        self, headers: list[str], delimiter: str | None, after: int
    ) -> Columns | None:
        """The same rows at once, if they are text in which each is whole."""
        if not isinstance(self.cells, str) or not delimiter or not headers[-1] or len(headers) < 2:
            return None
        if (cells := regular_columns(self.cells, after, delimiter, len(headers))) is None:
            return None
        lines = np.arange(after, after + len(cells[0]), dtype=np.int32)
        return Columns(
            headers, cells, lines + 1 if self.line_numbers is None else self.line_numbers[lines]
        )


def split(row: str | list[str], delimiter: str | None) -> list[str]:
    """The cells of one of a page's top rows."""
    cells = split_line(row, delimiter or " ") if isinstance(row, str) else row
    return [cell.strip() for cell in cells]
