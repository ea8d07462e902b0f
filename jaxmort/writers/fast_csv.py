"""Write CSV from arrays of bytes. pandas would take longer over this than the whole forecast."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmort.data.text import CellValue, printable
from jaxmort.data.tidy_tables import KEY_COLUMNS, Columns, Key, tidy
from jaxmort.engine.tasks import run_tasks
from jaxmort.writers.digits import grid_lines, is_in_range, scientific

_BLOCK_ROWS = 50_000
_NUMBER = re.compile(r"-\d+([.,]\d+)?%?", re.ASCII)
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(table: pd.DataFrame, path: Path, *, exact: bool = False) -> None:
    """Twelve significant digits, unless `exact`. Text from users' files never becomes a formula."""
    blocks = [
        table.iloc[start : start + _BLOCK_ROWS] for start in range(0, len(table), _BLOCK_ROWS)
    ]
    with path.open("wb") as file:
        file.write(_heading_line(table.columns))
        file.writelines(run_tasks(partial(_lines, len(blocks) > 1 and not exact, exact), blocks))


def write_grids(grids: Sequence[tuple[Key, Columns]], path: Path) -> None:
    """The CSV of `tidy(grids)`, for columns as `by_year_and_age` gives them, without that table."""
    with path.open("wb") as file:
        file.write(_heading_line([*KEY_COLUMNS, *grids[0][1]]))
        for key, columns in grids:
            years, ages, *values = map(np.asarray, columns.values())
            cells = np.stack(values, axis=-1)
            if is_in_range(cells):
                prefix = "".join(f"{_field(label)}," for label in key).encode()
                file.write(
                    grid_lines(
                        prefix, tuple(years.ravel().tolist()), tuple(ages.tolist()), cells
                    ).data
                )
            else:
                file.write(_lines(True, False, tidy([(key, columns)])))


def _heading_line(headings: Iterable[str]) -> bytes:
    return ",".join(map(_field, headings)).encode() + b"\n"


def _lines(is_long: bool, exact: bool, block: pd.DataFrame) -> bytes:
    commas = np.full((len(block), 1), ord(","), np.uint8)
    pieces = []
    for _, column in block.items():
        pieces += [_column_bytes(column, is_long, exact), commas]
    padded = np.hstack(pieces)
    padded[:, -1] = ord("\n")  # In place of each line's last comma.
    return padded.tobytes().translate(None, b"\0")


def _column_bytes(column: pd.Series, is_long: bool, exact: bool) -> np.ndarray:
    """A row of bytes for each cell, padded with zeros."""
    is_float = column.dtype == np.float64
    if is_float and is_long and is_in_range(column.to_numpy()):
        return scientific(column.to_numpy())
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
    if (
        isinstance(value, str)
        and text.lstrip().startswith(_FORMULA_STARTS)
        and not _NUMBER.fullmatch(text)
    ):
        text = "'" + text
    if any(mark in text for mark in '",;'):
        text = '"' + text.replace('"', '""') + '"'
    return text
