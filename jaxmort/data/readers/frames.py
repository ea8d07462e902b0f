"""A table from a DataFrame."""

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError
from jaxmort.data.readers.cells import Table, cell_text
from jaxmort.data.readers.headers import ends_in_run_of_ages, roles, year_columns


def from_frame_cells(name: str, frame: pd.DataFrame) -> Table:
    """A DataFrame's columns, and its index where that holds labels."""
    if _index_holds_labels(frame):
        frame = frame.reset_index(
            names=[level or "" for level in frame.index.names], allow_duplicates=True
        )
    if frame.empty:
        raise DataError(f"{name} has no rows.")
    columns = [cells_of(column) for _, column in frame.items()]
    return Table(name, _headers(frame), columns, np.arange(len(frame)), row_word="row")


def _index_holds_labels(frame: pd.DataFrame) -> bool:
    if set(frame.index.names) & set(frame.columns):
        return False
    if any(frame.index.names):
        return True
    # A matrix with no column of labels has its ages, or its years, in the index.
    headers = _headers(frame)
    if len(year_columns(headers)) < 2 and not ends_in_run_of_ages(headers):
        return False
    return not roles(headers, {}).keys() & {"age", "year", "population"}


def _headers(frame: pd.DataFrame) -> list[str]:
    """The levels of a heading such as ("deaths", "male") are joined."""
    levels = (heading if isinstance(heading, tuple) else (heading,) for heading in frame.columns)
    return [" ".join(map(cell_text, parts)).strip() for parts in levels]


def cells_of(column: pd.Series) -> np.ndarray:
    """A column as floats, or else as objects."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy(object)
