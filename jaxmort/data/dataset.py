"""A batch of series, and what can be done with it before any model is fitted."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.errors import DataError, listing, suggest, warn
from jaxmort.data.labels import parse_sex
from jaxmort.data.limits import MAX_AGE, MAX_YEAR
from jaxmort.data.series import Series, sum_ages, sum_series
from jaxmort.data.tables import Printable, by_year_and_age, one_row_each, tidy
from jaxmort.data.weights import weigh


@dataclass(frozen=True, eq=False, repr=False)
class MortalityData(Printable):
    """Any number of series, keyed by (population, sex). Their ages and years may differ.

    `notes` says what reading left out or converted; `sources` maps each file to its SHA-256.
    """

    series: tuple[Series, ...]
    notes: tuple[str, ...] = ()
    sources: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "series", tuple(sorted(self.series, key=lambda one: one.key)))

    def __len__(self) -> int:
        return len(self.series)

    def __iter__(self) -> Iterator[Series]:
        return iter(self.series)

    @property
    def populations(self) -> list[str]:
        """The names of the populations, sorted."""
        return list(dict.fromkeys(one.population for one in self))

    def select(
        self,
        population: str | Iterable[str] | None = None,
        sex: str | Iterable[str] | None = None,
        ages: tuple[int, int] | None = None,
        years: tuple[int, int] | None = None,
    ) -> "MortalityData":
        """Keep the named series, and the groups and periods that start within inclusive ranges."""
        chosen = pick(self.series, population, sex)
        ages = None if ages is None else checks.span("ages", ages, MAX_AGE)
        years = None if years is None else checks.span("years", years, MAX_YEAR)
        cut = [one.between(ages, years) for one in chosen]
        kept = [one for one in cut if one is not None]
        if not kept:
            raise DataError(
                f"No series has data in that range; {chosen[0].name} has ages {chosen[0].ages} "
                f"and years {chosen[0].years}. Widen the ages or years."
            )
        if lost := [one.name for one, part in zip(chosen, cut, strict=True) if part is None]:
            warn(f"Left out, with no data in the chosen ages and years: {listing(lost)}.")
        return self._with(kept)

    def group_ages(self, bounds: Iterable[int]) -> "MortalityData":
        """Sum ages into groups by lower bound. The last group takes all the ages above it."""
        lower = checks.wholes("bounds", bounds, 0, MAX_AGE)
        return self._with(sum_ages(one, lower) for one in self)

    def open_at(self, age: int) -> "MortalityData":
        """Sum the ages from `age` on into one group, and keep the groups below as they are."""
        age = checks.whole("age", age, 0, MAX_AGE)
        return self._with(
            sum_ages(one, [*(bound for bound in one.ages.bounds if bound < age), age])
            for one in self
        )

    def pool(self, name: str) -> "MortalityData":
        """Sum the populations, by sex. Each cell sums the populations that have it."""
        sexes = sorted({one.sex for one in self})
        groups = ([one for one in self if one.sex == sex] for sex in sexes)
        return self._with(_summed(group, str(name), group[0].sex) for group in groups)

    def combine_sexes(self) -> "MortalityData":
        """The sex `total` of each population: its own if it has one, else female plus male."""
        totals = []
        for population in self.populations:
            sexes = {one.sex: one for one in self if one.population == population}
            if "total" in sexes:
                totals.append(sexes["total"])
                continue
            if len(sexes) < 2 or sexes["female"].years != sexes["male"].years:
                raise DataError(
                    f"{population} lacks one sex in some years: select years with both."
                )
            total = _summed(list(sexes.values()), population, "total")
            grids: list[Any] = [(one.deaths, one.exposure) for one in sexes.values()]
            unknown = np.isnan(np.sum(grids, axis=(0, 1)))
            totals.append(total.map_grids(partial(np.multiply, np.where(unknown, np.nan, 1))))
        return self._with(totals)

    def with_weights(
        self, weights: Any = None, exclude_years: int | Iterable[int] | None = None
    ) -> "MortalityData":
        """Weigh cells for every model: 0 leaves a cell out.

        `weights` is an (age, year) array, a function of (age, year) arrays, or a table with a
        `weight` column and any of population, sex, year and age; cells not listed keep weight 1.
        """
        if weights is None and exclude_years is None:
            return self
        years = [] if exclude_years is None else np.atleast_1d(np.array(exclude_years)).tolist()
        excluded = checks.wholes("exclude_years", years, 0, MAX_YEAR) if years else ()
        return self._with(weigh(one, weights, excluded) for one in self)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """year, age, deaths, exposure, rate, age_width (inf when open), year_width"""
        return tidy((one.key, _columns(one)) for one in self)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per series: its ranges, and how many cells are missing, unexposed or zero."""
        return one_row_each((one.key, _describe(one)) for one in self)

    def _with(self, series: Iterable[Series]) -> "MortalityData":
        return replace(self, series=tuple(series))

    def _title(self) -> str:
        return f"MortalityData: {len(self)} series"

    def _preview(self) -> pd.DataFrame:
        return self.summary.drop(columns=["kind", "time_step", "n_cells", "notes"])


def check_data(data: object, name: str = "data") -> MortalityData:
    """`data`, if it is MortalityData."""
    return checks.instance(name, data, MortalityData, "jm.read, jm.from_frame or jm.from_arrays")


def pick(items: Iterable[Any], population: Any, sex: Any) -> list[Any]:
    """The items whose `key` has one of these populations and sexes; None stands for all."""
    chosen = list(items)
    for position, (what, wanted) in enumerate((("population", population), ("sex", sex))):
        if wanted is None:
            continue
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        names = [str(name) for name in (wanted if several else [wanted])]
        if not names:
            raise DataError(f"The list for {what} is empty: name at least one, or pass None.")
        names = [parse_sex(name) for name in names] if what == "sex" else names
        known = dict.fromkeys(item.key[position] for item in chosen)
        for name in names:
            if name not in known:
                hint = " combine_sexes() sums them." if (what, name) == ("sex", "total") else ""
                raise DataError(f"There is no {what} {name!r} here. {suggest(name, known)}{hint}")
        chosen = [item for item in chosen if item.key[position] in names]
    return chosen


def _summed(members: list[Series], population: str, sex: str) -> Series:
    try:
        return sum_series(members, population, sex)
    except DataError as error:
        raise DataError(f"Cannot pool {listing(one.name for one in members)}: {error}.") from None


def _columns(series: Series) -> dict[str, Any]:
    unknown = np.full(series.rate.shape, np.nan)
    columns = by_year_and_age(
        series.years.first,
        series.ages.lower,
        deaths=unknown if series.deaths is None else series.deaths,
        exposure=unknown if series.exposure is None else series.exposure,
        rate=series.rate,
    )
    columns |= {"age_width": series.ages.widths, "year_width": np.c_[list(series.years.widths)]}
    if series.weight is not None:
        columns["weight"] = series.weight.T
    return columns | ({} if series.kind == "period" else {"kind": series.kind})


def _describe(series: Series) -> dict[str, Any]:
    return {
        "kind": series.kind,
        "first_year": series.years.starts[0],
        "last_year": series.years.starts[-1],
        "time_step": series.years.step,
        "ages": str(series.ages),
        "has_counts": series.deaths is not None,
        **series.cell_counts,
        "notes": "; ".join(series.notes),
    }
