"""Which ages make one life expectancy differ from another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.core.life_table_columns import Schedules, groups_of
from jaxmort.core.status import OK, Failure, SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.limits import MAX_AGE, MAX_YEAR
from jaxmort.data.notes import caution
from jaxmort.data.tidy_tables import Columns, tidy
from jaxmort.engine.side_by_side import by_kind, side_by_side
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.lives.lifespans import Gap, arriaga, horiuchi
from jaxmort.kernels.lives.survival import expectancy_on_host
from jaxmort.tables.rate_sources import RateSource
from jaxmort.tables.table_requests import TableRequest, table_requests

_METHODS = {"arriaga": arriaga, "horiuchi": horiuchi}


class _Side(NamedTuple):
    """One side of a comparison: its rows, and their rates on the ages that both sides have."""

    request: TableRequest
    rows: np.ndarray
    schedules: Schedules


def decompose(
    first: RateSource,
    second: RateSource | None = None,
    age: int = 0,
    method: str = "arriaga",
    *,
    first_year: int | None = None,
    second_year: int | None = None,
    kind: str = "period",
    rule: str | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Split the second life expectancy less the first into the part that each age contributes.

    A side that has one population, one sex or one year is compared with each of the other side's.
    Where both have several, like is compared with like.

    Args:
        first: Data, a fit, a forecast or a projection.
        second: Another. Default: the first again, to compare two of its years.
        age: The age of the life expectancy.
        method: "arriaga", or "horiuchi", which gives the same sizes whichever side comes first.
        first_year: The year to take from `first`. Default: all.
        second_year: The year to take from `second`. Default: all.
        kind: "period", or "cohort" for those who are `age` at the start of each year.
        rule: How rates become a life table, as in `life_table`.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A DataFrame of age and contribution, in years. Its population, sex, year and ex are the
        second side's, and first_population, first_sex, first_year and first_ex the first's.

    Examples:
        >>> gain = jm.decompose(jm.example(), first_year=1980, second_year=2012)
        >>> gain.groupby("sex").contribution.sum().round(1).tolist()
        [4.8, 6.9]
    """
    kernel = _METHODS[checks.choice("method", method, _METHODS)]
    if second is None and None in (first_year, second_year):
        raise DataError("Give a second source to compare with, or first_year and second_year.")
    starts = (checks.whole("age", age, 0, MAX_AGE),)
    sides, reports = [], []
    for source, year in ((first, first_year), (first if second is None else second, second_year)):
        years = None if year is None else checks.whole("The year", year, 0, MAX_YEAR)
        requests, refused = table_requests(source, starts, kind, years, rule)
        if not requests:
            report(refused)
        sides.append(requests)
        reports += refused
    pairs = []
    for one, other in _paired(sides[0], sides[1], reports):
        try:
            pairs.append(_matched(one, other))
            notes = (*one.report.notes, *other.report.notes)
            reports.append(
                other.report._replace(notes=notes, doubt=one.report.doubt or other.report.doubt)
            )
        except DataError as error:
            reports.append(SeriesReport(other.series.name, Failure.bad_input(error)))
    report(reports)

    def run(position: int, rates: tuple[np.ndarray, np.ndarray]) -> Gap:
        both = [side.schedules for side in pairs[position]]
        shared = (*(groups_of(of.ages, of.sex, of.rule) for of in both), both[0].start)
        return side_by_side(kernel, rates, shared, executor, 64)

    kinds = [tuple(side.schedules[1:] for side in pair) for pair in pairs]
    gaps = by_kind(kinds, [tuple(side.schedules.rates for side in pair) for pair in pairs], run)
    return tidy(
        (other.request.series.key, _columns(one, other, gap))
        for (one, other), gap in zip(pairs, gaps, strict=True)
    )


