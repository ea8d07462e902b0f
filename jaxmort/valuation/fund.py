"""Members, mortality, interest and inflation, laid out as the kernels take them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from jaxmort.core.status import Doubt, SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.curve import Curve
from jaxmort.data.dataset import Names
from jaxmort.data.errors import DataError, listing
from jaxmort.data.limits import MAX_HORIZON
from jaxmort.data.notes import Note, caution, join_notes
from jaxmort.data.tidy_tables import Row
from jaxmort.engine.memory import release_unused
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.kernels.lives.pensions import Terms
from jaxmort.reading.curves import Interest, check_interest
from jaxmort.reading.people.members import People
from jaxmort.simulation.measures import check_frequency, is_in_arrears
from jaxmort.tables.bases.basis_result import Factor
from jaxmort.valuation.benefits import Payment, benefit_notes, benefits_of
from jaxmort.valuation.book import Book, Claims, book_of
from jaxmort.valuation.cohorts import Cohorts, FundTable, cohorts_of, padded, sides_of, table_notes
from jaxmort.valuation.dates import Day, ValuationDate, valuation_date
from jaxmort.valuation.members import Members, check_members, check_ranges
from jaxmort.valuation.mortality import Mortality, Sources
from jaxmort.valuation.studies.experience_fit import ExperienceFit

_LARGE_FUND = 100_000
# One for a whole table or a sex, or one for each member.
Factors: TypeAlias = Factor | Sequence[float] | np.ndarray | pd.Series | ExperienceFit


class Assumed(NamedTuple):
    """All that a valuation takes but its members, checked."""

    mortality: Sources
    curve: Curve
    inflation: Curve | None
    date: ValuationDate
    frequency: int
    in_arrears: bool
    factor: Factor


@dataclass(frozen=True, eq=False)
class Fund:
    """`ages` are the members' exact ones, and `lives` is how many each row stands for."""

    people: People
    assumed: Assumed
    cohorts: Cohorts
    book: Book
    claims: Claims
    ages: np.ndarray
    lives: np.ndarray
    notes: list[Note]

    @cached_property
    def terms(self) -> Terms:
        """What its streams are valued on."""
        n_years, inflation = self.cohorts.n_years, self.assumed.inflation
        prices = np.zeros(n_years + 1) if inflation is None else log_growth(inflation, n_years)
        return Terms(
            padded(self.cohorts.q),
            -log_growth(self.assumed.curve, n_years),
            np.diff(prices),
            1 - self.assumed.date.year_gone,
        )

    def by_row(self, annuity: np.ndarray) -> np.ndarray:
        """Each row's value, from that of each stream for an amount of 1."""
        row, stream, amount = self.claims
        return self.lives * np.bincount(row, amount * annuity[stream], len(self.lives))

    def select(self, population: Names, sex: Names) -> "Fund":
        """The members of this sex on tables of this population, with their partners."""
        people = Mortality(self.assumed.mortality).select(self.people, population, sex)
        return fund_of(people, self.assumed)

    @property
    def forecasts(self) -> list[Forecast]:
        """Those that any life follows."""
        sources = {id(one.source): one.source for one in self.cohorts.tables}
        return [source for source in sources.values() if isinstance(source, Forecast)]

    @property
    def risk_notes(self) -> list[Note]:
        """On what the paths leave out."""
        tables, notes = self.cohorts.tables, []
        fixed = [one.shown.name for one in tables if not isinstance(one.source, Forecast)]
        if len(fixed) == len(tables):
            return [
                Note("a basis has no paths, so trend risk is left out; value on a forecast for it")
            ]
        if fixed:
            notes.append(
                caution(f"trend risk is left out for {listing(fixed)}, which has no paths")
            )
        series = [{one.table.key for one in tables if one.source is of} for of in self.forecasts]
        if any(keys != series[0] for keys in series):
            apart = "series of different forecasts do not share their shocks"
            notes.append(caution(f"{apart}; put them in one forecast if they should"))
        return notes

    @property
    def doubt(self) -> Doubt | None:
        """Why some forecast that it rests on cannot be believed, if so."""
        return next(filter(None, (one.table.doubt for one in self.cohorts.tables)), None)

    def report(self, *more: Note) -> Row:
        """Warn once, and give the columns plausible and notes."""
        of_fund = SeriesReport("the fund", None, [*self.notes, *more])
        tables = list({id(one.table): one.table for one in self.cohorts.tables}.values())
        report([SeriesReport(table.name, None, table.notes, table.doubt) for table in tables])
        report([of_fund])
        doubts = [Note(f"{table.name} is {table.doubt.note}") for table in tables if table.doubt]
        notes = [*doubts, *of_fund.notes, *(note for table in tables for note in table.notes)]
        return {"plausible": self.doubt is None, "notes": join_notes(notes)}


