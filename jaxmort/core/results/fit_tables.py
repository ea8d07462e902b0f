"""The columns of a fit's tables: those that every shape gives, and the model's own."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.core import catalog
from jaxmort.core.dynamics import History, JointDynamics, RandomWalk
from jaxmort.core.dynamics.linear_trend import LinearTrend
from jaxmort.core.levels import Z95
from jaxmort.core.options import OptionRecord
from jaxmort.core.results.goodness_of_fit import residuals
from jaxmort.core.results.series_fit import Replicates, SeriesFit
from jaxmort.core.shape import Shape
from jaxmort.data.tidy_tables import Columns, by_year_and_age, tidy

# How a model derives one of its own tables for one series.
DerivedTable = Callable[[SeriesFit, OptionRecord], Columns]

# The tables that every fit has, and their columns when no series has any rows.
COMMON_TABLES = {
    "by_age": ("age",),
    "by_year": ("year",),
    "by_cohort": ("cohort",),
    "parameters": ("name", "estimate", "se", "lower", "upper"),
    "fitted": ("year", "age", "rate", "residual", "observed", "weight"),
}
_AXIS_OF_TABLE = {"by_age": "age", "by_year": "year", "by_cohort": "cohort"}


class _AlongAxis(NamedTuple):
    """The labels of an axis, and each parameter on it: as (member, label), or for one member."""

    labels: np.ndarray
    parameters: dict[str, np.ndarray]


class _Resampled(NamedTuple):
    """Some estimated numbers, on one axis or none, with their draws as (replicate, number)."""

    names: np.ndarray
    axis: str | None
    labels: np.ndarray | None
    estimates: np.ndarray
    draws: np.ndarray


def _derived_tables(model: str) -> Mapping[str, DerivedTable]:
    return catalog.module_of(model).MODEL.tables


def table_names(model: str, fits: Iterable[SeriesFit], options: OptionRecord) -> list[str]:
    """The common tables, then the model's stored and derived ones, then the bootstrap's."""
    stored = (name for fit in fits for name in fit.tables if not name.startswith("_"))
    resampled = ("draws", "intervals") if "replicates" in options else ()
    return list(dict.fromkeys([*COMMON_TABLES, *stored, *_derived_tables(model), *resampled]))


def build(name: str, model: str, fits: Iterable[SeriesFit], options: OptionRecord) -> pd.DataFrame:
    """The named table, with the rows of the series that succeeded."""
    derive = _derived_tables(model).get(name)
    by_series = ((fit.key, _columns(name, derive, fit, options)) for fit in fits if fit.ok)
    return tidy(
        ((key, columns) for key, columns in by_series if columns), COMMON_TABLES.get(name, ())
    )


def columns_of(name: str, model: str, fit: SeriesFit, options: OptionRecord) -> Columns:
    """One series' columns of the named table; empty if it has none."""
    return _columns(name, _derived_tables(model).get(name), fit, options)


def _columns(
    name: str, derive: DerivedTable | None, fit: SeriesFit, options: OptionRecord
) -> Columns:
    replicates = fit.replicates
    if replicates is not None and name == "draws":
        return _draws(fit, replicates)
    if replicates is not None and name == "intervals":
        return _intervals(fit, replicates)
    columns = {**_from_shape(name, fit), **fit.tables.get(name, {})}
    if derive is not None:
        columns |= derive(fit, options)
    if name == "parameters" and replicates is not None and replicates.parameters is not None:
        columns |= _spread(replicates.parameters)
    return columns


def _from_shape(name: str, fit: SeriesFit) -> Columns:
    if fit.shape is None:
        return {}
    if name == "fitted":
        return _fitted(fit, fit.shape)
    if name == "parameters" and name not in fit.tables:
        return _walk_parameters(fit)
    if name not in _AXIS_OF_TABLE:
        return {}
    labels, estimates = _along_axis(fit, fit.shape, _AXIS_OF_TABLE[name], 0)
    return {_AXIS_OF_TABLE[name]: labels, **estimates} if estimates else {}


def _along_axis(fit: SeriesFit, shape: Shape, axis: str, members: int | slice) -> _AlongAxis:
    if axis == "year":
        known = shape.observed
        indexes = shape.index[members].compress(known, axis=-2)
        by_name = {name: indexes[..., term] for term, name in enumerate(shape.index_names)}
        return _AlongAxis(shape.years.first[known], by_name)
    if axis == "cohort":
        if shape.cohort is None:
            return _AlongAxis(np.empty(0), {})
        known = ~np.isnan(shape.cohort[0])
        return _AlongAxis(
            shape.birth_years(len(known))[known], {"gamma": shape.cohort[members, known]}
        )
    ages = slice(len(fit.series.ages))
    by_name = {
        name: shape.loadings[members, ages, term] for term, name in enumerate(shape.loading_names)
    }
    if isinstance(shape.trend, LinearTrend):
        by_name["b"] = shape.trend.slope[members, ages]
    return _AlongAxis(fit.series.ages.lower, {"a": shape.level[members, ages], **by_name})


