"""What one cell holds: its text, and whether that is a number."""

import re
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError

Column: TypeAlias = np.ndarray | pd.Categorical | pd.arrays.ArrowExtensionArray
# A line number and the cells on that line. A plain pair, since a file may have millions.
NumberedRow: TypeAlias = tuple[int, list[str]]
SPACERS = " \u00a0\u202f\u2009'\u2019"


class WrongKind(DataError):
    """A file or sheet that is not of the kind being read. Among others it is passed over.

    That takes a warning if it `holds_figures` which might have been meant. Of several, one that
    `came_close` to being read is the one to tell the user of.
    """

    came_close = False

    def __init__(self, message: str, holds_figures: bool = True) -> None:
        super().__init__(message)
        self.holds_figures = holds_figures


class StoredNumber(str):
    """The text of a workbook's cell that holds a number, whose point is never in doubt."""

    __slots__ = ()


class StoredPercent(StoredNumber):
    """One that the workbook shows in per cent: this is 0.02 where it shows 2%."""

    __slots__ = ()


def starts_as_number(text: str) -> bool:
    """Whether a cell holds a figure, however it is spelt."""
    return re.match(r"[-+\u2212]?[.,]?\d", text) is not None


def holds_figures(rows: Iterable[Iterable[str]]) -> bool:
    """Whether these rows look like a table of numbers, rather than notes or a list of contents."""
    is_number = re.compile(r"[-+]?\d[\d.,' ]*(e[-+]?\d+)?", re.IGNORECASE).fullmatch
    figures = ([cell for cell in row if starts_as_number(cell)] for row in rows)
    return sum(len(cells) > 1 and any(map(is_number, cells)) for cells in figures) > 1


def cell_text(value: object) -> str:
    """A cell as text: empty if missing, and 5 rather than 5.0."""
    if isinstance(value, str):
        return value.strip()
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    digits = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{grouping}{SPACERS}]\d{{3}})+)"
    return re.compile(rf"[+-]?(?=[{decimal}]?\d){digits}(?:[{decimal}]\d*)?(?:e[+-]?\d+)?", re.A)


# The spelling of numbers that goes with each decimal mark.
NUMBER_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_numeric(text: str) -> bool:
    """Whether the text is a number in either style."""
    return any(style.fullmatch(text.lower()) for style in NUMBER_STYLES.values())
