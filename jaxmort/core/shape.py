"""The one shape that every stochastic model takes, and that every analysis starts from.

link(rate) = level(age) + trend(age, year) + loadings(age) . index(year)
             + cohort_loading(age) cohort(year - age)

Parameters lead with an axis of members: one for a fit, and one for each bootstrap replicate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.core.dynamics import Dynamics, FadingSlope, RandomWalk
from jaxmort.core.dynamics.frailty_trend import FrailtyTrend
from jaxmort.core.dynamics.linear_trend import LinearTrend
from jaxmort.core.dynamics.tabulated_trend import TabulatedTrend
from jaxmort.data.grids import Ages, Years, read_only
from jaxmort.data.series import Series
from jaxmort.kernels.lives.old_age import saturate

# With initial exposure E + D/2, q = m / (1 + m/2), and so m = odds / (1 + odds/2).
SATURATION = {"log": None, "logit": 0.5}
# A range of age groups, and one of steps.
Cells = tuple[slice, slice]
ALL_CELLS: Cells = slice(None), slice(None)


@dataclass(frozen=True)
class Factor:
    """Indexes that move together. Series whose factors name one `stream` share its shocks."""

    names: tuple[str, ...]
    dynamics: Dynamics
    stream: str | None = None


@dataclass(frozen=True, eq=False)
class Shape:
    """`index` is NaN in years, and `cohort` in cohorts, that have no estimate.

    `ages` may run past the data, for a model that knows older ages. `rule` is its life-table rule.
    `misfit` is the sd of log rates about the model, if its bands are to hold that too. Cohort
    effects follow the forecast's ARIMA, unless the model has `cohort_dynamics` of its own.
    """

    ages: Ages
    years: Years
    level: np.ndarray  # (member, age)
    loadings: np.ndarray  # (member, age, index)
    index: np.ndarray  # (member, year, index)
    factors: tuple[Factor, ...]
    loading_names: tuple[str, ...]
    cohort_loading: np.ndarray | None = None  # (age,)
    cohort: np.ndarray | None = None  # (member, cohort), oldest first
    trend: FrailtyTrend | TabulatedTrend | LinearTrend | None = None
    link: str = "log"
    rule: str = "un"
    misfit: np.ndarray | None = None  # (age,)
    cohort_dynamics: FadingSlope | None = None

    def __post_init__(self) -> None:
        # Sums round by their layout in memory, and a saved fit must forecast to the same bit.
        for name in ("level", "loadings", "index"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name)))

    @classmethod
    def of_terms(
        cls,
        series: Series,
        a: np.ndarray,
        b: ArrayLike,
        k: ArrayLike,
        factors: tuple[Factor, ...] | None = None,
    ) -> "Shape":
        """a + b'k from b as (term, age) and k as (term, year). By default, k is a random walk."""
        b, k = np.asarray(b), np.asarray(k)
        return cls(
            series.ages,
            series.years,
            level=a[None],
            loadings=b.T[None],
            index=k.T[None],
            factors=factors or _random_walk(len(k)),
            loading_names=numbered("b", len(b)),
        )

    def __len__(self) -> int:
        return len(self.level)

    @property
    def index_names(self) -> list[str]:
        """The names of the indexes, in order."""
        return [name for factor in self.factors for name in factor.names]

    @cached_property
    def observed(self) -> np.ndarray:
        """Which years have an estimate."""
        return read_only(~np.isnan(self.index[0, :, 0]), bool)

    @property
    def last_observed(self) -> int:
        """The position of the last year that has an estimate."""
        return int(np.flatnonzero(self.observed)[-1])

    def year_weights(self, series: Series) -> np.ndarray:
        """How much each of the series' years counts; 0 where there is no estimate."""
        return self.observed * (1.0 if series.year_weight is None else series.year_weight)

    def factor_columns(self) -> Iterator[tuple[Factor, slice]]:
        """Each factor, and its place among the indexes."""
        start = 0
        for factor in self.factors:
            yield factor, slice(start, start + len(factor.names))
            start += len(factor.names)

    def cohort_position(self, steps: int) -> np.ndarray:
        """The cohort of each (age, step)."""
        return cohort_positions(len(self.ages), steps)

    def birth_years(self, count: int) -> np.ndarray:
        """Year less age, for the first `count` cohorts."""
        return self.years.starts[0] - self.ages.bounds[-1] + self.years.step * np.arange(count)

    def offset(self, steps: int) -> np.ndarray:
        """The part that no index drives, as (member, age, step), from the first year on."""
        if self.trend is None:
            return np.broadcast_to(self.level[..., None], (*self.level.shape, steps))
        years = self.years.extended(max(steps - len(self.years), 0))
        return self.level[..., None] + self.trend.log_rates(self.ages, years)[..., :steps]

    def scatter(self, steps: int) -> np.ndarray | None:
        """The sd of each cell's own error as (age, step), if the model has such errors."""
        if self.misfit is not None:
            return np.broadcast_to(self.misfit[:, None], (len(self.misfit), steps))
        return self.trend.scatter_over(steps) if isinstance(self.trend, TabulatedTrend) else None

    def predictor(
        self, index: np.ndarray, cohort: np.ndarray | None, cells: Cells = ALL_CELLS
    ) -> np.ndarray:
        """link(rate) as (member, age, step), for these indexes and cohort effects."""
        n_steps, (rows, columns) = index.shape[1], cells
        loadings, index = self.loadings[:, rows], index[:, columns]
        # NumPy's matrix product is slow for a single index.
        eta = loadings * index.mT if index.shape[2] == 1 else loadings @ index.mT
        eta += self.level[:, rows, None] if self.trend is None else self.offset(n_steps)[:, *cells]
        if cohort is not None and self.cohort_loading is not None:
            eta += self.cohort_loading[rows, None] * cohort[:, self.cohort_position(n_steps)[cells]]
        return eta

    def rates(self, predictor: np.ndarray) -> np.ndarray:
        """Central death rates from the link's scale."""
        return saturate(predictor, SATURATION[self.link])

    def fitted(self) -> np.ndarray:
        """The first member's rates as (age, year); NaN where a year or cohort has no estimate."""
        return self.rates(self.predictor(self.index, self.cohort)[0])

    def members(self, chosen: np.ndarray) -> "Shape":
        """The members at these positions."""
        return replace(
            self,
            level=self.level[chosen],
            loadings=self.loadings[chosen],
            index=self.index[chosen],
            cohort=None if self.cohort is None else self.cohort[chosen],
            trend=self.trend.members(chosen)
            if isinstance(self.trend, FrailtyTrend | LinearTrend)
            else self.trend,
        )

    def matches(self, other: "Shape") -> bool:
        """Whether the other has estimates for the same ages, years and cohorts."""
        ours = self.level, self.loadings, self.index, self.cohort
        theirs = other.level, other.loadings, other.index, other.cohort
        return all(
            np.array_equal(np.isnan(mine[0]), np.isnan(yours[0]))
            for mine, yours in zip(ours, theirs, strict=True)
            if mine is not None and yours is not None
        )


