"""A fund's own deaths against those that a basis expects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from jaxmort.core.levels import shares_of
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.status import SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, Names
from jaxmort.data.errors import DataError, listing, warn
from jaxmort.data.grids import Ages, Years
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.notes import Note, caution, join_notes
from jaxmort.data.selecting import chosen_keys
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key, Printable, by_year_and_age, of_series, tidy
from jaxmort.reading.files import FilePath
from jaxmort.reading.options import Headings, SexCodes, make_options
from jaxmort.reading.people.columns import RECORDS
from jaxmort.reading.people.members import People, read_people
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.bases.table_set import serving
from jaxmort.valuation.dates import Day, check_day
from jaxmort.valuation.mortality import Mortality, Source
from jaxmort.valuation.studies.exposure import AtRisk, from_counts, from_records

# So many deaths put the ratio within 5% of the truth nine times in ten.
FULL_CREDIBILITY = 1082
_TOO_UNLIKELY = 0.001
_SUMMED = ["exposure", "actual", "expected", "variance"]


@dataclass(frozen=True, eq=False, repr=False)
class Experience(Printable):
    """Each table has exposure, actual, expected, ratio, lower, upper, credibility and factor.

    `factor` is credibility times the ratio, plus the rest times 1. `age` starts an age band.
    """

    _TABLES = ("by_age_and_year",)

    by: str
    level: float
    _cells: pd.DataFrame
    _notes: Mapping[Key, str]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per series, with notes."""
        table = self._summed()
        return table.assign(
            notes=[self._notes[key] for key in zip(table.population, table.sex, strict=True)]
        )

    @cached_property
    def by_age(self) -> pd.DataFrame:
        """A row per age band."""
        return self._summed("age")

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """A row per year."""
        return self._summed("year")

    @cached_property
    def by_age_and_year(self) -> pd.DataFrame:
        """A row per year and age band."""
        return self._summed("year", "age")

    @property
    def factors(self) -> dict[str, float]:
        """For each sex, over all populations: what `value` and `Basis.scaled` take as a factor."""
        sums = with_ratios(self._cells.groupby("sex")[_SUMMED].sum(), self.level)
        return sums["factor"].to_dict()

    def select(self, population: Names = None, sex: Names = None) -> "Experience":
        """The experience of the named series."""
        return replace(
            self, _cells=of_series(self._cells, chosen_keys(self._cells, population, sex))
        )

    def _summed(self, *axes: str) -> pd.DataFrame:
        sums = self._cells.groupby([*KEY_COLUMNS, *axes], as_index=False)[_SUMMED].sum()
        return with_ratios(
            sums[(sums.expected > 0) | (sums.actual > 0)].reset_index(drop=True), self.level
        )

    def _title(self) -> str:
        return f"Experience by {self.by}: {100 * self.level:g}% intervals"

    def _preview(self) -> pd.DataFrame:
        return self.summary.drop(columns="notes")


def with_ratios(sums: pd.DataFrame, level: float) -> pd.DataFrame:
    """Poisson's exact interval. Amounts count as the number of equal ones with their variance."""
    from scipy.special import gammaincinv  # It would slow every command that values a fund.

    table = sums.drop(columns="variance")
    unit, (lowest, _, highest) = sums.variance / sums.expected, shares_of(level)
    unit = unit.fillna(1.0)  # Where deaths have no exposure, none are expected.
    deaths, expected = sums.actual / unit, sums.expected / unit
    ratio, credibility = deaths / expected, np.minimum(np.sqrt(deaths / FULL_CREDIBILITY), 1)
    return table.assign(
        ratio=ratio,
        lower=np.where(deaths > 0, gammaincinv(deaths, lowest), 0) / expected,
        upper=gammaincinv(deaths + 1, highest) / expected,
        credibility=credibility,
        factor=credibility * ratio + 1 - credibility,
    )


