"""Lay out any series as the kernels take it: as counts, on its last years, without its shocks."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.notes import Note
from jaxmort.data.series import Series
from jaxmort.kernels.fitting.pooled_trend import YEARS_AHEAD
from jaxmort.kernels.fitting.recent_trend import AgeAxis
from jaxmort.kernels.numerics.smoothing import roughness

YEARS_USED = 60
# How long those who reach these ages live on: an open group's rate is that of so much older an age.
_OPEN_FROM, _LIVES_ON = (0, 60, 80, 90, 100, 110), (75, 22, 8.5, 4.3, 2.2, 1.2)
_FEWEST_DEATHS, _MOST_DEATHS = 0.5, 1e4


@dataclass(frozen=True, eq=False)
class Prepared:
    """Grids hold zeros in cells without weight. `shocks` marks the years that were set aside."""

    series: Series
    deaths: np.ndarray
    exposure: np.ndarray
    weight: np.ndarray
    shocks: np.ndarray

    @cached_property
    def observed(self) -> np.ndarray:
        """Which years have weight."""
        return self.weight.max(axis=0) > 0

    @cached_property
    def times(self) -> np.ndarray:
        """The middle of each period, in calendar years."""
        return self.series.years.times * self.series.years.step

    @cached_property
    def last(self) -> int:
        """The position of the last year that has weight."""
        return int(np.flatnonzero(self.observed)[-1])

    @cached_property
    def origin(self) -> float:
        """The time of that year, from which the forecast starts."""
        return float(self.times[self.last])

    @cached_property
    def axis(self) -> AgeAxis:
        """The kernels' description of its ages."""
        return age_axis(self.series.ages)

    def without(self, shocks: np.ndarray) -> "Prepared":
        """With these years set aside, unless too few would be left."""
        shocks = shocks & self.observed
        if not shocks.any() or np.count_nonzero(self.observed & ~shocks) < 3:
            return self
        return replace(self, weight=self.weight * ~shocks, shocks=shocks)


def prepare(series: Series) -> Prepared:
    """DataError if the series cannot be fitted."""
    years = series.years.first[series.rate_weight.any(axis=0)]
    if len(years) and years[0] <= years[-1] - YEARS_USED and series.kind == "period":
        first = int(series.years.first.searchsorted(years[-1] - YEARS_USED + 1))
        series = series.window(columns=slice(first, None))
        series = series.noted(Note(f"only the last {YEARS_USED} years are used"))
    series = each_series.usable(series, counts=False)
    if len(series.ages) < 3:
        raise DataError("too few ages: this needs at least 3 with data")
    known = series.rate_weight > 0
    rate = np.where(known, series.rate, 0)
    if not rate.any():
        raise DataError("there are no deaths at all; pool this population with others")
    if series.exposure is None or series.given_rate is not None:
        exposure = _implied_exposure(rate, known)
        if series.exposure is not None:
            exposure = np.where(series.exposure > 0, series.exposure, exposure)
    else:
        exposure = series.exposure
    exposure = np.where(known, exposure, 0)
    weight = series.rate_weight / min(series.rate_weight.max(), 1)
    return Prepared(series, rate * exposure, exposure, weight, np.zeros(len(series.years), bool))


def _implied_exposure(rate: np.ndarray, known: np.ndarray) -> np.ndarray:
    """For rates alone: the exposure at which Poisson noise would give them their scatter."""
    years = np.arange(rate.shape[1])
    near = (np.abs(years[:, None] - years) <= 3).astype(float)
    mean = np.maximum(rate.sum(axis=1) / known.sum(axis=1), rate[rate > 0].min() / len(years))
    local = (rate @ near + 0.1 * mean[:, None]) / (known @ near + 0.1)
    threes = known[:, 2:] & known[:, 1:-1] & known[:, :-2]
    bends = threes * np.diff(rate, 2) / local[:, 1:-1]
    variance = (bends**2).sum(axis=1) / (6 * np.maximum(threes.sum(axis=1), 1))
    deaths = np.clip(1 / np.maximum(variance, 1e-300), _FEWEST_DEATHS, _MOST_DEATHS)
    return np.where(rate.any(axis=1), deaths, _FEWEST_DEATHS / len(years))[:, None] / local


@lru_cache(maxsize=128)
def age_axis(ages: Ages) -> AgeAxis:
    """Mortality changes fastest with age in childhood, so smoothing reaches least far there."""
    age = np.array(ages.middle)
    if ages.is_open:
        age[-1] = ages.bounds[-1] + np.interp(ages.bounds[-1], _OPEN_FROM, _LIVES_ON)
    stretched = age + 12 * np.log(age)
    place = np.interp(age[:, None] - np.arange(1, YEARS_AHEAD + 1), age, np.arange(len(age)))
    penalties = roughness(stretched, 1), roughness(stretched, 2)
    return AgeAxis(age, np.minimum(ages.widths, 5), stretched, *penalties, place)


def prepare_target(series: Series, lenders: list[Prepared] | None) -> Prepared:
    """As `prepare`, for a series that must find something to borrow in any reference."""
    prepared = prepare(series)
    if lenders is not None and not any(_can_lend(lender, prepared) for lender in lenders):
        raise DataError(
            f"the reference has none of ages {prepared.series.ages}, or has fewer than three "
            f"periods of data up to {prepared.series.years.starts[prepared.last]}; give one that "
            "covers this series"
        )
    return prepared


def _can_lend(lender: Prepared, target: Prepared) -> bool:
    youngest, oldest = lender.axis.age[[0, -1]]
    shares_ages = ((target.axis.age >= youngest) & (target.axis.age <= oldest)).any()
    return bool(shares_ages and lender.times[lender.observed][2] <= target.origin)
