"""Li and Vaupel: a cohort mortality surface at the oldest ages, levelling off at a plateau."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.model import Job, Model, Steps, fit_each, refit_each
from jaxmort.core.options import OptionRecord, Options
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Columns
from jaxmort.engine.batching import Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.fitting.heterogeneity import OldAge, logistic_force, old_age_surface
from jaxmort.kernels.numerics.iteration import Status

Plateau = float | Mapping[str, float] | None
PLATEAUS = {"female": 0.75, "male": 0.65, "total": 0.70}
_SURFACE = Batched(old_age_surface, (".", ".t", ".t", None))
_ERRORS = ("error_vms", "error_lc", "error_gompertz", "error_gompertz_observed")
_LEAST_COHORTS = 4


@dataclass(frozen=True)
class LiVaupelOptions(Options):
    """The arguments of `li_vaupel`, with a plateau for each sex."""

    start_age: int
    end_age: int
    plateau: Mapping[str, float]
    max_age: int

    @property
    def ages(self) -> np.ndarray:
        """The ages that are fitted."""
        return np.arange(self.start_age, self.end_age + 1)


class _Prepared(NamedTuple):
    """Grids are (age, cohort). `pooled` is the rate of all the cohorts together."""

    series: Series
    born: np.ndarray
    pooled: np.ndarray
    force: np.ndarray
    weight: np.ndarray
    first_exposure: float
    notes: tuple[Note, ...]


def li_vaupel(
    data: MortalityData,
    start_age: int = 85,
    end_age: int = 98,
    plateau: Plateau = None,
    max_age: int = 120,
    *,
    executor: Executor | None = None,
) -> Fit:
    """Estimate cohort mortality at the oldest ages, where it levels off.

    Args:
        data: Period data, whose diagonals are the cohorts, or cohort data.
        start_age: The first age fitted.
        end_age: The last age fitted. Only cohorts seen at both are used.
        plateau: The rate at which mortality levels off, as a number or a dict by sex. Default: 0.75
            for females and 0.65 for males, as Li and Vaupel have, and 0.70 for a total.
        max_age: The age that the estimated surface goes to.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit` that is not forecast.

    Examples:
        >>> jm.li_vaupel(jm.example()).summary.sigma2.round(2).tolist()
        [0.17, 0.2]
    """
    options = make_options(start_age, end_age, plateau, max_age)
    return fit_each("li-vaupel", STEPS, data, options, executor)


def make_options(start_age: int, end_age: int, plateau: Plateau, max_age: int) -> LiVaupelOptions:
    """The options, checked."""
    start_age = checks.whole("start_age", start_age, 40, 115)
    end_age = checks.whole("end_age", end_age, start_age + 3, 120)
    if not isinstance(plateau, Mapping):
        plateau = {} if plateau is None else dict.fromkeys(PLATEAUS, plateau)
    given = {
        checks.choice("sex", sex, PLATEAUS): checks.number("plateau", value, 0, 10)
        for sex, value in plateau.items()
    }
    max_age = checks.whole("max_age", max_age, end_age, MAX_AGE)
    return LiVaupelOptions(start_age, end_age, PLATEAUS | given, max_age)


def _by_cohort(series: Series, ages: np.ndarray, grid: np.ndarray, born: np.ndarray) -> np.ndarray:
    """A grid as (age, cohort); NaN outside the data."""
    rows = (ages - series.ages.bounds[0])[:, None]
    columns = born - series.years.starts[0]
    if series.kind == "period":
        columns = columns + ages[:, None]
    n_closed = len(grid) - 1 if series.ages.is_open else len(grid)
    inside = (rows < n_closed) & (columns >= 0) & (columns < grid.shape[1])
    return np.where(inside, grid[np.where(inside, rows, 0), np.where(inside, columns, 0)], np.nan)


def _prepare(job: Job, options: LiVaupelOptions) -> _Prepared:
    series, ages, start, end = job.series, options.ages, options.start_age, options.end_age
    if not series.ages.is_single or set(series.years.widths) != {1}:
        raise DataError("Li-Vaupel needs single ages and single years")
    if series.ages.bounds[0] > start or series.ages.last_closed < end:
        raise DataError(f"needs single ages {start}-{end}, and the data have {series.ages}")
    born = series.years.first - start if series.kind == "period" else series.years.first
    rate = _by_cohort(series, ages, np.where(series.rate_weight > 0, series.rate, np.nan), born)
    if series.exposure is not None and series.given_rate is None:
        counted, exposure = True, _by_cohort(series, ages, series.exposure, born)
    else:
        counted, exposure = False, np.where(np.isnan(rate), np.nan, 1.0)
    seen = ~np.isnan(rate) | (exposure == 0)
    whole = np.flatnonzero(seen.all(axis=0) & (rate[0] >= 0))
    if len(whole) < _LEAST_COHORTS:
        raise DataError(
            f"too few years: {len(whole)} cohorts are seen at every age from {start} to {end}, and "
            f"this needs {_LEAST_COHORTS}"
        )
    span = slice(whole[0], whole[-1] + 1)
    exposure = np.where(np.isnan(rate), 0, exposure)[:, span]
    rate, born = rate[:, span], born[span]
    pooled = np.nansum(rate * exposure, axis=1) / np.maximum(exposure.sum(axis=1), 1e-300)
    if not pooled.all():
        raise DataError(f"no cohort has deaths at age {ages[pooled.argmin()]}; lower end_age")
    notes = []
    if not counted:
        notes.append(Note("without exposures, the pooled cohort is the mean of the rates"))
    elif (rate == 0).any():
        rate = np.divide(0.5, exposure, rate, where=rate == 0)
        notes.append(caution("cells with no deaths took the rate of half a death"))
    known = rate > 0
    if not known.all():
        notes.append(
            caution(
                "cells without a rate were left out of the fit, and the cumulative hazard uses the "
                "pooled rate for them"
            )
        )
    force = np.where(known, rate, pooled[:, None])
    first_exposure = float(exposure[0].sum()) if counted else np.nan
    return _Prepared(series, born, pooled, force, known.astype(float), first_exposure, tuple(notes))


def _solve(
    inputs: Sequence[_Prepared], options: LiVaupelOptions, executor: Executor | None
) -> list[OldAge]:
    items = [
        (prepared.pooled, prepared.force, prepared.weight, options.plateau[prepared.series.sex])
        for prepared in inputs
    ]
    return _SURFACE(items, executor)


def _label(prepared: _Prepared, surface: OldAge, options: LiVaupelOptions) -> SeriesFit:
    series, born, pooled, ages = prepared.series, prepared.born, prepared.pooled, options.ages
    if surface.status == Status.NO_ROOT:
        return each_series.failed(
            series, "mortality does not rise towards this plateau; give a higher plateau"
        )
    k, trend, level, slope = (
        np.asarray(padded[: len(born)])
        for padded in (surface.k, surface.trend, surface.level, surface.slope)
    )
    if surface.status or not (slope > 0).all():
        why = "the filtered baseline does not rise with age; pool populations"
        return each_series.failed(series, why)
    variance, plateau = float(surface.variance), options.plateau[series.sex]
    stats = {
        "sigma2": variance,
        **dict(zip(_ERRORS, surface.errors.tolist(), strict=True)),
        "plateau": plateau,
        "plateau_first_cohort": float(slope[0] / variance),
        "plateau_last_cohort": float(slope[-1] / variance),
        "n_cohorts": len(born),
        "exposure_at_start_age": prepared.first_exposure,
    }
    pooled_fit = logistic_force(pooled[0], plateau * variance, variance, ages - ages[0])
    tables = {
        "by_age": {
            "age": ages,
            "a": np.asarray(surface.a),
            "b": np.asarray(surface.b),
            "pooled": pooled,
            "pooled_fit": np.asarray(pooled_fit),
        },
        "by_cohort": {
            "cohort": born,
            "k": k,
            "K": trend,
            "baseline": level,
            "r": slope,
            "plateau": slope / variance,
        },
        "parameters": {
            "name": np.array(["sigma2", "d0", "d1"], dtype=object),
            "estimate": np.append(variance, surface.drift),
            **dict.fromkeys(("se", "lower", "upper"), np.full(3, np.nan)),
        },
    }
    notes = (*prepared.notes, Note("parameter intervals come from jm.bootstrap"))
    return SeriesFit(series, notes=notes, stats=stats, tables=tables)


def cohort_rates(fit: SeriesFit, ages: np.ndarray, born: np.ndarray) -> np.ndarray:
    """Eq. 19 at these ages and birth years. A cohort outside the fit takes the nearest one's."""
    cohorts, start_age = fit.tables["by_cohort"], fit.tables["by_age"]["age"][0]
    nearest = np.clip(born - cohorts["cohort"][0], 0, len(cohorts["cohort"]) - 1)
    level, slope = cohorts["baseline"][nearest], cohorts["r"][nearest]
    sigma2 = float(fit.stats["sigma2"])
    return np.asarray(logistic_force(level, slope, sigma2, ages - start_age))


def _fitted(fit: SeriesFit, record: OptionRecord) -> Columns:
    options, cohorts = LiVaupelOptions.from_record(record), fit.tables["by_cohort"]
    ages, born = np.arange(options.start_age, options.max_age + 1), cohorts["cohort"]
    x = ages[:, None]
    rate = cohort_rates(fit, x, born)
    observed = _by_cohort(fit.series, ages, fit.series.rate, born)
    columns = {
        "year": born + x,
        "age": x,
        "rate": rate,
        "residual": np.log(np.where(observed > 0, observed, np.nan) / rate),
        "observed": observed,
        "weight": ((observed > 0) & (x <= options.end_age)).astype(float),
        "cohort": born,
        "baseline": cohorts["baseline"] * np.exp(cohorts["r"] * (x - ages[0])),
    }
    by_year = np.argsort((born + x).ravel(), kind="stable")
    return {
        name: np.broadcast_to(grid, rate.shape).ravel()[by_year] for name, grid in columns.items()
    }


STEPS = Steps(_prepare, _solve, _label)
MODEL = Model(li_vaupel, refit_each(STEPS.run, LiVaupelOptions), tables={"fitted": _fitted})
