"""Under one index, a period life expectancy is a function of one standard normal, u.

Its quantiles are then single life tables, and its moments a Gauss-Hermite sum. So few tables do not
repay a kernel's compilation.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, hermite_e

from jaxmort.core.life_table_columns import groups_of
from jaxmort.kernels.lives.survival import expectancy_on_host
from jaxmort.simulation.path_inputs import PathJob
from jaxmort.simulation.sampling import PathSummary

_NODES, _WEIGHTS = hermite_e.hermegauss(9)
_WEIGHTS /= _WEIGHTS.sum()
# For a measure that turns back: a fine grid of u, and the probability between its points.
_REACH, _N_SEGMENTS, _N_SAMPLED = 5.5, 400, 24
_GRID = np.linspace(-_REACH, _REACH, _N_SEGMENTS + 1)
_MASS = np.diff([math.erf(u / 2**0.5) for u in _GRID])
_MASS /= _MASS.sum()
_SAMPLED = chebyshev.chebpts1(_N_SAMPLED)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_SAMPLED, _N_SAMPLED - 1))
_TO_GRID = chebyshev.chebvander(_GRID / _REACH, _N_SAMPLED - 1)
# In standard deviations: the error that the grid leaves, and the most that a polynomial may add.
_GRID_ERROR, _POLYNOMIAL_ERROR = 2e-4, 5e-4
# The relative error of a polynomial that serves all the years, if there are more than a few.
_SHARED_ERROR, _FEW_YEARS = 1e-8, 3
# From some rows and some values of u to their life expectancies, as (row, value).
_Expectancies: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]


def has_one_normal(job: PathJob) -> bool:
    """Whether each row is a life expectancy that depends on one number."""
    future, steps = job.future, job.rows.step
    is_plain = len(future.shape) == 1 and future.cohort is None and future.jump_off is None
    is_period = bool((steps[:, 0] == steps[:, -1]).all())
    return (
        job.measure.name == "life_expectancy"
        and is_period
        and is_plain
        and future.period.outputs == 1
    )


def integrate_one_normal(job: PathJob, targets: np.ndarray) -> PathSummary:
    """`targets` are the normal quantiles of the bands' ends and of the median."""
    expectancies, u = _function_of(job), np.concatenate([_NODES, targets])
    values = expectancies(np.arange(job.n_rows), u)
    at_nodes, quantiles = values[:, : len(_NODES)], values[:, len(_NODES) :]
    mean = at_nodes @ _WEIGHTS
    sd = np.sqrt((at_nodes - mean[:, None]) ** 2 @ _WEIGHTS)
    in_order = np.sort(quantiles, axis=1)[:, targets.argsort().argsort()]
    statistics = np.column_stack([mean, sd, in_order])
    # A quantile holds if the measure is above it on one side of its u, and below it on the other.
    sides = (values[:, None] - quantiles[..., None]) * np.sign(u - targets[:, None])
    sides *= np.abs(u - targets[:, None]) > 1e-6
    holds = (sides >= 0).all(axis=(1, 2)) | (sides <= 0).all(axis=(1, 2))
    error = np.zeros(job.n_rows)
    if len(turning := np.flatnonzero(~holds & np.isfinite(sd) & (sd > 1e-12 * mean))):
        statistics[turning], error[turning] = _over_grid(
            expectancies, turning, targets, sd[turning]
        )
    return PathSummary(statistics, None, error)


