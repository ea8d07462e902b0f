"""Deaths and time at risk by age and year, from counts or from members' records."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years
from jaxmort.data.labels import squash
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.reading.cells import cell_text
from jaxmort.reading.people.members import People
from jaxmort.valuation.dates import birthday, in_years, year_of
from jaxmort.valuation.members import OLDEST_AGE
from jaxmort.valuation.mortality import Mortality, sex_numbers

_DIED = ("1", "true", "yes", "y", "d", "dead", "death", "died", "deceased")
_DID_NOT = (
    *("", "0", "false", "no", "n", "alive", "active", "inforce", "censored", "left", "exit"),
    *("lapse", "lapsed", "withdrawal", "withdrawn", "transfer", "transferred", "retired", "other"),
)


_NO_START = "each life counts from its entry; if deaths are known only from later, give start"
_LATE_RECORD = np.timedelta64(92, "D")


class AtRisk(NamedTuple):
    """One series' grids as (age, period). Each life counts by its amount, or as 1.

    `squared` is the exposure with each weight squared.
    """

    key: Key
    ages: Ages
    years: Years
    deaths: np.ndarray
    exposure: np.ndarray
    squared: np.ndarray
    notes: tuple[Note, ...] = ()


def from_counts(series: Series) -> AtRisk:
    """A cell that the user has given no weight is left out; other weights play no part."""
    if series.kind != "period" or series.deaths is None or series.exposure is None:
        raise DataError(f"{series.name}: experience needs deaths and exposures by calendar year.")
    is_weighted = np.ones(series.deaths.shape, bool) if series.weight is None else series.weight > 0
    used = is_weighted & ~np.isnan(series.deaths)
    deaths, exposure = (
        np.where(used, np.nan_to_num(grid), 0) for grid in (series.deaths, series.exposure)
    )
    notes = []
    if (n_weightless := np.nansum(series.deaths[~is_weighted])) > 0:
        notes.append(Note(f"{n_weightless:,.0f} deaths in cells without weight are left out"))
    if (lacking := is_weighted & ~used & (series.exposure > 0)).any():
        notes.append(caution(f"{lacking.sum():,} cells have no number of deaths, and are left out"))
    return AtRisk(series.key, series.ages, series.years, deaths, exposure, exposure, tuple(notes))


class Spells(NamedTuple):
    """Times at risk at one whole age in one calendar year, each of one of the `Observed` lives."""

    life: np.ndarray
    age: np.ndarray
    year: int
    exposure: np.ndarray
    died: np.ndarray


class Observed(NamedTuple):
    """The records that are at risk within a study, by their `rows`, from `since` to `until`."""

    rows: np.ndarray
    born: np.ndarray
    since: np.ndarray
    until: np.ndarray
    died: np.ndarray

    def of(self, chosen: np.ndarray) -> "Observed":
        """Some of the lives."""
        return Observed(*(column[chosen] for column in self))

    @property
    def years(self) -> range:
        """The calendar years that the lives are seen in."""
        return range(int(year_of(self.since).min()), int(year_of(self.until).max()) + 1)

    def spells(self) -> Iterator[Spells]:
        """Before and after the birthday in each year. A death on a birthday is at the new age."""
        since, until = in_years(self.since), in_years(self.until)
        birth_date, distinct = pd.factorize(self.born)
        for year in self.years:
            new_age = year - year_of(distinct)
            turns, age = in_years(birthday(distinct, new_age))[birth_date], new_age[birth_date]
            for age_then, begin, stop in ((age - 1, year, turns), (age, turns, year + 1)):
                exposure = np.maximum(np.minimum(until, stop) - np.maximum(since, begin), 0)
                died = self.died & (until >= begin) & (until < stop)
                life = np.flatnonzero((exposure > 0) | died)
                yield Spells(life, age_then[life], year, exposure[life], died[life])


def with_tranches_merged(people: People) -> People:
    """Records of one life that cover the same time become one, with the sum of their amounts."""
    if (people.first_rows == np.arange(len(people.frame))).all():
        return people
    left, died = _exits(people)
    times = {name: people.dates(name) for name in ("birth_date", "entry_date")}
    keys = pd.DataFrame({"life": people.first_rows, **times, "left": left, "died": died})
    group = keys.groupby([*keys], dropna=False, sort=False).ngroup().to_numpy()
    frame = people.frame
    if "amount" in frame:
        frame = frame.assign(amount=np.bincount(group, people.numbers("amount"))[group])
    return replace(people, frame=frame).of_rows(~pd.Series(group).duplicated().to_numpy())


def observed(
    people: People, start: np.datetime64, end: np.datetime64
) -> tuple[Observed, np.ndarray]:
    """Each life is at risk from its entry until its exit, and within `start` to `end` inclusive.

    Also which rows have a death that does not count.
    """
    born, entered = people.dates("birth_date"), people.dates("entry_date")
    people.refuse(sex_numbers(people, "sex") < 0, "sex is empty. Fill it.")
    people.refuse(np.isnat(born) | np.isnat(entered), "birth_date or entry_date is empty. Fill it.")
    left, died = _exits(people)
    people.refuse(np.isnat(left) & np.isnat(end), "there is no exit_date. Give the study's `end`.")
    people.refuse(entered < born, "entry_date is before birth_date. Correct one.")
    people.refuse(left < entered, "the exit is before entry_date. Correct one.")
    is_outside = ~np.isnat(people.dates("death_date")) | died
    died &= ~(left < start) & ~(left > end)
    is_outside &= ~died
    day_after = end + np.timedelta64(1, "D")
    since, until = np.fmax(entered, start), np.fmin(left, day_after)
    age = (until - born) / np.timedelta64(1, "D") / 365.25
    people.refuse(age > OLDEST_AGE, "the age at exit, {:.0f}, is impossible.", age)
    if not (is_seen := (until > since) | died).any():
        raise DataError("Nobody is at risk in this period. Check start and end.")
    return Observed(np.arange(len(born)), born, since, until, died).of(is_seen), is_outside


def study_notes(
    people: People, lives: Observed, n_outside: int, start: np.datetime64
) -> list[Note]:
    """On a start that was not given, and on deaths that count twice or not at all."""
    notes = [caution(_NO_START)] if np.isnat(start) and np.ptp(lives.since) else []
    life = people.first_rows[lives.rows]
    order = np.lexsort([lives.since, life])
    is_same = (np.diff(life[order]) == 0) & (lives.born[order][1:] == lives.born[order][:-1])
    if n_twice := np.count_nonzero(is_same & (lives.since[order][1:] < lives.until[order][:-1])):
        twice = f"{n_twice:,} records overlap in time with another of the same id"
        notes.append(caution(f"{twice}, so those lives and their deaths count twice; merge them"))
    if n_outside:
        notes.append(Note(f"{n_outside:,} deaths after an exit or outside the study do not count"))
    return notes


def amounts_of(people: People) -> np.ndarray:
    """Each record's pension."""
    amount = people.numbers("amount")
    people.refuse(~((amount >= 0) & (amount < 1e18)), "amount is empty or negative. Correct it.")
    return amount


