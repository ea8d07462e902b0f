"""What `project_to_e0` returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.status import Failure, HasStatus, require_some
from jaxmort.data.axes import year_axis
from jaxmort.data.dataset import MortalityData, Names, pick
from jaxmort.data.labels import Span
from jaxmort.data.notes import Note, join_notes
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import (
    Columns,
    Key,
    Printable,
    Row,
    by_year_and_age,
    one_row_each,
    tidy,
)
from jaxmort.projection.rotation_steps import Projected

# The paper's own input for an e0 of 100, and a third of the lowest rate that it had seen.
LOWEST_PLAUSIBLE_INFANT_RATE = 0.0003


@dataclass(frozen=True, eq=False)
class SeriesProjection(HasStatus):
    """One series' part of a projection. A failed one has nothing `projected`."""

    fit: SeriesFit
    projected: Projected | None
    failure: Failure | None
    notes: tuple[Note, ...]
    boys_below_girls: bool = False

    @property
    def key(self) -> Key:
        """(population, sex)"""
        return self.fit.key


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Printable):
    """Rates solved for target e0. With many trajectories, `rate` is the median over them."""

    _TABLES = ("rates", "by_year", "by_age")

    fit: Fit
    parts: tuple[SeriesProjection, ...]
    rotation: str | None
    level: float

    def __iter__(self) -> Iterator[SeriesProjection]:
        return iter(self.parts)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per series: status, the last year's e0 and m0, and its implausible features."""
        table = one_row_each((projection.key, _summary_row(projection)) for projection in self)
        if "m0" in table:
            table.insert(len(table.columns) - 1, "infant_crossovers", _infant_crossovers(table))
        return table

    @cached_property
    def rates(self) -> pd.DataFrame:
        """year, age, rate, lower, upper"""
        return self._table(_rate_columns, ("year", "age", "rate", "lower", "upper"))

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """year, k (0 at the jump-off), target, e0, and the largest error over trajectories"""
        return self._table(lambda series: series.by_year, ("year", "k", "target", "e0", "error"))

    @cached_property
    def by_age(self) -> pd.DataFrame:
        """age, jump_off, b, and B: the rotated b, or the one that a gradual rotation ends at"""
        return self._table(_age_columns, ("age", "jump_off", "b", "B"))

    @cached_property
    def data(self) -> MortalityData:
        """The median rates as data, for life tables or for saving."""
        require_some((projection.fit.series.name, projection.status) for projection in self)
        return MortalityData(tuple(map(_as_series, self._projected)))

    def select(self, population: Names = None, sex: Names = None) -> "Projection":
        """The projections of the named series."""
        chosen = tuple(pick(self.parts, population, sex))
        return replace(self, fit=self.fit.select(population, sex), parts=chosen)

    @property
    def _projected(self) -> list[Projected]:
        return [projection.projected for projection in self if projection.projected is not None]

    def _table(
        self, columns_of: Callable[[Projected], Columns], empty: Sequence[str]
    ) -> pd.DataFrame:
        return tidy(((series.job.key, columns_of(series)) for series in self._projected), empty)

    def _title(self) -> str:
        count = f"{len(self._projected)} of {len(self.parts)} series ok"
        return f"Projection with {self.rotation or 'no'} rotation: {count}"

    def _preview(self) -> pd.DataFrame:
        return self.summary.iloc[:, :9]


def _rate_columns(projected: Projected) -> Columns:
    return by_year_and_age(
        projected.job.years,
        projected.job.ages.lower,
        rate=projected.median,
        lower=projected.lower,
        upper=projected.upper,
    )


def _age_columns(projected: Projected) -> Columns:
    job, rotated = projected.job, projected.rotated_b
    return {"age": job.ages.lower, "jump_off": job.jump_off, "b": job.b, "B": rotated}


def _summary_row(projection: SeriesProjection) -> Row:
    figures: Row = {}
    if projection.projected is not None:
        figures = {
            **_figures(projection.projected),
            "boys_below_girls": projection.boys_below_girls,
        }
    return {"status": projection.status, **figures, "notes": join_notes(projection.notes)}


def _figures(projected: Projected) -> Row:
    job, last_rates = projected.job, projected.median[:, -1]
    ages, infant_rate = job.ages.lower, float(last_rates[0])
    teens = last_rates[(ages >= 15) & (ages < 20)]
    return {
        "first_year": int(job.years[0]),
        "last_year": int(job.years[-1]),
        "e0": float(projected.by_year["e0"][-1]),
        "m0": infant_rate,
        "m0_jump_off": float(job.jump_off[0]),
        **({} if job.infant_prior is None else {"m0_prior": job.infant_prior}),
        "trajectories": len(job.e0),
        "max_error": float(projected.by_year["error"].max()),
        "infant_too_low": infant_rate < LOWEST_PLAUSIBLE_INFANT_RATE,
        "infant_below_teens": bool(len(teens) and infant_rate < teens.mean()),
        "lowest_at_1_to_4": bool(1 <= ages[last_rates.argmin()] < 5),
        "infant_rises": bool(infant_rate > job.jump_off[0]),
    }


def _infant_crossovers(summary: pd.DataFrame) -> np.ndarray:
    """The paper's last feature: how many countries each started behind, ends behind, yet passes."""
    start, e0, m0, sex = (
        summary[name].to_numpy()[:, None] for name in ("m0_jump_off", "e0", "m0", "sex")
    )
    return ((start > start.T) & (e0 < e0.T) & (m0 < m0.T) & (sex == sex.T)).sum(axis=1)


def _as_series(projected: Projected) -> Series:
    job = projected.job
    years, columns = year_axis(tuple(Span(int(year)) for year in job.years))
    rates = np.full((len(job.ages), len(years)), np.nan)
    rates[:, columns] = projected.median
    return Series(*job.key, job.ages, years, given_rate=rates)
