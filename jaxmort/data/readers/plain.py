"""Read a spreadsheet's table strictly: below its header, only a blank row is passed over."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError, listing, warn
from jaxmort.data.readers import files
from jaxmort.data.readers.cells import Table, cell_text
from jaxmort.data.readers.frames import cells_of
from jaxmort.data.readers.headers import HEADER_SEARCH_ROWS
from jaxmort.data.readers.parquet import read_parquet
from jaxmort.data.readers.rows import NumberedRow
from jaxmort.data.readers.text import check_is_data, decode, lines_of, numbered_rows, split_line
from jaxmort.data.readers.workbooks import is_workbook, read_sheets

FilePath: TypeAlias = str | os.PathLike[str]


class Source(NamedTuple):
    """One file's name, bytes and SHA-256."""

    name: str
    content: bytes
    sha256: str


class Page(NamedTuple):
    """A text file, or one `sheet` of a workbook. Its rows can be read once."""

    name: str
    rows: Iterator[NumberedRow]
    delimiter: str | None = None
    sheet: str | None = None


def open_file(path: FilePath) -> Source:
    """One file, within the limit on sizes."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A {type(path).__name__} is no path. Name a file.")
    if Path(path).expanduser().is_dir() or Path(path).suffix.lower() == ".zip":
        raise DataError(f"{path} is a folder or a zip. Name one file.")
    with ExitStack() as stack:
        (file,) = files.find((path,), stack)
        return Source(file.name, *file.read())


def pages_of(source: Source, encoding: str | None, *, private: bool = False) -> list[Page]:
    """The sheets of a workbook, or the rows of delimited text."""
    name, content, _ = source
    if is_workbook(content):
        return [
            Page(f"{name}, sheet {sheet.name!r}", enumerate(sheet.rows, 1), sheet=sheet.name)
            for sheet in read_sheets(name, content)
            if any(map(any, sheet.rows))
        ]
    text = decode(name, content, encoding, private=private)
    check_is_data(name, text)
    lines = lines_of(text)
    top = list(islice(lines, HEADER_SEARCH_ROWS))
    delimiter = max("\t;|, ", key=lambda delimiter: _lines_alike(top, delimiter))
    return [Page(name, numbered_rows(name, chain(top, lines), delimiter), delimiter)]


def _lines_alike(lines: list[str], delimiter: str) -> float:
    """How many lines split into the commonest number of cells. Spaces are a last resort."""
    widths = Counter(len(split_line(line, delimiter)) for line in lines if line.strip())
    most = max((count for width, count in widths.items() if width > 1), default=0)
    return min(most, 0.5) if delimiter == " " else most


def read_plain(
    source: Source,
    is_header: Callable[[list[str]], bool],
    wanted: str,
    encoding: str | None,
    *,
    private: bool = False,
) -> list[Table]:
    """A table for each page that has a header. `wanted` describes one."""
    if source.content.startswith(b"PAR1"):
        return [read_parquet(source.name, source.content)]
    tables, without_header = [], []
    for page in pages_of(source, encoding, private=private):
        above: list[str] = []
        for _, row in islice(page.rows, HEADER_SEARCH_ROWS):
            if is_header(cells := [cell.strip() for cell in row]):
                tables.append(table_below(page, cells, "\n".join(above)))
                break
            above.append(" ".join(cells))
        else:
            without_header.append(page.sheet)
    if not tables:
        raise DataError(f"{source.name} has no header with {wanted}. Name its columns so.")
    if without_header:
        sheets = listing(map(repr, without_header))
        warn(f"{source.name}: passed over sheet {sheets}, which has no header with {wanted}.")
    return tables


def table_below(page: Page, header: list[str], title: str = "") -> Table:
    """The rest of the page's rows."""
    width, lines = len(header), []
    cells: list[str] = []
    for line, row in page.rows:
        if not any(map(str.strip, row)):
            continue
        if len(row) != width:
            # A workbook leaves out a row's last empty cells; in text, a separator was lost.
            is_short = page.sheet is None and len(row) < width and any(header[len(row) :])
            if is_short or any(map(str.strip, row[width:])):
                raise DataError(
                    f"{page.name}, line {line}: the row has {len(row)} fields and the header "
                    f"{width}. Mend that row; if it is a note or a total, delete it."
                )
            row = (row + [""] * width)[:width]
        # Most cells repeat, and a million rows must fit in memory.
        cells += map(sys.intern, row) if page.sheet is None else row
        lines.append(line)
    if not lines:
        raise DataError(f"{page.name} has a header and no rows.")
    columns = list(np.array(cells, dtype=object).reshape(-1, width).T)
    row_word = "line" if page.sheet is None else "row"
    table = Table(page.name, header, columns, np.array(lines), title, page.delimiter)
    return replace(table, row_word=row_word, sheet=page.sheet)


def frame_table(frame: pd.DataFrame) -> Table:
    """A DataFrame, with its rows named by its index."""
    if frame.empty:
        raise DataError("The frame has no rows.")
    headers, columns = map(cell_text, frame.columns), (column for _, column in frame.items())
    cells = list(map(cells_of, columns))
    return Table("The frame", list(headers), [*cells], frame.index.to_numpy(), row_word="row")
