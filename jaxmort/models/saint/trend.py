"""The first stage: fit the frailty trend to a pooled reference population."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics.frailty_trend import FrailtyTrend
from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.model import Job, Steps
from jaxmort.core.levels import Z95
from jaxmort.core.results.series_fit import SeriesFit, Statistics
from jaxmort.core.shape import Shape
from jaxmort.data.errors import DataError
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.engine.batching import Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.fitting.frailty import TREND_PARAMETERS
from jaxmort.kernels.fitting.frailty_fit import fit_trend, trend_information
from jaxmort.models.saint.options import SaintOptions
from jaxmort.models.saint.starts import cold_starts

_FIT = Batched(fit_trend, ("at", "at", None, None, None), block=1)
_INFORMATION = Batched(trend_information, ("at", "at", None, None, None), block=1)
_SIGMA, _GAMMA1, _GAMMA2 = map(TREND_PARAMETERS.index, ("sigma", "gamma1", "gamma2"))


class _Prepared(NamedTuple):
    """A warm start skips the search and the covariance."""

    series: Series
    starts: list[np.ndarray]
    warm: bool


class _Optimum(NamedTuple):
    theta: np.ndarray
    deviance: float
    converged: bool
    information: np.ndarray | None = None


class _Errors(NamedTuple):
    """Eq. 23, each parameter's standard error, and that with the others held fixed."""

    covariance: np.ndarray | None
    se: np.ndarray
    conditional_se: np.ndarray
    notes: tuple[Note, ...]

    @classmethod
    def unknown(cls, count: int, *notes: Note) -> "_Errors":
        return cls(None, np.full(count, np.nan), np.full(count, np.nan), notes)


def _knots(options: SaintOptions) -> np.ndarray | None:
    return None if options.cohort_knots is None else np.array(options.cohort_knots, float)


def _inner_knots(options: SaintOptions) -> tuple[int, ...]:
    return (options.cohort_knots or ())[1:-1]


def _prepare(job: Job, options: SaintOptions) -> _Prepared:
    series = each_series.usable(job.series, counts=True, least_years=5)
    if len(series.ages) < 10 or np.count_nonzero(series.counts.deaths) < 50:
        raise DataError("the reference needs at least 10 ages, and 50 cells with deaths")
    first_born = series.years.starts[0] - series.ages.bounds[-1]
    last_born = series.years.starts[-1] - series.ages.bounds[0]
    if not all(first_born <= knot <= last_born for knot in _inner_knots(options)):
        raise DataError(f"inner cohort_knots must be birth years in {first_born}-{last_born}")
    if job.start is not None:
        return _Prepared(series, [job.start.tables["parameters"]["estimate"]], warm=True)
    return _Prepared(series, cold_starts(series, len(_inner_knots(options))), warm=False)


def _solve(
    inputs: Sequence[_Prepared], options: SaintOptions, executor: Executor | None
) -> list[_Optimum]:
    """The kernels are compiled for a first age, so pools that differ in it run apart."""
    by_first_age: dict[int, list[_Prepared]] = {}
    for prepared in inputs:
        by_first_age.setdefault(prepared.series.ages.bounds[0], []).append(prepared)
    optima = {
        age: iter(_search(pools, age, options, executor)) for age, pools in by_first_age.items()
    }
    return [next(optima[prepared.series.ages.bounds[0]]) for prepared in inputs]


def _search(
    pools: list[_Prepared], first_age: int, options: SaintOptions, executor: Executor | None
) -> list[_Optimum]:
    knots = _knots(options)
    data = [(*pool.series.counts, float(pool.series.years.starts[0])) for pool in pools]
    descents = [
        (*counts, start, knots)
        for pool, counts in zip(pools, data, strict=True)
        for start in pool.starts
    ]
    minima = _FIT(
        descents, executor, first_age=first_age, rising_background=options.rising_background
    )
    ends = (_Optimum(np.array(end.params), float(2 * end.value), not end.status) for end in minima)
    optima = [min((next(ends) for _ in pool.starts), key=_rank) for pool in pools]
    cold = [position for position, pool in enumerate(pools) if not pool.warm]
    items = [(*data[position], optima[position].theta, knots) for position in cold]
    hessians = _INFORMATION(items, executor, first_age=first_age)
    for position, hessian in zip(cold, hessians, strict=True):
        optima[position] = optima[position]._replace(information=np.asarray(hessian))
    return optima


