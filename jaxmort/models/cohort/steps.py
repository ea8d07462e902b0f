"""Check each series against its design, run the descents, and name the estimates."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.model import Steps
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Shape, cohort_positions, cohort_weights
from jaxmort.data.errors import DataError, listing
from jaxmort.data.grids import Ages
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.engine.tasks import Executor
from jaxmort.models.cohort.declarations import Design
from jaxmort.models.cohort.identifiability import Parameters, identify
from jaxmort.models.cohort.options import CohortOptions
from jaxmort.models.cohort.search import Descent, End, best_ends, cold_starts, warm_start

_ADULT_AGE, _LEAST_COHORTS = 20, 5
_DEATHLESS = caution("cohorts with no deaths have no finite effect, and were left out")


class CohortJob(NamedTuple):
    """`design_on` gives the age functions on whichever ages turn out to have data."""

    series: Series
    design_on: Callable[[Ages], Design]
    start: SeriesFit | None = None


class _Prepared(NamedTuple):
    series: Series
    design: Design
    descents: list[Descent]


def _prepare(job: CohortJob, options: CohortOptions) -> _Prepared:
    series = each_series.usable(job.series, counts=True)
    design = job.design_on(series.ages)
    # A resampled series already carries the weights that clip it.
    clip = options.clip_cohorts if job.start is None else 0
    series = _without_unusable_cohorts(series, design.cohort is not None, clip)
    _check_deaths(series, design, options.link)
    deaths, exposure = series.counts
    if options.link == "logit":
        exposure = exposure + deaths / 2
    if job.start is None:
        starts = cold_starts(deaths, exposure, design, options)
    else:
        starts = [warm_start(job.start.fitted_shape)]
    descents = [Descent(deaths, exposure, design.cohort, start) for start in starts]
    return _Prepared(series, design, descents)


def _sum_by_cohort(grid: np.ndarray) -> np.ndarray:
    return np.bincount(cohort_positions(*grid.shape).ravel(), grid.ravel())


def _without_unusable_cohorts(series: Series, has_cohort: bool, clip: int) -> Series:
    """The series with no weight on clipped cohorts, nor on those whose effect would be infinite."""
    if not has_cohort and not clip:
        return series
    if (series.ages.widths[:-1] != series.years.step).any():
        raise DataError("cohorts need age groups as wide as the time step; select or group ages")
    deaths, exposure = map(_sum_by_cohort, series.counts)
    unclipped = _unclipped_share(series, exposure > 0, clip)
    deathless = (unclipped > 0) & (deaths == 0) & has_cohort
    kept = np.where(deathless, 0, unclipped)
    if np.count_nonzero(kept) < _LEAST_COHORTS:
        raise DataError("under 5 cohorts are left; lower clip_cohorts, or give more data")
    if (kept[exposure > 0] == 1).all():
        return series
    kept_cells = kept[cohort_positions(len(series.ages), len(series.years))]
    series = replace(series, weight=kept_cells * (1.0 if series.weight is None else series.weight))
    return series.noted(_DEATHLESS) if deathless.any() else series


def _unclipped_share(series: Series, present: np.ndarray, clip: int) -> np.ndarray:
    """How much of each cohort is left. One seen only in a year of weight w counts as w cohorts."""
    weights = cohort_weights(series)
    size = present * (1.0 if weights is None else weights)
    older, younger = np.cumsum(size), np.cumsum(size[::-1])[::-1]
    left = np.clip(np.minimum(older, younger) - clip, 0, size)
    return np.round(left / np.where(present, size, 1), 9)


def _check_deaths(series: Series, design: Design, link: str) -> None:
    deaths, exposure = series.counts
    thin = exposure.any(axis=0) & ((deaths > 0).sum(axis=0) < len(design.period))
    if thin.any():
        raise DataError(
            f"too few ages have deaths in {listing(series.years.first[thin])}; exclude those years"
        )
    deathless = ~deaths.any(axis=1)
    if (design.static_age or design.free) and deathless.any():
        ages = listing(series.ages.lower[deathless])
        raise DataError(f"no deaths at age {ages}; select other ages")
    if link == "logit" and (deaths > 2 * exposure).any():
        age, year = np.argwhere(deaths > 2 * exposure)[0]
        raise DataError(
            f"deaths exceed the initial exposure at age {series.ages.label(age)} in "
            f"{series.years.starts[year]}; select younger ages, or use the log link"
        )


def _solve(
    inputs: Sequence[_Prepared], options: CohortOptions, executor: Executor | None
) -> list[End]:
    return best_ends([prepared.descents for prepared in inputs], options, executor)


def _label(prepared: _Prepared, end: End, options: CohortOptions) -> SeriesFit:
    series, design = prepared.series, prepared.design
    stats = {"iterations": end.steps}
    if design.free and design.cohort is not None:
        stats["cohort_trend"] = options.cohort_trend
    if not end.converged:
        remedy = "pass cohort_trend=False" if design.free else "clip more cohorts"
        why = f"did not converge; {remedy}, change the ages, or choose a simpler model"
        return replace(each_series.failed(series, why), stats={"deviance": 2 * end.value, **stats})
    (a, b, k, g), n_constraints = identify(
        design, _unpadded(end, series, design), cohort_weights(series)
    )
    n_age_functions = len(design.free) + int(design.static_age)
    n_params = len(a) * n_age_functions + int(np.isfinite(k).sum()) - n_constraints
    if g is not None:
        n_params += int(np.isfinite(g).sum()) - (0 if options.cohort_trend else 1)
    shape = replace(
        Shape.of_terms(series, a, b, k),
        cohort_loading=design.cohort,
        cohort=None if g is None else g[None],
        link=options.link,
    )
    notes = list(each_series.gap_note(series, shape.observed))
    if not design.static_age and series.ages.bounds[0] < _ADULT_AGE:
        notes.append(caution("this model is for adult ages; select them, as ages=(55, 89)"))
    if not design.static_age and series.ages.is_open:
        notes.append(
            Note(
                f"the age functions treat the open group {series.ages.label(-1)} as its lowest age"
            )
        )
    return SeriesFit(series, shape, notes=tuple(notes), stats={"n_params": n_params, **stats})


def _unpadded(end: End, series: Series, design: Design) -> Parameters:
    """The kernel's estimates on the data's grid, with NaN for years and cohorts that have none."""
    a, b, k, by_cell = map(np.asarray, end.effects)
    exposure = series.counts.exposure
    n_ages, n_years = exposure.shape
    g = None
    if design.cohort is not None:
        # Every cohort, oldest first, crosses the first year or else the youngest age.
        by_cohort = np.concatenate([by_cell[n_ages - 1 : 0 : -1, 0], by_cell[0, :n_years]])
        informed = _sum_by_cohort(exposure * np.abs(design.cohort)[:, None]) > 0
        g = np.where(informed, by_cohort, np.nan)
    k = np.where(exposure.sum(axis=0) > 0, k[:, :n_years], np.nan)
    return Parameters(a[:n_ages], b[:, :n_ages], k, g)


STEPS = Steps(_prepare, _solve, _label)
