"""The fast way through delimited text in which every row is whole, by Arrow's parser.

Anything irregular gives None, and the general reader then takes the rows and names their faults.
"""

from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv

from jaxmort.reading.cells import Column

# The general reader is as quick on less.
_LEAST_LENGTH = 20_000


def regular_columns(text: str, n_above: int, delimiter: str, width: int) -> list[Column] | None:
    """The cells below the first lines, as text: a code such as 007 must keep its zeros."""
    if len(text) < _LEAST_LENGTH or delimiter == " " or f'{delimiter} "' in text:
        return None
    content, names = text.encode(errors="surrogatepass"), list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.py_buffer(content),
            csv.ReadOptions(
                use_threads=False, block_size=2**24, skip_rows=n_above, column_names=names
            ),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return None
    n_lines = content.count(b"\n") + (not content.endswith(b"\n"))
    if not len(table) or len(table) != n_lines - n_above or _has_captions(table.columns):
        return None
    return [pd.arrays.ArrowExtensionArray(column) for column in table.columns]


def _has_captions(columns: list[pa.ChunkedArray]) -> bool:
    """Whether any row has under two cells that are filled."""

    def is_filled(column: pa.ChunkedArray) -> np.ndarray:
        return compute.binary_length(compute.utf8_trim_whitespace(column)).to_numpy() > 0

    return not is_filled(columns[-1]).all() and sum(map(is_filled, columns), np.int64(0)).min() < 2


def plain_floats(cells: Column) -> np.ndarray | None:
    """Such a column's numbers, if all are written with at most a point. Empty cells are NaN."""
    if not isinstance(cells, pd.arrays.ArrowExtensionArray):
        return None
    texts = cells.__arrow_array__()
    with suppress(pa.ArrowInvalid):
        return np.array(compute.cast(texts, pa.float64()).to_numpy())
    with suppress(pa.ArrowInvalid):
        filled = compute.if_else(compute.equal(texts, ""), None, texts)
        return np.array(compute.cast(filled, pa.float64()).to_numpy())
    return None
