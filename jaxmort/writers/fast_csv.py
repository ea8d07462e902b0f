"""Write CSV from arrays of bytes. pandas would take longer over this than the whole forecast."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxmort.data.text import CellValue, printable
from jaxmort.engine.tasks import run_tasks

_BLOCK_ROWS = 50_000
_FORMULA_STARTS = ("=", "+", "-", "@")
# Each entry is four characters held as one integer, which NumPy looks up faster than text.
_FOUR_DIGITS = np.array([b"%04d" % number for number in range(10_000)]).view(np.uint32)
_LOWEST_POWER = -99
_EXPONENTS = np.array([b"e%+03d" % power for power in range(_LOWEST_POWER, 100)]).view(np.uint32)


def write_csv(table: pd.DataFrame, path: Path, *, exact: bool = False) -> None:
    """Twelve significant digits, unless `exact`. Text from users' files never becomes a formula."""
    is_long = len(table) > _BLOCK_ROWS and not exact

    def lines_from(start: int) -> bytes:
        block = table.iloc[start : start + _BLOCK_ROWS]
        commas = np.full((len(block), 1), ord(","), np.uint8)
        pieces = []
        for _, column in block.items():
            pieces += [_column_bytes(column, is_long, exact), commas]
        padded = np.hstack(pieces)
        padded[:, -1] = ord("\n")  # In place of each line's last comma.
        return padded[padded != 0].tobytes()

    with path.open("wb") as file:
        file.write(",".join(map(_field, table.columns)).encode() + b"\n")
        file.writelines(run_tasks(lines_from, range(0, len(table), _BLOCK_ROWS)))


def _column_bytes(column: pd.Series, is_long: bool, exact: bool) -> np.ndarray:
    """A row of bytes for each cell, padded with zeros."""
    is_float = column.dtype == np.float64
    if is_float and is_long and column.between(1e-98, 1e98).all():
        return _scientific(column.to_numpy())
    codes, distinct = pd.factorize(column)
    if is_float:
        spelling = b"%r" if exact else b"%.12g"
        texts = [spelling % value for value in distinct.tolist()]
    else:
        texts = [_field(value).encode() for value in distinct.tolist()]
    texts.append(b"")  # A missing value has the code -1, and so takes the last text.
    return np.array(texts)[codes, None].view(np.uint8)


def _field(value: CellValue) -> str:
    if pd.isna(value):
        return ""
    text = printable(value)
    if isinstance(value, str) and text.lstrip().startswith(_FORMULA_STARTS):
        text = "'" + text
    if any(mark in text for mark in '",;'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _scientific(values: np.ndarray) -> np.ndarray:
    """Positive numbers as rows of bytes, d.ddddddddddde-dd, built four digits at a time."""
    # The nudge gives the next power to a value that twelve digits round up to it.
    power = np.floor(np.log10(values) + 3e-13).astype(int)
    digits = np.rint(values * 10.0 ** (11 - power)).astype(np.int64).clip(10**11, 10**12 - 1)
    first_eight, last_four = np.divmod(digits, 10_000)
    first_four, middle_four = np.divmod(first_eight, 10_000)
    groups = [_FOUR_DIGITS[group] for group in (first_four, middle_four, last_four)]
    text = np.empty((len(values), 17), np.uint8)
    text[:, 1:13] = np.column_stack(groups).view(np.uint8)
    text[:, 13:] = _EXPONENTS[power - _LOWEST_POWER, None].view(np.uint8)
    # The first digit moves left, to make room for the point.
    text[:, 0] = text[:, 1]
    text[:, 1] = ord(".")
    return text
