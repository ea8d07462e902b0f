"""Hold the rows of a long text file as columns, in not much more memory than the file takes."""

from array import array

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType
from pandas.api.types import union_categoricals

from jaxmort.reading.cells import Column

_PIECE_CELLS = 100_000
# A piece of fewer rows would cost more in arrays than it saves.
_FEWEST_ROWS = 500


class ColumnStore:
    """Takes rows of equal width, with their line numbers. With `packs`, long tables are packed."""

    def __init__(self, *, packs: bool) -> None:
        self.lines = array("i")
        self._packs = packs
        self._cells: list[str] = []  # Flat, since the garbage collector would visit each row.
        self._width = 0
        self._pieces: list[list[Column]] = []

    def add(self, line: int, row: list[str]) -> None:
        """Keep a row."""
        self.lines.append(line)
        self._cells += row
        self._width = len(row)
        is_full = len(self._cells) >= _PIECE_CELLS
        if is_full and self._packs and len(self._cells) > _FEWEST_ROWS * self._width:
            self._pack()

    def columns(self) -> list[Column]:
        """The columns. The store is spent afterwards."""
        if not self._pieces:
            return list(self._by_column())
        if self._cells:
            self._pack()
        return [_joined([piece.pop(0) for piece in self._pieces]) for _ in range(self._width)]

    def _by_column(self) -> np.ndarray:
        return np.fromiter(self._cells, object, len(self._cells)).reshape(-1, self._width).T

    def _pack(self) -> None:
        self._pieces.append([_packed(column) for column in self._by_column()])
        self._cells = []


def _packed(cells: np.ndarray) -> Column:
    """Labels repeat, and are coded. Numbers seldom do, and take 16 bytes each as NumPy's text."""
    codes, distinct = pd.factorize(cells)
    if len(distinct) * 4 > len(cells) and len(distinct) > 200:
        return cells.astype(StringDType())
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object), validate=False)


def _joined(pieces: list[Column]) -> Column:
    if all(isinstance(piece, pd.Categorical) for piece in pieces):
        return union_categoricals(pieces)
    return np.concatenate([np.asarray(piece).astype(StringDType(), copy=False) for piece in pieces])
