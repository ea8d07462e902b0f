"""Tuljapurkar and Li: why life expectancy rises about as linearly as Lee-Carter's k falls."""

from typing import Any

import numpy as np

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.series import Series
from jaxmort.engine.batching import Batched
from jaxmort.kernels.old_age import gompertz_expectancy
from jaxmort.kernels.survival import LifeTable
from jaxmort.models import fitting, lee_carter_model
from jaxmort.models.catalog import Model
from jaxmort.models.closing import default_closure, patch_oldest
from jaxmort.models.columns import Schedules, life_columns
from jaxmort.models.index_adjustment import ADJUSTMENTS
from jaxmort.models.log_rates import log_rates
from jaxmort.models.result import Fit, SeriesFit

_CLOSED_FORM = Batched(gompertz_expectancy, ("t", "t"))


def linearity(
    data: MortalityData,
    *,
    gompertz_ages: tuple[int, int] = (40, 89),
    adjust: str = "none",
    executor: Any = None,
) -> Fit:
    """Compare standardised e0 and k (eq. 2), and the gain in e0 with D(t) / theta (eq. 5-7).

    The Gompertz line is fitted to `gompertz_ages`, the first of which is the paper's A. `adjust`
    refits k as in `lee_carter`; the paper uses "e0". Results are in summary, by_year and `gains`.
    """
    span = checks.span("gompertz_ages", gompertz_ages, MAX_AGE)
    options = {
        "gompertz_ages": span,
        "adjust": checks.choice("adjust", adjust, ADJUSTMENTS),
    }
    series = check_data(data).series
    settings = {"method": "svd", "terms": 1, "coherent_sexes": False, "adjust_rule": "un"} | options
    fits = lee_carter_model.estimate(series, settings, [None] * len(series), executor)

    def prepare(at: int) -> tuple[Series, Any]:
        one, shape = fits[at].series, fits[at].shape
        if shape is None:
            raise DataError(fits[at].status)
        if one.ages.bounds[0] > 0 or span[0] not in one.ages.bounds:
            raise DataError(f"needs age 0, and an age group that starts at {span[0]}")
        rates = patch_oldest(one.ages, one.rate)[0]
        years = shape.observed & ~np.isnan(rates).any(axis=0)
        if years.sum() < 3:
            raise DataError("too few years have a rate at every age")
        closure = default_closure(one.ages)
        rates, ages = (closure.apply(rates), closure.ages) if closure else (rates, one.ages)
        return one, (
            Schedules(rates[:, years], ages, one.sex, "un"),
            _gompertz(one, span, years),
            years,
            fits[at],
        )

    def run(inputs: list[Any]) -> list[Any]:
        tables = life_columns([given[0] for given in inputs], whole=True, executor=executor)
        closed = _CLOSED_FORM(
            [(given[1]["force"], given[1]["theta"]) for given in inputs], executor
        )
        return list(zip(tables, closed, strict=True))

    parts = fitting.in_batch(series, prepare, run, lambda *args: _label(span[0], *args))
    return fitting.finish("linearity", parts, options)


def _gompertz(series: Series, span: tuple[int, int], years: np.ndarray) -> dict[str, np.ndarray]:
    """Each year's least-squares line through the log rates, at the middle of each age group."""
    ages, grid = series.ages, log_rates(series)[1]
    rows = (ages.lower >= span[0]) & (ages.lower <= span[1]) & np.isfinite(ages.widths)
    rows &= grid.weight[:, years].all(axis=1)
    if rows.sum() < 3:
        raise DataError(f"needs three closed age groups in {span[0]}-{span[1]}")
    values, x = grid.values[rows][:, years], ages.middle[rows] - span[0]
    theta, level = np.polyfit(x, values, 1)
    if not (theta > 0).all():
        raise DataError("mortality does not rise with age over gompertz_ages")
    r2 = 1 - np.var(values - np.outer(x, theta), axis=0) / np.var(values, axis=0)
    return {"theta": theta, "force": np.exp(level), "r2": r2, "values": values, "rows": rows}


def _label(
    start_age: int, series: Series, given: tuple[Any, ...], output: tuple[Any, Any]
) -> SeriesFit:
    _, line, years, fit = given
    table, at = LifeTable(*output[0]), series.ages.bounds.index(start_age)
    e0, adult, k = np.asarray(table.ex[0]), np.asarray(table.ex[at]), fit.shape.index[0, years, 0]
    time, b = series.years.times[years] * series.years.step, fit.shape.loadings[0, :, 0]
    if e0[0] == e0[-1] or k[0] == k[-1]:
        raise DataError("e0 or k ends where it starts, so it cannot be standardised")
    eo, index, straight = ((x - x[0]) / (x[-1] - x[0]) for x in (e0, k, time))
    theta, product = (
        np.convolve(x, [0.5, 0.5], "valid") for x in (line["theta"], line["force"] * adult)
    )
    decline = -np.diff(line["values"].mean(axis=0)) / np.diff(time)
    gains = {
        "decline": decline,
        "gain": np.diff(e0) / np.diff(time),
        "gain_adult": np.diff(adult) / np.diff(time),
        "predicted_gain": decline / theta,
        "predicted_gain_exact": decline / theta * (1 - product),
    }
    young = 1 - np.asarray(table.lx[at])
    stats = {
        "max_gap": np.abs(eo - index).max(),
        "e0_from_line": np.abs(eo - straight).max(),
        "k_from_line": np.abs(index - straight).max(),
        "theta": line["theta"].mean(),
        **{f"mean_{name}": np.average(x, weights=np.diff(time)) for name, x in gains.items()},
        "gompertz_r2": line["r2"].mean(),
        "decline_spread": b[line["rows"]].std() / abs(b[line["rows"]].mean()),
        "young_deaths": young.mean(),
    }
    labels = series.years.first[years]
    by_year = {
        "year": labels, "e0": e0, "k": k, "Eo": eo, "K": index, "gap": eo - index, "line": straight,
        "theta": line["theta"], "gompertz_r2": line["r2"], "young_deaths": young,
        "e_adult": adult, "e_gompertz": output[1][: len(labels)],
    }  # fmt: skip
    tables = {
        "by_age": {"age": series.ages.lower, "a": fit.shape.level[0], "b": b},
        "by_year": by_year,
        "gains": {"year": labels[:-1], **gains},
    }
    stats = {name: float(value) for name, value in stats.items()}
    return SeriesFit(series, notes=fit.notes, stats=stats, tables=tables)


MODEL = Model(linearity)
