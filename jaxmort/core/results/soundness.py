"""Check that the arrays of a loaded object fit its axes and each other, and are possible."""

from functools import singledispatch
from itertools import pairwise

import numpy as np

from jaxmort.core.dynamics import (
    Autoregression,
    ChangingTrend,
    FadingSlope,
    JointIndexes,
    NoisyAutoregression,
)
from jaxmort.core.dynamics.frailty_trend import FrailtyTrend
from jaxmort.core.dynamics.linear_trend import LinearTrend
from jaxmort.core.dynamics.tabulated_trend import TabulatedTrend
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import Replicates, SeriesFit
from jaxmort.core.shape import SATURATION, Factor, Shape
from jaxmort.data.dataset import MortalityData
from jaxmort.data.grids import Ages, Years
from jaxmort.data.limits import MAX_AGE, MAX_YEAR
from jaxmort.data.series import SEXES, Series
from jaxmort.life_table_rules import RULES


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def _check_array(name: str, array: object, *shape: int | None, gaps: bool = False) -> None:
    """None stands for any length. With `gaps`, NaN is allowed."""
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fi":
        raise ValueError(f"{name} is no array of numbers")
    sizes = zip(array.shape, shape, strict=False)
    fits = array.ndim == len(shape) and all(wanted in (size, None) for size, wanted in sizes)
    _require(fits, f"{name} has shape {array.shape}, which does not fit its ages and years")
    _require(not np.isinf(array).any(), f"{name} has an infinite value")
    _require(gaps or not np.isnan(array).any(), f"{name} has a missing value")


def _rises(numbers: tuple[int, ...], highest: int) -> bool:
    is_whole = len(numbers) > 0 and all(type(number) is int for number in numbers)
    in_order = is_whole and all(low < high for low, high in pairwise(numbers))
    return in_order and numbers[0] >= 0 and numbers[-1] <= highest


@singledispatch
def check_sound(item: object) -> None:
    """Raise ValueError if the object is not sound. What it holds is checked by itself."""


@check_sound.register
def _ages(ages: Ages) -> None:
    ends = ages.bounds if ages.end is None else (*ages.bounds, ages.end)
    _require(ages.bounds and _rises(ends, 2 * MAX_AGE), "its ages are not rising whole numbers")


@check_sound.register
def _years(years: Years) -> None:
    _require(_rises(years.starts, 2 * MAX_YEAR), "its years are not rising whole numbers")
    has_widths = len(years.widths) == len(years.starts) and min(years.widths) >= 1
    _require(has_widths, "its periods lack their widths")


@check_sound.register
def _series(series: Series) -> None:
    is_labelled = isinstance(series.population, str) and series.sex in SEXES
    _require(is_labelled and series.kind in ("period", "cohort"), "a series has unknown labels")
    _require((series.deaths is None) == (series.exposure is None), f"{series.name} lacks a count")
    _require(series.deaths is not None or series.given_rate is not None, f"{series.name} is empty")
    for name in ("deaths", "exposure", "given_rate", "weight"):
        if (grid := getattr(series, name)) is not None:
            what = f"{name} of {series.name}"
            _check_array(what, grid, len(series.ages), len(series.years), gaps=name != "weight")
            _require(not (grid < 0).any(), f"{what} has a negative value")


@check_sound.register
def _data(data: MortalityData) -> None:
    _require(len({series.key for series in data}) == len(data), "it holds a series twice")


