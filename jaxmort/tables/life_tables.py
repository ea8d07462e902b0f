"""Period and cohort life tables, and life expectancy, from any source of rates."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from jaxmort.core.levels import normal_quantile
from jaxmort.core.life_table_columns import life_columns
from jaxmort.core.status import NOT_PLAUSIBLE, OK, report
from jaxmort.data import checks
from jaxmort.data.tidy_tables import KEY_COLUMNS, Columns, tidy
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.lives.survival import LifeTable
from jaxmort.tables.lexis_rows import check_ages, check_years
from jaxmort.tables.rate_sources import RateSource
from jaxmort.tables.sampling_error import chiang_se, delta_se, interval_doubts
from jaxmort.tables.table_requests import TableRequest, table_requests


def life_expectancy(
    source: RateSource,
    age: int | Iterable[int] | None = None,
    kind: str | None = None,
    years: int | Iterable[int] | None = None,
    rule: str | None = None,
    *,
    level: float | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """The years of life left at an age.

    Args:
        source: Data, a fit, a forecast or a projection.
        age: One age, or several. Default: the youngest that any series has.
        kind: "period", or "cohort" for those who are `age` at the start of each year. A fit or a
            forecast follows them as far as it needs. Default: "period".
        years: The years wanted. Default: all.
        rule: How rates become a life table: "un", "coale-demeny" or "constant". Default: the
            model's, which is "un" for data.
        level: The coverage of an interval for chance in the deaths, such as 0.95. It adds ex_se,
            ex_lower, ex_upper and plausible. For data, `smooth` and `topals`. Default: none.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A DataFrame of year, age, ex, status and notes. That of a fit or a forecast also has its
        `plausible`.

    Examples:
        >>> jm.life_expectancy(jm.example(), age=65, years=[2012]).ex.round(1).tolist()
        [20.1, 17.4]
    """
    requests, refused = table_requests(source, age, kind, years, rule, level, at_one_age=True)
    schedules = [request.schedules for request in requests]
    results = life_columns(schedules, whole=level is not None, executor=executor)
    by_series, reports = [], []
    for request, result in zip(requests, results, strict=True):
        grids = {"ex": result}
        if level is not None:
            table = LifeTable(*result)
            request, interval = _with_interval(request, table, level)
            grids = {"ex": np.asarray(table.ex), **interval}
        reports.append(request.report)
        columns = {
            "year": request.rows.year,
            "age": request.rows.age,
            **{name: grid[request.rows.start, request.column] for name, grid in grids.items()},
            "status": request.status,
            "notes": request.notes,
            **request.verdict,
        }
        by_series.append((request.series.key, columns))
    report([*reports, *refused])
    return tidy(by_series)


def life_table(
    source: RateSource,
    rule: str | None = None,
    *,
    kind: str | None = None,
    age: int | Iterable[int] | None = None,
    years: int | Iterable[int] | None = None,
    radix: float = 100_000,
    level: float | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Whole life tables.

    Args:
        source: Data, a fit, a forecast or a projection.
        rule: How rates become a life table: "un", "coale-demeny" or "constant". Default: the
            model's, which is "un" for data.
        kind: "period", or "cohort" for those who are `age` at the start of each year. A fit or a
            forecast follows them as far as it needs. Default: "period".
        age: The age to start from. Default: the youngest. With several, each has its own tables,
            told apart by the column start_age.
        years: The years wanted. Default: all.
        radix: How many are alive at that age.
        level: The coverage of an interval for chance in the deaths, such as 0.95. It adds ex_se,
            ex_lower, ex_upper and plausible. For data, `smooth` and `topals`. Default: none.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A DataFrame of year, age, mx, ax, qx, lx, dx, Lx, Tx, ex, status and notes. A cohort's rows
        all carry its first year, and also have calendar_year and birth_year.

    Examples:
        >>> jm.life_table(jm.example(), years=[2012]).query("age == 80").lx.round().tolist()
        [65621.0, 52903.0]
    """
    radix = checks.number("radix", radix, 0, 1e15)
    starts = None if age is None else check_ages(age)
    if starts and len(starts) > 1:
        wanted = None if years is None else list(check_years(years) or ())
        of_age = partial(
            life_table, source, rule, kind=kind, years=wanted, radix=radix, level=level
        )
        tables = (of_age(age=start, executor=executor).assign(start_age=start) for start in starts)
        return pd.concat(tables).sort_values(KEY_COLUMNS, kind="stable", ignore_index=True)
    requests, refused = table_requests(source, starts, kind, years, rule, level)
    schedules = [request.schedules for request in requests]
    stacks = life_columns(schedules, whole=True, executor=executor)
    by_series, reports = [], []
    for request, stack in zip(requests, stacks, strict=True):
        start = request.schedules.start
        table = {"mx": request.schedules.rates[start:], **table_columns(stack[:, start:], radix)}
        if level is not None:
            request, interval = _with_interval(request, LifeTable(*stack), level)
            table |= {name: grid[start:] for name, grid in interval.items()}
        reports.append(request.report)
        columns = {
            "year": request.rows.year[:, None],
            "age": request.schedules.ages.lower[start:],
            **{name: grid.T for name, grid in table.items()},
            "status": request.status[:, None],
            "notes": request.notes[:, None],
            **{name: np.asarray(value)[..., None] for name, value in request.verdict.items()},
            **_cohort_columns(request, kind),
        }
        by_series.append((request.series.key, columns))
    report([*reports, *refused])
    return tidy(by_series)


