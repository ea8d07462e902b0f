"""Tuljapurkar and Li: why life expectancy rises about as linearly as Lee-Carter's k falls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.index_adjustment import ADJUSTMENTS
from jaxmort.core.fitting.log_rates import log_rates
from jaxmort.core.fitting.model import Job, Model, Steps
from jaxmort.core.life_table_columns import Schedules, life_columns
from jaxmort.core.options import Options
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.table_closure import default_closure, patch_oldest
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.series import Series
from jaxmort.engine.batching import Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.lives.old_age import gompertz_expectancy
from jaxmort.kernels.lives.survival import LifeTable
from jaxmort.models import lee_carter

_CLOSED_FORM = Batched(gompertz_expectancy, ("t", "t"))


@dataclass(frozen=True)
class LinearityOptions(Options):
    """The arguments of `linearity`."""

    gompertz_ages: tuple[int, int] = (40, 89)
    adjust: str = "none"


class _Gompertz(NamedTuple):
    """Each year's line, force exp(theta x), through the `log_rates` of the groups in `ages`."""

    theta: np.ndarray
    force: np.ndarray
    r2: np.ndarray
    log_rates: np.ndarray
    ages: np.ndarray


class _Prepared(NamedTuple):
    """`years` marks those that have a whole life table."""

    series: Series
    lee_carter: SeriesFit
    years: np.ndarray
    schedules: Schedules
    gompertz: _Gompertz


class _Solved(NamedTuple):
    """Life-table columns as (age, year), and each year's expectancy under its Gompertz line."""

    survivors: np.ndarray
    expectancy: np.ndarray
    closed_form: np.ndarray


def linearity(
    data: MortalityData,
    *,
    gompertz_ages: tuple[int, int] = (40, 89),
    adjust: str = "none",
    executor: Executor | None = None,
) -> Fit:
    """Compare how straight e0 and Lee-Carter's k are (Tuljapurkar and Li).

    Args:
        data: The series to describe.
        gompertz_ages: The ages that the Gompertz line is fitted to. Adulthood starts at the first.
        adjust: Refits k, as in `lee_carter`. The paper uses "e0".
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit` that is not forecast. `summary` and `by_year` have the scaled e0 and k, and `gains`
        has the gain in e0 beside the one that the theory predicts.

    Examples:
        >>> jm.linearity(jm.example()).summary.max_gap.round(2).tolist()
        [0.19, 0.09]
    """
    options = LinearityOptions(
        gompertz_ages=checks.span("gompertz_ages", gompertz_ages, MAX_AGE),
        adjust=checks.choice("adjust", adjust, ADJUSTMENTS),
    )
    by_svd = lee_carter.LeeCarterOptions(method="svd", adjust=adjust, adjust_rule="un")
    fits = lee_carter.estimate([Job(series) for series in check_data(data)], by_svd, executor)
    results = Steps(_prepare, _solve, _label).run(fits, options, executor)
    return each_series.finish("linearity", results, options)


def _prepare(fit: SeriesFit, options: LinearityOptions) -> _Prepared:
    series, start_age = fit.series, options.gompertz_ages[0]
    if fit.shape is None:
        raise DataError(fit.status)
    if series.ages.bounds[0] > 0 or start_age not in series.ages.bounds:
        raise DataError(f"needs age 0, and an age group that starts at {start_age}")
    rates, ages = patch_oldest(series.ages, series.rate).rates, series.ages
    years = fit.shape.observed & ~np.isnan(rates).any(axis=0)
    if years.sum() < 3:
        raise DataError("too few years have a rate at every age")
    if (closure := default_closure(ages)) is not None:
        rates, ages = closure.apply(rates), closure.ages
    schedules = Schedules(rates[:, years], ages, series.sex, "un")
    return _Prepared(series, fit, years, schedules, _gompertz(series, options, years))


def _gompertz(series: Series, options: LinearityOptions, years: np.ndarray) -> _Gompertz:
    """Each year's least-squares line through the log rates, at the middle of each age group."""
    ages, grid = series.ages, log_rates(series).grid
    youngest, oldest = options.gompertz_ages
    used = (ages.lower >= youngest) & (ages.lower <= oldest) & np.isfinite(ages.widths)
    used &= grid.weight[:, years].all(axis=1)
    if used.sum() < 3:
        raise DataError(f"needs three closed age groups in {youngest}-{oldest}")
    logs, x = grid.values[used][:, years], ages.middle[used] - youngest
    theta, level = np.polyfit(x, logs, 1)
    if not (theta > 0).all():
        raise DataError("mortality does not rise with age over gompertz_ages")
    r2 = 1 - np.var(logs - np.outer(x, theta), axis=0) / np.var(logs, axis=0)
    return _Gompertz(theta, np.exp(level), r2, logs, used)


