"""Write a table as CSV, Parquet or Excel. Text from users' files never becomes a formula."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmort.data.text import CellValue, printable
from jaxmort.writers.fast_csv import write_csv

_SHEET_ROWS = 1_048_575


def write_parquet(table: pd.DataFrame, path: Path) -> None:
    """Every digit, and every character."""
    table.to_parquet(path, index=False)


def write_xlsx(table: pd.DataFrame, path: Path) -> None:
    """A table longer than a sheet goes on over further sheets."""
    write_sheets(list(table.columns), table.itertuples(index=False), path)


def write_sheets(headings: list[str], rows: Iterable[Iterable[CellValue]], path: Path) -> None:
    """The same, from rows that need not all be in memory."""
    # Imported here because it is slow to load, and no other format needs it.
    from openpyxl import Workbook
    from openpyxl.cell import Cell, WriteOnlyCell
    from openpyxl.worksheet.worksheet import Worksheet

    def cell(sheet: Worksheet, value: CellValue) -> Cell | CellValue:
        if isinstance(value, str):
            text = WriteOnlyCell(sheet, printable(value))
            text.data_type = "s"  # A string, even if it starts like a formula.
            return text
        if pd.isna(value):
            return None
        return str(value) if value in (np.inf, -np.inf) else value

    def new_sheet() -> Worksheet:
        sheet = book.create_sheet(f"Sheet{len(book.worksheets) + 1}")
        sheet.append([cell(sheet, heading) for heading in headings])
        return sheet

    book = Workbook(write_only=True)
    sheet = new_sheet()
    for number, row in enumerate(rows):
        if number and number % _SHEET_ROWS == 0:
            sheet = new_sheet()
        sheet.append([cell(sheet, value) for value in row])
    book.save(path)


WRITERS = {"csv": write_csv, "parquet": write_parquet, "xlsx": write_xlsx}
