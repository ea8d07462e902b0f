"""The charts by which Li and Gerland (2011) check model life tables."""

import numpy as np
import pandas as pd

from jaxmort.reporting.charts.panel import AGE, RATE, Panel
from jaxmort.reporting.charts.table_charts import evenly_spread, heat_of_grid, lines_by

_LEVEL = "Life expectancy at birth"
_RATIOS = {
    "log_level_ratio": "Against the next lower level",
    "log_sex_ratio": "Male against female",
    "log_family_ratio": "Against the reference family",
    "log_observed_ratio": "Against observed populations",
}


def of_model_tables(rows: pd.DataFrame) -> list[Panel]:
    """One family and sex: its profiles, trends and surface, and a map of each ratio that it has."""
    by_level = lines_by(
        rows, "e0", evenly_spread(rows["e0"], 4), x="age", y="mx", label="e0 = {:g}"
    )
    ages = evenly_spread(rows["age"][rows["age"] <= 90], 4)
    by_age = lines_by(rows, "age", ages, x="e0", y="mx", label="Age {}")
    panels = [
        Panel("Death rates by age", AGE, RATE, by_level, log_y=True),
        Panel("Death rates by level", _LEVEL, RATE, by_age, log_y=True),
    ]
    titles = {"log10": "Death rates", **_RATIOS}
    rows = rows.assign(log10=np.log10(rows["mx"]))
    for column in (name for name in titles if name in rows and rows[name].abs().max() > 1e-9):
        grid, is_ratio = rows.pivot(index="age", columns="e0", values=column), column in _RATIOS
        cells = grid.columns.to_numpy(), grid.index.to_numpy(), grid.to_numpy()
        heat = heat_of_grid(*cells, "log ratio" if is_ratio else "log10 rate", diverging=is_ratio)
        panels.append(Panel(titles[column], _LEVEL, AGE, heat=heat))
    return panels
