"""Deaths and time at risk by age and year, from counts or from members' records."""

from datetime import date
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years
from jaxmort.data.labels import squash
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import SEXES, Series
from jaxmort.data.tidy_tables import Key
from jaxmort.reading.cells import cell_text
from jaxmort.reading.meanings.dates import plain_date
from jaxmort.reading.people.members import People
from jaxmort.valuation.matching import series_numbers, sex_numbers
from jaxmort.valuation.members import OLDEST_AGE

Day: TypeAlias = str | date | np.datetime64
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


def check_day(name: str, day: Day | None) -> np.datetime64:
    """NaT for None."""
    if day is None:
        return np.datetime64("NaT", "D")
    if (found := plain_date(cell_text(day))) is None:
        raise DataError(f'{name} must be a date, as "2024-12-31", not {day!r}.')
    return np.datetime64(found, "D")


def from_records(
    people: People, keys: list[Key], by_amounts: bool, start: np.datetime64, end: np.datetime64
) -> list[AtRisk]:
    """Each life is at risk from its entry until its exit, and within `start` to `end` inclusive."""
    born, entered = people.dates("birth_date"), people.dates("entry_date")
    sexes = sex_numbers(people, "sex")
    people.refuse(sexes < 0, "sex is empty. Fill it.")
    people.refuse(np.isnat(born) | np.isnat(entered), "birth_date or entry_date is empty. Fill it.")
    left, died = _exits(people)
    people.refuse(np.isnat(left) & np.isnat(end), "there is no exit_date. Give the study's `end`.")
    people.refuse(entered < born, "entry_date is before birth_date. Correct one.")
    people.refuse(left < entered, "the exit is before entry_date. Correct one.")
    is_outside = ~np.isnat(people.dates("death_date")) | died
    died &= ~(left < start) & ~(left > end)
    is_outside &= ~died
    day_after = end + np.timedelta64(1, "D")
    birth, since, until = map(_in_years, (born, np.fmax(entered, start), np.fmin(left, day_after)))
    people.refuse(
        until - birth > OLDEST_AGE, "the age at exit, {:.0f}, is impossible.", until - birth
    )
    weight = people.numbers("amount") if by_amounts else np.ones(len(born))
    people.refuse(~((weight >= 0) & (weight < 1e18)), "amount is empty or negative. Correct it.")
    observed = (until > since) | died
    if not observed.any():
        raise DataError("Nobody is at risk in this period. Check start and end.")
    kinds = series_numbers(people, sexes, keys) * len(SEXES) + sexes
    results = []
    for kind in np.unique(kinds[observed]):
        chosen, (number, sex) = observed & (kinds == kind), divmod(kind, len(SEXES))
        lives = _Lives(birth[chosen], since[chosen], until[chosen], died[chosen], weight[chosen])
        notes = [caution(_NO_START)] if np.isnat(start) and np.ptp(since) > 0 else []
        if n_outside := np.count_nonzero(is_outside & (kinds == kind)):
            notes.append(
                Note(f"{n_outside:,} deaths after an exit or outside the study do not count")
            )
        results.append(
            _tabulated((keys[number][0], SEXES[sex]), lives)._replace(notes=tuple(notes))
        )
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


class _Lives(NamedTuple):
    """Times are in years."""

    birth: np.ndarray
    since: np.ndarray
    until: np.ndarray
    died: np.ndarray
    weight: np.ndarray


def _tabulated(key: Key, lives: _Lives) -> AtRisk:
    birth, since, until, died, weight = lives
    years = Years.annual(int(since.min()), int(until.max()))
    n_ages = OLDEST_AGE + 3
    deaths, exposure, squared = np.zeros((3, n_ages, len(years)))
    for column, year in enumerate(years.starts):
        age = np.floor(year - birth).astype(int)
        birthday = birth + age + 1
        for age_then, begin, stop in ((age, year, birthday), (age + 1, birthday, year + 1)):
            time = np.maximum(np.minimum(until, stop) - np.maximum(since, begin), 0)
            rows = np.clip(age_then, 0, n_ages - 1)
            exposure[:, column] += np.bincount(rows, weight * time, n_ages)
            squared[:, column] += np.bincount(rows, weight**2 * time, n_ages)
    cells = (until - birth)[died].astype(int), until[died].astype(int) - years.starts[0]
    np.add.at(deaths, cells, weight[died])
    return AtRisk(key, Ages(tuple(range(n_ages)), n_ages), years, deaths, exposure, squared)


def _in_years(days: np.ndarray) -> np.ndarray:
    """Times on which 1 January 2025 is 2025.0; NaN for NaT."""
    year = days.astype("datetime64[Y]")
    start, end = (
        year.astype("datetime64[D]"),
        (year + np.timedelta64(1, "Y")).astype("datetime64[D]"),
    )
    return 1970 + year.astype(int) + (days - start) / (end - start)
