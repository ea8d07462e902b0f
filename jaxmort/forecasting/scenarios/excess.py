"""How far mortality lay above a model's trend, in the years that its fit left out."""

from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.sampling_noise import cell_variance
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.forecasting.stochastic_future import StochasticFuture
from jaxmort.kernels.numerics.smoothing import roughness

# The model misses each age by about this much, however many deaths it has.
_MISFIT = 0.03
# On slope and on curvature: they smooth over four years of age in a large country, and over more
# where deaths are few.
_PENALTIES = {1: 1e3, 2: 2e5}


class Excess(NamedTuple):
    """Grids are (age, year), in the years at `positions`. `smoothed` is of log rates."""

    positions: np.ndarray
    observed: np.ndarray
    trend: np.ndarray
    smoothed: np.ndarray


def measure_excess(series: Series, future: StochasticFuture) -> Excess:
    """In every year that has data and no estimate, from the first estimate on."""
    shape, n_ages = future.shape, len(series.ages)
    left_out = ~shape.observed & ~np.isnan(series.rate).all(axis=0)
    positions = np.flatnonzero(left_out & np.logical_or.accumulate(shape.observed))
    rates = shape.rates(future.predictor(len(series.years))[0])
    if future.sparse is not None:
        rates = future.sparse.apply(rates)
    observed, trend = series.rate[:, positions], rates[:n_ages, positions]
    if series.exposure is not None and series.given_rate is None:
        expected = np.nan_to_num(series.exposure[:, positions] * trend)
    else:
        expected = 1 / cell_variance(series, shape.fitted()[:n_ages]).min(axis=1, keepdims=True)
    weight = expected / (1 + expected * _MISFIT**2) * ~np.isnan(observed)
    ratio = np.nan_to_num(observed / trend)
    return Excess(positions, observed, trend, _smooth_log(ratio, weight, series.ages.middle))


def last_excess(series: Series, future: StochasticFuture) -> np.ndarray:
    """The smoothed excess as (age, year), in each year after the last estimate."""
    after = np.arange(future.shape.last_observed + 1, len(series.years))
    excess = measure_excess(series, future)
    if not len(after) or after[-1] not in excess.positions:
        last = series.years.starts[-1]
        why = "has no data" if len(after) else "is part of the fit"
        raise DataError(
            f"a fading excess is measured in the last year, and {last} {why}; end the data in the "
            "shock, and leave its years out with exclude_years"
        )
    by_year = np.zeros((len(series.ages), len(series.years)))
    by_year[:, excess.positions] = excess.smoothed
    return by_year[:, after]


def _smooth_log(ratio: np.ndarray, weight: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Penalised Poisson likelihood, by Newton's method, so that cells without deaths count."""
    penalty = np.eye(len(ages)) * 1e-6
    for order, size in _PENALTIES.items():
        bands = size * roughness(ages, order)
        upper = sum(
            np.diag(bands[: len(ages) - band, band], band) for band in range(min(3, len(ages)))
        )
        penalty += upper + np.triu(upper, 1).T
    level = np.zeros_like(ratio.T)
    for _ in range(50):
        fitted = weight.T * np.exp(level)
        score = (weight * ratio).T - fitted - level @ penalty
        step = np.linalg.solve(penalty + fitted[..., None] * np.eye(len(ages)), score[..., None])
        level += step[..., 0].clip(-1, 1)
        if np.abs(step).max(initial=0) < 1e-9:
            break
    return level.T