def _with_interval(
    request: TableRequest, table: LifeTable, level: float
) -> tuple[TableRequest, dict[str, np.ndarray]]:
    """The interval's grids, and the request with each row marked if its interval cannot hold."""
    assert request.counts is not None
    ages, (deaths, exposure) = request.schedules.ages, request.counts
    if request.error_root is None:
        se = chiang_se(table, ages, deaths)
    else:
        se = delta_se(table, ages, request.error_root())
    reach, start = normal_quantile(level) * se, request.schedules.start
    is_curve = request.error_root is not None
    of_columns = interval_doubts(
        deaths, exposure, np.asarray(table.lx[-1]), 2 * reach[start], is_curve
    )
    is_ok = request.status == OK
    doubts = [of_columns[at] if ok else None for at, ok in zip(request.column, is_ok, strict=True)]
    notes = [
        "; ".join(filter(None, (doubt and doubt.note.text, text)))
        for doubt, text in zip(doubts, request.notes, strict=True)
    ]
    is_plausible = np.array([NOT_PLAUSIBLE not in text for text in notes]) & is_ok
    marked = request._replace(
        notes=np.array(notes, dtype=object),
        report=request.report._replace(
            doubt=request.report.doubt or next(filter(None, doubts), None)
        ),
        verdict={"plausible": is_plausible},
    )
    ex = np.asarray(table.ex)
    return marked, {"ex_se": se, "ex_lower": np.maximum(ex - reach, 0), "ex_upper": ex + reach}


def _cohort_columns(request: TableRequest, kind: str | None) -> Columns:
    """The year in which a cohort starts each age group, and its year less its age."""
    ages = request.schedules.ages.lower[request.schedules.start :]
    if request.series.kind == "cohort":
        born = request.rows.year[:, None]
    elif kind == "cohort":
        born = (request.rows.year - request.rows.age)[:, None]
    else:
        return {}
    return {"calendar_year": born + ages, "birth_year": born}


def table_columns(stacked: np.ndarray, radix: float) -> dict[str, np.ndarray]:
    """The kernel's columns by name, scaled so that `radix` people enter the first row."""
    table = dict(zip(LifeTable._fields, stacked, strict=True))
    return table | {name: table[name] * radix for name in ("lx", "dx", "Lx", "Tx")}