@check_sound.register
def _shape(shape: Shape) -> None:
    members, n_ages, n_indexes = len(shape), len(shape.ages), len(shape.index_names)
    n_indexes = max(n_indexes, 1)  # A trend that stands alone has one index, of zeros.
    _require(shape.link in SATURATION and shape.rule in RULES, "a link or a rule is unknown")
    _check_array("the level", shape.level, members, n_ages)
    _check_array("the loadings", shape.loadings, members, n_ages, n_indexes)
    _check_array("the index", shape.index, members, len(shape.years), n_indexes, gaps=True)
    _require(shape.observed.any(), "the index has no value")
    _require((shape.cohort is None) == (shape.cohort_loading is None), "a cohort term is halved")
    if shape.cohort is not None:
        _check_array("the cohort loading", shape.cohort_loading, n_ages)
        _check_array("the cohort effect", shape.cohort, members, None, gaps=True)
        _require(shape.cohort.shape[1] >= len(shape.years), "the cohort effect is too short")
    if shape.misfit is not None:
        _check_array("the misfit", shape.misfit, n_ages)
    if shape.cohort is not None and shape.cohort_dynamics is not None:
        rough = shape.cohort_dynamics.rough
        _check_array("the rough cohort effect", rough, shape.cohort.shape[1], gaps=True)
    for factor in shape.factors:
        _check_factor(factor, len(shape.years))
    if isinstance(shape.trend, LinearTrend):
        _check_array("the trend", shape.trend.slope, members, n_ages)
    if isinstance(shape.trend, TabulatedTrend):
        _check_array("the trend", shape.trend.values, n_ages, None)
        if shape.trend.scatter is not None:
            _check_array("the trend's scatter", shape.trend.scatter, n_ages, None)


def _check_factor(factor: Factor, n_years: int) -> None:
    process = factor.dynamics
    if isinstance(process, FadingSlope):
        _check_array("the rough index", process.rough, n_years, gaps=True)
        _require(abs(process.persistence) <= 1, "the persistence of a slope is impossible")
    if isinstance(process, NoisyAutoregression):
        for values in (process.ar, process.noise_ratio, process.shock_sd, 1.0 * process.has_drift):
            _check_array("an index's process", values, len(factor.names))
            _require((values >= 0).all(), "an index's process is impossible")
        _require(set(process.outliers) <= set(range(n_years)), "an outlier is in no year")


@check_sound.register
def _frailty_trend(trend: FrailtyTrend) -> None:
    _check_array("the trend", trend.theta, None, None)


@check_sound.register
def _autoregression(process: Autoregression) -> None:
    if process.coefficients is not None:
        _check_array("the VAR", process.coefficients, None, None, None)
        members, size, _ = process.coefficients.shape
        _check_array("the VAR", process.coefficients, members, size, size * process.lags)
        _check_array("the VAR's covariance", process.omega, members, size, size)


@check_sound.register
def _changing_trend(process: ChangingTrend) -> None:
    sizes = np.array([process.volatility, process.level_error, process.slope_error])
    is_possible = (sizes >= 0).all() and np.isfinite(sizes).all() and abs(process.persistence) <= 1
    _require(is_possible, "the size of a trend's errors is impossible")


@check_sound.register
def _joint_indexes(joint: JointIndexes) -> None:
    _check_array("the joint indexes", joint.values, None, len(joint.names), gaps=True)
    _require(len(joint.weight) == len(joint.values), "the joint indexes lack their weights")


@check_sound.register
def _replicates(replicates: Replicates) -> None:
    for draws in (replicates.shape, replicates.parameters):
        _require(draws is None or len(draws) == len(replicates.numbers), "replicates are missing")


@check_sound.register
def _series_fit(fit: SeriesFit) -> None:
    _require(isinstance(fit.series, Series), "a fit lacks its data")
    for name, table in fit.tables.items():
        lengths = {len(column) for column in table.values() if np.ndim(column) == 1}
        _require(len(lengths) <= 1, f"the columns of {name} differ in length")
    if fit.shape is not None:
        _require(len(fit.shape) == 1, f"the fit of {fit.series.name} has several members")


@check_sound.register
def _fit(fit: Fit) -> None:
    _require(isinstance(fit.model, str), "its model has no name")
    fits = (*fit.parts, *fit.references)
    _require(all(isinstance(fitted, SeriesFit) for fitted in fits), "a part of its fit is no fit")
