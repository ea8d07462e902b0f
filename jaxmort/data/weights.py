"""Cell weights, from the forms in which users give them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series


def weigh(series: Series, weights: Any, excluded_years: tuple[int, ...]) -> Series:
    """The series with these weights multiplied into any that it has."""
    shape = (len(series.ages), len(series.years))
    if isinstance(weights, pd.DataFrame) and "weight" in weights:
        weights = _from_table(series, weights)
    elif callable(weights):
        weights = weights(series.ages.lower[:, None], series.years.first[None, :])
    grid = checks.floats("weights", 1.0 if weights is None else weights)
    if grid.ndim not in (0, 2) or any(
        have not in (1, need) for have, need in zip(grid.shape, shape, strict=False)
    ):
        raise DataError(
            f"weights has shape {grid.shape}, but {series.name} has {shape[0]} ages by {shape[1]} "
            "years. Match that, or give a table with year, age and weight columns."
        )
    if not (np.isfinite(grid) & (grid >= 0)).all():
        raise DataError("weights must be finite and not negative; use 0 to leave a cell out.")
    grid = np.broadcast_to(grid, shape).copy()
    begin = series.years.first
    for year in excluded_years:
        grid[:, (begin <= year) & (year < begin + np.array(series.years.widths))] = 0
    return replace(series, weight=grid if series.weight is None else grid * series.weight)


def _from_table(series: Series, table: pd.DataFrame) -> np.ndarray:
    for name, value in zip(("population", "sex"), series.key, strict=True):
        if name in table:
            table = table[table[name] == value]
    keys = [name for name in ("age", "year") if name in table]
    if not keys or table.duplicated(keys).any():
        raise DataError("A table of weights needs year or age columns, with each cell listed once.")
    axes = [series.ages.lower, series.years.first]
    cells = pd.MultiIndex.from_product(axes, names=["age", "year"]).to_frame(index=False)
    merged = cells.merge(table[[*keys, "weight"]], how="left", on=keys, indicator=True)
    grid = merged["weight"].astype(float).where(merged["_merge"] == "both", 1.0)
    return grid.to_numpy().reshape(len(series.ages), len(series.years))
