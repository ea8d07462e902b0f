"""One population and sex: an age-by-year grid of rates, with counts where they are known."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypedDict, Unpack

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years, read_only, years_from_widths
from jaxmort.data.notes import Note

SEXES = ("female", "male", "total")
_GRIDS = ("deaths", "exposure", "given_rate", "weight")


class Counts(NamedTuple):
    """Deaths and exposure, each as (age, year)."""

    deaths: np.ndarray
    exposure: np.ndarray


class SeriesChanges(TypedDict, total=False):
    """The fields that a copy of a series may be given along with its new grids."""

    ages: Ages
    years: Years
    deaths: np.ndarray | None
    exposure: np.ndarray | None
    given_rate: np.ndarray | None
    weight: np.ndarray | None
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Grids are (age, year), with NaN for a missing cell. For cohort data, year is birth year."""

    population: str
    sex: str
    ages: Ages
    years: Years
    deaths: np.ndarray | None = None
    exposure: np.ndarray | None = None
    given_rate: np.ndarray | None = None
    weight: np.ndarray | None = None
    kind: str = "period"
    notes: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        for name in _GRIDS:
            grid = getattr(self, name)
            if grid is not None:
                object.__setattr__(self, name, read_only(grid))

    @property
    def key(self) -> tuple[str, str]:
        """(population, sex)"""
        return self.population, self.sex

    @property
    def name(self) -> str:
        """The key as text, for messages."""
        return f"{self.population} {self.sex}"

    @property
    def is_counted(self) -> bool:
        """Whether every rate comes from deaths and exposures, and none was given as a rate."""
        return self.deaths is not None and self.given_rate is None

    @cached_property
    def rate(self) -> np.ndarray:
        """Central death rates; NaN where a cell is missing or has no exposure."""
        if self.deaths is None or self.exposure is None:
            assert self.given_rate is not None
            return self.given_rate
        if self.given_rate is None:
            rate = np.full(self.deaths.shape, np.nan)
        else:
            rate = self.given_rate.copy()
        np.divide(self.deaths, self.exposure, out=rate, where=self.exposure > 0)
        return read_only(rate)

    @cached_property
    def rate_weight(self) -> np.ndarray:
        """The weight of each cell for methods that need rates only."""
        known = (~np.isnan(self.rate)).astype(float)
        return known if self.weight is None else known * self.weight

    @cached_property
    def year_weight(self) -> np.ndarray | None:
        """How far each year counts, from 0 to 1; None if every year does so fully or not at all.

        A year weighs as much as its heaviest cell. A weight of 1 is full, and so is the greatest.
        """
        if self.weight is None or not (heaviest := self.rate_weight.max(axis=0)).any():
            return None
        weight = np.minimum(heaviest / min(heaviest.max(), 1), 1)
        return weight if ((weight > 0) & (weight < 1)).any() else None

    @cached_property
    def is_fully_exposed(self) -> bool:
        """Whether every cell has counts, and weight."""
        return bool(self.counts.exposure.min() > 0)

    @cached_property
    def counts(self) -> Counts:
        """Deaths and exposure times the cell weights: zeros in every cell that has no weight."""
        if self.deaths is None or self.exposure is None:
            raise DataError(
                "this needs deaths and exposures, and the data hold rates only; read the counts "
                'too, or use a method for rates such as lee_carter(method="svd")'
            )
        deaths, exposure = self.deaths, self.exposure
        if not (exposure.min() > 0 and deaths.min() >= 0):
            usable = (exposure > 0) & (deaths >= 0)
            deaths, exposure = np.where(usable, deaths, 0.0), np.where(usable, exposure, 0.0)
        if self.weight is not None:
            deaths, exposure = deaths * self.weight, exposure * self.weight
        return Counts(deaths, exposure)

    @cached_property
    def cell_counts(self) -> dict[str, int]:
        """How many cells have weight, are missing, have no exposure, and have no deaths."""
        no_rate = np.isnan(self.rate)
        unexposed = 0 if self.exposure is None else int((no_rate & (self.exposure == 0)).sum())
        weighted = ~no_rate if self.weight is None else self.rate_weight
        return {
            "n_cells": int(np.count_nonzero(weighted)),
            "n_missing": int(np.count_nonzero(no_rate)) - unexposed,
            "n_no_exposure": unexposed,
            "n_zero": int(np.count_nonzero(self.rate == 0)),
        }

    def map_grids(
        self, change: Callable[[np.ndarray], np.ndarray], **fields: Unpack[SeriesChanges]
    ) -> "Series":
        """A copy with `change` applied to each grid that is present, and then `fields` set."""

        def changed(grid: np.ndarray | None) -> np.ndarray | None:
            return None if grid is None else change(grid)

        changes = SeriesChanges(
            deaths=changed(self.deaths),
            exposure=changed(self.exposure),
            given_rate=changed(self.given_rate),
            weight=changed(self.weight),
        )
        changes.update(fields)
        return replace(self, **changes)

    def window(self, rows: slice = slice(None), columns: slice = slice(None)) -> "Series":
        """The part at these age and year positions."""
        first_row, stop_row, _ = rows.indices(len(self.ages))
        first_column, stop_column, _ = columns.indices(len(self.years))
        ages = self.ages.part(first_row, stop_row)
        years = self.years.part(first_column, stop_column)
        if len(ages) == len(self.ages) and len(years) == len(self.years):
            return self
        return self.map_grids(
            lambda grid: np.ascontiguousarray(grid[rows, columns]), ages=ages, years=years
        )

    def between(
        self, ages: tuple[int, int] | None = None, years: tuple[int, int] | None = None
    ) -> "Series | None":
        """The groups and periods that start within these inclusive ranges; None if none do."""
        rows, columns = _within(self.ages.lower, ages), _within(self.years.first, years)
        empty = rows.start == rows.stop or columns.start == columns.stop
        return None if empty else self.window(rows, columns)

    def overlap(self, other: "Series") -> "Series | None":
        """The part within the other's ranges of ages and years; None if there is none."""
        ages, years = other.ages.bounds, other.years.starts
        return self.between((ages[0], ages[-1]), (years[0], years[-1]))

    def noted(self, *notes: Note) -> "Series":
        """A copy that carries more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def __repr__(self) -> str:
        return f"<Series {self.name}: ages {self.ages}, years {self.years}>"


def _within(starts: np.ndarray, ends: tuple[int, int] | None) -> slice:
    if ends is None:
        return slice(0, len(starts))
    low, high = ends
    return slice(int(starts.searchsorted(low)), int(starts.searchsorted(high, "right")))


def sum_ages(series: Series, bounds: Sequence[int]) -> Series:
    """Sum counts into the groups that start at `bounds`. A missing cell makes its group missing."""
    ages = series.ages
    inside = [bound for bound in bounds if ages.bounds[0] <= bound <= ages.bounds[-1]]
    splitting = set(inside) - set(ages.bounds)
    if splitting:
        age = min(splitting)
        group = ages.label(int(ages.lower.searchsorted(age)) - 1)
        raise DataError(f"{series.name}: age {age} splits the group {group}. Drop that bound.")
    if not inside:
        raise DataError(
            f"{series.name} has ages {ages}, and none of the new age groups starts within them. "
            "Give bounds in that range."
        )
    if tuple(inside) == ages.bounds:
        return series
    if series.deaths is None or series.given_rate is not None:
        raise DataError(
            f"{series.name}: ages can be summed only from deaths and exposures, and these data "
            "hold rates. Read the counts, or use select(ages=...)."
        )
    starts = ages.lower.searchsorted(inside)
    weight = None if series.weight is None else np.minimum.reduceat(series.weight, starts)
    return series.map_grids(
        lambda grid: np.add.reduceat(grid, starts),
        ages=Ages(tuple(inside), ages.end),
        weight=weight,
    )


def join_years(axes: Sequence[Years]) -> Years:
    """The periods that any of these axes has, with the gaps between them filled."""
    if all(axis == axes[0] for axis in axes):
        return axes[0]
    widths: dict[int, int] = {}
    for axis in axes:
        for start, width in zip(axis.starts, axis.widths, strict=True):
            if widths.setdefault(start, width) != width:
                raise DataError(
                    f"the period that starts in {start} is {widths[start]} years long in one "
                    f"series and {width} in another; select the years that they share"
                )
    step = max(axis.step for axis in axes)
    for start, following in pairwise(sorted(widths)):
        if following < start + min(step, widths[start]):
            raise DataError(f"the periods from {start} and {following} overlap; use one time step")
        widths |= dict.fromkeys(range(start + step, following - step + 1, step), step)
    return years_from_widths(widths)


def repeats_its_sexes(series: Series, keys: Container[tuple[str, str]]) -> bool:
    """Whether it is a total whose two sexes are among `keys`: a pool would hold it twice."""
    sexes = ((series.population, sex) for sex in ("female", "male"))
    return series.sex == "total" and all(key in keys for key in sexes)


def members_for_sex(sex: str, members: Sequence[Series]) -> list[Series]:
    """The members of that sex. Both sexes make a total, if there is none."""
    if sex == "total" and {series.sex for series in members} == {"female", "male"}:
        return list(members)
    return [series for series in members if series.sex == sex]


def has_same_deaths(series: Series, other: Series | None) -> bool:
    """Whether the two agree where they overlap: a fund may go by the name of its country."""
    if other is None:
        return False
    ours, theirs = series.overlap(other), other.overlap(series)
    if ours is None or theirs is None or ours.deaths is None or theirs.deaths is None:
        return False
    return np.array_equal(ours.deaths, theirs.deaths, equal_nan=True)


def sum_series(members: Sequence[Series], population: str, sex: str) -> Series:
    """Sum deaths and exposures cell by cell, over the members that have each cell."""
    first = members[0]
    for member in members:
        if member.ages != first.ages or member.kind != first.kind:
            raise DataError(
                f"{first.name} has {first.kind} data for ages {first.ages} and {member.name} "
                f"{member.kind} data for {member.ages}; use select or group_ages to match them"
            )
    years = join_years([member.years for member in members])
    deaths, exposure = np.zeros((2, len(first.ages), len(years)))
    for member in members:
        start = years.starts.index(member.years.starts[0])
        columns = slice(start, start + len(member.years))
        deaths[:, columns] += member.counts.deaths
        exposure[:, columns] += member.counts.exposure
    return Series(population, sex, first.ages, years, deaths, exposure, kind=first.kind)
