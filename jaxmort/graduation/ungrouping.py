"""From age groups to single ages, by the penalised composite link model."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.core.status import OK, Failure, SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError, listing
from jaxmort.data.grids import Ages
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Counts, Series, sum_ages
from jaxmort.engine.side_by_side import by_kind, side_by_side
from jaxmort.engine.tasks import Executor
from jaxmort.graduation.curve_bases import b_splines
from jaxmort.graduation.graduated import (
    NOT_CONVERGED,
    failure_notes,
    in_all_years,
    year_statuses,
)
from jaxmort.graduation.smoothing import check_penalty, penalty_grid
from jaxmort.kernels.graduation.composite_link import Composition, ungroup_totals
from jaxmort.kernels.graduation.curves import Basis

_LEAST_GROUPS = 4
_GUESSED_BELOW = 95
# An open group's life expectancy is near its exposure over its deaths. A curve that misses by more
# than this factor gives way to a life table's people, whose rates rise at a usual pace.
_MOST_MISS, _USUAL_AGEING = 1.3, 0.09


class _Prepared(NamedTuple):
    """`counts` are those of the years that can be fitted, with zeros in unknown groups."""

    series: Series
    single: Ages
    counts: Counts
    status: np.ndarray


class _Shares(NamedTuple):
    """The model's deaths and exposures by single age, before they are scaled to the totals."""

    deaths: np.ndarray
    exposure: np.ndarray
    converged: np.ndarray


def ungroup(
    data: MortalityData,
    last_age: int = 110,
    penalty: float | None = None,
    *,
    executor: Executor | None = None,
) -> MortalityData:
    """Split age groups into single ages along smooth curves, keeping each group's totals.

    Args:
        data: Deaths and exposures in age groups.
        last_age: The last single age that an open group is spread over. It becomes the open one.
        penalty: The weight λ of the curves' roughness. Default: the best by BIC, for each year.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        `MortalityData` at single ages. A series that cannot be split is left as it was, with a
        warning.

    Examples:
        >>> grouped = jm.example().select(years=(2012, 2012)).group_ages([0, 1, *range(5, 100, 5)])
        >>> jm.ungroup(grouped).summary.ages.tolist()
        ['0-110+', '0-110+']
    """
    last_age = checks.whole("last_age", last_age, 1, MAX_AGE)
    grid = penalty_grid(None if penalty is None else check_penalty(penalty, 1), most=6)
    inputs, results, reports = [], [], []
    for series in check_data(data):
        try:
            inputs.append(_prepare(series, last_age))
        except DataError as error:
            reports.append(SeriesReport(series.name, Failure.bad_input(f"not ungrouped: {error}")))
            results.append(series.noted(Note(f"not ungrouped: {error}")))

    def run(position: int, counts: Counts) -> _Shares:
        return _shares(
            inputs[position].series.ages, inputs[position].single, counts, grid, executor
        )

    outputs = by_kind([one.series.ages for one in inputs], [one.counts for one in inputs], run)
    for prepared, shares in zip(inputs, outputs, strict=True):
        series, notes = _scaled(prepared, shares)
        reports.append(SeriesReport(series.name, None, notes))
        # The user is warned of them here, so later fits need not repeat them.
        results.append(series.noted(*(Note(note.text) for note in notes)))
    report(reports)
    return replace(data, series=tuple(results))


def _prepare(series: Series, last_age: int) -> _Prepared:
    if not series.is_counted:
        raise DataError("this needs deaths and exposures at every age, and the data hold rates")
    if series.ages.is_open and series.ages.bounds[-1] > last_age:
        series = sum_ages(series, [bound for bound in series.ages.bounds if bound <= last_age])
    ages, (deaths, exposure) = series.ages, replace(series, weight=None).counts
    if len(ages) < _LEAST_GROUPS:
        raise DataError(f"too few ages: this needs at least {_LEAST_GROUPS} groups")
    single = Ages(tuple(range(ages.bounds[0], ages.end or last_age + 1)), ages.end)
    status = year_statuses(Counts(deaths, exposure), 3)
    if OK not in status:
        raise DataError(max(status, key=len))
    counts = Counts(deaths[:, status == OK], exposure[:, status == OK])
    return _Prepared(series, single, counts, status)


def _group_of(ages: Ages, single: Ages) -> np.ndarray:
    return ages.lower.searchsorted(single.lower, "right") - 1


