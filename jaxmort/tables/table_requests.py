"""From a source of rates and the user's choices to the schedules that life tables are made of."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.core.life_table_columns import Schedules
from jaxmort.core.status import OK, Failure, SeriesReport
from jaxmort.core.thin_data import FEW_DEATHS
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.notes import caution
from jaxmort.data.series import Counts, Series
from jaxmort.data.tidy_tables import Columns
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
    has_interval: bool


class TableRequest(NamedTuple):
    """One series' rows, with the column of the schedules that each reads, and its texts.

    `verdict` is the column `plausible`, which only a model's tables have. For an interval there
    are the `counts` behind the schedules, and for a graduation's the `error_root` of their logs.
    """

    series: Series
    rows: LexisRows
    schedules: Schedules
    column: np.ndarray
    status: np.ndarray
    notes: np.ndarray
    report: SeriesReport
    verdict: Columns
    counts: Counts | None = None
    error_root: Callable[[], np.ndarray] | None = None


def table_requests(
    source: RateSource,
    age: int | Iterable[int] | None,
    kind: str | None,
    years: int | Iterable[int] | None,
    rule: str | None,
    level: float | None = None,
    *,
    at_one_age: bool = False,
) -> tuple[list[TableRequest], list[SeriesReport]]:
    """The series that have tables, and a report on each of the others.

    With no `age`, each starts at its own youngest; or, `at_one_age`, at the youngest that any has.
    """
    asked = _Asked(
        None if age is None else check_ages(age),
        kind=checks.choice("kind", "period" if kind is None else kind, ("period", "cohort")),
        rule=checks.choice("rule", rule, (None, *RULES)),
        years=check_years(years),
        has_interval=level is not None and bool(checks.level(level)),
    )
    requests, refused, batch = [], [], list(surfaces(source))
    if at_one_age and age is None and batch:
        asked = asked._replace(starts=(min(series.ages.bounds[0] for series, _ in batch),))
    for series, make_surface in batch:
        try:
            requests.append(_request(series, make_surface(), asked))
        except DataError as error:
            refused.append(SeriesReport(series.name, Failure.bad_input(error)))
    return requests, refused


def _request(series: Series, surface: RateSurface, asked: _Asked) -> TableRequest:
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
        steps, column = rows.step.T, np.arange(len(rows.year))
        rates = np.take_along_axis(grid, steps, axis=1)
    schedules = Schedules(rates, ages, series.sex, asked.rule or surface.rule, int(rows.start[0]))
    status = _row_statuses(schedules, rows, column, outlives)
    note_of_row = np.minimum(rows.step[:, -1], len(surface.notes) - 1)
    doubt = None if surface.doubt is None else surface.doubt(n_steps)
    texts = [note.text for note in surface.notes]
    # A cohort's table takes few deaths from each year, and is not judged by the years' totals.
    # An interval shows by itself how uncertain a table is.
    minds_few = kind == "period" and not asked.has_interval
    thin = [None if not minds_few and why is FEW_DEATHS else why for why in surface.thin]
    for position, why in enumerate(thin or [doubt] * len(texts)):
        if why is not None:
            texts[position] = "; ".join(filter(None, (why.note.text, texts[position])))
    if thin:
        doubt = next(filter(None, map(thin.__getitem__, np.unique(note_of_row))), None)
    cautions = [note for note in map(surface.notes.__getitem__, set(note_of_row)) if note.warns]
    if (status != OK).any():
        cautions.append(_GAPS)
    request = TableRequest(
        series,
        rows,
        schedules,
        column,
        status,
        notes=np.array(texts, dtype=object)[note_of_row],
        report=SeriesReport(series.name, None, cautions, doubt),
        verdict={} if surface.doubt is None else {"plausible": doubt is None},
    )
    return _with_counts(request, surface, steps) if asked.has_interval else request


def _with_counts(request: TableRequest, surface: RateSurface, steps: np.ndarray) -> TableRequest:
    """`steps` has one for each schedule; or, for cohorts, one for each of its ages too."""
    series = surface.counted
    if series is None or series.deaths is None:
        raise DataError(
            "level= needs deaths and exposures, as data or from jm.smooth or jm.topals; a "
            "forecast's intervals come from jm.simulate(forecast, level=0.95)"
        )
    n_curved, n_later = (
        len(surface.ages) - len(series.ages),
        max(steps.max() + 1 - len(series.years), 0),
    )
    is_uncounted = np.isnan(series.deaths)
    cells = np.broadcast_to(steps, request.schedules.rates.shape)

    def behind_schedules(grid: np.ndarray) -> np.ndarray:
        known = np.where(is_uncounted, np.nan, grid)
        padded = np.pad(known, ((0, n_curved), (0, n_later)), constant_values=np.nan)
        return np.take_along_axis(padded, cells, axis=1)

    root = surface.error_root
    return request._replace(
        counts=Counts(*map(behind_schedules, series.counts)),
        error_root=None if root is None or steps.ndim > 1 else partial(root, steps),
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