def _paired(
    first: Sequence[TableRequest], second: Sequence[TableRequest], reports: list[SeriesReport]
) -> list[tuple[TableRequest, TableRequest]]:
    """Series are matched on what varies within both sides. Those left alone join the reports."""
    varies = [
        part
        for part in (0, 1)
        if all(len({request.series.key[part] for request in side}) > 1 for side in (first, second))
    ]

    def label(request: TableRequest) -> tuple[str, ...]:
        return tuple(request.series.key[part] for part in varies)

    # Where a side has lost series, its one survivor is no reference for all the others.
    if reports and {one.series.key for one in first} & {other.series.key for other in second}:
        varies = [0, 1]
    partners: dict[tuple[str, ...], list[TableRequest]] = {}
    for request in first:
        partners.setdefault(label(request), []).append(request)
    pairs = [(one, other) for other in second for one in partners.get(label(other), ())]
    if not pairs:
        raise DataError(
            "The two sides have no population in common. Select one population on one side."
        )
    accounted = {request.series.name for pair in pairs for request in pair}
    accounted |= {refused.name for refused in reports}
    alone = [caution("the other side has no series to compare it with")]
    names = dict.fromkeys(request.series.name for request in (*first, *second))
    reports += [SeriesReport(name, None, alone) for name in names if name not in accounted]
    return pairs


def _matched(one: TableRequest, other: TableRequest) -> tuple[_Side, _Side]:
    years = one.rows.year, other.rows.year
    if min(map(len, years)) == 1:
        rows = np.broadcast_arrays(*(np.arange(len(of)) for of in years))
    else:
        rows = np.intersect1d(*years, return_indices=True)[1:]
    if not len(rows[0]):
        raise DataError("the two sides have no year in common; give first_year or second_year")
    theirs, ours = (of.schedules.ages.bounds[of.schedules.start :] for of in (one, other))
    count = min(len(ours), len(theirs))
    if ours[:count] != theirs[:count]:
        raise DataError(
            f"one side has ages {one.series.ages} and the other {other.series.ages}; use "
            "group_ages or jm.ungroup to match them"
        )
    # Greville's rule looks at the group below the start, so the groups that both have are kept.
    below = [of.schedules.ages.bounds[: of.schedules.start] for of in (one, other)]
    n_below = len(below[0]) if below[0] == below[1] else 0
    return _side(one, rows[0], n_below, ours[count - 1]), _side(
        other, rows[1], n_below, ours[count - 1]
    )


def _side(request: TableRequest, rows: np.ndarray, n_below: int, oldest: int) -> _Side:
    """A table that goes on past the other's open group gets one too, with its life expectancy."""
    rates, ages, sex, rule, start = request.schedules
    rates = rates[:, request.column[rows]]
    first, last = start - n_below, ages.bounds.index(oldest)
    if last + 1 < len(ages):
        rates[last] = 1 / expectancy_on_host(rates, groups_of(ages, sex, rule))[last]
    shared = Ages(ages.bounds[first : last + 1], None)
    return _Side(
        request, rows, Schedules(rates[first : last + 1], shared, sex, rule, start - first)
    )


def _columns(one: _Side, other: _Side, gap: Gap) -> Columns:
    start, (population, sex) = other.schedules.start, one.request.series.key
    statuses = [side.request.status[side.rows] for side in (one, other)]
    status = np.where(statuses[0] == OK, statuses[1], statuses[0])
    texts = zip(*(side.request.notes[side.rows] for side in (one, other)), strict=True)
    notes = ["; ".join(filter(None, dict.fromkeys(pair))) for pair in texts]
    by_pair = {
        "first_year": one.request.rows.year[one.rows],
        "ex": gap.second_ex,
        "first_ex": gap.first_ex,
        "status": status,
        "notes": np.array(notes, dtype=object),
    }
    return {
        "year": other.request.rows.year[other.rows, None],
        "age": other.schedules.ages.lower[start:],
        "contribution": np.where(status == OK, gap.contribution[start:], np.nan).T,
        "first_population": population,
        "first_sex": sex,
        **{name: np.asarray(column)[:, None] for name, column in by_pair.items()},
    }
