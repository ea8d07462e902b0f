"""The fast way through an untouched HMD table, whose lines are all equally long.

Anything irregular gives None, and the general reader then takes the file and names its faults.
"""

import re

import numpy as np
import pandas as pd

from jaxmort.data.readers.cells import Table

_HEADER = re.compile(rb"^ *Year +Age(?: +\w+)+ *\r?\n", re.MULTILINE)
_SPACE, _POINT, _ZERO = b" .0"


def read_aligned(name: str, content: bytes) -> Table | None:
    """The table, read as a matrix of bytes."""
    if (header := _HEADER.search(content, 0, 1000)) is None:
        return None
    start, headers = header.end(), header[0].decode().split()
    width = content.find(b"\n", start) + 1 - start
    if not 10 < width < 300 or (len(content) - start) % width:
        return None
    text = np.ascontiguousarray(np.frombuffer(content, np.uint8, offset=start).reshape(-1, width).T)
    ending = 2 if text[-2, 0] == ord("\r") else 1
    low, high = text.min(axis=1), text.max(axis=1)
    if (low[-ending:] != high[-ending:]).any() or low[:-ending].min() < _SPACE or high.max() > 126:
        return None
    edges = np.flatnonzero(np.diff(high > _SPACE, prepend=False))
    fields = [text[first:stop] for first, stop in edges.reshape(-1, 2)]
    if len(fields) != len(headers) or max(map(len, fields)) > 15:
        return None
    columns = [*map(_labels, fields[:2]), *map(_numbers, fields[2:])]
    if any(column is None for column in columns):
        return None
    title = content[: header.start()]
    lines = np.arange(text.shape[1]) + title.count(b"\n") + 2
    return Table(name, headers, columns, lines, title.decode("utf-8-sig", "replace"), " ")


def _labels(field: np.ndarray) -> pd.Categorical | None:
    if len(field) > 9:
        return None
    codes, packed = pd.factorize(
        sum(row.astype(np.int64) << 7 * at for at, row in enumerate(field))
    )
    letters = (packed[:, None] >> 7 * np.arange(len(field)) & 127).astype(np.uint8)
    return pd.Categorical.from_codes(codes, [row.tobytes().decode() for row in letters])


def _numbers(field: np.ndarray) -> np.ndarray | None:
    """Right-aligned numbers with the point in one column; a lone point is a missing value."""
    digits, blank, points = field - _ZERO, field == _SPACE, field == _POINT
    is_digit = digits < 10
    missing = ~is_digit.any(axis=0) & (points.sum(axis=0, dtype=np.uint8) == 1)
    where = np.flatnonzero((points & ~missing).any(axis=1))
    regular = is_digit[-1] & ~(~blank[:-1] & blank[1:]).any(axis=0) & points[where].all(axis=0)
    if len(where) > 1 or not (regular | missing).all() or not (is_digit | blank | points).all():
        return None
    whole = np.zeros(field.shape[1])
    for row in np.delete(digits * is_digit, where, axis=0):
        whole = whole * 10 + row
    return np.where(
        missing, np.nan, whole / 10.0 ** (len(field) - 1 - where[0] if len(where) else 0)
    )
