"""Gather the rows below a header into columns."""

import re
from collections.abc import Iterable

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.labels import is_year
from jaxmort.reading.cells import NumberedRow
from jaxmort.reading.formats.page import Columns, Page
from jaxmort.reading.layouts.column_store import ColumnStore
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.ledger import Ledger


def columns_below(
    page: Page, header: list[str], rows: Iterable[NumberedRow], layout: Layout, ledger: Ledger
) -> Columns:
    """Only blank rows are passed over unnamed. A row that does not fit is a note, or an error."""
    while layout.allows_notes and not header[-1]:
        header = header[:-1]
    width, kept, notes = len(header), ColumnStore(packs=page.sheet is None), []
    lines = kept.lines
    for line, row in rows:
        if len(row) != width or not row[-1].strip():
            filled = [cell for cell in row if cell.strip()]
            if not filled:
                continue
            if layout.allows_notes:
                follows_data = bool(lines) and line == lines[-1] + 1
                # A lone year straight after the data is a row that was cut short.
                if len(filled) == 1 and not (follows_data and is_year(filled[0])):
                    notes.append(line)
                    continue
                if len(row) == width + 1 and not lines and row[-1].strip():
                    header, width = ["", *header], width + 1  # R's row names have no heading.
            # A workbook leaves out a row's last empty cells; in text, a separator was lost.
            is_short = page.sheet is None and any(header[len(row) :])
            if is_short or any(cell.strip() for cell in row[width:]):
                if layout.allows_notes and _is_prose(filled):
                    notes.append(line)
                    continue
                raise DataError(
                    f"{page.name}, {page.row_word} {line}: the row has {len(row)} fields and the "
                    f"header {width}. If the file is truncated, fetch it again; else mend that "
                    "row, or delete it if it is a note or a total."
                )
            row = (row + [""] * width)[:width]
        kept.add(line, row)
    if not lines:
        raise DataError(f"{page.name} has a header and no rows: it is truncated. Fetch it again.")
    ledger.leave_out_rows(page.name, page.row_word, notes, "notes")
    return Columns(header, kept.columns(), np.array(lines))


def _is_prose(cells: list[str]) -> bool:
    """Notes have words at the start and few bare numbers; a damaged row is the other way round."""
    n_numbers = len([cell for cell in cells if re.fullmatch(r"[\d\s.,+-]+", cell)])
    starts_like_note = re.search(r"^\s*[#*(\[\u00a9]|:|\w\s+\w+\s+\w", cells[0]) is not None
    return n_numbers == 0 or (starts_like_note and n_numbers < 2) or n_numbers * 3 < len(cells)
