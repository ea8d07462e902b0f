"""Gather the rows below a header into columns, in not much more memory than the file takes."""

import re
from array import array
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType
from pandas.api.types import union_categoricals

from jaxmort.data import vocabulary
from jaxmort.data.errors import DataError
from jaxmort.data.labels import is_calendar_year, is_year, sex_in, squash
from jaxmort.reading.cells import Column, NumberedRow, is_numeric
from jaxmort.reading.formats.page import Columns, Page
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.ledger import Ledger

_PIECE_CELLS = 100_000
# A piece of fewer rows would cost more in arrays than it saves.
_FEWEST_ROWS = 500
_LONGEST_MARK, _SENTENCE = 4, re.compile(r"[^\W\d]{3}\W+\w+\W+\w|[^\W\d]{6}\.$")


def columns_below(
    page: Page, header: list[str], rows: Iterable[NumberedRow], layout: Layout, ledger: Ledger
) -> Columns:
    """Only blank rows are passed over unnamed. A row that does not fit is a note, or an error."""
    while layout.allows_notes and not header[-1]:
        header = header[:-1]
    width, kept = len(header), ColumnStore(packs=page.sheet is None)
    lines, above, notes = kept.lines, header, list[NumberedRow]()
    for line, row in rows:
        if len(row) != width or not row[-1].strip() or width == 2 or row[-1] == header[-1]:
            filled = [cell.strip() for cell in row if cell.strip()]
            if not filled:
                continue
            if layout.allows_notes:
                follows_data = bool(lines) and line == lines[-1] + 1
                if _is_note(filled, header, above if follows_data else None):
                    notes.append((line, filled))
                    continue
                if len(row) == width + 1 and not lines and row[-1].strip():
                    header, width = ["", *header], width + 1  # R's row names have no heading.
            # A workbook leaves out a row's last empty cells; in text, a separator was lost.
            is_short = page.sheet is None and any(header[len(row) :])
            if is_short or any(cell.strip() for cell in row[width:]):
                if layout.allows_notes and _is_prose(filled):
                    notes.append((line, filled))
                    continue
                raise DataError(
                    f"{page.name}, {page.row_word} {line}: the row has {len(row)} fields and the "
                    f"header {width}. If the file is truncated, fetch it again; else mend that "
                    "row, or delete it if it is a note or a total."
                )
            row = (row + [""] * width)[:width]
        kept.add(line, above := row)
    if not lines:
        raise DataError(f"{page.name} has a header and no rows: it is truncated. Fetch it again.")
    ledger.leave_out_rows(page.name, page.row_word, [line for line, _ in notes], "notes")
    return Columns(header, kept.columns(), np.array(lines), captions=notes)


def _is_note(filled: list[str], header: list[str], data_above: list[str] | None) -> bool:
    """A caption, a footnote after its mark, or the header again."""
    first, last = filled[0], filled[-1]
    if len(filled) == 1:
        # A lone year or age straight after the data is a row that was cut short, unless it is a
        # year among rows that start with an age.
        if data_above is None or not is_year(first):
            return True
        return is_calendar_year(first) and not is_calendar_year(data_above[0])
    if len(filled) == 2 and not is_numeric(last):
        if len(first) <= _LONGEST_MARK and _SENTENCE.search(last):
            return True
        if sex_in(last) and (is_calendar_year(first) or squash(first) in vocabulary.SEX.split()):
            return True
    return filled == list(filter(None, header))


def _is_prose(cells: list[str]) -> bool:
    """Notes have words at the start and few bare numbers; a damaged row is the other way round."""
    n_numbers = len([cell for cell in cells if re.fullmatch(r"[\d\s.,+-]+", cell)])
    if len(cells[0]) <= _LONGEST_MARK and n_numbers == 1 and len(cells) > 1 and " " in cells[1]:
        return not is_calendar_year(cells[0])  # A numbered footnote, split at its commas.
    starts_like_note = re.search(r"^\s*[#*(\[\u00a9]|:|\w\s+\w+\s+\w", cells[0]) is not None
    return n_numbers == 0 or (starts_like_note and n_numbers < 2) or n_numbers * 3 < len(cells)


class ColumnStore:
    """Takes rows of equal width, with their line numbers. With `packs`, long tables are packed."""

    def __init__(self, *, packs: bool) -> None:
        self.lines = array("i")
        self._packs = packs
        self._cells: list[str] = []  # Flat, since the garbage collector would visit each row.
        self._width = 0
        self._pieces: list[list[Column]] = []

    def add(self, line: int, row: list[str]) -> None:
        """Keep a row."""
        self.lines.append(line)
        self._cells += row
        self._width = len(row)
        is_full = len(self._cells) >= _PIECE_CELLS
        if is_full and self._packs and len(self._cells) > _FEWEST_ROWS * self._width:
            self._pack()

    def columns(self) -> list[Column]:
        """The columns. The store is spent afterwards."""
        if not self._pieces:
            return list(self._by_column())
        if self._cells:
            self._pack()
        return [_joined([piece.pop(0) for piece in self._pieces]) for _ in range(self._width)]

    def _by_column(self) -> np.ndarray:
        return np.fromiter(self._cells, object, len(self._cells)).reshape(-1, self._width).T

    def _pack(self) -> None:
        self._pieces.append([_packed(column) for column in self._by_column()])
        self._cells = []


def _packed(cells: np.ndarray) -> Column:
    """Labels repeat, and are coded. Numbers seldom do, and take 16 bytes each as NumPy's text."""
    codes, distinct = pd.factorize(cells)
    if len(distinct) * 4 > len(cells) and len(distinct) > 200:
        return cells.astype(StringDType())
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object), validate=False)


def _joined(pieces: list[Column]) -> Column:
    if all(isinstance(piece, pd.Categorical) for piece in pieces):
        return union_categoricals(pieces)
    return np.concatenate([np.asarray(piece).astype(StringDType(), copy=False) for piece in pieces])
