"""How unequal the lengths of lives are."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxmort.core.life_table_columns import groups_of
from jaxmort.core.status import report
from jaxmort.data.tidy_tables import tidy
from jaxmort.engine.side_by_side import by_kind, side_by_side
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.lives import lifespans
from jaxmort.tables.lexis_rows import check_ages
from jaxmort.tables.rate_sources import RateSource
from jaxmort.tables.table_requests import table_requests


def inequality(
    source: RateSource,
    age: int | Iterable[int] = 0,
    kind: str = "period",
    years: int | Iterable[int] | None = None,
    rule: str | None = None,
    *,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """How much the years of life left at an age vary from one person to another.

    Args:
        source: Data, a fit, a forecast or a projection.
        age: One age, or several.
        kind: "period", or "cohort" for those who are `age` at the start of each year.
        years: The years wanted. Default: all.
        rule: How rates become a life table, as in `life_table`.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A DataFrame of year, age, ex, e_dagger (the years that a death loses, on average), entropy
        (e_dagger / ex), gini, sd (in years), status and notes.

    Examples:
        >>> jm.inequality(jm.example(), years=[2012]).e_dagger.round(1).tolist()
        [9.7, 10.3]
    """
    requests, refused = table_requests(source, check_ages(age), kind, years, rule)
    report([*(request.report for request in requests), *refused])
    # Each starting age of each series is a batch.
    batches = [(request, start) for request in requests for start in np.unique(request.rows.start)]
    kinds = [
        (one.schedules.ages, one.series.sex, one.schedules.rule, start) for one, start in batches
    ]

    def run(position: int, rates: np.ndarray) -> lifespans.Inequality:
        ages, sex, rule, start = kinds[position]
        shared = groups_of(ages, sex, rule), start
        return side_by_side(lifespans.inequality, (rates,), shared, executor, 256)

    rates = [one.schedules.rates[:, one.column[one.rows.start == start]] for one, start in batches]
    outputs, by_series = iter(by_kind(kinds, rates, run)), []
    for request in requests:
        values = np.empty((len(lifespans.Inequality._fields), len(request.column)))
        for start in np.unique(request.rows.start):
            values[:, request.rows.start == start] = next(outputs)
        columns = {
            "year": request.rows.year,
            "age": request.rows.age,
            **dict(zip(lifespans.Inequality._fields, values, strict=True)),
            "status": request.status,
            "notes": request.notes,
            **request.verdict,
        }
        by_series.append((request.series.key, columns))
    return tidy(by_series)