def stack(shapes: Sequence[Shape]) -> Shape:
    """Shapes that match, as the members of one."""
    first = shapes[0]
    cohorts = [shape.cohort for shape in shapes if shape.cohort is not None]
    trend, trends = first.trend, [shape.trend for shape in shapes]
    if isinstance(trend, FrailtyTrend):
        thetas = [one.theta for one in trends if isinstance(one, FrailtyTrend)]
        trend = replace(trend, theta=np.concatenate(thetas))
    elif isinstance(trend, LinearTrend):
        slopes = [one.slope for one in trends if isinstance(one, LinearTrend)]
        trend = replace(trend, slope=np.concatenate(slopes))
    return replace(
        first,
        level=np.concatenate([shape.level for shape in shapes]),
        loadings=np.concatenate([shape.loadings for shape in shapes]),
        index=np.concatenate([shape.index for shape in shapes]),
        cohort=np.concatenate(cohorts) if cohorts else None,
        trend=trend,
    )


@cache
def _random_walk(n_terms: int) -> tuple[Factor, ...]:
    return (Factor(numbered("k", n_terms), RandomWalk()),)


def numbered(name: str, count: int) -> tuple[str, ...]:
    """k, k2, k3..."""
    return (name, *(f"{name}{number}" for number in range(2, count + 1)))


def cohort_positions(ages: int, steps: int) -> np.ndarray:
    """The cohort of each (age, step), counted from the oldest."""
    return np.arange(steps) - np.arange(ages)[:, None] + ages - 1


def cohort_weights(series: Series) -> np.ndarray | None:
    """Each cohort's heaviest cell's weight; None if every year counts in full or not at all."""
    if series.year_weight is None:
        return None
    cell = cohort_positions(len(series.ages), len(series.years))
    weights = np.zeros(cell.max() + 1)
    np.maximum.at(weights, cell, series.rate_weight)
    return np.minimum(weights / min(weights.max(), 1), 1)
