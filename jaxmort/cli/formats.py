"""Write a table as CSV, Parquet or Excel. Text from users' files never becomes a formula."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.engine.tasks import run_tasks
from jaxmort.reporting.charts import printable

_BLOCK_ROWS, _SHEET_ROWS = 50_000, 1_048_575
_FOUR_DIGITS = np.array([b"%04d" % number for number in range(10_000)]).view(np.uint32)
_EXPONENTS = np.array([b"e%+03d" % power for power in range(-99, 100)]).view(np.uint32)


def _csv_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    text = printable(value)
    if isinstance(value, str) and text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in '",;') else text


def _scientific(values: np.ndarray) -> np.ndarray:
    """Positive numbers as rows of bytes, d.ddddddddddde-dd, built four digits at a time."""
    power = np.floor(np.log10(values) + 3e-13).astype(int)
    digits = np.rint(values * 10.0 ** (11 - power)).astype(np.int64).clip(10**11, 10**12 - 1)
    upper, lower = np.divmod(digits, 10_000)
    groups = np.column_stack([_FOUR_DIGITS[part] for part in (*np.divmod(upper, 10_000), lower)])
    text = np.empty((len(values), 17), np.uint8)
    text[:, 1:13], text[:, 13:] = groups.view(np.uint8), _EXPONENTS[power + 99, None].view(np.uint8)
    text[:, 0], text[:, 1] = text[:, 1], ord(".")
    return text


def _csv_column(column: pd.Series, in_bulk: bool) -> np.ndarray:
    """A row of bytes for each cell, padded with zeros."""
    numeric = column.dtype == np.float64
    if numeric and in_bulk and column.between(1e-98, 1e98).all():
        return _scientific(column.to_numpy())
    codes, values = pd.factorize(column)
    show = "%.12g".__mod__ if numeric else _csv_text
    texts = np.array([show(value).encode() for value in values.tolist()] + [b""])
    return texts[codes, None].view(np.uint8)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Twelve significant digits. pandas would take longer over this than the whole forecast."""

    def lines(start: int) -> bytes:
        block = table.iloc[start : start + _BLOCK_ROWS]
        comma = np.full((len(block), 1), ord(","), np.uint8)
        cells = (_csv_column(column, len(table) > _BLOCK_ROWS) for _, column in block.items())
        text = np.hstack([part for cell in cells for part in (cell, comma)])
        text[:, -1] = ord("\n")
        return text[text != 0].tobytes()

    with path.open("wb") as file:
        file.write(",".join(map(_csv_text, table.columns)).encode() + b"\n")
        file.writelines(run_tasks(lines, range(0, len(table), _BLOCK_ROWS)))


def write_parquet(table: pd.DataFrame, path: Path) -> None:
    """Every digit, and every character."""
    table.to_parquet(path, index=False)


def write_xlsx(table: pd.DataFrame, path: Path) -> None:
    """A table longer than a sheet goes on over further sheets."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else str(value) if value in (np.inf, -np.inf) else value
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"
        return text

    for number, start in enumerate(range(0, max(len(table), 1), _SHEET_ROWS), 1):
        sheet = book.create_sheet(f"Sheet{number}")
        sheet.append(list(table.columns))
        for row in table.iloc[start : start + _SHEET_ROWS].itertuples(index=False):
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)


WRITERS = {"csv": write_csv, "parquet": write_parquet, "xlsx": write_xlsx}