def _rank(end: _Optimum) -> float:
    """The lowest deviance wins. An unfinished descent does so only if it is clearly lower."""
    if np.isnan(end.deviance):
        return np.inf
    return end.deviance if end.converged else end.deviance + 0.02


def _label(prepared: _Prepared, optimum: _Optimum, options: SaintOptions) -> SeriesFit:
    series, theta = prepared.series, optimum.theta
    if not optimum.converged:
        return each_series.failed(series, "the trend did not converge; give a larger reference")
    dispersion = optimum.deviance / (int(np.count_nonzero(series.counts.exposure)) - len(theta))
    errors = _errors(optimum, dispersion if options.scale_by_dispersion else 1.0)
    stream, rising = f"trend {series.sex}", options.rising_background
    trend = FrailtyTrend(theta[None], _knots(options), errors.covariance, stream, rising)
    names = [*TREND_PARAMETERS, *(f"cohort_{year}" for year in _inner_knots(options))]
    stats = {
        "trend_deviance": optimum.deviance,
        "dispersion": dispersion,
        "sigma_at_bound": bool(theta[_SIGMA] == 0),
        "gamma2_at_bound": bool(theta[_GAMMA2] == 0),
    }
    return _trend_result(series, trend, names, errors, stats)


def _errors(optimum: _Optimum, scale: float) -> _Errors:
    """Eq. 23 for the parameters that have a Wald interval."""
    theta, information = optimum.theta, optimum.information
    if information is None:
        return _Errors.unknown(len(theta))
    free, notes = np.diag(information) > 0, []
    if theta[_SIGMA] == 0:
        free[_SIGMA] = False
        notes.append(Note("sigma is at its bound of 0, so it has no Wald interval"))
    if theta[_GAMMA2] == 0:
        free[_GAMMA2] = False
        notes.append(Note("gamma2 is at its bound of 0, so it has no Wald interval"))
    if not information[_GAMMA1, _GAMMA1] > 1:
        free[[_GAMMA1, _GAMMA2]] = False
        notes.append(Note("background mortality is too small to estimate: gamma has no interval"))
    root = np.sqrt(np.diag(information)[free])
    values, vectors = np.linalg.eigh(information[np.ix_(free, free)] / root / root[:, None])
    if values.min() <= 1e-13:
        singular = caution("the trend's Hessian is singular: no intervals")
        return _Errors.unknown(len(theta), *notes, singular)
    covariance = np.zeros_like(information)
    covariance[np.ix_(free, free)] = scale * (vectors / values) @ vectors.T / root / root[:, None]
    errors = _Errors.unknown(len(theta), *notes)._replace(covariance=covariance)
    errors.se[free] = np.sqrt(np.diag(covariance)[free])
    errors.conditional_se[free] = np.sqrt(scale) / root
    return errors


def given_trend(series: Series, theta: np.ndarray) -> SeriesFit:
    """A trend that was not estimated here."""
    note = Note("the trend was given, so its parameters have no intervals")
    errors = _Errors.unknown(len(theta), note)
    return _trend_result(series, FrailtyTrend(theta[None]), TREND_PARAMETERS, errors, {})


def _trend_result(
    series: Series, trend: FrailtyTrend, names: Sequence[str], errors: _Errors, stats: Statistics
) -> SeriesFit:
    """A reference population with its trend, and no spread."""
    theta, n_ages = trend.theta[0], len(series.ages)
    parameters = {
        "name": np.array(names, dtype=object),
        "estimate": theta,
        "se": errors.se,
        "lower": theta - Z95 * errors.se,
        "upper": theta + Z95 * errors.se,
        "conditional_se": errors.conditional_se,
    }
    shape = Shape(
        series.ages,
        series.years,
        level=np.zeros((1, n_ages)),
        loadings=np.zeros((1, n_ages, 1)),
        index=np.zeros((1, len(series.years), 1)),
        factors=(),
        loading_names=(),
        trend=trend,
    )
    tables = {"parameters": parameters}
    return SeriesFit(series, shape, notes=errors.notes, stats=stats, tables=tables)


TRENDS = Steps(_prepare, _solve, _label)
