"""A batch of series, and what can be done with it before any model is fitted."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data import checks
from jaxmort.data.errors import DataError, listing, suggest, warn
from jaxmort.data.labels import parse_sex
from jaxmort.data.limits import MAX_AGE, MAX_YEAR
from jaxmort.data.notes import join_notes
from jaxmort.data.periods import pool_years
from jaxmort.data.places import PLACES, codes_for
from jaxmort.data.series import Series, sum_ages, sum_series
from jaxmort.data.tidy_tables import (
    Columns,
    Key,
    Printable,
    Row,
    by_year_and_age,
    one_row_each,
    tidy,
)
from jaxmort.data.weights import Weights, excluded_years, weigh

# One name, several, or None for all.
Names: TypeAlias = str | Iterable[str] | None


class Keyed(Protocol):
    """Anything that belongs to one population and sex."""

    @property
    def key(self) -> Key: ...


KeyedT = TypeVar("KeyedT", bound=Keyed)


@dataclass(frozen=True, eq=False, repr=False)
class MortalityData(Printable):
    """Any number of series, keyed by (population, sex). Their ages and years may differ.

    `notes` says what reading left out or converted; `sources` maps each file to its SHA-256.
    """

    series: tuple[Series, ...]
    notes: tuple[str, ...] = ()
    sources: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        in_order = sorted(self.series, key=lambda series: series.key)
        object.__setattr__(self, "series", tuple(in_order))

    def __len__(self) -> int:
        return len(self.series)

    def __iter__(self) -> Iterator[Series]:
        return iter(self.series)

    @property
    def populations(self) -> list[str]:
        """The names of the populations, sorted."""
        return list(dict.fromkeys(series.population for series in self))

    def select(
        self,
        population: Names = None,
        sex: Names = None,
        ages: tuple[int, int] | None = None,
        years: tuple[int, int] | None = None,
    ) -> "MortalityData":
        """Keep some of the series, ages and years.

        A series with no data in those ages and years is left out, with a warning.

        Args:
            population: One name, or several. Default: all.
            sex: "female", "male" or "total", or several. Default: all.
            ages: Keep the groups that start within this inclusive range, as (60, 89).
            years: Keep the periods that start within this inclusive range.

        Returns:
            New `MortalityData`.

        Examples:
            >>> men = jm.example().select(sex="male", ages=(60, 89), years=(2000, 2012))
            >>> men.summary[["sex", "ages", "first_year"]].values.tolist()
            [['male', '60-89', 2000]]
        """
        chosen = pick(self.series, population, sex)
        kept = within(chosen, ages, years)
        report_left_out([kept])
        return self._with(kept.series)

    def group_ages(self, bounds: Iterable[int]) -> "MortalityData":
        """Sum deaths and exposures into wider age groups. A missing cell makes its group missing.

        Args:
            bounds: The groups' lower bounds. The last group takes all the ages above it, and ages
                below the first are dropped.

        Returns:
            New `MortalityData`.

        Examples:
            >>> grouped = jm.example().group_ages([0, 20, 65])
            >>> grouped.frame.age_width.unique().tolist()
            [20.0, 45.0, inf]
        """
        lower = checks.wholes("bounds", bounds, 0, MAX_AGE)
        return self._with(sum_ages(series, lower) for series in self)

    def open_at(self, age: int) -> "MortalityData":
        """Sum the oldest ages into one group, and keep the groups below as they are.

        Args:
            age: The age at which the last group starts.

        Returns:
            New `MortalityData`.

        Examples:
            >>> jm.example().open_at(90).summary.ages.tolist()
            ['0-90+', '0-90+']
        """
        age = checks.whole("age", age, 0, MAX_AGE)
        return self._with(
            sum_ages(series, [*(bound for bound in series.ages.bounds if bound < age), age])
            for series in self
        )

    def pool(self, name: str) -> "MortalityData":
        """Sum the populations into one, by sex. Each cell sums the populations that have it.

        Args:
            name: The name of the pooled population.

        Returns:
            `MortalityData` with one series for each sex.

        Examples:
            >>> import pandas as pd
            >>> funds = pd.DataFrame({"population": ["A", "B"], "deaths": [10, 30]})
            >>> data = jm.from_frame(funds.assign(sex="male", year=2020, age=70, exposure=1000))
            >>> data.pool("Both").frame[["population", "deaths", "rate"]].values.tolist()
            [['Both', 40.0, 0.02]]
        """
        sexes = sorted({series.sex for series in self})
        by_sex = {sex: [series for series in self if series.sex == sex] for sex in sexes}
        return self._with(_summed(members, str(name), sex) for sex, members in by_sex.items())

    def pool_years(
        self, years: int, *, start: int | None = None, rolling: bool = False
    ) -> "MortalityData":
        """Sum deaths and exposures over periods of several years. Each is named by its first.

        Args:
            years: The length of a period.
            start: A year in which a period starts. By default the last period ends with the data,
                and the first may be short.
            rolling: Whether a period starts in every year, so that they overlap.

        Returns:
            New `MortalityData`. Each cell sums the years that have it.

        Examples:
            >>> jm.example().pool_years(10).frame.year.unique().tolist()
            [1974, 1983, 1993, 2003]
        """
        width, rolling = checks.whole("years", years, 1, MAX_YEAR), checks.flag("rolling", rolling)
        start = None if start is None else checks.whole("start", start, 0, MAX_YEAR)
        if rolling and start is not None:
            raise DataError(
                "Rolling periods begin in every year, so start does not apply. Leave it out."
            )
        return self._with(pool_years(series, width, start, rolling) for series in self)

    def combine_sexes(self) -> "MortalityData":
        """The sex "total" of each population: its own if it has one, else female plus male.

        Returns:
            `MortalityData` with one series for each population. A cell that either sex lacks is
                missing from their sum.

        Examples:
            >>> jm.example().combine_sexes().summary.sex.tolist()
            ['total']
        """
        totals = []
        for population in self.populations:
            by_sex = {series.sex: series for series in self if series.population == population}
            totals.append(by_sex["total"] if "total" in by_sex else _both_sexes(population, by_sex))
        return self._with(totals)

    def with_weights(
        self, weights: Weights | None = None, exclude_years: int | Iterable[int] | None = None
    ) -> "MortalityData":
        """Weigh cells for every model: 0 leaves a cell out.

        The weights multiply any that the data already have.

        Args:
            weights: An (age, year) array, a function of (age, year) arrays, or a table with a
                `weight` column and any of population, sex, year and age. Cells that a table does
                not list keep weight 1.
            exclude_years: Years to leave out: one, a list, or an inclusive range as a pair.

        Returns:
            `MortalityData` whose `frame` has the `weight` of each cell.

        Examples:
            >>> data = jm.example().select(sex="male", ages=(70, 70), years=(2010, 2012))
            >>> recent = data.with_weights(lambda age, year: 0.5 ** (2012 - year))
            >>> recent.with_weights(exclude_years=2011).frame.weight.tolist()
            [0.25, 0.0, 1.0]
        """
        if weights is None and exclude_years is None:
            return self
        excluded = excluded_years(exclude_years)
        return self._with(weigh(series, weights, excluded) for series in self)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """year, age, deaths, exposure, rate, age_width (inf when open), year_width"""
        return tidy((series.key, _columns(series)) for series in self)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per series: its ranges, and how many cells are missing, unexposed or zero."""
        return one_row_each((series.key, _describe(series)) for series in self)

    def _with(self, series: Iterable[Series]) -> "MortalityData":
        return replace(self, series=tuple(series))

    def _title(self) -> str:
        return f"MortalityData: {len(self)} series"

    def _preview(self) -> pd.DataFrame:
        return self.summary.drop(columns=["kind", "time_step", "n_cells", "notes"])


