"""Size the uncertainty on the errors that the model made from earlier origins within the data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import ChangingTrend
from jaxmort.core.overall_index import age_importance
from jaxmort.data.grids import Ages
from jaxmort.kernels.pooled_trend import YEARS_CHECKED
from jaxmort.kernels.recent_course import RECENT, Past
from jaxmort.models.auto.inputs import Prepared

# In years: of the weight on old errors, and of a trend that departs from the forecast.
ERROR_HALF_LIFE, TREND_HALF_LIFE = 10.0, 20.0
# No trend is known to better than this, a year; and one that could not be checked, than this.
LEAST_SLOPE_ERROR, UNCHECKED_SLOPE_ERROR = 0.002, 0.007
LEAST_VOLATILITY, _UNCHECKED_VOLATILITY = 0.005, 0.02
_LEAST_HISTORY = 9
_YOUNG_SCATTER = 0.02


class PastErrors(NamedTuple):
    """One series' record. The index is an average of log rates, weighted as they move its e(x).

    `squares` is the weighted sum of the index's squared errors less their sampling variance, by
    years ahead, and `counts` the sum of those weights. `by_age` is the same for what the index
    leaves of each age's error, with each square divided by `scatter_growth`.
    """

    importance: np.ndarray
    loading: np.ndarray
    past_index: np.ndarray
    volatility: float
    level_error: float
    squares: np.ndarray
    counts: np.ndarray
    by_age: np.ndarray
    by_age_counts: np.ndarray


def scatter_growth(years_ahead: np.ndarray) -> np.ndarray:
    """How the variance of an age's own error grows."""
    return (np.maximum(years_ahead, 0) + 2) ** 1.5


def past_errors(
    prepared: Prepared, past: Past, level: np.ndarray, earlier: np.ndarray, origins: np.ndarray
) -> PastErrors:
    """`earlier` is the forecast from each origin, as (origin, years ahead, age)."""
    n_ages, n_years = prepared.weight.shape
    observed = np.asarray(past.observed[:n_ages, :n_years])
    times, last, known = prepared.times, prepared.last, prepared.weight > 0
    expected = prepared.exposure * np.exp(past.surface[:n_ages, :n_years])
    noise = known / np.maximum(expected, 1e-9)
    importance = age_importance(level, prepared.series.ages)
    loading = np.clip(-level / 3, 0.15, 1)
    loading /= loading @ importance
    # Each year's index is over the ages that it has, and of those not the ones nearly empty.
    shares = importance[:, None] * known / (1 + noise / 4)
    shares /= np.maximum(loading @ shares, 1e-300)
    index = np.where(prepared.observed, (shares * (observed - level[:, None])).sum(axis=0), np.nan)
    index_noise = (shares**2 * noise).sum(axis=0)
    memory = np.minimum(prepared.weight.max(axis=0), 1) * 0.5 ** (
        (times[last] - times) / ERROR_HALF_LIFE
    )

    ahead = np.rint(times - origins[:, None]).astype(int)
    seasoned = origins >= times[prepared.observed][0] + _LEAST_HISTORY
    checked = (ahead >= 1) & (ahead <= YEARS_CHECKED) & seasoned[:, None] & prepared.observed
    origin, year = np.nonzero(checked)
    ahead, weight = ahead[origin, year], memory[year]
    # From here on, a row for each forecast that is checked.
    errors = observed.T[year] - earlier[origin, ahead - 1, :n_ages]
    common = np.einsum("fa,fa->f", shares.T[year], errors)
    errors -= np.outer(common, loading)
    trust, per_growth = (known / (1 + noise / 0.02) ** 2).T, weight / scatter_growth(ahead)
    by_chance = np.bincount(year, per_growth, n_years) @ (trust * noise.T)
    volatility, passing = _volatility(index, index_noise, memory, prepared.series.years.step)
    # A line whose weights halve every h years has about 1 / h of one year's noise at its end.
    level_error = float(np.sqrt(index_noise[last] / RECENT + passing**2))
    return PastErrors(
        importance,
        loading,
        index,
        volatility,
        level_error,
        squares=np.bincount(ahead - 1, weight * (common**2 - index_noise[year]), YEARS_CHECKED),
        counts=np.bincount(ahead - 1, weight, YEARS_CHECKED),
        by_age=per_growth @ (trust[year] * errors**2) - by_chance,
        by_age_counts=np.bincount(year, weight, n_years) @ trust,
    )


def _volatility(
    index: np.ndarray, noise: np.ndarray, memory: np.ndarray, step: int
) -> tuple[float, float]:
    """Of a year's change in the index: the sd of the part that lasts, and of the one that passes.

    A hard winter adds as much variance to a change over one year as to one over four.
    """

    def variance_over(lag: int) -> float:
        changes = index[lag:] - index[:-lag]
        weight = np.where(np.isnan(changes), 0, memory[lag:])
        if np.count_nonzero(weight) < 3:
            return lag * step * _UNCHECKED_VOLATILITY**2
        changes = np.where(weight > 0, changes, 0)
        changes -= weight @ changes / weight.sum()
        return float(weight @ (changes**2 - noise[lag:] - noise[:-lag]) / weight.sum())

    short = variance_over(1)
    lasting = (variance_over(4) - short) / 3 if step == 1 else short / step
    lasting = max(lasting, LEAST_VOLATILITY**2)
    return lasting**0.5, (max(short - lasting * step, 0) / 2) ** 0.5


def dynamics_of(records: Sequence[PastErrors], steps: Sequence[int]) -> list[ChangingTrend]:
    """A series' record is short, so each variance is the mean of its own and the median one."""
    usual_volatility = np.median([record.volatility for record in records])
    yearly = [
        ChangingTrend(
            volatility=float(np.hypot(record.volatility, usual_volatility) / np.sqrt(2)),
            level_error=record.level_error,
            slope_error=0.0,
            persistence=0.5 ** (1 / TREND_HALF_LIFE),
        )
        for record in records
    ]
    own = np.array(list(map(_slope_error, yearly, records)))
    usual = UNCHECKED_SLOPE_ERROR if np.isnan(own).all() else np.nanmedian(own)
    slope_errors = np.hypot(np.where(np.isnan(own), usual, own), usual) / np.sqrt(2)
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
