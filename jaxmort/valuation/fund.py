"""Members, mortality and interest, laid out as the kernels take them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxmort.core.status import Doubt, SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.curve import Curve
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_HORIZON, MAX_YEAR
from jaxmort.data.notes import Note, caution, join_notes
from jaxmort.data.rounding import round_up
from jaxmort.data.series import SEXES
from jaxmort.data.tidy_tables import Row
from jaxmort.kernels.lives.pensions import BIRTHDAYS, Lives
from jaxmort.reading.curves import Interest, check_interest
from jaxmort.reading.people.members import People
from jaxmort.simulation.measures import check_frequency, is_in_arrears
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.bases.basis_result import Factor, factor_for, scaled
from jaxmort.valuation.matching import series_numbers, sex_numbers
from jaxmort.valuation.members import Members, check_members, exact_ages
from jaxmort.valuation.mortality import Mortality, Source
from jaxmort.valuation.policies import Book, book_of

# Few sizes mean few compilations.
YEARS_COMPILED, _COHORTS_COMPILED = 32, 16


class FundSeries(NamedTuple):
    """A series that some lives follow: its table before the `factor`, and its cohorts.

    These are the `rows` of the fund's arrays, one for each whole age from `youngest`.
    """

    table: AgeYearTable
    factor: float
    youngest: int
    rows: slice

    def ages(self, n_years: int) -> np.ndarray:
        """Each cohort's age in each year, which stays at the table's last."""
        cohorts = self.youngest + np.arange(self.rows.stop - self.rows.start)
        return np.minimum(cohorts[:, None] + np.arange(n_years), self.table.ages[-1])

    def q(self, year: int, n_years: int, factor: float) -> np.ndarray:
        """Along each cohort, as (cohort, year). Nobody outlives the last age."""
        ages, table = self.ages(n_years), scaled(self.table, factor)
        grid = table.during(range(year, year + n_years))
        return np.where(ages < table.ages[-1], grid[ages - table.ages[0], np.arange(n_years)], 1)


@dataclass(frozen=True, eq=False)
class Fund:
    """A valuation's inputs. `year` is 0 if none was given and the tables need none."""

    people: People
    source: Source
    series: list[FundSeries]
    book: Book
    curve: Curve
    year: int
    n_years: int
    ages: np.ndarray
    notes: list[Note]

    @cached_property
    def q(self) -> np.ndarray:
        """Along every cohort, as (cohort, year)."""
        n_years = self.n_years + BIRTHDAYS - 1
        return np.vstack([series.q(self.year, n_years, series.factor) for series in self.series])

    @property
    def doubt(self) -> Doubt | None:
        """Why some forecast that it rests on cannot be believed, if so."""
        return next(filter(None, (series.table.doubt for series in self.series)), None)

    def report(self, *more: Note) -> Row:
        """Warn once, and give the columns plausible and notes."""
        of_fund = SeriesReport("the fund", None, [*self.notes, *more])
        tables = [series.table for series in self.series]
        report([SeriesReport(table.name, None, table.notes, table.doubt) for table in tables])
        report([of_fund])
        doubts = [Note(f"{table.name} is {table.doubt.note}") for table in tables if table.doubt]
        notes = [*doubts, *of_fund.notes, *(note for table in tables for note in table.notes)]
        return {"plausible": self.doubt is None, "notes": join_notes(notes)}


def alive_from(q: np.ndarray) -> np.ndarray:
    """The share of each cohort that reaches each birthday, from its last."""
    return np.cumprod(np.pad(1 - q[:, :-1], ((0, 0), (1, 0)), constant_values=1), axis=1)


class _Side(NamedTuple):
    """The members or their partners: each one's position in the keys, or -1; and exact age."""

    whose: str
    series: np.ndarray
    age: np.ndarray


