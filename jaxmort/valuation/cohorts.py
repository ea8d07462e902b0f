"""A fund's lives, grouped into cohorts that meet the same q of the same table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError
from jaxmort.data.notes import Note, caution
from jaxmort.data.rounding import next_power_of_two, round_up
from jaxmort.data.series import SEXES
from jaxmort.kernels.lives.pensions import Lives
from jaxmort.reading.people.members import People
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.bases.basis_result import Factor, factor_for, scaled
from jaxmort.valuation.dates import ValuationDate
from jaxmort.valuation.members import exact_ages
from jaxmort.valuation.mortality import Choice, Mortality, Source, sex_numbers

# Few sizes mean few compilations.
_YEARS_COMPILED, _FEWEST_COHORTS = 32, 128
# The q of a table's last age, which is still 1 after any factor.
CLOSED = 1e9
# Lives whose factors are this near, as a ratio, share their paths.
_FACTORS_TOGETHER, _BANDS = 1.2, 64


class FundTable(NamedTuple):
    """A table that some lives follow, before its `factor`. `shown` is as a result has it."""

    source: Source
    table: AgeYearTable
    factor: float
    shown: AgeYearTable

    def q(self, ages: np.ndarray, years: np.ndarray, factor: float) -> np.ndarray:
        """At these ages in these calendar years. Nobody outlives the last age."""
        table, first = scaled(self.table, factor), int(years.min())
        rows = np.clip(ages - table.ages[0], 0, len(table.ages) - 1)
        q = table.during(range(first, int(years.max()) + 1))[rows, years - first]
        return np.where(ages < table.ages[-1], q, CLOSED)


@dataclass(frozen=True, eq=False)
class Cohorts:
    """For each cohort: its position in `tables`, and its whole age on the valuation date.

    `birthday_first` is whether its next birthday comes by the next 1 January. `duration` is its
    whole years since selection, or -1. Cohorts of one `factor_band` have about the same factor.
    """

    tables: list[FundTable]
    date: ValuationDate
    table: np.ndarray
    age: np.ndarray
    birthday_first: np.ndarray
    duration: np.ndarray
    factor_band: np.ndarray

    @cached_property
    def years_left(self) -> np.ndarray:
        """Until each cohort has passed its table's last age."""
        return np.array([one.table.ages[-1] for one in self.tables])[self.table] + 1 - self.age

    @property
    def n_years(self) -> int:
        """The years that the kernels follow."""
        return round_up(int(self.years_left.max()), _YEARS_COMPILED)

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cohort's age, and the calendar years since today's, as (year, piece, cohort)."""
        no, first = np.zeros(len(self.age), int), self.birthday_first.astype(int)
        n_pieces = 3 if self.date.year_gone else 2
        older, later = (np.stack([no, middle, no + 1])[:n_pieces] for middle in (first, 1 - first))
        years = np.arange(self.n_years)[:, None, None]
        return self.age + years + older, years + later

    @cached_property
    def q(self) -> np.ndarray:
        """In those cells, with each table's factor but not each life's."""
        (ages, years), q = self.cells, np.zeros(self.cells[0].shape)
        for number, one in enumerate(self.tables):
            follow = self.table == number
            at_ages = ages[..., follow]
            rates = one.q(at_ages, self.date.year + years[..., follow], one.factor)
            since = self.duration[follow] + at_ages - self.age[follow]
            select = one.table.select_share(at_ages, np.where(self.duration[follow] < 0, -1, since))
            q[..., follow] = np.where(rates < CLOSED, np.minimum(rates * select, 1), CLOSED)
            if np.isnan(rates).any():
                raise DataError(f"{one.shown.name} lacks a q that members need. See its notes.")
            if (lacking := np.isnan(q[..., follow])).any():
                raise DataError(
                    f"{one.shown.name} has no select rates for lives selected at age "
                    f"{(at_ages - since)[lacking][0]}. Leave their duration empty."
                )
        return q

    def youngest(self, number: int) -> int:
        """The whole age of the youngest life on one of the tables."""
        return int(self.age[self.table == number].min())


def padded(q: np.ndarray) -> np.ndarray:
    """With further cohorts that nobody is in, up to a size that has been compiled before."""
    size = max(_FEWEST_COHORTS, next_power_of_two(q.shape[2]))
    return np.pad(q, ((0, 0), (0, 0), (0, size - q.shape[2])))


class Side(NamedTuple):
    """The members or their partners. `table` is -1 in a row that has no such life.

    `age` is the exact one, with its rating, at which the table is entered.
    """

    whose: str
    table: np.ndarray
    age: np.ndarray
    factor: np.ndarray
    duration: np.ndarray


def sides_of(
    people: People, mortality: Mortality, date: ValuationDate, factor: Factor
) -> tuple[list[FundTable], list[Side], list[Note]]:
    """The tables that are needed, and the lives on them. A life outside its table is refused."""
    sexes, notes = _sexes(people)
    matched = [mortality.choices(people, sex, of_partners=bool(n)) for n, sex in enumerate(sexes)]
    choices = sorted({_shared(choice, factor) for _, chosen in matched for choice in chosen})
    tables = [_fund_table(mortality, choice, factor) for choice in choices]
    sides = []
    for whose, (numbers, chosen) in zip(("", "partner_"), matched, strict=True):
        table = np.array([*(choices.index(_shared(one, factor)) for one in chosen), -1])[numbers]
        age = exact_ages(people, whose, date) + people.optional(f"{whose}age_rating", 0)
        durations = people.optional(f"{whose}duration", -1)
        sides.append(Side(whose, table, age, people.optional(f"{whose}factor", 1), durations))
    for number, one in enumerate(tables):
        _check_ages(people, sides, number, one.shown)
    return (
        tables,
        sides,
        [*notes, *mortality.notes(people, choices), *_select_notes(tables, sides[0])],
    )


def _sexes(people: People) -> tuple[list[np.ndarray], list[Note]]:
    """Of the members and of those partners who have a pension."""
    members, stated = sex_numbers(people, "sex"), sex_numbers(people, "partner_sex")
    opposite = np.array([SEXES.index(sex) for sex in ("male", "female", "total")])[members]
    has_partner = people.optional("partner_fraction", 0) > 0
    partners = np.where(has_partner, np.where(stated < 0, opposite, stated), -1)
    assumed = [Note("a partner with no partner_sex is taken to be of the other sex")]
    return [members, partners], assumed if (has_partner & (stated < 0)).any() else []


def _shared(choice: Choice, factor: Factor) -> Choice:
    """The sexes share a unisex table, unless it has no factor of its own and they each have one."""
    if isinstance(factor, Mapping):
        try:
            factor_for(factor, choice.key)
        except DataError:
            return choice
    return choice._replace(sex=choice.key[1])


def _fund_table(mortality: Mortality, choice: Choice, factor: Factor) -> FundTable:
    name, key, sex = choice
    table, population = mortality.table(key, name), key[0]
    if name:
        population = name if len(dict(mortality.keys(name))) == 1 else f"{name} {population}"
    on_table = factor_for(factor, (key[0], sex))
    shown = scaled(replace(table, population=population, sex=sex), on_table)
    return FundTable(mortality.sources[name], table, on_table, shown)


def _check_ages(people: People, sides: list[Side], number: int, table: AgeYearTable) -> None:
    first, last = table.ages[0], table.ages[-1]
    name = table.name.replace("{", "{{").replace("}", "}}")
    for whose, on_table, age, *_ in sides:
        rated = " with its rating" if f"{whose}age_rating" in people.frame else ""
        people.refuse(
            (on_table == number) & ((age < first) | (age >= last + 1)),
            f"{whose}age {{:.4g}}{rated} is outside ages {first}-{last}, which {name} has. Correct "
            "it, or use a table or a fit that has that age.",
            age,
        )


def _select_notes(tables: list[FundTable], members: Side) -> list[Note]:
    notes = []
    for number, one in enumerate(tables):
        follow, is_select = members.table == number, one.table.select is not None
        if is_select and (follow & (members.duration < 0)).any():
            notes.append(Note(f"members with no duration have the ultimate q of {one.shown.name}"))
        if not is_select and (follow & (members.duration >= 0)).any():
            notes.append(Note(f"{one.shown.name} has no select rates, so duration plays no part"))
    return notes


def cohorts_of(
    tables: list[FundTable], sides: list[Side], date: ValuationDate
) -> tuple[Cohorts, list[Lives]]:
    """The cohorts, and each side's lives in them. A row with no partner has its member twice."""
    select_years = np.array([*(one.table.select_years for one in tables), 0])
    lives: list[Lives] = []
    keys: list[np.ndarray] = []
    for side in sides:
        age = np.nan_to_num(side.age)
        whole = age.astype(int)
        birthday_first = 1 - (age - whole) <= 1 - date.year_gone
        duration = np.where(side.duration < select_years[side.table], side.duration, -1)
        band = np.round(np.log(side.factor) / np.log(_FACTORS_TOGETHER))
        columns = np.maximum(side.table, 0), whole, birthday_first, duration + 1, band + _BANDS
        key = np.ravel_multi_index([one.astype(int) for one in columns], _sizes(tables), "clip")
        keys.append(key if not keys else np.where(side.table < 0, keys[0], key))
        lives.append(Lives(key, np.where(side.table < 0, 0, age - whole), side.factor))
    numbers, distinct = pd.factorize(np.concatenate(keys), sort=True)
    table, age, first, duration, band = np.unravel_index(distinct, _sizes(tables))
    cohorts = Cohorts(tables, date, table, age, first > 0, duration - 1, band)
    by_side = numbers.astype(np.int32).reshape(len(sides), -1)
    return cohorts, [one._replace(cohort=own) for one, own in zip(lives, by_side, strict=True)]


def _sizes(tables: list[FundTable]) -> tuple[int, ...]:
    """How many values each of a cohort's attributes can take."""
    n_ages = max(one.table.ages[-1] for one in tables) + 1
    return len(tables), n_ages, 2, n_ages + 1, 2 * _BANDS


def table_notes(cohorts: Cohorts) -> list[Note]:
    """Where the tables end before the members do."""
    notes = []
    for number, one in enumerate(cohorts.tables):
        table, youngest, year = one.shown, cohorts.youngest(number), cohorts.date.year
        ages, last_age = np.arange(youngest, table.ages[-1] + 1), table.ages[-1]
        if table.is_held_in(year + last_age - youngest - 1) and table.years:
            notes.append(caution(f"{table.name} ends in {table.years[-1]}, and its q is then held"))
        reaching = np.prod(1 - one.q(ages, year + ages - youngest, one.factor)[:-1])
        if reaching * (1 - one.table.values[-1, -1]) > 0.001:
            notes.append(
                caution(f"{table.name} ends early, and nobody is taken to outlive age {last_age}")
            )
    return notes