def experience(
    data: MortalityData | pd.DataFrame | FilePath,
    basis: Source | Fit,
    by: str = "lives",
    band: int = 5,
    level: float = 0.95,
    *,
    start: Day | None = None,
    end: Day | None = None,
    columns: Mapping[str, str] | None = None,
    sex_codes: SexCodes | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    sheet: Headings = None,
    ignore: Headings = None,
) -> Experience:
    """Compare actual deaths with those that a basis expects.

    Args:
        data: Deaths and exposures. Or members' records, as a file or a DataFrame: sex, birth_date,
            entry_date, exit_date, and died or death_date; and optionally id, population and amount.
        basis: A basis or a forecast.
        by: Whether to count "lives" or "amounts".
        band: The width of the age bands, in years.
        level: The coverage of the bands.
        start: The day from which deaths are recorded. Default: each life's entry, with a warning.
        end: The day up to which they count. Records without an exit need it.
        columns: The heading for each role, as `{"sex": "Køn"}`.
        sex_codes: What numeric codes mean, as `{1: "male", 2: "female"}`.
        decimal: "." or ",", where 1,234 could be either.
        encoding: The encoding of text that is not UTF-8, as "cp1250".
        date_order: "dmy" or "mdy", for dates that do not tell.
        sheet: The sheet of a workbook, or several to add up.
        ignore: The headings of columns to set aside.

    Returns:
        An `Experience`, with the ratio in all, by age and by year.

    Examples:
        >>> past = jm.forecast(jm.lee_carter(jm.example().select(years=(1974, 2005))))
        >>> later = jm.example().select(years=(2006, 2012), ages=(60, 89))
        >>> jm.experience(later, past).summary.ratio.round(2).tolist()
        [0.95, 0.94]
    """
    mortality, by = Mortality(basis), checks.choice("by", by, ("lives", "amounts"))
    if mortality.has_names:
        raise DataError("experience takes one basis. For several by name, use jm.fit_experience.")
    band, level = checks.whole("band", band, 1, MAX_AGE), checks.level(level)
    days = check_day("start", start), check_day("end", end)
    if not isinstance(data, MortalityData):
        needed = (*RECORDS.needed, *([("amount",)] if by == "amounts" else []))
        form = RECORDS._replace(needed=needed)
        people = read_people(data, form, make_options(form.fields, locals()))
        return study_of(people, mortality, by, band, level, *days)
    if by == "amounts" or start is not None or end is not None:
        raise DataError("Amounts, start and end need members' records. For years, use select().")
    return _compared_all(list(map(from_counts, data)), mortality, by, band, level)


def study_of(
    people: People,
    mortality: Mortality,
    by: str,
    band: int,
    level: float,
    start: np.datetime64,
    end: np.datetime64,
) -> Experience:
    """On records that have been read."""
    at_risk = from_records(people, mortality, by == "amounts", start, end)
    at_risk = [lives._replace(notes=(*lives.notes, *people.unused)) for lives in at_risk]
    return _compared_all(at_risk, mortality, by, band, level, has_start=not np.isnat(start))


def _compared_all(
    at_risk: list[AtRisk],
    mortality: Mortality,
    by: str,
    band: int,
    level: float,
    has_start: bool | None = None,
) -> Experience:
    """`has_start` is None for counts, whose years are all known to be recorded."""
    cells, reports = [], {}
    for lives in at_risk:
        grids, notes = _compared(lives, mortality.table(_key_for(lives.key, mortality.keys())))
        bands = lives.ages.lower // band * band
        cells.append((lives.key, by_year_and_age(lives.years.first, bands, **grids)))
        reports[lives.key] = SeriesReport(" ".join(lives.key), None, notes)
    compared = tidy(cells)
    if has_start is not None:
        check_period(compared, has_start=has_start)
    report(reports.values())
    notes_by_key = {key: join_notes(told.notes) for key, told in reports.items()}
    return Experience(by, level, compared, notes_by_key)