def fund_of(
    members: Members,
    source: Source,
    interest: Interest | None,
    year: int | None,
    frequency: int,
    timing: str,
    factor: Factor,
) -> Fund:
    """Check everything, and refuse by its row any member who cannot be valued."""
    mortality, curve = Mortality(source), check_interest(interest)
    frequency, in_arrears = check_frequency(frequency), is_in_arrears(timing)
    year = None if year is None else checks.whole("year", year, 1, MAX_YEAR)
    people, keys = check_members(members), mortality.keys
    sexes, notes = _sexes(people)
    notes += people.unused
    sides = [
        _Side(whose, series_numbers(people, sex, keys), exact_ages(people, whose, year))
        for whose, sex in zip(("", "partner_"), sexes, strict=True)
    ]
    used = np.flatnonzero(np.bincount(np.concatenate([side.series for side in sides]) + 1)[1:])
    tables = {number: mortality.table(keys[number]) for number in used.tolist()}
    year = _valuation_year(year, list(tables.values()))
    series: list[FundSeries] = []
    cohorts = np.zeros((2, len(people.frame)), int)
    youngest_of = {number: _youngest(people, sides, number, tables[number]) for number in tables}
    # With as many rows each, the series share their compiled code.
    n_rows = max(tables[number].ages[-1] + 1 - age for number, age in youngest_of.items())
    for number, table in tables.items():
        youngest, start = youngest_of[number], series[-1].rows.stop if series else 0
        rows = slice(start, start + round_up(n_rows, _COHORTS_COMPILED))
        series.append(FundSeries(table, factor_for(factor, table.key), youngest, rows))
        for cohort, side in zip(cohorts, sides, strict=True):
            follows = side.series == number
            cohort[follows] = start + side.age[follows].astype(int) - youngest
    member, partner = (
        Lives(cohort, np.where(side.series < 0, 0, side.age - np.floor(side.age)))
        for cohort, side in zip(cohorts, sides, strict=True)
    )
    years_left = np.concatenate(
        [group.table.ages[-1] + 1 - group.ages(1)[:, 0] for group in series]
    )
    book = book_of(people, sides[0].age, member, partner, years_left, frequency, in_arrears)
    n_years = round_up(int(years_left.max()), YEARS_COMPILED)
    fund = Fund(people, source, series, book, curve, year, n_years, sides[0].age, notes)
    notes += _table_notes(fund)
    return fund


def _sexes(people: People) -> tuple[list[np.ndarray], list[Note]]:
    """Of the members and of those partners who have a pension."""
    members, stated = sex_numbers(people, "sex"), sex_numbers(people, "partner_sex")
    opposite = np.array([SEXES.index(sex) for sex in ("male", "female", "total")])[members]
    has_partner = people.numbers("partner_fraction", 0) > 0
    partners = np.where(has_partner, np.where(stated < 0, opposite, stated), -1)
    assumed = [Note("a partner with no partner_sex is taken to be of the other sex")]
    return [members, partners], assumed if (has_partner & (stated < 0)).any() else []


def _valuation_year(year: int | None, tables: list[AgeYearTable]) -> int:
    first_years = [table.years[0] for table in tables if table.years is not None]
    if year is not None and first_years and year > max(first_years) + MAX_HORIZON:
        raise DataError(f"The year {year} is past the limit of {MAX_HORIZON} years ahead.")
    return year or max(first_years, default=0)


def _youngest(people: People, sides: list[_Side], number: int, table: AgeYearTable) -> int:
    first, last = table.ages[0], table.ages[-1]
    name = table.name.replace("{", "{{").replace("}", "}}")
    for whose, series, age in sides:
        people.refuse(
            (series == number) & ((age < first) | (age >= last + 1)),
            f"{whose}age {{:.4g}} is outside ages {first}-{last}, which {name} has. Correct it, or "
            "use a table or a fit that has that age.",
            age,
        )
    return int(min(side.age[side.series == number].min(initial=last) for side in sides))


def _table_notes(fund: Fund) -> list[Note]:
    """Where the tables end before the members do."""
    notes = []
    for series in fund.series:
        table, q = series.table, fund.q[series.rows]
        if np.isnan(q).any():
            raise DataError(f"{table.name} lacks a q that members need. See its notes.")
        last_age = table.ages[-1]
        if table.is_held_in(fund.year + last_age - series.youngest - 1) and table.years:
            notes.append(caution(f"{table.name} ends in {table.years[-1]}, and its q is then held"))
        reaching = alive_from(q)[0, last_age - series.youngest]
        if table.values[-1, -1] < 1 and reaching * (1 - table.values[-1, -1]) > 0.001:
            notes.append(
                caution(f"{table.name} ends early, and nobody is taken to outlive age {last_age}")
            )
    return notes
