"""Fit a law of mortality to every year of every series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.model import Job, Model, Steps, fit_each
from jaxmort.core.levels import Z95
from jaxmort.core.options import Options
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.status import OK
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.notes import Note
from jaxmort.data.series import Counts, Series
from jaxmort.engine.side_by_side import by_kind
from jaxmort.engine.tasks import Executor
from jaxmort.graduation.graduated import (
    NOT_CONVERGED,
    OPEN_GROUP_FITS_FROM,
    SINGLE_AGES,
    LogRates,
    fitted_table,
    graduated,
    in_all_years,
    parameter_rows,
    year_statuses,
)
from jaxmort.graduation.law_declarations import LAWS, Law, users_law
from jaxmort.graduation.law_search import Found, check_hazard, search
from jaxmort.kernels.graduation.law_fit import Hazard

_END_OF_CHILDHOOD, _OLDEST_AGE = 15, 130


@dataclass(frozen=True)
class LawOptions(Options):
    """The law's name, or that of the user's function, and the ages that were asked for."""

    law: str
    ages: tuple[int, int] | None


class _Prepared(NamedTuple):
    series: Series
    status: np.ndarray
    notes: tuple[Note, ...]


def law(
    data: MortalityData,
    law: str | Hazard = "gompertz",
    *,
    ages: tuple[int, int] | None = None,
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Fit a law of mortality to each year of each series, by Poisson likelihood.

    Args:
        data: Deaths and exposures.
        law: "gompertz", "makeham", "gamma-gompertz", "beard", "kannisto", "siler" or
            "heligman-pollard". Or your own function, hazard(age, a, b, ...), written in jax.numpy.
        ages: The first and the last age to fit. Default: all. But if the data begin in childhood,
            Makeham's law starts at 30, Gompertz's at 50, and those that level off at 80.
        start: For your own function, each parameter's first value, if it has no default.
        bounds: For your own function, a parameter's lowest and highest value. Without them, one
            that starts above 0 stays above 0.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit`. Its `by_year` has each year's parameters, deviance and aic, `parameters` has
        their standard errors, and `fitted` the rates. `life_table`, `basis` and `extend_ages`
        take it.

    Examples:
        >>> jm.law(jm.example().select(years=(2012, 2012)), "makeham").by_year.b.round(2).tolist()
        [0.11, 0.1]
    """
    span = None if ages is None else checks.span("ages", ages, MAX_AGE)
    if callable(law):
        declared, name = users_law(law, start, bounds), getattr(law, "__name__", "hazard")
        check_hazard(declared)
    elif start is not None or bounds is not None:
        raise DataError("start and bounds are for a hazard function of your own. Drop them.")
    else:
        declared, name = LAWS[checks.choice("law", law, LAWS)], law
    steps = Steps(partial(_prepare, declared), partial(_solve, declared), partial(_label, declared))
    return fit_each("law", steps, data, LawOptions(name, span), executor)


def _prepare(declared: Law, job: Job, options: LawOptions) -> _Prepared:
    given, notes = job.series.ages, []
    first, last = options.ages or (0, MAX_AGE)
    if options.ages is None and given.bounds[0] < min(_END_OF_CHILDHOOD, declared.usual_from):
        first = declared.usual_from
        notes.append(Note(f"the law is fitted from age {first}; pass ages= to choose otherwise"))
    if given.is_open and given.bounds[-1] <= min(last, OPEN_GROUP_FITS_FROM - 1):
        last = given.bounds[-1] - 1
        notes.append(Note(f"the open group {given.label(-1)} is not fitted"))
    series, count = job.series.between((first, last)), len(declared.parameters)
    if series is None or len(series.ages) <= count:
        raise DataError(
            f"too few ages: the law needs {count + 1} closed groups from age {first}, and the data "
            f"have ages {given}; pass ages= to choose others"
        )
    if declared.needs_childhood and series.ages.bounds[0] > 1:
        raise DataError("this law needs the ages of childhood; for adults, fit Makeham's")
    if not series.ages.is_single:
        notes.append(Note("each age group takes the law's rate at its middle"))
    status = year_statuses(series.counts, count + 1)
    if OK not in status:
        raise DataError(max(status, key=len))
    return _Prepared(series, status, tuple(notes))


def _single_ages(ages: Ages) -> Ages:
    return Ages(tuple(range(ages.bounds[0], max(_OLDEST_AGE, ages.bounds[-1]) + 1)), None)


def _solve(
    declared: Law, inputs: Sequence[_Prepared], options: LawOptions, executor: Executor | None
) -> list[Found]:
    def run(position: int, counts: Counts) -> Found:
        ages = inputs[position].series.ages
        shown = _single_ages(ages).middle
        shown = shown if ages.is_single else np.append(ages.middle, shown)
        return search(declared, counts, ages, shown, executor)

    batches = [Counts(*(of[:, one.status == OK] for of in one.series.counts)) for one in inputs]
    return by_kind([prepared.series.ages for prepared in inputs], batches, run)


def _label(declared: Law, prepared: _Prepared, found: Found, options: LawOptions) -> SeriesFit:
    series, status, was_fitted = prepared.series, prepared.status.copy(), prepared.status == OK
    status[was_fitted] = np.where(found.converged, OK, NOT_CONVERGED)
    position, spread, log_rate, se, _ = (in_all_years(values, was_fitted) for values in found)
    names = [parameter.name for parameter in declared.parameters]
    lowest, highest, logged = np.array([one[1:] for one in declared.parameters]).T[..., None]

    def natural(position: np.ndarray) -> np.ndarray:
        values = np.where(logged, np.exp(np.minimum(position, 100)), position)
        return np.clip(values, lowest, highest)

    estimate, spread = natural(position), np.where(spread > 0, spread, np.nan)
    why_not = np.array(["", "on its bound or undetermined, so no standard error"], dtype=object)
    parameters = parameter_rows(
        series.years.first,
        names,
        status == OK,
        estimate=estimate,
        se=np.where(logged, estimate, 1) * spread,
        lower=natural(position - Z95 * spread),
        upper=natural(position + Z95 * spread),
        notes=why_not[np.isnan(spread).astype(int)],
    )
    n_ages, n_single = len(series.ages), len(_single_ages(series.ages))
    single = {"log_rate": np.where(status == OK, log_rate[-n_single:], np.nan)}
    return graduated(
        series,
        LogRates(log_rate[:n_ages], se[:n_ages]),
        status,
        np.full(len(status), float(len(names))),
        by_year=dict(zip(names, estimate, strict=True)),
        stats={"law": options.law, "ages": str(series.ages)},
        tables={"parameters": parameters, SINGLE_AGES: single},
        notes=prepared.notes,
    )


MODEL = Model(
    law,
    tables={"fitted": fitted_table},
    no_bootstrap="A law needs no bootstrap: `parameters` has its standard errors.",
)
