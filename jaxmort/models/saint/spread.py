"""The second stage: each population's yearly spread from the trend, and its autoregression."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import Autoregression, History, largest_root
from jaxmort.core.dynamics.frailty_trend import FrailtyTrend
from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.index_adjustment import POISSON_INDEXES
from jaxmort.core.fitting.model import Steps
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Factor, Shape
from jaxmort.core.table_closure import CLOSING_AGE
from jaxmort.data.errors import DataError, listing
from jaxmort.data.grids import Ages, Years
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.engine.tasks import Executor
from jaxmort.models.saint.options import SaintOptions
from jaxmort.models.saint.regressors import Regressors, evaluate_regressors

_DIVERGES = caution("the VAR is not stationary, so the spread diverges from the trend")
_DRIFTS = caution(
    "the spread does not look stationary (least squares finds a root of 1 or more), "
    "yet the forecast pulls it back; consider var_mean=True or another reference"
)
_ERASED = caution(
    "mortality has kept its distance from the reference trend, yet the forecast soon closes the "
    "gap; if the gap is there to stay, as in a pension fund, pass var_mean=True"
)


class SpreadJob(NamedTuple):
    """A series, and the fit whose trend it is measured against."""

    series: Series
    reference: SeriesFit
    regressors: Regressors | None


class _Prepared(NamedTuple):
    series: Series
    reference: SeriesFit
    trend: FrailtyTrend
    regressors: dict[str, np.ndarray]


class _Solved(NamedTuple):
    """The spread as (year, regressor), and the years in which it converged."""

    spread: np.ndarray
    converged: np.ndarray


def _prepare(job: SpreadJob, _: SaintOptions) -> _Prepared:
    shape = job.reference.shape
    if shape is None or not isinstance(shape.trend, FrailtyTrend):
        raise DataError(f"no trend for this sex: {job.reference.status}")
    regressors = evaluate_regressors(job.regressors, job.series.ages)
    return _Prepared(job.series, job.reference, shape.trend, regressors)


def _solve(
    inputs: Sequence[_Prepared], _: SaintOptions, executor: Executor | None
) -> list[_Solved]:
    trend_rates: dict[tuple[FrailtyTrend, Ages, Years], np.ndarray] = {}
    items = []
    for prepared in inputs:
        series, trend = prepared.series, prepared.trend
        grid = trend, series.ages, series.years
        if grid not in trend_rates:
            trend_rates[grid] = np.exp(trend.log_rates(series.ages, series.years)[0])
        deaths, exposure = series.counts
        loadings = np.array(list(prepared.regressors.values()))
        start = np.zeros((len(loadings), len(series.years)))
        items.append((deaths, exposure * trend_rates[grid], loadings, start))
    outputs = []
    for prepared, (index, converged) in zip(inputs, POISSON_INDEXES(items, executor), strict=True):
        years = slice(len(prepared.series.years))
        outputs.append(_Solved(np.asarray(index.T[years]), np.asarray(converged[years])))
    return outputs


def _label(prepared: _Prepared, solved: _Solved, options: SaintOptions) -> SeriesFit:
    series, reference, regressors = prepared.series, prepared.reference, prepared.regressors
    deaths, exposure = series.counts
    exposed = (exposure > 0).sum(axis=0) >= len(regressors)
    estimated = exposed & solved.converged & deaths.any(axis=0)
    if not estimated.any():
        raise DataError("no year has enough deaths for a spread; use fewer regressors")
    notes = list(each_series.gap_note(series, exposed))
    if (exposed & ~estimated).any():
        years = listing(series.years.first[exposed & ~estimated])
        notes.append(
            caution(
                f"too few deaths for a spread in {years}, so those years were left out; use fewer "
                "regressors"
            )
        )
    index = np.where(estimated[:, None], solved.spread, np.nan)
    var = Autoregression(options.var_lags, options.var_mean, centre=options.var_centre)
    shape = spread_shape(series, reference, regressors, index, var)
    return with_spread(series, shape, reference, notes)


def spread_shape(
    series: Series,
    reference: SeriesFit,
    regressors: dict[str, np.ndarray],
    index: np.ndarray,
    var: Autoregression,
) -> Shape:
    """The trend runs to age 120. Above the data, the spread stays at that of the last age."""
    ages = series.ages.extended(CLOSING_AGE)
    loadings = np.column_stack(list(regressors.values()))
    loadings = np.pad(loadings, ((0, len(ages) - len(loadings)), (0, 0)), mode="edge")
    return Shape(
        ages,
        series.years,
        level=np.zeros((1, len(ages))),
        loadings=loadings[None],
        index=index[None],
        factors=(Factor(tuple(regressors), var),),
        loading_names=tuple(regressors),
        trend=reference.fitted_shape.trend,
        rule="constant",
    )


def autoregression_of(shape: Shape) -> Autoregression:
    """The dynamics of a spread."""
    var = shape.factors[0].dynamics
    assert isinstance(var, Autoregression)
    return var


def with_spread(
    series: Series, shape: Shape, reference: SeriesFit, notes: Sequence[Note]
) -> SeriesFit:
    """The series' result, with its autoregression checked for stationarity."""
    var = autoregression_of(shape)
    estimate = var.estimate(History(shape.index, shape.years.times, weight=series.year_weight))
    root = float(largest_root(estimate.coefficients)[0])
    drifting = var.coefficients is None and _drifts(shape.index[0] - estimate.mean[0])
    if root >= 1:
        notes = [*notes, _DIVERGES]
    elif drifting:
        notes = [*notes, _DRIFTS]
    elif var.centre and not var.mean and _stays_apart(series, shape):
        notes = [*notes, _ERASED]
    n_params = int(np.isfinite(shape.index).sum()) + len(reference.tables["parameters"]["name"])
    stats = {
        "n_params": n_params,
        **reference.stats,
        "largest_root": root,
        "stationary": root < 1 and not drifting,
    }
    return SeriesFit(
        series, shape, notes=(*reference.notes, *notes), stats=stats, tables=reference.tables
    )


def _stays_apart(series: Series, shape: Shape) -> bool:
    """Whether the spread, where the deaths are, has kept well to one side of zero."""
    deaths = series.counts.deaths.sum(axis=1)
    spread = shape.index[0, shape.observed] @ (deaths @ shape.loadings[0, : len(deaths)])
    return bool(abs(spread.mean()) > max(2 * spread.std(), 0.05 * deaths.sum()))


def _drifts(spread: np.ndarray) -> bool:
    """Yule-Walker cannot leave the unit circle, so it takes least squares to show a drift."""
    before, after = spread[:-1], spread[1:]
    paired = ~np.isnan(before[:, 0] + after[:, 0])
    if paired.sum() <= 2 * spread.shape[1]:
        return False
    coefficients = np.linalg.lstsq(before[paired], after[paired])[0].T
    return bool(largest_root(coefficients[None])[0] >= 1)


SPREADS = Steps(_prepare, _solve, _label)