class Within(NamedTuple):
    """The series that have data in some range, how many they are, and the names of the others.

    `example` describes one of those others.
    """

    series: list[Series]
    count_kept: int
    left_out: list[str]
    example: str


def within(
    batch: Iterable[Series], ages: tuple[int, int] | None, years: tuple[int, int] | None
) -> Within:
    """Each series' groups and periods that start within these inclusive ranges."""
    ages = None if ages is None else checks.span("ages", ages, MAX_AGE)
    years = None if years is None else checks.span("years", years, MAX_YEAR)
    kept, left_out, example = [], [], ""
    for series in batch:
        if (window := series.between(ages, years)) is not None:
            kept.append(window)
        else:
            left_out.append(series.name)
            example = example or f"{series.name} has ages {series.ages} and years {series.years}"
    return Within(kept, len(kept), left_out, example)


def report_left_out(batches: Sequence[Within]) -> None:
    """Warn of the series that have no data in the range. If none has any, that is an error."""
    if not any(batch.count_kept for batch in batches):
        example = next((batch.example for batch in batches if batch.example), "there are none")
        raise DataError(f"No series has data in that range; {example}. Widen the ages or years.")
    if left_out := [name for batch in batches for name in batch.left_out]:
        warn(f"Left out, with no data in the chosen ages and years: {listing(left_out)}.")


