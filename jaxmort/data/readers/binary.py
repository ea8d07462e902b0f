"""Excel workbooks, the ONS national life tables among them, and Parquet files."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator

import numpy as np

from jaxmort.data.errors import DataError, import_extra
from jaxmort.data.labels import SEX_OF_WORD, heading_key, parse_year
from jaxmort.data.limits import MAX_CELLS, MAX_FILE_BYTES
from jaxmort.data.readers.cells import (
    HEADER_SEARCH_ROWS,
    NotMortalityData,
    Options,
    Table,
    cell_text,
    from_frame_cells,
    from_rows,
    is_header,
    parses,
    roles,
)
from jaxmort.data.readers.files import check_unpacked

_MAX_SHEET_CELLS = MAX_CELLS // 10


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
    for sheet, rows in _sheets(name, content):
        top = rows[:HEADER_SEARCH_ROWS]
        at = next((at for at, row in enumerate(top) if is_header(row, options)), None)
        if at is not None:
            tables += _side_by_side(f"{name}, sheet {sheet!r}", sheet, rows, at, options)
    if not tables:
        raise NotMortalityData(
            f"{name}: no sheet has a header with age and year columns. Name the columns year, "
            "age, deaths and exposure, or map them with columns=."
        )
    return tables


def _sheets(name: str, content: bytes) -> list[tuple[str, list[list[str]]]]:
    import openpyxl

    sheets, cells = [], 0
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_unpacked(name, archive, MAX_FILE_BYTES)
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = []
                for row in sheet.iter_rows(values_only=True):
                    if (cells := cells + len(row) + 1) > _MAX_SHEET_CELLS:
                        raise DataError(f"{name} is past the limit of {_MAX_SHEET_CELLS:,} cells.")
                    rows.append([cell_text(value) for value in row])
                sheets.append((sheet.title, rows))
    except DataError:
        raise
    except Exception as error:  # openpyxl raises many types for a damaged file.
        raise DataError(
            f"{name} is not a whole Excel workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
    return sheets


def _spans(header: list[str], options: Options) -> list[tuple[int, int]]:
    """The first and past-the-last column of each table, split where the age heading repeats."""
    age = roles(header, options.columns).get("age")
    if age is None or header.count(header[age]) == 1:
        return [(0, len(header))]
    lead = age - next(c for c, cell in enumerate(header) if cell)
    repeats = [c for c, cell in enumerate(header) if cell == header[age]]
    starts = [c - lead if header[c - lead : c] == header[age - lead : age] else c for c in repeats]
    spans = []
    for column, start, limit in zip(repeats, starts, [*starts[1:], len(header)], strict=True):
        # A blank heading ends a table: what follows may be someone's working, with like names.
        stop = next((c for c in range(column, limit) if not header[c]), limit)
        if is_header(header[start:stop], options):
            spans.append((start, stop))
    return spans or [(0, len(header))]


def _side_by_side(
    name: str, sheet: str, rows: list[list[str]], at: int, options: Options
) -> Iterator[Table]:
    """The sheet's tables: ONS sets the sexes beside one another."""
    header = rows[at]
    spans = _spans(header, options)
    title = "\n".join([sheet, *(" ".join(row) for row in rows[:at])])
    for start, stop in spans:
        body = (
            (line, (row + [""] * stop)[start:stop])
            for line, row in enumerate(rows[at + 1 :], at + 2)
        )
        table = from_rows(name, header[start:stop], body, title=title, row_word="row")
        caption = " ".join(rows[at - 1][start:stop]) if at else ""
        words = re.findall(r"[a-z]{3,}", f"{caption if len(spans) > 1 else sheet}".lower())
        place = re.search(r"National Life Tables, ([^,\n]+), period", title, re.IGNORECASE)
        implied = {
            "year": sheet if parses(parse_year, sheet) and len(sheet) > 3 else None,
            "sex": next((SEX_OF_WORD[word] for word in words if word in SEX_OF_WORD), None),
            "population": place[1] if place else None,
        }
        present = roles(table.headers, options.columns)
        by_sex = any(heading_key(cell) in ("female", "male") for cell in table.headers)
        for role, value in implied.items():
            if value and role not in present and not (role == "sex" and by_sex):
                table.headers.append(role)
                table.columns.append(np.full(len(table.lines), value, dtype=object))
        yield table
