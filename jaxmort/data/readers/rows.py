"""A table from rows of text, without the empty rows and notes among them."""

import re
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.labels import is_year
from jaxmort.data.readers.cells import Table
from jaxmort.data.readers.columns import ColumnStore

# A line number and the cells on that line. A plain pair, since a file may have millions.
NumberedRow: TypeAlias = tuple[int, list[str]]


def from_rows(
    name: str, header: list[str], rows: Iterable[NumberedRow], *, is_text: bool = False
) -> Table:
    """A table from the numbered rows below its header, in a workbook or in text."""
    width = max(column for column, cell in enumerate(header) if cell) + 1
    header = header[:width]
    kept = ColumnStore(packs=is_text)
    lines = kept.lines
    for line, row in rows:
        if len(row) != width or not row[-1]:
            filled = [cell for cell in row if cell.strip()]
            follows_data = bool(lines) and line == lines[-1] + 1
            if _is_blank_or_caption(filled, follows_data):
                continue
            if len(row) == width + 1 and not lines and row[-1].strip():
                # R writes row names without a heading for them.
                header = ["", *header]
                width += 1
            if len(row) < width or any(cell.strip() for cell in row[width:]):
                if _is_prose(filled):
                    continue
                raise DataError(
                    f"{name}, line {line}: the row has {len(row)} fields and the header {width}. "
                    "If the file is truncated, fetch it again; else mend that row."
                )
        kept.add(line, row if len(row) == width else row[:width])
    if not lines:
        raise DataError(f"{name} has a header and no rows: it is truncated. Fetch it again.")
    return Table(name, header, kept.columns(), np.array(lines))


def _is_blank_or_caption(filled: list[str], follows_data: bool) -> bool:
    if len(filled) != 1:
        return not filled
    # A lone year straight after the data is a row that was cut short.
    return not (follows_data and is_year(filled[0]))


def _is_prose(cells: list[str]) -> bool:
    """Notes have words at the start and few bare numbers; a damaged row is the other way round."""
    n_numbers = len([cell for cell in cells if re.fullmatch(r"[\d\s.,+-]+", cell)])
    starts_like_note = re.search(r"^\s*[#*(\[\u00a9]|:|\w\s+\w+\s+\w", cells[0]) is not None
    return n_numbers == 0 or (starts_like_note and n_numbers < 2) or n_numbers * 3 < len(cells)
