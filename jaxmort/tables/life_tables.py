"""Period and cohort life tables, and life expectancy, from any source of rates."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.core.life_table_columns import Schedules, life_columns
from jaxmort.core.status import OK, Failure, SeriesReport, report
from jaxmort.core.thin_data import FEW_DEATHS
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.notes import caution
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Columns, tidy
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.lives.survival import LifeTable
from jaxmort.life_table_rules import RULES
from jaxmort.tables.lexis_rows import LexisRows, check_ages, check_years, lexis_rows, years_within
from jaxmort.tables.rate_sources import RateSource, RateSurface, surfaces

_OUTLIVES = "the cohort outlives the data; forecast first"
_GAPS = caution("some years lack a rate, and are NaN at and below its age; see their rows' status")


class _Asked(NamedTuple):
    """The user's choices. None takes the first age, the default years, or the source's rule."""

    starts: tuple[int, ...] | None
    kind: str
    years: tuple[int, ...] | None
    rule: str | None


class _Request(NamedTuple):
    """One series' rows, with the column of the schedules that each reads, and its texts.

    `verdict` is the column `plausible`, which only a model's tables have.
    """

    series: Series
    rows: LexisRows
    schedules: Schedules
    column: np.ndarray
    status: np.ndarray
    notes: np.ndarray
    report: SeriesReport
    verdict: Columns


def life_expectancy(
    source: RateSource,
    age: int | Iterable[int] = 0,
    kind: str = "period",
    years: int | Iterable[int] | None = None,
    rule: str | None = None,
    *,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """The years of life left at an age.

    Args:
        source: Data, a fit, a forecast or a projection.
        age: One age, or several.
        kind: "period", or "cohort" for those who are `age` at the start of each year. A fit or a
            forecast follows them as far as it needs.
        years: The years wanted. Default: all.
        rule: How rates become a life table: "un", "coale-demeny" or "constant". Default: the
            model's, which is "un" for data.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A DataFrame of year, age, ex, status and notes. That of a fit or a forecast also has its
        `plausible`.

    Examples:
        >>> jm.life_expectancy(jm.example(), age=65, years=[2012]).ex.round(1).tolist()
        [20.1, 17.4]
    """
    requests = _requests(source, check_ages(age), kind, years, rule)
    schedules = [request.schedules for request in requests]
    expectancies = life_columns(schedules, whole=False, executor=executor)
    by_series = []
    for request, ex in zip(requests, expectancies, strict=True):
        columns = {
            "year": request.rows.year,
            "age": request.rows.age,
            "ex": ex[request.rows.start, request.column],
            "status": request.status,
            "notes": request.notes,
            **request.verdict,
        }
        by_series.append((request.series.key, columns))
    return tidy(by_series)


def life_table(
    source: RateSource,
    rule: str | None = None,
    *,
    kind: str = "period",
    age: int | None = None,
    years: int | Iterable[int] | None = None,
    radix: float = 100_000,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Whole life tables.

    Args:
        source: Data, a fit, a forecast or a projection.
        rule: How rates become a life table: "un", "coale-demeny" or "constant". Default: the
            model's, which is "un" for data.
        kind: "period", or "cohort" for those who are `age` at the start of each year. A fit or a
            forecast follows them as far as it needs.
        age: The age to start from. Default: the first.
        years: The years wanted. Default: all.
        radix: How many are alive at that age.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A DataFrame of year, age, mx, ax, qx, lx, dx, Lx, Tx, ex, status and notes. A cohort's rows
        all carry its first year, and also have calendar_year and birth_year.

    Examples:
        >>> jm.life_table(jm.example(), years=[2012]).query("age == 80").lx.round().tolist()
        [65621.0, 52903.0]
    """
    radix = checks.number("radix", radix, 0, 1e15)
    starts = None if age is None else (checks.whole("age", age, 0, 150),)
    requests = _requests(source, starts, kind, years, rule)
    schedules = [request.schedules for request in requests]
    stacks = life_columns(schedules, whole=True, executor=executor)
    by_series = []
    for request, stack in zip(requests, stacks, strict=True):
        start = request.schedules.start
        table = {"mx": request.schedules.rates[start:], **table_columns(stack[:, start:], radix)}
        columns = {
            "year": request.rows.year[:, None],
            "age": request.schedules.ages.lower[start:],
            **{name: grid.T for name, grid in table.items()},
            "status": request.status[:, None],
            "notes": request.notes[:, None],
            **request.verdict,
            **_cohort_columns(request, kind),
        }
        by_series.append((request.series.key, columns))
    return tidy(by_series)


