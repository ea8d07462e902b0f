"""The checks of a set of model life tables, in step 8 of the annex of Li and Gerland (2011)."""

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, muted
from jaxmort.data.labels import parse_sex
from jaxmort.projection.model_table_extension import LEVEL_STEP, family_column
from jaxmort.projection.model_tables import AGES, checked_family, family_rates
from jaxmort.tables.life_tables import life_expectancy

_CELL = ["population", "sex", "e0", "age"]


def model_table_diagnostics(
    tables: pd.DataFrame, reference: str = "CD-West", observed: MortalityData | None = None
) -> pd.DataFrame:
    """Compare each model life table with its neighbours, to see whether the set is regular.

    Args:
        tables: A table of family (or population, or type), sex, e0, age and mx, such as
            `model_life_table` or `extend_model_life_tables` gives.
        reference: The family to compare with: one of `tables`, or else one of the nine.
        observed: Real populations, with the tables' ages. Each year is matched to the level that
            is within 1.25 years of its life expectancy.

    Returns:
        A DataFrame of e0, age and mx, with the logs of each rate's ratio to that of the next lower
        level (log_level_ratio), of male to female (log_sex_ratio), and to the reference
        (log_family_ratio). With `observed`, log_observed_ratio is that to the median of n_observed
        years. A ratio is NaN where there is nothing to compare with. `plot.draw` maps them.

    Examples:
        >>> checked = jm.model_table_diagnostics(jm.model_life_table("CD-East", e0=[70, 72.5, 75]))
        >>> bool(checked.log_level_ratio.max() < 0)
        True
    """
    family = family_column("tables", tables)
    rows = tables.assign(population=tables[family])[[*_CELL, "mx"]]
    rows = rows.assign(
        sex=[parse_sex(str(sex)) for sex in rows["sex"]],
        e0=checks.floats("e0", rows["e0"]),
        mx=checks.floats("mx", rows["mx"]),
    )
    if rows.duplicated(_CELL).any() or not (rows["mx"] > 0).all():
        raise DataError("tables needs one positive mx for each family, sex, e0 and age.")
    logs = np.log(rows.set_index(_CELL)["mx"].sort_index())
    by_sex = logs.unstack("sex").reindex(columns=["female", "male"])
    comparisons = {
        "log_level_ratio": logs.groupby(["population", "sex", "age"]).diff(),
        "log_sex_ratio": _in_each_row(by_sex["male"] - by_sex["female"], logs),
        "log_family_ratio": logs - _in_each_row(_reference(logs, reference), logs),
    }
    if observed is not None:
        seen = _observed(checks.instance("observed", observed, MortalityData, "jm.read"), logs)
        comparisons["log_observed_ratio"] = logs - _in_each_row(np.log(seen["median"]), logs)
        comparisons["n_observed"] = _in_each_row(seen["count"], logs).fillna(0).astype(int)
    return pd.DataFrame({"mx": np.exp(logs), **comparisons}).reset_index()


def _in_each_row(values: pd.Series, logs: pd.Series) -> pd.Series:
    """`values` lack one of the keys."""
    keys = pd.MultiIndex.from_frame(logs.index.to_frame()[list(values.index.names)])
    return pd.Series(values.reindex(keys).to_numpy(), logs.index)


def _reference(logs: pd.Series, name: str) -> pd.Series:
    if checks.label("reference", name) in logs.index.unique("population"):
        return logs.xs(name)
    family, levels = checked_family(name), logs.index.unique("e0")
    by_sex = {
        sex: pd.DataFrame(
            np.log(family_rates(family, sex, levels.to_numpy())).T, levels, AGES.lower
        ).stack()
        for sex in ("female", "male")
    }
    return pd.concat(by_sex).rename_axis(_CELL[1:])


def _observed(data: MortalityData, logs: pd.Series) -> pd.DataFrame:
    """The median rate, and the number of years, by sex, level and age."""
    ages, levels = set(logs.index.unique("age")), np.sort(logs.index.unique("e0"))
    if not all(ages >= set(series.ages.bounds) for series in data):
        raise DataError("observed has other ages than the tables. Use group_ages to match them.")
    with muted():
        years = life_expectancy(data).dropna(subset="ex")
    nearest = levels[np.abs(years["ex"].to_numpy()[:, None] - levels).argmin(axis=1)]
    years = years.assign(e0=nearest)[np.abs(years["ex"] - nearest) <= LEVEL_STEP / 2]
    closed = data.frame[np.isfinite(data.frame["age_width"].astype(float))]
    cells = closed.merge(years[["population", "sex", "year", "e0"]]).astype({"sex": str})
    seen = cells.groupby(_CELL[1:])["rate"].agg(["median", "count"])
    return seen[seen["median"] > 0]
