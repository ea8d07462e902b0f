"""The fast way through an untouched HMD table, whose lines are all equally long.

Anything irregular gives None, and the general reader then takes the file and names its faults.
"""

import re

import numpy as np
import pandas as pd

from jaxmort.reading.formats.page import Columns, Page

_HEADER = re.compile(rb"^ *Year +Age(?: +\w+)+ *\r?\n", re.MULTILINE)
_SPACE, _POINT, _ZERO, _LAST_PRINTABLE = b" .0~"
# Any 15 digits are exact in a float.
_WIDEST_FIELD = 15
# Nine ASCII letters of seven bits each fit in one 64-bit integer.
_LETTER_BITS = 7
_LETTER_MASK = 2**_LETTER_BITS - 1
_WIDEST_LABEL = 9


def read_fixed_width(name: str, content: bytes) -> Page | None:
    """The table, read as a matrix of bytes."""
    header = _HEADER.search(content, 0, 1000)
    if header is None:
        return None
    headers = header.group().decode().split()
    text = _byte_matrix(content, header.end())
    if text is None:
        return None
    fields = _fields(text)
    if len(fields) != len(headers) or max(map(len, fields)) > _WIDEST_FIELD:
        return None
    years, ages, *numbers = fields
    parsed = [_labels(years), _labels(ages), *map(_numbers, numbers)]
    columns = [column for column in parsed if column is not None]
    if len(columns) < len(parsed):
        return None
    title = content[: header.start()]
    header_line = title.count(b"\n") + 1
    lines = header_line + 1 + np.arange(text.shape[1])
    return Page(name, Columns(headers, columns, lines), title=title.decode("utf-8-sig", "replace"))


def _byte_matrix(content: bytes, start: int) -> np.ndarray | None:
    """The bytes from `start` on, as (position in the line, line), if the lines divide evenly."""
    line_length = content.find(b"\n", start) + 1 - start
    if not 10 < line_length < 300 or (len(content) - start) % line_length != 0:
        return None
    by_line = np.frombuffer(content, np.uint8, offset=start).reshape(-1, line_length)
    # Turned, so that NumPy works along all the lines at once.
    return np.ascontiguousarray(by_line.T)


def _fields(text: np.ndarray) -> list[np.ndarray]:
    """The parts between positions that are blank in every line; none if the text is irregular."""
    ending_length = 2 if text[-2, 0] == ord("\r") else 1
    lowest, highest = text.min(axis=1), text.max(axis=1)
    lines_end_alike = (lowest[-ending_length:] == highest[-ending_length:]).all()
    is_printable = lowest[:-ending_length].min() >= _SPACE and highest.max() <= _LAST_PRINTABLE
    if not lines_end_alike or not is_printable:
        return []
    is_used = highest > _SPACE
    edges = np.flatnonzero(np.diff(is_used, prepend=False))
    return [text[start:stop] for start, stop in edges.reshape(-1, 2)]


def _labels(field: np.ndarray) -> pd.Categorical | None:
    """Short labels. Each is packed into an integer, as those are far quicker to tell apart."""
    if len(field) > _WIDEST_LABEL:
        return None
    shifts = _LETTER_BITS * np.arange(len(field))
    packed = np.zeros(field.shape[1], np.int64)
    for letters, shift in zip(field, shifts, strict=True):
        packed += letters.astype(np.int64) << shift
    codes, distinct = pd.factorize(packed)
    unpacked = ((distinct[:, None] >> shifts) & _LETTER_MASK).astype(np.uint8)
    return pd.Categorical.from_codes(codes, [label.tobytes().decode() for label in unpacked])


def _numbers(field: np.ndarray) -> np.ndarray | None:
    """Right-aligned numbers with the point in one column; a lone point is a missing value."""
    # Bytes below "0" wrap round to large values, so one comparison finds the digits.
    digits = field - _ZERO
    is_digit, is_blank, is_point = digits < 10, field == _SPACE, field == _POINT
    missing = ~is_digit.any(axis=0) & (is_point.sum(axis=0, dtype=np.uint8) == 1)
    point_positions = np.flatnonzero((is_point & ~missing).any(axis=1))
    if len(point_positions) > 1 or not (is_digit | is_blank | is_point).all():
        return None
    has_inner_blank = (~is_blank[:-1] & is_blank[1:]).any(axis=0)
    regular = is_digit[-1] & ~has_inner_blank & is_point[point_positions].all(axis=0)
    if not (regular | missing).all():
        return None

    digits *= is_digit  # blanks count as zeros
    without_point = np.zeros(field.shape[1])
    for digit in np.delete(digits, point_positions, axis=0):
        without_point = without_point * 10 + digit
    n_decimals = len(field) - 1 - point_positions[0] if len(point_positions) else 0
    return np.where(missing, np.nan, without_point / 10.0**n_decimals)
