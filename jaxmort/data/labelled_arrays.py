"""A result's tidy tables as one xarray Dataset."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    import xarray

# These columns are always dimensions. The others become so, in turn, until every row differs.
_AXES = ("population", "sex", "forecast", "model", "origin", "window", "measure", "trajectory")
_ALWAYS = (*_AXES, "year", "age")
_IF_NEEDED = (
    *("cohort", "replicate", "name", "member", "method", "status", "assumption", "shift", "term"),
    *("group", "duration", "first_year", "last_year", "matrix", "row", "column"),
)


def as_dataset(tables: Sequence[pd.DataFrame]) -> "xarray.Dataset":
    """A column that two tables have is taken from the first. Cells that none has are NaN."""
    try:
        import xarray
    except ImportError:
        raise ImportError('This needs xarray. Run: pip install "jaxmort[xarray]"') from None
    dataset = xarray.Dataset()
    for table in (table for table in tables if len(table)):
        if table.columns.name == "path":  # Draws have their keys in the index, and a column a path.
            return table.stack().rename("value").to_xarray().to_dataset()
        part = xarray.Dataset.from_dataframe(_indexed(table))
        part = part.drop_vars([name for name in part.data_vars if name in dataset.variables])
        dataset = dataset.merge(part, join="outer", compat="override")
    return dataset


def _indexed(table: pd.DataFrame) -> pd.DataFrame:
    """A table whose keys do not tell its rows apart has the one dimension "row_number"."""
    table = table.drop(
        columns=[name for name in _ALWAYS if name in table and table[name].isna().all()]
    )
    keys = [name for name in _ALWAYS if name in table]
    for name in (name for name in _IF_NEEDED if name in table):
        if table.duplicated(keys).any() if keys else len(table) > 1:
            keys.append(name)
    plain = table.assign(**{name: _plain(column) for name, column in table.items()})
    is_member = "amount" in table and "members" not in table
    if not keys or is_member or table[keys].isna().any(axis=None) or table.duplicated(keys).any():
        return plain.reset_index(drop=True).rename_axis("row_number")
    return plain.set_index(keys)


def _plain(column: pd.Series) -> pd.Series:
    """In NumPy's types, which every format that xarray writes can hold."""
    if not isinstance(column.dtype, pd.api.extensions.ExtensionDtype):
        return column
    if column.dtype.kind in "iufb":
        return column.astype(float if column.hasnans else column.dtype.numpy_dtype)
    return column.astype(object)
