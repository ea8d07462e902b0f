"""The cells of an Excel workbook, old or new."""

import io
import re
import sys
import zipfile
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from jaxmort.data.errors import DataError, ignoring
from jaxmort.data.limits import MAX_CELLS, MAX_FILE_BYTES
from jaxmort.reading.cells import StoredNumber, StoredPercent, cell_text
from jaxmort.reading.files import check_unpacked
from jaxmort.reading.formats.page import Page

_MAX_SHEET_CELLS = MAX_CELLS // 10
# A sheet's name, and its rows as the library gives them.
_RawSheet: TypeAlias = tuple[str, Iterable[Iterable[object]]]
_PERCENT_STYLE = re.compile(rb'numFmtId="(9|10)"|formatCode="[^"]*%')
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether the first bytes are those of an .xlsx or an .xls."""
    return content.startswith((_XLSX, _XLS))


def read_sheets(name: str, content: bytes) -> list[Page]:
    """Every sheet that is not empty, with its cells as text."""
    sheets = []
    n_cells = 0
    try:
        with ignoring(module="openpyxl"):  # It warns of styles, which are not read.
            for title, values in (
                _xlsx(name, content) if content.startswith(_XLSX) else _xls(content)
            ):
                rows = []
                for row in values:
                    cells = list(map(_text, row))
                    n_cells += len(cells) + 1  # so that empty rows count too
                    if n_cells > _MAX_SHEET_CELLS:
                        raise DataError(f"{name} is past the limit of {_MAX_SHEET_CELLS:,} cells.")
                    rows.append(cells)
                if any(map(any, rows)):
                    sheets.append(Page(f"{name}, sheet {title!r}", rows, "row", sheet=title))
    except DataError:
        raise
    except Exception as error:  # Both libraries raise many types for a damaged file.
        raise DataError(
            f"{name} is not a whole Excel workbook, or it has a password ({error}). Save it again "
            "as .xlsx or CSV."
        ) from None
    return sheets


def _as_shown(value: object, number_format: str | None) -> object:
    """A format can show a fraction in per cent, or merely write the sign after a number."""
    if "%" not in (number_format or "") or type(value) not in (int, float):
        return value
    scales = "%" in re.sub(r'"[^"]*"|\\.|\[[^]]*]', "", number_format or "")
    return StoredPercent(cell_text(value)) if scales else f"{cell_text(value)}%"


def _text(value: object) -> str:
    if isinstance(value, StoredPercent):
        return value
    text = cell_text(value)
    return StoredNumber(text) if isinstance(value, float) and "." in text else sys.intern(text)


def _xlsx(name: str, content: bytes) -> Iterator[_RawSheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked(name, archive, MAX_FILE_BYTES)
        styles = (archive.read(part) for part in archive.namelist() if part.endswith("styles.xml"))
        # Reading each cell's format takes time, which few workbooks need.
        has_percent = any(map(_PERCENT_STYLE.search, styles))
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        rows = sheet.iter_rows(values_only=not has_percent)
        if has_percent:
            rows = ([_as_shown(cell.value, cell.number_format) for cell in row] for row in rows)
        yield sheet.title, rows


def _xls(content: bytes) -> Iterator[_RawSheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )

    def value_of(cell: xlrd.sheet.Cell) -> object:
        # Dates, truth values and errors are stored as numbers, and must not be taken for them.
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return _as_shown(cell.value, style and style.format_str)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():
        yield sheet.name, (map(value_of, row) for row in sheet.get_rows())
