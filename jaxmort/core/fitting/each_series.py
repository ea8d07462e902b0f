"""What all models do alike: check each series, contain its failure, and report on the batch."""

from collections.abc import Callable, Iterable
from typing import ParamSpec, TypeVar

import numpy as np

from jaxmort.core.options import Options
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.status import Failure, SeriesReport, report
from jaxmort.data.errors import DataError, listing
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.kernels.numerics.iteration import Status

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_FIRST_SPARSE_AGE = 100
_KERNEL_FAILURES = {
    Status.NOT_CONVERGED: "did not converge; try fewer terms, wider age groups or more years",
    Status.UNBOUNDED: "the likelihood has no finite maximum; sum sparse ages with group_ages",
    Status.NO_ROOT: "the fit found no solution to its equations; try another method, or more data",
}


def failed(series: Series, why: Status | str) -> SeriesFit:
    """The result of a method that found no answer, by its kernel's status or in its own words."""
    message = why if isinstance(why, str) else _KERNEL_FAILURES[why]
    return SeriesFit(series, failure=Failure.no_answer(message))


def refused(series: Series, why: DataError | str) -> SeriesFit:
    """The result for a series that a method cannot take."""
    return SeriesFit(series, failure=Failure.bad_input(why))


def attempt(
    series: Series,
    step: Callable[Arguments, Result],
    /,
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> Result | SeriesFit:
    """What the step returns; or, if it refuses the input, the series as failed."""
    try:
        return step(*arguments, **keywords)
    except DataError as error:
        return refused(series, error)


def usable(series: Series, *, counts: bool, least_years: int = 3) -> Series:
    """The series without youngest and oldest ages that have no data; or why it cannot be fitted."""
    if series.kind != "period":
        raise DataError("these are cohort data, and this model needs period data")
    weight = series.counts.exposure if counts else series.rate_weight
    is_complete = series.is_fully_exposed if counts else weight.min() > 0
    if is_complete and weight.shape[1] >= least_years and len(weight) > 1:
        return series
    n_years, ages = int(weight.any(axis=0).sum()), np.flatnonzero(weight.any(axis=1))
    if n_years < least_years:
        raise DataError(
            f"too few years: {n_years} with data, and this needs at least {least_years}"
        )
    # The last survivors come and go, so an empty age among them ends the table.
    gaps = ages[:-1][np.diff(ages) > 1]
    if len(gaps) and series.ages.bounds[gaps[0] + 1] >= _FIRST_SPARSE_AGE:
        ages = ages[ages <= gaps[0]]
    if len(ages) < 2:
        raise DataError("too few ages: this needs at least 2 with data")
    youngest, oldest = int(ages[0]), int(ages[-1])
    if len(ages) < oldest - youngest + 1:
        empty = np.setdiff1d(np.arange(youngest, oldest), ages)
        labels = listing(series.ages.label(position) for position in empty)
        raise DataError(
            f"no data at age {labels}; select only the ages below or above the gap, or group ages"
        )
    if len(ages) == len(weight):
        return series
    kept = series.window(slice(youngest, oldest + 1))
    how = "have data without a gap" if len(gaps) else "have data"
    return kept.noted(caution(f"only ages {kept.ages} {how}, so the others were left out"))


def gap_note(series: Series, observed: np.ndarray) -> tuple[Note, ...]:
    """A note on the years that have no estimate, if there are any."""
    if observed.all():
        return ()
    years = listing(series.years.first[~observed], 8)
    return (Note(f"no estimate for {years}: no data or no weight"),)


def finish(
    model: str, fits: Iterable[SeriesFit], options: Options, references: Iterable[SeriesFit] = ()
) -> Fit:
    """The fit, once its failures and cautions are reported."""
    fit = Fit(model, tuple(fits), options.record(), tuple(references))
    report(
        SeriesReport(fitted.series.name, fitted.failure, fitted.series.notes + fitted.notes)
        for fitted in fit
    )
    return fit
