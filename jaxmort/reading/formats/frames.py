"""The cells of a DataFrame."""

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxmort.data.errors import DataError
from jaxmort.reading.cells import Column, cell_text
from jaxmort.reading.formats.page import Columns, Page


def frame_page(name: str, frame: pd.DataFrame, *, first_row: int | None = 0) -> Page:
    """A DataFrame's columns. An index that has a name is one of them.

    Messages count rows from `first_row`. With None they go by the index, which is then no column.
    """
    lines, row_names = np.arange(len(frame)) + (first_row or 0), []
    if first_row is None:
        lines = frame.index.to_numpy()
    elif not any(frame.index.names):
        row_names = [_cells(level) for _, level in frame.index.to_frame().items()]
    elif not set(frame.index.names) & set(frame.columns):
        names = [level or "" for level in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    if frame.empty:
        raise DataError(f"{name} has no rows.")
    # The levels of a heading such as ("deaths", "male") are joined.
    levels = (heading if isinstance(heading, tuple) else (heading,) for heading in frame.columns)
    headers = [" ".join(map(cell_text, words)).strip() for words in levels]
    cells: list[Column] = [_cells(column) for _, column in frame.items()]
    return Page(name, Columns(headers, cells, lines, row_names), "row")


def _cells(column: pd.Series) -> Column:
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.hasnans:
        codes, used = pd.factorize(column)
        return pd.Categorical.from_codes(codes, np.asarray(used))
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    # A million dates or texts would otherwise each become an object.
    if column.dtype.kind == "M":
        codes, days = pd.factorize(column, use_na_sentinel=False)
        return pd.Categorical.from_codes(codes, list(map(cell_text, days)))
    if isinstance(column.dtype, pd.StringDtype) and column.dtype.storage == "pyarrow":
        return pd.arrays.ArrowExtensionArray(pa.array(column.fillna("")))
    return column.to_numpy(object)
