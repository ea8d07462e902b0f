"""Excel workbooks, the ONS national life tables among them, and Parquet files."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError, import_extra
from jaxmort.data.labels import SEX_OF_WORD, heading_key, is_year
from jaxmort.data.limits import MAX_CELLS, MAX_FILE_BYTES
from jaxmort.data.readers.cells import NotMortalityData, Table, cell_text
from jaxmort.data.readers.files import check_unpacked
from jaxmort.data.readers.frames import from_frame_cells
from jaxmort.data.readers.headers import HEADER_SEARCH_ROWS, is_header, roles
from jaxmort.data.readers.options import Options
from jaxmort.data.readers.rows import from_rows

_MAX_SHEET_CELLS = MAX_CELLS // 10


class Sheet(NamedTuple):
    """Every cell as text, from the first row on."""

    name: str
    rows: list[list[str]]


def read_parquet(name: str, content: bytes) -> Table:
    """The table in a Parquet file."""
    parquet = import_extra("pyarrow.parquet", "parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        too_large = file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS
        frame = None if too_large else file.read().to_pandas()
    except Exception as error:  # Arrow raises many types for a damaged file.
        raise DataError(f"{name} is a damaged or truncated Parquet file ({error}).") from None
    if frame is None:
        raise DataError(f"{name} is past the limit of {MAX_CELLS:,} cells. Split it.")
    return from_frame_cells(name, frame)


def read_workbook(name: str, content: bytes, options: Options) -> list[Table]:
    """Every table in the workbook. Sheets without one, such as notes, are passed over."""
    tables: list[Table] = []
    for sheet in read_sheets(name, content):
        for position, row in enumerate(sheet.rows[:HEADER_SEARCH_ROWS]):
            if is_header(row, options):
                tables += _side_by_side(f"{name}, sheet {sheet.name!r}", sheet, position, options)
                break
    if not tables:
        raise NotMortalityData(
            f"{name}: no sheet has a header with age and year columns. Name the columns year, "
            "age, deaths and exposure, or map them with columns=."
        )
    return tables


def read_sheets(name: str, content: bytes) -> list[Sheet]:
    """Every sheet of a workbook."""
    import openpyxl

    sheets = []
    n_cells = 0
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_unpacked(name, archive, MAX_FILE_BYTES)
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = []
                for row in sheet.iter_rows(values_only=True):
                    n_cells += len(row) + 1  # so that empty rows count too
                    if n_cells > _MAX_SHEET_CELLS:
                        raise DataError(f"{name} is past the limit of {_MAX_SHEET_CELLS:,} cells.")
                    rows.append([cell_text(value) for value in row])
                sheets.append(Sheet(sheet.title, rows))
    except DataError:
        raise
    except Exception as error:  # openpyxl raises many types for a damaged file.
        raise DataError(
            f"{name} is not a whole Excel workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
    return sheets


def _side_by_side(name: str, sheet: Sheet, header_row: int, options: Options) -> Iterator[Table]:
    """The sheet's tables: ONS sets the sexes beside one another."""
    header = sheet.rows[header_row]
    above, below = sheet.rows[:header_row], sheet.rows[header_row + 1 :]
    first_line = header_row + 2  # the row below the header, counting from 1
    title = "\n".join([sheet.name, *(" ".join(row) for row in above)])
    extents = _table_extents(header, options)
    for columns in extents:
        padding = [""] * columns.stop
        body = ((row + padding)[columns] for row in below)
        table = from_rows(name, header[columns], enumerate(body, first_line))
        table = replace(table, title=title, row_word="row")
        heading_above = " ".join(above[-1][columns]) if above else ""
        caption = heading_above if len(extents) > 1 else sheet.name
        _add_columns(table, _implied_labels(sheet.name, caption, title), options)
        yield table


def _table_extents(header: list[str], options: Options) -> list[slice]:
    """The columns of each table, split where the age heading repeats."""
    whole_sheet = [slice(0, len(header))]
    first_age = roles(header, options.columns).get("age")
    if first_age is None or header.count(header[first_age]) == 1:
        return whole_sheet
    age_columns = [column for column, cell in enumerate(header) if cell == header[first_age]]

    # A table starts at its ages, or before them if the first table's leading headings recur.
    first_filled = next(column for column, cell in enumerate(header) if cell)
    leading = header[first_filled:first_age]
    starts = []
    for age in age_columns:
        start = age - len(leading)
        starts.append(start if header[start:age] == leading else age)

    extents = []
    for age, start, limit in zip(age_columns, starts, [*starts[1:], len(header)], strict=True):
        # A blank heading ends a table: what follows may be someone's working, with like names.
        stop = next((column for column in range(age, limit) if not header[column]), limit)
        if is_header(header[start:stop], options):
            extents.append(slice(start, stop))
    return extents or whole_sheet


def _implied_labels(sheet_name: str, caption: str, title: str) -> dict[str, str]:
    """The year, sex and population that stand outside a table, by role."""
    labels = {}
    if is_year(sheet_name) and len(sheet_name) > 3:
        labels["year"] = sheet_name
    words = re.findall(r"[a-z]{3,}", caption.lower())
    sexes = [SEX_OF_WORD[word] for word in words if word in SEX_OF_WORD]
    if sexes:
        labels["sex"] = sexes[0]
    place = re.search(r"National Life Tables, ([^,\n]+), period", title, re.IGNORECASE)
    if place:
        labels["population"] = place[1]
    return labels


def _add_columns(table: Table, labels: dict[str, str], options: Options) -> None:
    """Give the table a column for each of these labels that it does not hold itself."""
    present = set(roles(table.headers, options.columns))
    if any(heading_key(cell) in ("female", "male") for cell in table.headers):
        present.add("sex")
    for role, label in labels.items():
        if role not in present:
            table.headers.append(role)
            table.columns.append(np.full(len(table.lines), label, dtype=object))
