"""Period and cohort life tables, and life expectancy, from any source of rates."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.lexis_rows import (
    LexisRows,
    check_ages,
    check_years,
    lexis_rows,
    years_within,
)
from jaxmort.analysis.surfaces import RateSurface, surfaces
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.data.tables import tidy
from jaxmort.kernels.survival import RULES, LifeTable
from jaxmort.models.columns import Schedules, life_columns
from jaxmort.models.fitting import Caution, Refusal, report
from jaxmort.models.result import OK

_OUTLIVES = "the cohort outlives the data; forecast first"
_GAPS = Caution("some life tables lack a rate, and are NaN at and below it; see their status")


class _Request(NamedTuple):
    """One series' rows, and which column of the schedules each reads."""

    series: Series
    rows: LexisRows
    schedules: Schedules
    column: np.ndarray
    status: np.ndarray
    notes: np.ndarray


def life_expectancy(
    source: Any,
    age: int | Iterable[int] = 0,
    kind: str = "period",
    years: int | Iterable[int] | None = None,
    rule: str | None = None,
    *,
    executor: Any = None,
) -> pd.DataFrame:
    """year, age, ex, status, notes, from data, a fit, a forecast or a projection.

    A "cohort" is `age` at the start of `year`, and a fit or forecast follows it as far as it needs.
    `rule` is "un", "coale-demeny" or "constant"; None takes the model's, which is "un" for data.
    """
    requests = _requests(source, check_ages(age), kind, years, rule)
    columns = life_columns([one.schedules for one in requests], whole=False, executor=executor)
    return tidy(
        (
            one.series.key,
            {"year": one.rows.year, "age": one.rows.age, "ex": ex[one.rows.start, one.column]}
            | {"status": one.status, "notes": one.notes},
        )
        for one, ex in zip(requests, columns, strict=True)
    )


def life_table(
    source: Any,
    rule: str | None = None,
    *,
    kind: str = "period",
    age: int | None = None,
    years: int | Iterable[int] | None = None,
    radix: float = 100_000,
    executor: Any = None,
) -> pd.DataFrame:
    """year, age, mx, ax, qx, lx, dx, Lx, Tx, ex, status, notes, from `age` (default: the first).

    The other arguments are those of `life_expectancy`. A cohort's rows all carry its first year.
    """
    radix = checks.number("radix", radix, 0, 1e15)
    starts = None if age is None else (checks.whole("age", age, 0, 150),)
    requests = _requests(source, starts, kind, years, rule)
    columns = life_columns([one.schedules for one in requests], whole=True, executor=executor)
    parts = []
    for one, stacked in zip(requests, columns, strict=True):
        start = int(one.rows.start[0])
        table = {"mx": one.schedules.rates[start:], **table_columns(stacked[:, start:], radix)}
        labels = {"year": one.rows.year[:, None], "age": one.schedules.ages.lower[start:]}
        texts = {"status": one.status[:, None], "notes": one.notes[:, None]}
        parts.append((one.series.key, labels | {name: x.T for name, x in table.items()} | texts))
    return tidy(parts)


def table_columns(stacked: np.ndarray, radix: float) -> dict[str, np.ndarray]:
    """The kernel's columns by name, scaled so that `radix` people enter the first row."""
    table = dict(zip(LifeTable._fields, stacked, strict=True))
    return table | {name: table[name] * radix for name in ("lx", "dx", "Lx", "Tx")}


def _requests(source: Any, starts: Any, kind: str, years: Any, rule: str | None) -> list[_Request]:
    checks.choice("kind", kind, ("period", "cohort"))
    checks.choice("rule", rule, (None, *RULES))
    asked, requests = check_years(years), []
    outcomes: list[tuple[str, str, set[str]]] = []
    for series, make in surfaces(source):
        try:
            request = _request(series, make(), starts, kind, asked, rule)
        except DataError as error:
            outcomes.append((series.name, Refusal(error), set()))
            continue
        notes = set(request.notes) | ({_GAPS} if (request.status != OK).any() else set())
        outcomes.append((series.name, OK, notes))
        requests.append(request)
    report(outcomes)
    return requests


def _request(
    series: Series, surface: RateSurface, starts: Any, kind: str, asked: Any, rule: str | None
) -> _Request:
    ages, timeline = surface.ages, surface.timeline
    kind = "period" if surface.by_cohort else kind
    years = surface.years if asked is None else years_within(asked, timeline, surface.open_ended)
    rows = lexis_rows(ages, timeline, starts or ages.bounds[:1], years, kind)
    outlives = (rows.step[:, -1] >= len(timeline)) & (not surface.open_ended)
    if outlives.all():
        raise DataError(_OUTLIVES)
    if asked is None:
        rows, outlives = rows.part(~outlives), outlives[~outlives]
    grid = surface.rates(int(rows.step.max()) + 1)
    if kind == "period":
        steps, column = np.unique(rows.step[:, 0], return_inverse=True)
        rates = grid[:, steps]
    else:
        rates, column = np.take_along_axis(grid, rows.step.T, axis=1), np.arange(len(rows.year))
    status = np.full(len(column), OK, dtype=object)
    missing = np.isnan(rates)
    oldest = np.where(missing.any(axis=0), len(ages) - 1 - missing[::-1].argmax(axis=0), -1)[column]
    for row in np.flatnonzero(oldest >= rows.start):
        where = "this year" if missing[:, column[row]].all() else f"age {ages.label(oldest[row])}"
        status[row] = _OUTLIVES if outlives[row] else f"no usable rate for {where}"
    notes = surface.notes[np.minimum(rows.step[:, -1], len(surface.notes) - 1)]
    schedules = Schedules(rates, ages, series.sex, rule or surface.rule, int(rows.start[0]))
    return _Request(series, rows, schedules, column, status, notes)