@lru_cache(maxsize=32)
def _model(ages: Ages, single: Ages) -> tuple[Basis, Composition]:
    """The splines, which are two years of age apart, and how they sum to the groups."""
    basis = b_splines(tuple(single.lower.tolist()), len(single) // 2).for_kernels()
    group, is_used = _group_of(ages, single), np.asarray(basis.values != 0)
    groups = group[basis.support]
    first = np.where(is_used, groups, len(ages) - 1).min(axis=1)
    last = np.where(is_used, groups, 0).max(axis=1)
    count, most = len(first), int((last - first).max()) + 1
    touched = first[:, None] + np.arange(most)
    shares = basis.values[:, None] * (groups[:, None] == touched[..., None])
    # Two splines meet in the information matrix if they touch one group.
    n_bands = max(int((first.searchsorted(last, "right") - np.arange(count)).max()), 3)
    other = np.arange(count)[:, None, None] + np.arange(n_bands)[:, None]
    place = touched[:, None] - first[np.minimum(other, count - 1)]
    partners = np.where((other < count) & (place >= 0), other * most + place, count * most)
    members = (group == np.arange(len(ages))[:, None]).astype(float)
    return basis, Composition(members, np.minimum(touched, len(ages) - 1), shares, partners)


def _shares(
    ages: Ages, single: Ages, counts: Counts, grid: np.ndarray, executor: Executor | None
) -> _Shares:
    """Exposures first, and then the rates on them."""
    shared, weight = (*_model(ages, single), grid), (counts.exposure > 0).astype(float)
    flat = np.ones((len(single), weight.shape[1]))
    people = side_by_side(ungroup_totals, (counts.exposure, weight, flat), shared, executor, 16)
    exposure = np.asarray(people.curve)
    rates = side_by_side(ungroup_totals, (counts.deaths, weight, exposure), shared, executor, 16)
    converged = np.asarray(people.converged & rates.converged)
    return _Shares(exposure * np.asarray(rates.curve), exposure, converged)


def _expectancy(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The years lived at each age by one who reaches the first, and their sum."""
    lived = np.exp(rates - np.cumsum(rates, axis=0)) / rates
    lived[:-1] *= -np.expm1(-rates[:-1])
    return lived, lived.sum(axis=0)


def _with_a_sound_end(prepared: _Prepared, shares: _Shares) -> tuple[_Shares, np.ndarray]:
    """Also says in which of the fitted years the open group's curves were replaced."""
    ages, (deaths, exposure) = prepared.series.ages, prepared.counts
    rows = slice(ages.bounds[-1] - ages.bounds[0], None)
    if not ages.is_open or len(shares.deaths[rows]) == 1:
        return shares, np.zeros(len(shares.converged), bool)
    with np.errstate(all="ignore"):
        rate, people, died = deaths[-1] / exposure[-1], shares.exposure[rows], shares.deaths[rows]
        curve = died / people * rate * people.sum(axis=0) / died.sum(axis=0)
        is_unsound = (rate > 0) & ~(
            np.abs(np.log(_expectancy(curve)[1] * rate)) < np.log(_MOST_MISS)
        )
    rate = rate[is_unsound]
    usual = rate * np.exp(_USUAL_AGEING * np.arange(len(people)))[:, None]
    for _ in range(20):
        usual *= _expectancy(usual)[1] * rate
    sound = _Shares(shares.deaths.copy(), shares.exposure.copy(), shares.converged)
    sound.exposure[rows, is_unsound] = lived = _expectancy(usual)[0]
    sound.deaths[rows, is_unsound] = lived * usual
    return sound, is_unsound


def _scaled(prepared: _Prepared, shares: _Shares) -> tuple[Series, list[Note]]:
    series, single, status = prepared.series, prepared.single, prepared.status.copy()
    ages, was_fitted = series.ages, prepared.status == OK
    status[was_fitted] = np.where(shares.converged, OK, NOT_CONVERGED)
    shares, is_replaced = _with_a_sound_end(prepared, shares)
    group, starts = _group_of(ages, single), ages.lower - ages.bounds[0]

    def spread(totals: np.ndarray | None, model: np.ndarray) -> np.ndarray:
        assert totals is not None
        model = in_all_years(np.maximum(model, 1e-300), was_fitted)
        scaled = totals[group] * (model / np.add.reduceat(model, starts)[group])
        return np.where(status == OK, scaled, np.nan)

    result = series.map_grids(
        lambda grid: grid[group],
        ages=single,
        deaths=spread(series.deaths, shares.deaths),
        exposure=spread(series.exposure, shares.exposure),
    )
    notes = [Note(f"single ages are estimated from ages {ages}")]
    if ages.is_open and ages.bounds[-1] < min(single.bounds[-1], _GUESSED_BELOW):
        notes.append(caution(f"the rates within {ages.label(-1)} are a guess, and may be 30% out"))
    if is_replaced.any():
        years = listing(series.years.first[was_fitted][is_replaced])
        cause = f"in {years} the curves within {ages.label(-1)} were not credible"
        notes.append(
            caution(
                f"{cause}, so its rates were set to rise by {_USUAL_AGEING:.0%} per year of age"
            )
        )
    return result, notes + failure_notes(series, status, "single ages")