def log_growth(curve: Curve, n_years: int) -> np.ndarray:
    """At a curve's rates, from today to each of the years from 0."""
    return np.arange(n_years + 1) * np.log1p(np.append(0, curve.for_terms(n_years)))


def fund_from(
    members: Members,
    mortality: Sources,
    interest: Interest | None,
    inflation: Interest | None,
    year: int | None,
    day: Day | None,
    frequency: int,
    timing: str,
    factor: Factors,
) -> Fund:
    """From the arguments of `value`. The quick checks come before the members are read."""
    is_several = checks.is_several(factor) and not isinstance(factor, Mapping)
    is_for_each = is_several or isinstance(factor, ExperienceFit)
    assumed = Assumed(
        Mortality(mortality).given,
        check_interest(interest),
        None if inflation is None else check_interest(inflation, "inflation"),
        valuation_date(year, day),
        check_frequency(frequency),
        is_in_arrears(timing),
        1.0 if is_for_each else cast(Factor, factor),
    )
    if isinstance(factor, ExperienceFit):
        people = factor._people(members)
        factor = factor._on(people, assumed.date)
    else:
        people = check_members(members)
    tidy_up = release_unused if len(people.frame) > _LARGE_FUND else lambda: None
    tidy_up()
    fund = fund_of(_with_factors(people, factor) if is_for_each else people, assumed)
    tidy_up()
    return fund


def _with_factors(people: People, factor: Factors) -> People:
    """With a factor for each member, on top of any that their rows have."""
    frame = people.frame
    if isinstance(factor, pd.Series) and not factor.index.equals(frame.index):
        raise DataError("factor has another index than the members. Give one for each, in order.")
    factors = checks.floats("factor", cast(np.ndarray, factor))
    if factors.shape != (len(frame),) or np.isnan(factors).any():
        raise DataError(
            f"factor must have a number for each of the {len(frame):,} rows of members."
        )
    people = replace(people, frame=frame.assign(factor=factors * people.optional("factor", 1)))
    check_ranges(people, ["factor"])
    return people


def fund_of(people: People, assumed: Assumed) -> Fund:
    """Refuse by its row any member who cannot be valued."""
    mortality = Mortality(assumed.mortality)
    tables, sides, notes = sides_of(people, mortality, assumed.date, assumed.factor)
    assumed = assumed._replace(date=_checked_date(assumed.date, tables))
    cohorts, (member, partner) = cohorts_of(tables, sides, assumed.date)
    ages, lives = sides[0].age - people.optional("age_rating", 0), people.numbers("count", 1)
    del sides
    payment = Payment(assumed.frequency, assumed.in_arrears, assumed.inflation is not None)
    benefits = benefits_of(people, ages, member, partner, payment)
    book, claims = book_of(benefits, lives, cohorts.years_left)
    notes += [*people.unused, *benefit_notes(people, ages, payment), *table_notes(cohorts)]
    return Fund(people, assumed, cohorts, book, claims, ages, lives, notes)


def _checked_date(given: ValuationDate, tables: list[FundTable]) -> ValuationDate:
    """Without one, a value is at the start of the first year that every table shows."""
    first_years = [one.table.years[0] for one in tables if one.table.years is not None]
    if first_years and given.year > max(first_years) + MAX_HORIZON:
        raise DataError(f"The year {given.year} is past the limit of {MAX_HORIZON} years ahead.")
    return given if given.day or not first_years else ValuationDate(date(max(first_years), 1, 1))