def from_records(
    people: People, mortality: Mortality, by_amounts: bool, start: np.datetime64, end: np.datetime64
) -> list[AtRisk]:
    """For each population and sex."""
    people = with_tranches_merged(people)
    lives, is_outside = observed(people, start, end)
    weight = amounts_of(people) if by_amounts else np.ones(len(people.frame))
    numbers, chosen = mortality.choices(people, sex_numbers(people, "sex"))
    keys = [(choice.key[0], choice.sex) for choice in chosen]
    results = []
    for key in sorted(set(keys)):
        follow = np.array([other == key for other in keys])[numbers]
        if len((of_key := lives.of(follow[lives.rows])).rows):
            notes = study_notes(people, of_key, int((is_outside & follow).sum()), start)
            results.append(_tabulated(key, of_key, weight)._replace(notes=tuple(notes)))
    return results


def _exits(people: People) -> tuple[np.ndarray, np.ndarray]:
    """The day on which each life left, if it did, and whether by death."""
    left, death = people.dates("exit_date"), people.dates("death_date")
    # A death after an earlier exit is none of the fund's.
    died = ~np.isnat(death) & ~(left < death)
    if "died" in people.frame:
        said = people.frame["died"].map(lambda cell: squash(cell_text(cell)))
        known = said.isin([*_DIED, *_DID_NOT]).to_numpy()
        people.refuse(
            ~known, "{!r} does not say whether this life died. Write 1 or 0.", said.to_numpy()
        )
        flagged = said.isin(_DIED).to_numpy()
        people.refuse(flagged & np.isnat(left) & np.isnat(death), "a death has no date. Give one.")
        died |= flagged  # Its exit is then its death, whatever day that is recorded for.
        died &= np.isnat(death) | ~(left + _LATE_RECORD < death)
    return np.fmin(left, death), died


def _tabulated(key: Key, lives: Observed, weights: np.ndarray) -> AtRisk:
    years, n_ages = lives.years, OLDEST_AGE + 3
    grids = np.zeros((3, n_ages, len(years)))
    for life, age, year, exposure, died in lives.spells():
        weight = weights[lives.rows[life]]
        for grid, counted in zip(grids, (died, exposure, weight * exposure), strict=True):
            grid[:, year - years[0]] += np.bincount(age, weight * counted, n_ages)
    return AtRisk(
        key, Ages(tuple(range(n_ages)), n_ages), Years.annual(years[0], years[-1]), *grids
    )