def check_period(cells: pd.DataFrame, *, has_start: bool) -> None:
    """Years without a death at either end, where many are due, were most likely not recorded."""
    by_year = cells.groupby("year")[_SUMMED].sum()
    total, seen = by_year.sum(), by_year.index[by_year.actual > 0]
    if not len(seen):
        return
    n_deaths = total.actual * total.expected / total.variance  # Amounts count as so many lives.
    empty = {
        "start": by_year.expected.loc[: seen[0] - 1],
        "end": by_year.expected.loc[seen[-1] + 1 :],
    }
    for name, expected in empty.items():
        share = expected.sum() / total.expected
        if (1 - share) ** n_deaths < _TOO_UNLIKELY:
            side = f"before {seen[0]}" if name == "start" else f"after {seen[-1]}"
            message = (
                f"No death is recorded {side}, where {share:.0%} of them are expected. Give as "
                f"{name} the day on which the record of deaths {name}s."
            )
            if name == "start" and not has_start:
                raise DataError(message)
            warn(message)


def _key_for(key: Key, keys: list[Key]) -> Key:
    """A fund need not have the name of the table that it is compared with."""
    population, sex = key
    try:
        return serving(
            keys, population if any(name == population for name, _ in keys) else None, sex
        )
    except DataError as error:
        raise DataError(f"No basis for {population} {sex}: {error}") from None


def _compared(lives: AtRisk, table: AgeYearTable) -> tuple[dict[str, np.ndarray], list[Note]]:
    rates = _expected_rates(lives.ages, lives.years, table)
    covered, at_risk = ~np.isnan(rates), (lives.exposure > 0) | (lives.deaths > 0)
    if not (covered * lives.exposure * rates > 0).any():
        raise DataError(
            f"{' '.join(lives.key)} has no exposure at the ages and years of {table.name}."
        )
    notes = [Note(f"against {table.name}"), *lives.notes]
    if (unexposed := covered & (lives.deaths > 0) & (lives.exposure == 0)).any():
        ages = listing(map(lives.ages.label, np.flatnonzero(unexposed.any(axis=1))))
        notes.append(
            caution(f"deaths at age {ages} have no exposure; they count, with none expected")
        )
    if (outside := at_risk & ~covered).any():
        dying = np.flatnonzero((outside & (lives.deaths > 0)).any(axis=1))
        share = lives.exposure[outside].sum() / lives.exposure.sum()
        notes.append(
            caution(
                f"{share:.1%} of the exposure lies outside {table.name}, and is left out"
                + (
                    f", with the deaths at age {listing(map(lives.ages.label, dying))}"
                    if len(dying)
                    else ""
                )
            )
        )
    if table.is_held_in(int(lives.years.first[at_risk.any(axis=0)][-1])):
        notes.append(caution(f"{table.name} ends before the data do, and its last q is then held"))
    grids = lives.exposure, lives.deaths, lives.exposure * rates, lives.squared * rates
    return {
        name: np.where(covered, grid, 0) for name, grid in zip(_SUMMED, grids, strict=True)
    }, notes


def _expected_rates(ages: Ages, years: Years, table: AgeYearTable) -> np.ndarray:
    """Central rates, with deaths uniform within each age; NaN outside the table.

    An age group has the rate of the table's own stationary population.
    """
    rates = np.full((len(ages), len(years)), np.nan)
    first_year = max(years.starts[0], table.first_year or 0)
    stop = years.starts[-1] + years.widths[-1]
    if first_year >= stop:
        return rates
    q, first_age = table.during(range(first_year, stop)), table.ages[0]
    for row, (age, width) in enumerate(zip(ages.bounds, ages.widths, strict=True)):
        if age not in table.ages:
            continue
        dying = q[age - first_age : age - first_age + int(min(width, len(q)))]
        alive = np.cumprod(np.vstack([np.ones_like(q[0]), 1 - dying[:-1]]), axis=0)
        yearly = (alive * dying).sum(axis=0) / (alive * (1 - dying / 2)).sum(axis=0)
        for column, (year, length) in enumerate(zip(years.starts, years.widths, strict=True)):
            if year >= first_year:
                rates[row, column] = yearly[year - first_year :][:length].mean()
    return rates