def _cohort_columns(request: _Request, kind: str) -> Columns:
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


def _requests(
    source: RateSource,
    starts: tuple[int, ...] | None,
    kind: str,
    years: int | Iterable[int] | None,
    rule: str | None,
) -> list[_Request]:
    asked = _Asked(
        starts,
        kind=checks.choice("kind", kind, ("period", "cohort")),
        rule=checks.choice("rule", rule, (None, *RULES)),
        years=check_years(years),
    )
    requests, reports = [], []
    for series, make_surface in surfaces(source):
        try:
            request = _request(series, make_surface(), asked)
        except DataError as error:
            reports.append(SeriesReport(series.name, Failure.bad_input(error)))
        else:
            reports.append(request.report)
            requests.append(request)
    report(reports)
    return requests


def _request(series: Series, surface: RateSurface, asked: _Asked) -> _Request:
    ages, timeline, years = surface.ages, surface.timeline, surface.years
    kind = "period" if surface.by_cohort else asked.kind
    if asked.years is not None:
        years = years_within(asked.years, timeline, surface.open_ended)
    rows = lexis_rows(ages, timeline, asked.starts or ages.bounds[:1], years, kind)
    outlives = (rows.step[:, -1] >= len(timeline)) & (not surface.open_ended)
    if outlives.all():
        raise DataError(_OUTLIVES)
    if asked.years is None:
        rows, outlives = rows.subset(~outlives), outlives[~outlives]
    n_steps = int(rows.step.max()) + 1
    grid = surface.rates(n_steps)
    if kind == "period":
        steps, column = np.unique(rows.step[:, 0], return_inverse=True)
        rates = grid[:, steps]
    else:
        rates, column = np.take_along_axis(grid, rows.step.T, axis=1), np.arange(len(rows.year))
    schedules = Schedules(rates, ages, series.sex, asked.rule or surface.rule, int(rows.start[0]))
    status = _row_statuses(schedules, rows, column, outlives)
    note_of_row = np.minimum(rows.step[:, -1], len(surface.notes) - 1)
    doubt = None if surface.doubt is None else surface.doubt(n_steps)
    texts = [note.text for note in surface.notes]
    # A cohort's table takes few deaths from each year, and is not judged by the years' totals.
    thin = [None if kind == "cohort" and why is FEW_DEATHS else why for why in surface.thin]
    for position, why in enumerate(thin or [doubt] * len(texts)):
        if why is not None:
            texts[position] = "; ".join(filter(None, (why.note.text, texts[position])))
    if thin:
        doubt = next(filter(None, map(thin.__getitem__, np.unique(note_of_row))), None)
    cautions = [note for note in map(surface.notes.__getitem__, set(note_of_row)) if note.warns]
    if (status != OK).any():
        cautions.append(_GAPS)
    return _Request(
        series,
        rows,
        schedules,
        column,
        status,
        notes=np.array(texts, dtype=object)[note_of_row],
        report=SeriesReport(series.name, None, cautions, doubt),
        verdict={} if surface.doubt is None else {"plausible": doubt is None},
    )


def _row_statuses(
    schedules: Schedules, rows: LexisRows, column: np.ndarray, outlives: np.ndarray
) -> np.ndarray:
    """A row fails if a rate is missing at or above its starting age."""
    missing, ages = np.isnan(schedules.rates), schedules.ages
    oldest_missing = np.where(missing, np.arange(len(ages))[:, None], -1).max(axis=0)[column]
    status = np.full(len(column), OK, dtype=object)
    for row in np.flatnonzero(oldest_missing >= rows.start):
        if outlives[row]:
            status[row] = _OUTLIVES
        elif missing[:, column[row]].all():
            status[row] = "no usable rate for this year"
        else:
            status[row] = f"no usable rate for age {ages.label(oldest_missing[row])}"
    return status
