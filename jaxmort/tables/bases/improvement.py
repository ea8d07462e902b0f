"""The scale that a result implies, and one that converges from a given year."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_HORIZON, MAX_YEAR
from jaxmort.data.notes import Note
from jaxmort.forecasting.scenarios.long_term import (
    USUAL_CONVERGENCE,
    ByAge,
    LongTerm,
    check_long_term,
    for_sex,
)
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.bases.basis_result import Basis
from jaxmort.tables.bases.building import basis
from jaxmort.tables.bases.scales import Scale
from jaxmort.tables.rate_sources import RateSource

_NO_DEATHS = Note("improvement is NaN after a q of 0")


def improvement_scale(source: RateSource | Basis, years: Iterable[int] | None = None) -> Scale:
    """The share by which q falls from each year to the next.

    Args:
        source: A forecast, or any other rates.
        years: The years to show. Default: those of `basis(source)`. A model's scale goes on past
            them.

    Returns:
        A `Scale`. Applied to the source's own q in any year, it gives its q in the later ones.

    Examples:
        >>> scale = jm.improvement_scale(jm.forecast(jm.lee_carter(jm.example())))
        >>> scale.frame.query("age == 70 and year == 2030").improvement.round(3).tolist()
        [0.011, 0.018]
    """
    shown = None if years is None else checks.span("years", years, MAX_YEAR)
    return Scale(tuple(_implied(table, shown) for table in basis(source)))


def _implied(table: AgeYearTable, shown: tuple[int, int] | None) -> AgeYearTable:
    if table.years is None or table.first_year is None or table.is_held_in(table.first_year + 1):
        raise DataError(f"{table.name} has q for one year only, so it has no improvement.")
    first, last = shown or (max(table.years[0], table.first_year + 1), table.years[-1])
    checks.whole("The number of years", last - first + 1, 1, 2 * MAX_HORIZON)
    if table.is_held_in(last):
        raise DataError(f"{table.name} ends in {table.years[-1]}. Choose years up to that.")
    falls, years = partial(_falls, table), range(first, last + 1)
    return replace(
        table,
        years=years,
        values=falls(years),
        in_any_years=None if table.in_any_years is None else falls,
        earliest=None if table.in_any_years is None else table.first_year + 1,
        notes=(*table.notes, *[_NO_DEATHS] * bool((table.values == 0).any())),
    )


def _falls(table: AgeYearTable, years: range) -> np.ndarray:
    q = table.during(range(years[0] - 1, years[-1] + 1))
    return 1 - q[:, 1:] / np.where(q[:, :-1] > 0, q[:, :-1], np.nan)


def converging_scale(
    scale: Scale,
    year: int,
    long_term_rate: ByAge,
    convergence: ByAge = USUAL_CONVERGENCE,
    *,
    cohort_share: float = 0.0,
    cohort_convergence: "ByAge | None" = None,
) -> Scale:
    """Keep a scale up to a year, and then converge from that year's rates to long-term ones.

    Args:
        scale: The yearly improvement so far.
        year: The last year to keep.
        long_term_rate: One rate, or a table by age or by sex, as in `forecast`.
        convergence: The years that it takes.
        cohort_share: The share of the convergence that runs along cohorts.
        cohort_convergence: The years that this share takes.

    Returns:
        A `Scale` that runs until every age has converged.

    Examples:
        >>> scale = jm.improvement_scale(jm.forecast(jm.lee_carter(jm.example())))
        >>> slower = jm.converging_scale(scale, 2020, long_term_rate=0.01)
        >>> slower.frame.query("age == 70 and year == 2040").improvement.round(4).tolist()
        [0.01, 0.01]
    """
    checks.instance("scale", scale, Scale, "jm.read_scale or jm.improvement_scale")
    year = checks.whole("year", year, 1, MAX_YEAR)
    by_sex = check_long_term(long_term_rate, convergence, cohort_share, cohort_convergence)
    if by_sex is None:
        raise DataError("A converging scale needs a long_term_rate, such as 0.015.")
    tables = (_converging(table, year, for_sex(by_sex, table.sex)) for table in scale)
    return replace(scale, tables=tuple(tables))


def _converging(table: AgeYearTable, year: int, long_term: LongTerm) -> AgeYearTable:
    first = year if table.years is None else min(table.years[0], year)
    past = table.during(range(first, year + 1))
    longest = max(*long_term.period.values, *long_term.cohort_period.values)
    # One more year, in which the youngest cohorts too have the rate of their age.
    elapsed = np.arange(1, np.ceil(longest) + 2)
    future = long_term.improvement(np.array(table.ages), elapsed, past[:, -1:], past[:, -1])
    values = np.hstack([past, future])
    years, notes = range(first, first + values.shape[1]), (Note(f"{long_term} after {year}"),)
    return AgeYearTable(*table.key, table.ages, years, values, notes=notes, doubt=table.doubt)
