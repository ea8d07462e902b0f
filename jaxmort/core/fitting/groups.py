"""Which series share a common factor, on which years, and their pool."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.each_series import attempt, refused
from jaxmort.core.fitting.log_rates import log_rates
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.grids import Ages, Years
from jaxmort.data.notes import caution
from jaxmort.data.series import Series, repeats_its_sexes, sum_series
from jaxmort.data.tidy_tables import Key

_LEAST_SHARED_YEARS = 10


class Aligned(NamedTuple):
    """A group's members on their shared years, and the series that could not join them."""

    members: list[Series]
    refusals: list[SeriesFit]


def pool_key(series: "Series | Coverage", group: str) -> Key:
    """The name and sex of the pool that a series belongs to."""
    population, sex = series.key
    return (
        f"pool of {population if group == 'population' else 'all'}",
        sex if group == "sex" else "total",
    )


class Coverage(NamedTuple):
    """All that decides whether a series can join a group: its axes, and its years with data."""

    key: Key
    ages: Ages
    years: Years
    with_data: frozenset[int]

    @classmethod
    def of(cls, series: Series) -> "Coverage":
        """Equal axes and years are shared, so that those of many series take little memory."""
        with_data = frozenset(series.years.first[series.rate_weight.any(axis=0)].tolist())
        return cls(series.key, *_shared(series.ages, series.years, with_data))


@lru_cache(maxsize=1024)
def _shared(
    ages: Ages, years: Years, with_data: frozenset[int]
) -> tuple[Ages, Years, frozenset[int]]:
    return ages, years, with_data


class Alignment(NamedTuple):
    """Why each series that cannot join a group is refused; and the group's years, to its `last`."""

    refusals: dict[Key, str]
    shared: list[int]
    last: int

    def applied(self, group: Sequence[Series]) -> Aligned:
        """Any of the group's series, cut to its years."""
        refusals = [
            refused(one, self.refusals[one.key]) for one in group if one.key in self.refusals
        ]
        members = [
            _on_shared_years(series, Coverage.of(series).with_data, self.shared, self.last)
            for series in group
            if series.key not in self.refusals
        ]
        return Aligned(_with_shared_weights(members), refusals)


def grouped(
    data: Iterable[Series], group: str, aligned: Callable[[Key, list[Series]], Aligned]
) -> tuple[list[SeriesFit], dict[Key, list[Series]]]:
    """The series that cannot be fitted; and the others by their pool, as `aligned` cuts them."""
    refusals: list[SeriesFit] = []
    candidates: dict[Key, list[Series]] = {}
    for series in data:
        logged = attempt(series, log_rates, series)
        if isinstance(logged, SeriesFit):
            refusals.append(logged)
        else:
            candidates.setdefault(pool_key(series, group), []).append(series)
    groups: dict[Key, list[Series]] = {}
    for key, batch in candidates.items():
        members, refused = aligned(key, batch)
        refusals += refused
        if members:
            groups[key] = members
    return refusals, groups


def align(group: Sequence[Series]) -> Aligned:
    """Cut a group to its shared years. A series that would leave too few is refused."""
    return alignment(list(map(Coverage.of, group))).applied(group)


def alignment(group: Sequence[Coverage]) -> Alignment:
    """Which of these series make a group, and on which years."""
    grids = Counter((series.ages, series.years.step) for series in group)
    ages, step = max(grids, key=grids.__getitem__)
    why = f"its ages or time step differ from the group's ({ages}); select or group them"
    refusals = {
        series.key: why for series in group if (series.ages, series.years.step) != (ages, step)
    }
    years_of = {series.key: series.with_data for series in group if series.key not in refusals}
    least = min(_LEAST_SHARED_YEARS, int(np.median([len(years) for years in years_of.values()])))
    while len(years_of) > 1 and len(frozenset.intersection(*set(years_of.values()))) < least:
        outlier = _least_overlapping(years_of)
        refusals[outlier] = (
            f"it has fewer than {least} years of data in common with the rest of its group"
        )
        del years_of[outlier]
    if len(years_of) < 2:
        why = "this model needs a group of at least two series; use lee_carter for one"
        return Alignment(refusals | dict.fromkeys(years_of, why), [], 0)
    last = min(series.years.starts[-1] for series in group if series.key in years_of)
    return Alignment(refusals, sorted(frozenset.intersection(*set(years_of.values()))), last)


def _least_overlapping(years_of: dict[Key, frozenset[int]]) -> Key:
    holders: Counter[int] = Counter()
    for years, count in (alike := Counter(years_of.values())).items():
        holders.update(dict.fromkeys(years, count))
    overlap = {years: sum(holders[year] for year in years) for years in alike}
    return min(years_of, key=lambda key: overlap[years_of[key]])


def _on_shared_years(series: Series, years: frozenset[int], shared: list[int], last: int) -> Series:
    cut = series.between(years=(shared[0], last))
    assert cut is not None
    if (set(cut.years.starts) & years) - set(shared):
        cut = replace(cut, weight=np.isin(cut.years.first, shared) * cut.rate_weight)
    if len(years) == len(shared):
        return cut
    span = f"{shared[0]}-{shared[-1]}"
    return cut.noted(caution(f"fitted to the years that the group shares, {span}"))


def _with_shared_weights(members: list[Series]) -> list[Series]:
    """The group has one K, so a year counts for all as little as it does for any."""
    weights = [series.year_weight for series in members if series.year_weight is not None]
    if not weights:
        return members
    least, shared = np.min(weights, axis=0), []
    for series in members:
        current = 1.0 if series.year_weight is None else np.maximum(series.year_weight, 1e-300)
        shared.append(replace(series, weight=series.rate_weight * least / current))
    return shared


def pooled_members(group: Sequence[Series]) -> list[Series]:
    """A total beside its own sexes is not added again."""
    keys = {series.key for series in group}
    return [series for series in group if not repeats_its_sexes(series, keys)]


def pool(members: Sequence[Series], name: str, sex: str) -> Series:
    """Summed counts, or the geometric mean of rates, with the members' weight for each year."""
    ages, years, year_weight = members[0].ages, members[0].years, members[0].year_weight
    if all(series.is_counted for series in members):
        pooled = sum_series([replace(series, years=years) for series in members], name, sex)
        if year_weight is not None:
            pooled = pooled.map_grids(lambda counts: counts / np.maximum(year_weight, 1e-300))
    else:
        total, log_sum = np.zeros((2, len(ages), len(years)))
        for series, grid in map(log_rates, members):
            rows = ages.lower.searchsorted(series.ages.lower)
            total[rows] += grid.weight
            log_sum[rows] += grid.values * grid.weight
        mean = log_sum / np.where(total > 0, total, np.nan)
        pooled = Series(name, sex, ages, years, given_rate=np.exp(mean))
    if year_weight is None:
        return pooled
    return replace(pooled, weight=np.tile(year_weight, (len(ages), 1)))