def _fitted(fit: SeriesFit, shape: Shape) -> Columns:
    series = fit.series
    rate = shape.fitted()[: len(series.ages)]
    residual, weight = residuals(series, rate, shape.link)
    grids = {"rate": rate, "residual": residual, "observed": series.rate, "weight": weight}
    if shape.link == "logit":
        grids["q"] = rate / (1 + rate / 2)
    columns = by_year_and_age(series.years.first, series.ages.lower, **grids)
    known = ~np.isnan(rate.T)
    return {name: np.broadcast_to(column, known.shape)[known] for name, column in columns.items()}


def _walk_parameters(fit: SeriesFit) -> Columns:
    """Each random walk's drift and volatility, with Wald intervals: in logs for the latter."""
    shape, weight = fit.fitted_shape, fit.series.year_weight
    rows: list[tuple[str | float, ...]] = []
    freedom = shape.year_weights(fit.series).sum() - 2
    sides = np.array([-Z95, Z95])
    for factor, columns in shape.factor_columns():
        if isinstance(factor.dynamics, JointDynamics):
            rows += _joint_parameters(factor.names, factor.dynamics)
        if not isinstance(factor.dynamics, RandomWalk) or freedom < 1:
            continue
        history = History(shape.index[..., columns], shape.years.times, weight=weight)
        walk = factor.dynamics.estimate(history)
        volatilities = np.sqrt(np.diag(walk.covariance[0]))
        relative_se = 1 / np.sqrt(2 * freedom)
        for name, drift, volatility in zip(factor.names, walk.drift[0], volatilities, strict=True):
            drift_se = volatility / np.sqrt(walk.span)
            rows.append((f"drift_{name}", drift, drift_se, *(drift + sides * drift_se)))
            interval = volatility * np.exp(sides * relative_se)
            rows.append((f"volatility_{name}", volatility, volatility * relative_se, *interval))
    return dict(zip(COMMON_TABLES["parameters"], zip(*rows, strict=True), strict=False))


def _joint_parameters(
    names: tuple[str, ...], dynamics: JointDynamics
) -> list[tuple[str, float, float, float, float]]:
    """A coefficient that was fixed or held has no standard error."""
    estimate, rows = dynamics.indexes.estimate, []
    for name, column in zip(names, dynamics.columns, strict=True):
        constant = estimate.constant[column], estimate.constant_se[column]
        if column < dynamics.indexes.n_walks:
            rows.append((f"drift_{name}", *constant))
        else:
            rows.append((f"intercept_{name}", *constant))
            rows.append((f"ar1_{name}", estimate.ar1[column], estimate.ar1_se[column]))
        volatility = np.sqrt(estimate.covariance[column, column])
        n_shocks = np.count_nonzero(~np.isnan(estimate.shocks[:, column]))
        rows.append((f"volatility_{name}", volatility, volatility / np.sqrt(2 * n_shocks)))
    return [(name, value, se, value - Z95 * se, value + Z95 * se) for name, value, se in rows]


def _spread(draws: np.ndarray) -> dict[str, np.ndarray]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {"se": draws.std(axis=0, ddof=1), "lower": lower, "upper": upper}


def _resampled(fit: SeriesFit, replicates: Replicates) -> list[_Resampled]:
    """Every estimated number of a series."""
    groups = []
    if replicates.parameters is not None:
        table = fit.tables["parameters"]
        names = np.array(table["name"], dtype=object)
        groups.append(_Resampled(names, None, None, table["estimate"], replicates.parameters))
    if fit.shape is None or replicates.shape is None:
        return groups
    for axis in _AXIS_OF_TABLE.values():
        labels, estimates = _along_axis(fit, fit.shape, axis, 0)
        for name, draws in _along_axis(fit, replicates.shape, axis, slice(None)).parameters.items():
            # Age functions that the model fixes are no estimates.
            if np.ptp(draws, axis=0).any():
                names = np.full(len(labels), name, dtype=object)
                groups.append(_Resampled(names, axis, labels, estimates[name], draws))
    return groups


def _label_columns(groups: list[_Resampled]) -> dict[str, np.ndarray]:
    """name, age, year and cohort; NaN on the axes that a number does not lie on."""
    columns = {"name": np.concatenate([group.names for group in groups])}
    for axis in _AXIS_OF_TABLE.values():
        pieces = []
        for group in groups:
            labels = group.labels if group.axis == axis else None
            pieces.append(np.full(len(group.names), np.nan) if labels is None else labels)
        columns[axis] = np.concatenate(pieces)
    return columns


def _draws(fit: SeriesFit, replicates: Replicates) -> Columns:
    groups = _resampled(fit, replicates)
    draws = np.hstack([group.draws for group in groups])
    return {"replicate": replicates.numbers[:, None], **_label_columns(groups), "value": draws}


def _intervals(fit: SeriesFit, replicates: Replicates) -> Columns:
    groups = _resampled(fit, replicates)
    estimates = np.concatenate([group.estimates for group in groups])
    draws = np.hstack([group.draws for group in groups])
    return {**_label_columns(groups), "estimate": estimates, **_spread(draws)}
