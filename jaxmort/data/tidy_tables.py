"""Tidy tables keyed by population and sex, and the text that results print."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data.errors import DataError, suggest
from jaxmort.data.labelled_arrays import as_dataset

if TYPE_CHECKING:
    import xarray

Columns = Mapping[str, ArrayLike]
Row = Mapping[str, str | float | None]
Key = tuple[str, str]
KEY_COLUMNS = ["population", "sex"]


def tidy(by_series: Iterable[tuple[Key, Columns]], empty: Sequence[str] = ()) -> pd.DataFrame:
    """Stack each series' columns, broadcast against one another and flattened, under its key.

    `empty` names the columns of a table that no series contributes to.
    """
    keys, sizes, pieces = [], [], []
    for key, columns in by_series:
        arrays = list(map(_as_array, columns.values()))
        if any(array.shape != arrays[0].shape for array in arrays):
            arrays = list(np.broadcast_arrays(*arrays))
        keys.append(key)
        sizes.append(arrays[0].size)
        pieces.append(dict(zip(columns, arrays, strict=True)))
    if not keys:
        return pd.DataFrame(columns=[*KEY_COLUMNS, *empty])
    series_of_row = np.repeat(np.arange(len(keys)), sizes)
    labels = zip(KEY_COLUMNS, zip(*keys, strict=True), strict=True)
    table = {name: _texts(texts).take(series_of_row) for name, texts in labels}
    for name in dict.fromkeys(name for piece in pieces for name in piece):
        stacked = [
            piece[name] if name in piece else np.full(size, np.nan)
            for piece, size in zip(pieces, sizes, strict=True)
        ]
        table[name] = np.concatenate(stacked, axis=None)
    return pd.DataFrame(table, copy=False)


@lru_cache(maxsize=32)
def _texts(labels: tuple[str, ...]) -> pd.api.extensions.ExtensionArray:
    """In pandas' own type for text. A result's tables all have the same keys."""
    return pd.Series(labels).array


def _as_array(values: ArrayLike) -> np.ndarray:
    return np.array(values, dtype=object) if isinstance(values, str) else np.asarray(values)


def by_year_and_age(
    years: np.ndarray, ages: np.ndarray, **grids: np.ndarray
) -> dict[str, np.ndarray]:
    """Columns for (age, year) grids, in the order of year and then age."""
    return {"year": years[:, None], "age": ages} | {name: grid.T for name, grid in grids.items()}


def one_row_each(rows: Iterable[tuple[Key, Row]]) -> pd.DataFrame:
    """A row per series, with notes last. Whole numbers stay whole where some series lack them."""
    records = [{"population": population, "sex": sex, **row} for (population, sex), row in rows]
    names = dict.fromkeys(name for record in records for name in record)
    in_order = sorted(names, key=lambda name: name == "notes")
    columns = {name: column_of([record.get(name) for record in records]) for name in in_order}
    return pd.DataFrame(columns, copy=False)


def column_of(values: Sequence[object]) -> object:
    """One column of such a table, from values that are None where a series lacks them."""
    kinds = set(map(type, values))
    if kinds in ({int}, {float}, {bool}):  # pandas is slow to find that out.
        return np.array(values)
    if type(None) in kinds and kinds <= {type(None), int, bool}:
        return pd.array(values, "boolean" if bool in kinds else "Int64")
    return [np.nan if value is None else value for value in values]


def of_series(table: pd.DataFrame, keys: Iterable[Key]) -> pd.DataFrame:
    """The rows of these series."""
    return table[pd.MultiIndex.from_frame(table[KEY_COLUMNS]).isin(list(keys))].reset_index(
        drop=True
    )


class Printable:
    """A result that prints as a title and the head of one table, in a terminal or a notebook."""

    # The tables that hold its numbers.
    _TABLES: ClassVar[tuple[str, ...]] = ("frame",)

    def to_xarray(self, table: str | None = None) -> "xarray.Dataset":
        """The result as labelled arrays, with dimensions such as population, sex, year and age.

        Args:
            table: The name of one of its tables. Default: those that hold its main numbers.

        Returns:
            An `xarray.Dataset`, with a variable for each column. It needs the extra `xarray`.

        Examples:
            >>> jm.example().to_xarray().rate.dims
            ('population', 'sex', 'year', 'age')
        """
        if table is None:
            return as_dataset([getattr(self, name) for name in self._TABLES])
        if isinstance(table, str) and isinstance(found := getattr(self, table, None), pd.DataFrame):
            return as_dataset([found])
        raise DataError(f"There is no table {table!r}. {suggest(str(table), self._TABLES)}")

    def _title(self) -> str:
        raise NotImplementedError

    def _preview(self) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        table = self._preview().to_string(
            index=False, max_rows=10, max_cols=10, max_colwidth=50, float_format="{:.6g}".format
        )
        return f"{self._title()}\n{table}"

    def _repr_html_(self) -> str:
        from html import escape

        table = self._preview().to_html(index=False, max_rows=20, float_format="{:.6g}".format)
        return f"<p><strong>{escape(self._title())}</strong></p>{table}"