def check_data(data: object, name: str = "data") -> MortalityData:
    """`data`, if it is MortalityData."""
    return checks.instance(name, data, MortalityData, "jm.read, jm.from_frame or jm.from_arrays")


def pick(items: Iterable[KeyedT], population: Names, sex: Names) -> list[KeyedT]:
    """The items whose `key` has one of these populations and sexes; None stands for all."""
    chosen = list(items)
    if population is not None:
        populations = _as_list("population", population)
        _check_known("population", populations, map(_population_of, chosen))
        chosen = [item for item in chosen if _population_of(item) in populations]
    if sex is not None:
        sexes = [parse_sex(word) for word in _as_list("sex", sex)]
        _check_known("sex", sexes, map(_sex_of, chosen))
        chosen = [item for item in chosen if _sex_of(item) in sexes]
    return chosen


def _population_of(item: Keyed) -> str:
    population, _ = item.key
    return population


def _sex_of(item: Keyed) -> str:
    _, sex = item.key
    return sex


def _as_list(what: str, wanted: str | Iterable[str]) -> list[str]:
    given: list[str] = checks.one_or_more(wanted)
    names = list(map(str, given))
    if not names:
        raise DataError(f"The list for {what} is empty: name at least one, or pass None.")
    return names


def _check_known(what: str, names: list[str], present: Iterable[str]) -> None:
    known = dict.fromkeys(present)
    for name in names:
        if name not in known:
            hint = " combine_sexes() sums them." if (what, name) == ("sex", "total") else ""
            named = [f"{code!r} ({PLACES[code]})" for code in codes_for(name, known)]
            nearest = f"Did you mean {' or '.join(named)}?" if named else suggest(name, known)
            raise DataError(f"There is no {what} {name!r} here. {nearest}{hint}")


def _both_sexes(population: str, by_sex: Mapping[str, Series]) -> Series:
    """Female plus male. Unlike in a pool, a cell that either sex lacks is missing."""
    if len(by_sex) < 2 or by_sex["female"].years != by_sex["male"].years:
        raise DataError(f"{population} lacks one sex in some years: select years with both.")
    members = list(by_sex.values())
    total = _summed(members, population, "total")
    missing = np.zeros((len(total.ages), len(total.years)), bool)
    for member in members:
        for counts in (member.deaths, member.exposure):
            if counts is not None:
                missing |= np.isnan(counts)
    return total.map_grids(lambda grid: np.where(missing, np.nan, grid))


def _summed(members: list[Series], population: str, sex: str) -> Series:
    try:
        return sum_series(members, population, sex)
    except DataError as error:
        raise DataError(
            f"Cannot pool {listing(series.name for series in members)}: {error}."
        ) from None


def _columns(series: Series) -> Columns:
    unknown = np.full(series.rate.shape, np.nan)
    grids = by_year_and_age(
        series.years.first,
        series.ages.lower,
        deaths=unknown if series.deaths is None else series.deaths,
        exposure=unknown if series.exposure is None else series.exposure,
        rate=series.rate,
    )
    columns: dict[str, ArrayLike] = {
        **grids,
        "age_width": series.ages.widths,
        "year_width": np.array(series.years.widths)[:, None],
    }
    if series.weight is not None:
        columns["weight"] = series.weight.T
    if series.kind != "period":
        columns["kind"] = series.kind
    return columns


def _describe(series: Series) -> Row:
    return {
        "kind": series.kind,
        "first_year": series.years.starts[0],
        "last_year": series.years.starts[-1],
        "time_step": series.years.step,
        "ages": str(series.ages),
        "has_counts": series.deaths is not None,
        **series.cell_counts,
        "notes": join_notes(series.notes),
    }
