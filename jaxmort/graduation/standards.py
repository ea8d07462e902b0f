"""TOPALS (Gonzaga and Schmertmann 2016): a standard's log rates, plus a broken line."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from jaxmort.core.catalog import GRADUATIONS
from jaxmort.core.fitting.model import Job, Model, Steps, fit_each
from jaxmort.core.levels import Z95
from jaxmort.core.options import OptionRecord, Options
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.goodness_of_fit import fitted_rates
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.status import OK
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, listing
from jaxmort.data.grids import Ages
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Counts, Series
from jaxmort.engine.side_by_side import by_kind, side_by_side
from jaxmort.engine.tasks import Executor
from jaxmort.graduation.curve_bases import Functions, broken_line
from jaxmort.graduation.graduated import (
    NOT_CONVERGED,
    LogRates,
    covariance_root,
    fitted_table,
    graduated,
    in_all_years,
    log_rates_of,
    parameter_rows,
    year_statuses,
)
from jaxmort.graduation.smoothing import check_penalty
from jaxmort.kernels.graduation.curves import SmoothCurves, smooth_curves

KNOTS = (0, 1, 10, 20, 40, 70)
USUAL_PENALTY = 2.0


@dataclass(frozen=True)
class TopalsOptions(Options):
    """The arguments of `topals`."""

    penalty: float
    knots: tuple[int, ...]


class _Prepared(NamedTuple):
    series: Series
    standard: np.ndarray
    status: np.ndarray
    notes: tuple[Note, ...]


def topals(
    data: MortalityData,
    standard: MortalityData | Fit,
    *,
    penalty: float = USUAL_PENALTY,
    knots: Sequence[int] = KNOTS,
    executor: Executor | None = None,
) -> Fit:
    """Estimate a small area's rates, year by year, by bending those of a large population.

    Args:
        data: The area's deaths and exposures. Cells may have neither.
        standard: A large population with the same ages or finer ones, as data or as a fit. Its
            years are summed. Each series takes the standard of its sex.
        penalty: The weight of the squared steps between the line's heights.
        knots: The ages at which the line may bend. The first and the last age are added.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit`. Its `fitted` has each rate with its se, lower and upper (95%), and `parameters`
        has the line's heights. `life_expectancy(fit, level=0.95)` gives an interval.

    Examples:
        >>> nation = jm.example().select(years=(2003, 2012))
        >>> town = jm.example_town(20_000).select(years=(2012, 2012))
        >>> table = jm.life_expectancy(jm.topals(town, nation), level=0.95)
        >>> table.ex_se.round().tolist()
        [1.0, 1.0]
    """
    options = TopalsOptions(check_penalty(penalty, 1)[0], checks.wholes("knots", knots, 0, MAX_AGE))
    steps = Steps(partial(_prepare, _standards(standard)), _solve, _label)
    return fit_each("topals", steps, data, options, executor)


def _standards(standard: MortalityData | Fit) -> list[Series]:
    if not isinstance(standard, Fit):
        return list(checks.instance("standard", standard, MortalityData, "jm.read, or be a fit"))
    standards = []
    for fit in (fit for fit in standard if fit.ok):
        is_graduated = standard.model in GRADUATIONS
        rates = np.exp(log_rates_of(fit).estimate) if is_graduated else fitted_rates(fit)
        if rates is None:
            raise DataError(f"A {standard.model} result has no rates to serve as a standard.")
        exposure = fit.series.exposure
        deaths = None if exposure is None else exposure * rates
        standards.append(replace(fit.series, deaths=deaths, given_rate=rates))
    return standards


def _standard_for(series: Series, standards: Sequence[Series]) -> Series:
    of_its_sex = [standard for standard in standards if standard.sex == series.sex]
    found = of_its_sex or [standard for standard in standards if standard.sex == "total"]
    found = [one for one in found if one.population == series.population] or found
    if not found:
        raise DataError(f"the standard has no {series.sex} series; give one")
    if len(found) > 1:
        names = listing(standard.population for standard in found)
        raise DataError(f"the standard has several populations ({names}); select one, or pool them")
    return found[0]


def _rates_on(ages: Ages, standard: Series) -> np.ndarray:
    """The standard's rate in each of these groups, over all its years; NaN where it has none."""
    theirs = standard.ages
    ends = ages.bounds if ages.end is None else (*ages.bounds, ages.end)
    can_be_summed = {*ends} <= {*theirs.bounds, theirs.end} and (theirs.is_open or not ages.is_open)
    if not can_be_summed:
        raise DataError(
            f"the data have ages {ages}, which the standard's {theirs} cannot be summed into; "
            "use select or group_ages to match them"
        )
    starts = theirs.lower.searchsorted(ages.lower)
    rows = slice(None if ages.end is None else theirs.lower.searchsorted(ages.end))
    is_finer = len(theirs.lower[rows]) - starts[0] > len(ages)
    given = np.full(len(ages), np.nan)
    with np.errstate(invalid="ignore"):
        if not is_finer:
            weight = standard.rate_weight[starts]
            given = np.nansum(standard.rate[starts] * weight, axis=1) / weight.sum(axis=1)
        if standard.deaths is None and not is_finer:
            return given
        deaths, exposure = (np.add.reduceat(of[rows].sum(axis=1), starts) for of in standard.counts)
        return np.where(exposure > 0, deaths / exposure, given)


def _prepare(standards: Sequence[Series], job: Job, options: TopalsOptions) -> _Prepared:
    series = job.series
    status = year_statuses(series.counts, 1)
    if OK not in status:
        raise DataError(max(status, key=len))
    standard = _standard_for(series, standards)
    rates = _rates_on(series.ages, standard)
    notes, is_known = [Note(f"the standard is {standard.name}, {standard.years}")], rates > 0
    if len(rates) < 3:
        raise DataError("too few ages: this needs at least 3")
    if is_known.mean() < 0.8:
        raise DataError("the standard has no deaths at many ages; give a larger one, or smooth it")
    if not is_known.all():
        ages = listing(map(series.ages.label, np.flatnonzero(~is_known)))
        notes.append(
            caution(
                f"the standard has no deaths at age {ages}, so nearby ages give its rates there"
            )
        )
    middle = series.ages.middle
    log_rates = np.interp(middle, middle[is_known], np.log(rates[is_known]))
    return _Prepared(series, log_rates, status, tuple(notes))


def _knots(ages: Ages, options: TopalsOptions) -> np.ndarray:
    first, last = ages.bounds[0], ages.bounds[-1]
    return np.array([first, *(knot for knot in options.knots if first < knot < last), last])


@lru_cache(maxsize=64)
def _line(ages: Ages, options: TopalsOptions) -> Functions:
    """A closed group stands at the mean of its whole ages, and an open one at its first."""
    widths = np.nan_to_num(ages.widths, posinf=1)
    return broken_line(ages.lower + (widths - 1) / 2, _knots(ages, options))


def _solve(
    inputs: Sequence[_Prepared], options: TopalsOptions, executor: Executor | None
) -> list[SmoothCurves]:
    def run(position: int, counts: Counts) -> SmoothCurves:
        basis = _line(inputs[position].series.ages, options).for_kernels()
        shared = basis, np.log10([options.penalty])
        return side_by_side(smooth_curves, counts, shared, executor, criterion="bic")

    # The deaths that the standard expects take the place of exposures.
    batches = []
    for series, standard, status, _ in inputs:
        deaths, exposure = (grid[:, status == OK] for grid in series.counts)
        batches.append(Counts(deaths, exposure * np.exp(standard)[:, None]))
    return by_kind([prepared.series.ages for prepared in inputs], batches, run)


def _label(prepared: _Prepared, line: SmoothCurves, options: TopalsOptions) -> SeriesFit:
    series, status, was_fitted = prepared.series, prepared.status.copy(), prepared.status == OK
    status[was_fitted] = np.where(line.converged, OK, NOT_CONVERGED)
    offsets, se, heights, height_se, _, spent, _ = (
        in_all_years(np.asarray(values), was_fitted) for values in line
    )
    parameters = parameter_rows(
        series.years.first,
        (f"offset_{knot}" for knot in _knots(series.ages, options)),
        status == OK,
        estimate=heights,
        se=height_se,
        lower=heights - Z95 * height_se,
        upper=heights + Z95 * height_se,
    )
    return graduated(
        series,
        LogRates(prepared.standard[:, None] + offsets, se),
        status,
        spent,
        by_year={"deaths": series.counts.deaths.sum(axis=0)},
        stats={},
        tables={
            "by_age": {"age": series.ages.lower, "standard": np.exp(prepared.standard)},
            "parameters": parameters,
        },
        notes=prepared.notes,
    )


def log_rate_root(fit: SeriesFit, record: OptionRecord, years: np.ndarray) -> np.ndarray:
    """`covariance_root` in the years at these positions. The standard counts as exact."""
    options = TopalsOptions.from_record(record)
    line = _line(fit.series.ages, options)
    expected = (fit.series.counts.exposure * np.exp(log_rates_of(fit).estimate))[:, years]
    return covariance_root(line.values, options.penalty * line.penalty(), expected)


MODEL = Model(
    topals,
    tables={"fitted": fitted_table},
    no_bootstrap="TOPALS needs no bootstrap: `fitted` has its standard errors.",
)
