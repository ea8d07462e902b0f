"""Size the uncertainty on the errors that the model made from earlier origins within the data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import ChangingTrend
from jaxmort.data.grids import Ages
from jaxmort.kernels.fitting.forecast_errors import PastErrors
from jaxmort.kernels.fitting.pooled_trend import YEARS_CHECKED
from jaxmort.models.auto.inputs import Prepared

# In years: of a trend that departs from the forecast.
TREND_HALF_LIFE = 20.0
# No trend is known to better than this, a year; and one that could not be checked, than this.
LEAST_SLOPE_ERROR, UNCHECKED_SLOPE_ERROR = 0.002, 0.007
_YOUNG_SCATTER = 0.02


def without_padding(record: PastErrors, prepared: Prepared) -> PastErrors:
    """The kernel's record, on the series' own ages and years."""
    n_ages, n_years = prepared.weight.shape
    return record._replace(
        importance=record.importance[:n_ages],
        loading=record.loading[:n_ages],
        past_index=record.past_index[:n_years],
        by_age=record.by_age[:n_ages],
        by_age_counts=record.by_age_counts[:n_ages],
    )


class UsualErrors(NamedTuple):
    """The median volatility, and the median error in the slope, of all the series in a batch."""

    volatility: float
    slope_error: float


def usual_errors(records: Sequence[PastErrors]) -> UsualErrors:
    """Only the records' volatility, level error, counts and squares are used."""
    volatility = float(np.median([record.volatility for record in records]))
    measured = np.array([_slope_error(_yearly(record, volatility), record) for record in records])
    is_unchecked = np.isnan(measured).all()
    return UsualErrors(
        volatility, UNCHECKED_SLOPE_ERROR if is_unchecked else np.nanmedian(measured)
    )


def _yearly(record: PastErrors, usual_volatility: float) -> ChangingTrend:
    return ChangingTrend(
        volatility=float(np.hypot(record.volatility, usual_volatility) / np.sqrt(2)),
        level_error=float(record.level_error),
        slope_error=0.0,
        persistence=0.5 ** (1 / TREND_HALF_LIFE),
    )


def dynamics_of(
    records: Sequence[PastErrors], steps: Sequence[int], usual_sizes: UsualErrors
) -> list[ChangingTrend]:
    """A series' record is short, so each variance is the mean of its own and the usual one."""
    yearly, usual = (
        [_yearly(record, usual_sizes.volatility) for record in records],
        usual_sizes.slope_error,
    )
    measured = np.array(list(map(_slope_error, yearly, records)))
    slope_errors = np.hypot(np.where(np.isnan(measured), usual, measured), usual) / np.sqrt(2)
    return [
        replace(
            trend,
            volatility=trend.volatility * step**0.5,
            slope_error=float(slope_error) * step,
            persistence=trend.persistence**step,
        )
        for trend, slope_error, step in zip(yearly, slope_errors, steps, strict=True)
    ]


def _slope_error(trend: ChangingTrend, record: PastErrors) -> float:
    """The one at which the variance matches the squared errors; NaN if few reach five years."""
    if record.counts[4:].sum() < 2:
        return np.nan
    # Each horizon counts alike, although errors grow with it.
    scale = 1 / np.arange(1, YEARS_CHECKED + 1)
    constant, linear, square = trend.variance_terms(YEARS_CHECKED) @ (scale * record.counts)
    unexplained = max(scale @ record.squares - constant, 0)
    root = (np.sqrt(linear**2 + 4 * square * unexplained) - linear) / (2 * square)
    return float(max(root, LEAST_SLOPE_ERROR))


def scatter_by_age(record: PastErrors, ages: Ages) -> np.ndarray:
    """The variance of each age's own error per unit of `scatter_growth`, smoothed over ages."""
    near, age = _nearness(ages), ages.middle
    # With few checks, it falls back on a size that is usual at young ages, and less at old ones.
    usual = (_YOUNG_SCATTER * np.interp(age, (40, 80), (1, 0.3))) ** 2
    variance = (near @ record.by_age + 5 * usual) / (near @ record.by_age_counts + 5)
    return np.maximum(variance, usual / 10)


@lru_cache(maxsize=128)
def _nearness(ages: Ages) -> np.ndarray:
    return np.exp(-(((ages.middle[:, None] - ages.middle) / 8) ** 2) / 2)
