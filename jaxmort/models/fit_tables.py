"""The columns of a fit's tables: those that every shape gives, and the model's own."""

from typing import Any

import numpy as np

from jaxmort.data.tables import Columns, by_year_and_age
from jaxmort.models.catalog import model_of
from jaxmort.models.dynamics import History, RandomWalk
from jaxmort.models.result import Fit, SeriesFit
from jaxmort.models.shape import Shape
from jaxmort.models.statistics import fitted_rates, residuals

Z95 = 1.959963984540054
EMPTY = {
    "by_age": ("age",),
    "by_year": ("year",),
    "by_cohort": ("cohort",),
    "parameters": ("name", "estimate", "se", "lower", "upper"),
    "fitted": ("year", "age", "rate", "residual", "observed", "weight"),
}
_AXES = {"by_age": "age", "by_year": "year", "by_cohort": "cohort"}


def table_names(fit: Fit) -> list[str]:
    """The common tables, then the model's stored and derived ones, then the bootstrap's."""
    stored = (name for part in fit for name in part.tables)
    sampled = ("draws", "intervals") if "replicates" in fit.options else ()
    return list(dict.fromkeys([*EMPTY, *stored, *model_of(fit.model).tables, *sampled]))


def columns_of(fit: Fit, part: SeriesFit, name: str) -> Columns:
    """One series' columns of the named table; empty if it has none."""
    if name in ("draws", "intervals"):
        return _draws(part) if name == "draws" else _intervals(part)
    columns: dict[str, Any] = {}
    if part.shape is not None and name in _AXES:
        labels, values = _along(part, part.shape, name)
        columns = {_AXES[name]: labels} | {key: x[0] for key, x in values.items()} if values else {}
    elif part.shape is not None and name == "fitted":
        columns = _fitted(part, part.shape)
    elif part.shape is not None and name == "parameters" and name not in part.tables:
        columns = _walk_parameters(part.shape)
    columns |= part.tables.get(name, {})
    if (derive := model_of(fit.model).tables.get(name)) is not None:
        columns |= derive(fit, part)
    if name == "parameters" and part.replicates and part.replicates.parameters is not None:
        columns |= _spread(part.replicates.parameters)
    return columns


def _along(part: SeriesFit, shape: Shape, name: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The labels of an axis, and each parameter on it as (member, label)."""
    if name == "by_year":
        index = shape.index[:, shape.observed].transpose(2, 0, 1)
        return shape.years.first[shape.observed], dict(zip(shape.index_names, index, strict=True))
    if name == "by_cohort":
        if shape.cohort is None:
            return np.empty(0), {}
        known = ~np.isnan(shape.cohort[0])
        return shape.birth_years(len(known))[known], {"gamma": shape.cohort[:, known]}
    count = len(part.series.ages)
    loadings = shape.loadings[:, :count].transpose(2, 0, 1)
    values = {"a": shape.level[:, :count]} | dict(zip(shape.loading_names, loadings, strict=True))
    return part.series.ages.lower, values


def _fitted(part: SeriesFit, shape: Shape) -> dict[str, Any]:
    series, rate = part.series, fitted_rates(part)
    assert rate is not None
    residual, weight = residuals(series, rate, shape.link)
    grids = {"rate": rate, "residual": residual, "observed": series.rate, "weight": weight}
    if shape.link == "logit":
        grids["q"] = rate / (1 + rate / 2)
    columns = by_year_and_age(series.years.first, series.ages.lower, **grids)
    known = ~np.isnan(rate.T)
    return {name: np.broadcast_to(x, known.shape)[known] for name, x in columns.items()}


def _walk_parameters(shape: Shape) -> dict[str, Any]:
    """Each random walk's drift and volatility, with Wald intervals: in logs for the latter."""
    rows: list[tuple[Any, ...]] = []
    freedom = int(shape.observed.sum()) - 2
    for factor, values in shape.by_factor():
        if not isinstance(factor.dynamics, RandomWalk) or freedom < 1:
            continue
        drifts, covariance, span = factor.dynamics.estimate(History(values, shape.years.times, ""))
        sds = np.sqrt(np.diag(covariance[0]))
        for name, drift, sd in zip(factor.names, drifts[0], sds, strict=True):
            se, share, sides = sd / np.sqrt(span), 1 / np.sqrt(2 * freedom), np.array([-Z95, Z95])
            rows.append((f"drift_{name}", drift, se, *(drift + sides * se)))
            rows.append((f"volatility_{name}", sd, sd * share, *(sd * np.exp(sides * share))))
    return dict(zip(EMPTY["parameters"], zip(*rows, strict=True), strict=False))


def _spread(draws: np.ndarray) -> dict[str, np.ndarray]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {"se": draws.std(axis=0, ddof=1), "lower": lower, "upper": upper}


def _labelled(part: SeriesFit) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """The labels and estimate of every estimated number, and draws as (replicate, number)."""
    assert part.replicates is not None
    groups: list[tuple[Any, ...]] = []
    if part.replicates.parameters is not None:
        own = part.tables["parameters"]
        groups.append((own["name"], None, None, own["estimate"], part.replicates.parameters))
    if part.shape is not None and part.replicates.shape is not None:
        for table, axis in _AXES.items():
            labels, estimates = _along(part, part.shape, table)
            for name, draws in _along(part, part.replicates.shape, table)[1].items():
                # Age functions that the model fixes are no estimates.
                if np.ptp(draws, axis=0).any():
                    groups.append(([name] * len(labels), axis, labels, estimates[name][0], draws))
    columns = {"name": np.concatenate([np.array(group[0], dtype=object) for group in groups])}
    for axis in _AXES.values():
        columns[axis] = np.concatenate(
            [
                labels if own == axis else np.full(len(names), np.nan)
                for names, own, labels, *_ in groups
            ]
        )
    return columns, np.concatenate([g[3] for g in groups]), np.hstack([g[4] for g in groups])


def _draws(part: SeriesFit) -> Columns:
    assert part.replicates is not None
    labels, _, draws = _labelled(part)
    return {"replicate": part.replicates.numbers[:, None], **labels, "value": draws}


def _intervals(part: SeriesFit) -> Columns:
    labels, estimate, draws = _labelled(part)
    return {**labels, "estimate": estimate, **_spread(draws)}