def _solve(
    inputs: Sequence[_Prepared], _: LinearityOptions, executor: Executor | None
) -> list[_Solved]:
    schedules = [prepared.schedules for prepared in inputs]
    stacks = life_columns(schedules, whole=True, executor=executor)
    lines = [(prepared.gompertz.force, prepared.gompertz.theta) for prepared in inputs]
    outputs = []
    for stack, closed_form in zip(stacks, _CLOSED_FORM(lines, executor), strict=True):
        table = dict(zip(LifeTable._fields, stack, strict=True))
        outputs.append(_Solved(table["lx"], table["ex"], np.asarray(closed_form)))
    return outputs


def _standardised(values: np.ndarray) -> np.ndarray:
    """Scaled to run from 0 to 1 (eq. 2)."""
    return (values - values[0]) / (values[-1] - values[0])


def _between_years(values: np.ndarray) -> np.ndarray:
    return np.convolve(values, [0.5, 0.5], "valid")


def _gains(
    line: _Gompertz, e0: np.ndarray, e_adult: np.ndarray, time: np.ndarray
) -> dict[str, np.ndarray]:
    """Yearly gains in life expectancy: as observed, and as eq. 5-7 predict them."""
    theta, elapsed = _between_years(line.theta), np.diff(time)
    decline = -np.diff(line.log_rates.mean(axis=0)) / elapsed
    return {
        "decline": decline,
        "gain": np.diff(e0) / elapsed,
        "gain_adult": np.diff(e_adult) / elapsed,
        "predicted_gain": decline / theta,
        "predicted_gain_exact": decline / theta * (1 - _between_years(line.force * e_adult)),
    }


def _label(prepared: _Prepared, solved: _Solved, options: LinearityOptions) -> SeriesFit:
    series, years, line = prepared.series, prepared.years, prepared.gompertz
    shape, adult = (
        prepared.lee_carter.fitted_shape,
        series.ages.bounds.index(options.gompertz_ages[0]),
    )
    e0, e_adult = solved.expectancy[0], solved.expectancy[adult]
    b, k = shape.loadings[0, :, 0], shape.index[0, years, 0]
    if e0[0] == e0[-1] or k[0] == k[-1]:
        raise DataError("e0 or k ends where it starts, so it cannot be standardised")
    time = series.years.times[years] * series.years.step
    scaled_e0, scaled_k, straight = map(_standardised, (e0, k, time))
    gains, young_deaths = _gains(line, e0, e_adult, time), 1 - solved.survivors[adult]
    stats = {
        "max_gap": np.abs(scaled_e0 - scaled_k).max(),
        "e0_from_line": np.abs(scaled_e0 - straight).max(),
        "k_from_line": np.abs(scaled_k - straight).max(),
        "theta": line.theta.mean(),
        **{f"mean_{name}": np.average(gain, weights=np.diff(time)) for name, gain in gains.items()},
        "gompertz_r2": line.r2.mean(),
        "decline_spread": b[line.ages].std() / abs(b[line.ages].mean()),
        "young_deaths": young_deaths.mean(),
    }
    labels = series.years.first[years]
    by_year = {
        "year": labels,
        "e0": e0,
        "k": k,
        "Eo": scaled_e0,
        "K": scaled_k,
        "gap": scaled_e0 - scaled_k,
        "line": straight,
        "theta": line.theta,
        "gompertz_r2": line.r2,
        "young_deaths": young_deaths,
        "e_adult": e_adult,
        "e_gompertz": solved.closed_form[: len(labels)],
    }
    tables = {
        "by_age": {"age": series.ages.lower, "a": shape.level[0], "b": b},
        "by_year": by_year,
        "gains": {"year": labels[:-1], **gains},
    }
    floats = {name: float(value) for name, value in stats.items()}
    return SeriesFit(series, notes=prepared.lee_carter.notes, stats=floats, tables=tables)


MODEL = Model(linearity)