def _function_of(job: PathJob) -> _Expectancies:
    """If the index alone makes one year differ from another, a few tables serve all the years."""
    future, closure, steps = job.future, job.future.closure, job.rows.step[:, 0]
    length = int(steps.max()) + 1
    sd = np.sqrt(future.period.covariance(length)[0, steps, 0, 0])
    each_year = partial(_in_each_year, job, sd)
    is_steady = closure is None or closure.base.shape[1] == 1
    if not is_steady or future.shape.trend or future.steering or np.ptp(steps) < _FEW_YEARS:
        return each_year
    centre = future.period.path(length)[0, steps, 0]
    low, high = (centre - _NODES[-1] * sd).min(), (centre + _NODES[-1] * sd).max()
    middle, half = (high + low) / 2, (high - low) / 2 + 1e-9
    index = middle + half * _SAMPLED
    predictor = future.shape.level[0, :, None] + future.shape.loadings[0] * index
    series = _tables(job, predictor, np.zeros(len(index), int))[job.rows.start] @ _TO_SERIES.T
    is_smooth = np.abs(series[:, -2:]).sum(axis=1) < _SHARED_ERROR * series[:, 0]

    def expectancies(rows: np.ndarray, u: np.ndarray) -> np.ndarray:
        place = (centre[rows] + np.outer(u, sd[rows]) - middle) / half
        values = chebyshev.chebval(place, series[rows].T, tensor=False).T
        if (is_direct := ~is_smooth[rows] | (np.abs(u).max() > _NODES[-1])).any():
            values[is_direct] = each_year(rows[is_direct], u)
        return values

    return expectancies


def _in_each_year(job: PathJob, sd: np.ndarray, rows: np.ndarray, u: np.ndarray) -> np.ndarray:
    """`sd` is that of the index in each of the job's rows. A year's rows share their tables."""
    steps, one_each, of_row = np.unique(
        job.rows.step[rows, 0], return_index=True, return_inverse=True
    )
    centre = job.future.predictor(int(steps[-1]) + 1, (slice(None), slice(steps[0], None)))[0]
    moves = job.future.shape.loadings[0][..., None] * np.outer(u, sd[rows[one_each]])
    predictor = centre[:, None, steps - steps[0]] + moves
    by_age = _tables(job, predictor.reshape(len(centre), -1), np.tile(steps, len(u)))
    return by_age.reshape(-1, len(u), len(steps))[job.rows.start[rows], :, of_row]


def _tables(job: PathJob, predictor: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Life expectancy by age, for each column of the predictor."""
    future = job.future
    rates = future.shape.rates(predictor)
    if future.closure is not None:
        rates = future.closure.apply(rates, steps)
    return expectancy_on_host(rates, groups_of(future.ages, job.key[1], job.rule))


def _over_grid(
    expectancies: _Expectancies, rows: np.ndarray, targets: np.ndarray, rough_sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The statistics, and their error, of rows that rise with u and then fall."""
    series = expectancies(rows, _REACH * _SAMPLED) @ _TO_SERIES.T
    values, missed = series @ _TO_GRID.T, np.abs(series[:, -2:]).sum(axis=1)
    if (is_kinked := ~(missed < _POLYNOMIAL_ERROR * rough_sd)).any():
        values[is_kinked], missed[is_kinked] = expectancies(rows[is_kinked], _GRID), 0
    middles = (values[:, 1:] + values[:, :-1]) / 2
    mean = middles @ _MASS
    sd = np.sqrt((middles - mean[:, None]) ** 2 @ _MASS)
    shares = [0.5 + 0.5 * math.erf(target / 2**0.5) for target in targets]
    quantiles = [_quantiles(row, shares) for row in values]
    return np.column_stack([mean, sd, quantiles]), missed + _GRID_ERROR * sd


def _quantiles(values: np.ndarray, shares: list[float]) -> np.ndarray:
    """Each stretch over which the values only rise, or only fall, adds its own probability."""
    turns = np.flatnonzero(np.diff(np.diff(values) > 0)) + 1
    levels, below, mass = np.sort(values), 0.0, np.append(0, np.cumsum(_MASS))
    for first, last in pairwise([0, *turns, _N_SEGMENTS]):
        order = slice(None, None, 1 if values[last] > values[first] else -1)
        stretch, covered = values[first : last + 1][order], mass[first : last + 1][order]
        below += np.interp(levels, stretch, np.abs(covered - covered[0]))
    return np.interp(shares, below, levels)
