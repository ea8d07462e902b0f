"""Smooth death rates by P-splines or by Whittaker and Henderson's method."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.model import Job, Model, Steps, fit_each
from jaxmort.core.options import OptionRecord, Options
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.status import OK
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.notes import Note, caution
from jaxmort.data.rounding import round_up
from jaxmort.data.series import Counts, Series
from jaxmort.engine.batching import Batched
from jaxmort.engine.side_by_side import by_kind, side_by_side
from jaxmort.engine.tasks import Executor
from jaxmort.graduation import curve_bases
from jaxmort.graduation.curve_bases import Functions
from jaxmort.graduation.graduated import (
    NOT_CONVERGED,
    OPEN_GROUP_FITS_FROM,
    LogRates,
    covariance_root,
    fitted_table,
    graduated,
    in_all_years,
    log_rates_of,
    year_statuses,
)
from jaxmort.kernels.graduation.curves import Basis, SmoothCurves, smooth_curves
from jaxmort.kernels.graduation.surfaces import SmoothSurface, smooth_surface

USUAL_CRITERIA = {"pspline": "bic", "whittaker": "reml"}
# The range of log10 λ that is searched.
_LEAST_PENALTY, _MOST_PENALTY = -4, {"pspline": 6, "whittaker": 12}
_MOST_SURFACE_PENALTY = {"pspline": 6, "whittaker": 9}
_LEAST_POINTS, _POINTS_IN_AN_INTERVAL = 4, 5
_LEAST_DEATHS_APART = 3
_MOST_ERROR = 0.5
_SURFACE = Batched(smooth_surface, (None,) * 6, block=1)


@dataclass(frozen=True)
class SmoothOptions(Options):
    """The arguments of `smooth`. `penalty` has a λ for each axis that is smoothed."""

    method: str
    over: str
    penalty: tuple[float, ...] | None
    criterion: str
    ends_apart: bool


def smooth(
    data: MortalityData,
    method: str = "pspline",
    over: str = "age",
    penalty: float | Sequence[float] | None = None,
    *,
    criterion: str | None = None,
    ends_apart: bool = True,
    executor: Executor | None = None,
) -> Fit:
    """Smooth death rates: minimise the Poisson deviance plus a penalty on roughness.

    Args:
        data: Deaths and exposures. Cells may have neither.
        method: "pspline", for cubic splines about five years apart, or "whittaker", for a
            parameter in every cell.
        over: "age", which smooths each year by itself, or "both", for age and year together.
        penalty: The weight λ of the squared second differences. Over both, it may be a pair, for
            ages and for years. Default: the best by `criterion`.
        criterion: "bic" or "reml". Default: BIC for P-splines, and REML for Whittaker's method.
        ends_apart: Whether age 0, and an open group that starts under 100, are kept out of the
            curve over age. Their rates lie far from their neighbours'.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit`. Its `fitted` has each rate with its se, lower and upper (95%), and `by_year` has
        each year's deviance. `life_table` and `basis` take it.

    Examples:
        >>> smoothed = jm.smooth(jm.example().select(years=(2012, 2012)))
        >>> (1000 * smoothed.fitted.query("age == 40").rate).round(1).tolist()
        [0.7, 1.3]
    """
    checks.choice("method", method, USUAL_CRITERIA)
    n_axes = 1 + (checks.choice("over", over, ("age", "both")) == "both")
    if penalty is not None and criterion is not None:
        raise DataError(
            "Give either penalty or criterion, not both: a criterion chooses the penalty."
        )
    options = SmoothOptions(
        method,
        over,
        penalty=None if penalty is None else check_penalty(penalty, n_axes),
        criterion=checks.choice("criterion", criterion, (None, "bic", "reml"))
        or USUAL_CRITERIA[method],
        ends_apart=checks.flag("ends_apart", ends_apart),
    )
    if over == "both":
        return fit_each("smooth", _SURFACE_STEPS, data, options, executor)
    return fit_each("smooth", CURVE_STEPS, data, options, executor)


def check_penalty(penalty: float | Sequence[float], n_axes: int) -> tuple[float, ...]:
    """A λ for each axis."""
    given: list[float] = checks.one_or_more(penalty)
    if len(given) not in (1, n_axes):
        raise DataError("penalty must be one number, or a pair where age and year are smoothed.")
    sizes = tuple(checks.number("penalty", size, 1e-9, 1.01e12) for size in given)
    return sizes * (n_axes // len(sizes))


def penalty_grid(penalty: tuple[float, ...] | None, most: int, step: float = 0.5) -> np.ndarray:
    """The log10 λ to try, stiffest first."""
    if penalty is not None:
        return np.log10(penalty)
    return np.arange(most, _LEAST_PENALTY - step / 2, -step, dtype=float)


def _ends_apart(ages: Ages, options: SmoothOptions) -> tuple[bool, bool]:
    has_infants = ages.bounds[:2] == (0, 1)
    has_wide_end = ages.is_open and ages.bounds[-1] < OPEN_GROUP_FITS_FROM
    return options.ends_apart and has_infants, options.ends_apart and has_wide_end


def _along(x: np.ndarray, method: str) -> Functions:
    if method == "whittaker":
        return curve_bases.points(tuple(x))
    n_intervals = max(int(x[-1] - x[0] + 1) // _POINTS_IN_AN_INTERVAL, 1)
    return curve_bases.b_splines(tuple(x), n_intervals)


def _over_age(ages: Ages, options: SmoothOptions) -> Functions:
    first, last = _ends_apart(ages, options)
    middle = ages.middle[int(first) : len(ages) - last]
    if len(middle) < _LEAST_POINTS:
        raise DataError(f"too few ages: {ages} has under {_LEAST_POINTS} groups to smooth")
    return _along(middle, options.method).with_ends_apart(first, last)


@lru_cache(maxsize=64)
def _curve_basis(ages: Ages, options: SmoothOptions) -> Basis:
    return _over_age(ages, options).for_kernels()


class _Prepared(NamedTuple):
    """`counts` are those to fit. `unseen` marks cells apart that nothing informs."""

    series: Series
    counts: Counts
    status: np.ndarray
    unseen: np.ndarray
    notes: tuple[Note, ...]


def _prepare(job: Job, options: SmoothOptions) -> _Prepared:
    series, (deaths, exposure) = job.series, job.series.counts
    _over_age(series.ages, options)
    first, last = _ends_apart(series.ages, options)
    is_apart = np.zeros((len(deaths), 1), bool)
    is_apart[0], is_apart[-1] = first, last
    inner = Counts(deaths * ~is_apart, exposure * ~is_apart)
    if options.over == "age":
        status, unseen = year_statuses(inner, 3), is_apart & (exposure == 0)
        added = 0.5 * (is_apart & (deaths == 0) & (exposure > 0) & (status == OK))
    else:
        if len(series.years) < _LEAST_POINTS:
            raise DataError('too few years to smooth over both age and year; pass over="age"')
        if min(np.count_nonzero(inner.deaths.any(axis=axis)) for axis in (0, 1)) < 3:
            raise DataError(
                "too few deaths: smoothing needs deaths at 3 or more ages, and in 3 or more years"
            )
        status = np.full(len(series.years), OK, dtype=object)
        total = exposure.sum(axis=1, keepdims=True)
        is_thin = np.count_nonzero(deaths, axis=1, keepdims=True) < _LEAST_DEATHS_APART
        added = 0.5 * (is_apart & is_thin) * exposure / np.maximum(total, 1e-300)
        unseen = np.broadcast_to(is_apart & (total == 0), deaths.shape)
    labels = [series.ages.label(row) for row in np.flatnonzero(is_apart)]
    notes = [Note(f"age {label} is not smoothed with the other ages") for label in labels]
    notes += [
        caution(
            f"half a death was added at age {series.ages.label(row)}, where there were too few "
            "deaths for a rate"
        )
        for row in np.flatnonzero(added.any(axis=1))
    ]
    notes += [
        caution(f"age {series.ages.label(row)} has no rate in years without exposure")
        for row in np.flatnonzero((unseen & (status == OK)).any(axis=1))
    ]
    return _Prepared(series, Counts(deaths + added, exposure), status, unseen, tuple(notes))


def _solve_curves(
    inputs: Sequence[_Prepared], options: SmoothOptions, executor: Executor | None
) -> list[SmoothCurves]:
    # REML has one minimum as a rule, so a coarser grid finds it.
    step = 0.5 if options.criterion == "bic" else 2
    grid = penalty_grid(options.penalty, _MOST_PENALTY[options.method], step)

    def run(position: int, counts: Counts) -> SmoothCurves:
        shared = _curve_basis(inputs[position].series.ages, options), grid
        return side_by_side(smooth_curves, counts, shared, executor, criterion=options.criterion)

    batches = [Counts(*(of[:, one.status == OK] for of in one.counts)) for one in inputs]
    return by_kind([prepared.series.ages for prepared in inputs], batches, run)


def _prepare_curves(job: Job, options: SmoothOptions) -> _Prepared:
    prepared = _prepare(job, options)
    if OK not in prepared.status:
        raise DataError(max(prepared.status, key=len))
    return prepared


def _kept(prepared: _Prepared, log_rate: np.ndarray, se: np.ndarray) -> tuple[LogRates, list[Note]]:
    """Past the oldest age with exposure a curve can run anywhere, so it holds once it is unsure."""
    is_beyond = ~np.maximum.accumulate(prepared.counts.exposure[::-1] > 0)[::-1]
    is_held = np.maximum.accumulate(is_beyond & ~is_beyond[0] & (se > _MOST_ERROR))
    source = np.maximum.accumulate(np.where(is_held, 0, np.arange(len(se))[:, None]))
    held = np.where(prepared.unseen, np.nan, np.take_along_axis(log_rate, source, axis=0))
    note = Note("in some years, the rates above the oldest age with exposure are held level")
    return LogRates(held, se), [*prepared.notes, *[note] * bool(is_held.any())]


def _label_curves(prepared: _Prepared, curves: SmoothCurves, options: SmoothOptions) -> SeriesFit:
    status, was_fitted = prepared.status.copy(), prepared.status == OK
    status[was_fitted] = np.where(curves.converged, OK, NOT_CONVERGED)
    log_rate, se, penalty, spent = (
        in_all_years(np.asarray(values), was_fitted)
        for values in (curves.log_rate, curves.se, curves.penalty, curves.effective_parameters)
    )
    log_rates, notes = _kept(prepared, log_rate, se)
    return graduated(
        prepared.series,
        log_rates,
        status,
        spent,
        by_year={"penalty": penalty},
        stats={"penalty": float(np.median(curves.penalty))},
        tables={},
        notes=notes,
    )


@lru_cache(maxsize=256)
def _surface_basis(axis: Ages | int, options: SmoothOptions) -> Basis:
    """For ages, or for so many years. It is padded, so that series share a compilation."""
    if isinstance(axis, Ages):
        functions = _over_age(axis, options)
    else:
        functions = _along(np.arange(float(axis)), options.method)
    n_points, n_functions = functions.values.shape
    size = round_up(n_points, 8)
    n_padded = size if options.method == "whittaker" else size // _POINTS_IN_AN_INTERVAL + 3
    return functions.padded(size, max(n_padded, n_functions)).for_kernels()


def _surface_bases(series: Series, options: SmoothOptions) -> tuple[list[Basis], int]:
    """Those of ages and of years, and the step that puts the one with more functions first."""
    bases = [_surface_basis(series.ages, options), _surface_basis(len(series.years), options)]
    return bases, 1 if len(bases[0].values) >= len(bases[1].values) else -1


def _solve_surfaces(
    inputs: Sequence[_Prepared], options: SmoothOptions, executor: Executor | None
) -> list[SmoothSurface]:
    limits = np.array([_LEAST_PENALTY, _MOST_SURFACE_PENALTY[options.method]], float)
    middle = 3.0 if options.method == "whittaker" else 2.0
    starts = np.array([[middle, middle]])
    if options.penalty is not None:
        starts = np.log10([options.penalty])
    elif options.criterion == "bic":
        starts = middle + np.array([[2, 2], [2, -1], [0, 0], [-1, 2], [-2.5, 0], [-2.5, -2.5]])
    items = []
    for prepared in inputs:
        bases, order = _surface_bases(prepared.series, options)
        sizes = zip(bases, prepared.counts.deaths.shape, strict=True)
        margins = [(0, len(basis.heights) - size) for basis, size in sizes]
        grids = [np.pad(grid, margins).transpose((0, 1)[::order]) for grid in prepared.counts]
        items.append((*grids, *bases[::order], starts[:, ::order], limits))
    return _SURFACE(items, executor, criterion=None if options.penalty else options.criterion)


def _label_surface(
    prepared: _Prepared, surface: SmoothSurface, options: SmoothOptions
) -> SeriesFit:
    series, (_, order) = prepared.series, _surface_bases(prepared.series, options)
    log_rate, se = (
        np.asarray(grid).transpose((0, 1)[::order])[: len(series.ages), : len(series.years)]
        for grid in (surface.log_rate, surface.se)
    )
    over_age, over_years = surface.penalty[::order].tolist()
    log_rates, notes = _kept(prepared, log_rate, se)
    return graduated(
        series,
        log_rates,
        prepared.status if surface.converged else np.full_like(prepared.status, NOT_CONVERGED),
        float(surface.effective_parameters),
        by_year={},
        stats={"penalty": over_age, "year_penalty": over_years},
        tables={},
        notes=notes,
    )


def log_rate_root(fit: SeriesFit, record: OptionRecord, years: np.ndarray) -> np.ndarray:
    """`covariance_root` in the years at these positions, from each year's own exposures.

    For a surface that leaves out what a year borrows from others, which errs on the wide side.
    """
    functions = _over_age(fit.series.ages, SmoothOptions.from_record(record))
    usual = np.full(len(fit.series.years), fit.stats["penalty"])
    # Beyond 1e9 the curve is straight, and rounding would spoil the factorisation.
    penalty = np.fmin(fit.tables["by_year"].get("penalty", usual)[years], 1e9)
    expected = (fit.series.counts.exposure * np.exp(log_rates_of(fit).estimate))[:, years]
    return covariance_root(functions.values, penalty[:, None, None] * functions.penalty(), expected)


CURVE_STEPS = Steps(_prepare_curves, _solve_curves, _label_curves)
_SURFACE_STEPS = Steps(_prepare, _solve_surfaces, _label_surface)
MODEL = Model(
    smooth,
    tables={"fitted": fitted_table},
    no_bootstrap="Smoothed rates need no bootstrap: `fitted` has their standard errors.",
)
