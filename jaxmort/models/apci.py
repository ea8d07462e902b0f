"""The age-period-cohort-improvement model, and the improvement that its last year shows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import FadingSlope, History
from jaxmort.core.dynamics.linear_trend import LinearTrend
from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.model import Job, Model, Steps, fit_each, refit_each
from jaxmort.core.options import OptionRecord, Options
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Factor, Shape
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Columns
from jaxmort.data.weights import Weights
from jaxmort.engine.batching import Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.fitting.apci import ApciFit, fit_apci
from jaxmort.kernels.numerics.iteration import Status

_FIT = Batched(fit_apci, ("at", "at", "a", "t", None), block=4)
_LEAST_AGES, _LEAST_YEARS, _LEAST_DEATHS, _END_OF_CHILDHOOD = 5, 5, 50, 15
# A slope that fades so adds up to nine years of it, about as a convergence over 20 years does.
PERSISTENCE = 0.9


@dataclass(frozen=True)
class ApciOptions(Options):
    """The arguments of `apci`."""

    smoothing: tuple[float, ...]
    min_age: int
    max_age: int


class _Prepared(NamedTuple):
    """`span` runs from the first year with weight to the last."""

    series: Series
    span: slice
    start: SeriesFit | None


def apci(
    data: MortalityData,
    smoothing: Sequence[float] = (7, 9, 7, 7),
    *,
    min_age: int = 20,
    max_age: int = 100,
    weights: Weights | None = None,
    exclude_years: Iterable[int] | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Fit log m = a(x) + b(x) (t - mean year) + k(t) + g(t - x), with each term kept smooth.

    Args:
        data: Deaths and exposures at single ages and years, for any number of series.
        smoothing: For a, b, k and g, the power of 10 that weighs its roughness. One more makes a
            term smoother by as much as a tenth of the deaths would.
        min_age: The youngest age fitted.
        max_age: The oldest age fitted. An open group never is.
        weights: Weights for the cells, as in `MortalityData.with_weights`.
        exclude_years: Years to leave out: one, a list, or an inclusive range as a pair.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit`. Its table `initial_improvement` splits the last year's improvement into a period
        and a cohort part, which `forecast(fit, long_term_rate=0.015)` starts from.

    Examples:
        >>> future = jm.forecast(jm.apci(jm.example()), long_term_rate=0.015)
        >>> rates = future.rates.query("sex == 'male' and age == 70").rate
        >>> round(1 - rates.iloc[-1] / rates.iloc[-2], 4).item()
        0.015
    """
    powers: list[float] = checks.one_or_more(smoothing)
    if len(powers) != 4:
        raise DataError("smoothing must be four numbers, for a, b, k and g, such as (7, 9, 7, 7).")
    youngest = checks.whole("min_age", min_age, 0, MAX_AGE)
    options = ApciOptions(
        tuple(
            checks.number("smoothing", power, -3, 13, " It is a power of 10.") for power in powers
        ),
        youngest,
        checks.whole("max_age", max_age, youngest, MAX_AGE),
    )
    weighted = check_data(data).with_weights(weights, exclude_years)
    return fit_each("apci", _STEPS, weighted, options, executor)


def _prepare(job: Job, options: ApciOptions) -> _Prepared:
    given = job.series.ages
    oldest = min(options.max_age, given.bounds[-1] - given.is_open)
    series = job.series.between((options.min_age, oldest)) if oldest >= options.min_age else None
    if series is not None:
        if not series.ages.is_single or series.years.step != 1:
            raise DataError(
                "APCI needs single ages and single years; ungroup the ages, or fit plat"
            )
        series = each_series.usable(series, counts=True, least_years=_LEAST_YEARS)
    if series is None or len(series.ages) < _LEAST_AGES:
        raise DataError(
            f"too few ages: APCI needs at least {_LEAST_AGES} between min_age and max_age"
        )
    if series.counts.deaths.sum() < _LEAST_DEATHS:
        raise DataError(
            f"too few deaths: APCI needs at least {_LEAST_DEATHS} in all; pool this population "
            "with others"
        )
    if series.ages != given:
        series = series.noted(Note(f"fitted to ages {series.ages}"))
    if series.ages.bounds[0] < _END_OF_CHILDHOOD and job.start is None:
        series = series.noted(caution("the model is too smooth for childhood; raise min_age"))
    years = np.flatnonzero(series.counts.exposure.any(axis=0))
    return _Prepared(series, slice(years[0], years[-1] + 1), job.start)


def _solve(
    inputs: Sequence[_Prepared], options: ApciOptions, executor: Executor | None
) -> list[ApciFit]:
    items, penalties = [], 10.0 ** np.array(options.smoothing)
    for series, span, _ in inputs:
        deaths, exposure = (grid[::-1, span] for grid in series.counts)
        items.append((deaths, exposure, *map(np.ones, deaths.shape), penalties))
    return _FIT(items, executor)


def _label(prepared: _Prepared, found: ApciFit, options: ApciOptions) -> SeriesFit:
    series, span, _ = prepared
    if found.status != Status.OK:
        return each_series.failed(
            series, "did not converge; raise the smoothing, or give more data"
        )
    (deaths, exposure), n_ages, n_years = series.counts, len(series.ages), span.stop - span.start
    a, b = (np.asarray(values)[n_ages - 1 :: -1] for values in found.params[:2])
    k, g = np.full(len(series.years), np.nan), np.full(n_ages + len(series.years) - 1, np.nan)
    k[span] = found.params.k[:n_years]
    g[span.start : span.stop + n_ages - 1] = found.params.g[: n_ages + n_years - 1]
    k[~exposure.any(axis=0)] = np.nan
    shape = replace(
        Shape.of_terms(series, a, [np.ones(n_ages)], [k]),
        loading_names=(),
        trend=LinearTrend(b[None], float(series.years.first[span].mean())),
        cohort_loading=np.ones(n_ages),
        cohort=g[None],
        cohort_dynamics=FadingSlope(PERSISTENCE, g),
    )
    # Unsmoothed, k would make each year's fitted deaths equal to those observed.
    died, expected = deaths.sum(axis=0) + 0.5, np.nansum(exposure * shape.fitted(), axis=0) + 0.5
    noise = float(1 / np.median(expected[shape.observed]))
    period = FadingSlope(PERSISTENCE, k + np.log(died / expected), noise)
    stats = {"n_params": float(found.effective_parameters), "objective": float(found.objective)}
    notes = each_series.gap_note(series, shape.observed)
    return SeriesFit(
        series, replace(shape, factors=(Factor(("k",), period),)), notes=notes, stats=stats
    )


def _label_replicate(prepared: _Prepared, found: ApciFit, options: ApciOptions) -> SeriesFit:
    """Deaths that were drawn about a smooth fit have no shocks, so it keeps those of the data."""
    fit, start = _label(prepared, found, options), prepared.start
    if fit.shape is None or start is None:
        return fit
    return replace(fit, shape=replace(fit.shape, factors=start.fitted_shape.factors))


def _initial_improvement(fit: SeriesFit, _: OptionRecord) -> Columns:
    """The share by which each rate fell in the last year, and its parts, which add up to it."""
    shape, last = fit.fitted_shape, fit.fitted_shape.last_observed
    assert isinstance(shape.trend, LinearTrend) and shape.cohort is not None
    k = History(shape.index, shape.years.times).filled()[0, :, 0]
    by_period = shape.trend.slope[0] + k[-1] - k[-2]
    by_cohort = np.diff(shape.cohort[0, shape.cohort_position(last + 1)[:, -2:]])[:, 0]
    period, total = -np.expm1(by_period), -np.expm1(by_period + by_cohort)
    columns = {"period": period, "cohort": total - period, "improvement": total}
    return {"year": shape.years.starts[last], "age": shape.ages.lower, **columns}


_STEPS = Steps(_prepare, _solve, _label)
MODEL = Model(
    apci,
    refit=refit_each(Steps(_prepare, _solve, _label_replicate).run, ApciOptions),
    update=refit_each(_STEPS.run, ApciOptions),
    tables={"initial_improvement": _initial_improvement},
)
