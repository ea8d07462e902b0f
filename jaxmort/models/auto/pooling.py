"""Average the trends of a pool's members, and put them on the ages of each series that borrows."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.data.grids import Ages
from jaxmort.data.series import repeats_its_sexes
from jaxmort.kernels.fitting.pooled_trend import Lenders
from jaxmort.kernels.fitting.recent_trend import RecentTrend
from jaxmort.models.auto.inputs import Prepared, age_axis

# A member with so many deaths a year counts half as much as the largest.
_HALF_WEIGHT_DEATHS = 2000
# A member counts from its fifth year on, fully from its fifteenth, and fades once its data end.
_FIRST_YEARS, _STALE_HALF_LIFE = (4, 14), 5
_LEVEL, _RECENT, _LONG = range(3)


class Member(NamedTuple):
    """A series' curves as (curve, age, origin), and its weight at each (age, origin)."""

    prepared: Prepared
    curves: np.ndarray
    weight: np.ndarray


def member_of(prepared: Prepared, trend: RecentTrend, origins: np.ndarray) -> Member:
    """Countries count about alike, so that the largest does not set the trend for all."""
    cells = np.s_[: len(prepared.series.ages), : len(origins)]
    curves = np.array([trend.level[cells], trend.recent_slope[cells], trend.long_slope[cells]])
    times = prepared.times[prepared.observed]
    deaths = prepared.deaths[:, prepared.observed][:, -5:].sum(axis=0).mean()
    size = deaths / (deaths + _HALF_WEIGHT_DEATHS * prepared.series.years.step)
    seasoned = np.interp(np.minimum(origins, times[-1]) - times[0], _FIRST_YEARS, (1e-3, 1))
    fresh = (origins >= times[2]) * 0.5 ** (np.maximum(origins - times[-1], 0) / _STALE_HALF_LIFE)
    # At the oldest ages, only members that have deaths there count.
    informed = np.asarray(trend.profile.weight[cells])
    old = prepared.axis.age[:, None] > 85
    weight = size * seasoned * fresh * np.where(old, informed / (informed + 50), 1)
    return Member(prepared, curves, weight)


class Pools:
    """The weighted sums over some members, kept by their sex and ages."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = dict.fromkeys(member.prepared.series.key for member in members)
        self.sums: dict[tuple[str, bool, Ages], np.ndarray] = {}
        for prepared, curves, weight in members:
            series = prepared.series
            weighted = np.concatenate([curves * weight, weight[None]])
            group = series.sex, repeats_its_sexes(series, self.members), series.ages
            self.sums[group] = self.sums.get(group, 0) + weighted
        self.sexes = {sex for _, sex in self.members}
        self.on_ages: dict[tuple[Ages, str | None], tuple[np.ndarray, np.ndarray]] = {}

    def joined(self, other: "Pools") -> "Pools":
        """These, once they have taken in the pools of other populations."""
        self.members |= other.members
        self.sexes |= other.sexes
        for group, sums in other.sums.items():
            self.sums[group] = self.sums.get(group, 0) + sums
        return self

    @cached_property
    def populations(self) -> dict[str, None]:
        """Those of the members, in order."""
        return dict.fromkeys(sorted(population for population, _ in self.members))

    def lent_to(self, member: Member) -> np.ndarray:
        """The fields of `Lenders`, as (field, age, origin). Where the pool has nothing, the series'
        own trend stands in.
        """
        series, both = member.prepared.series, self._means(member, None)
        own_sex = self._means(member, series.sex) if series.sex in self.sexes else both
        return np.concatenate([both, own_sex[:_LONG]])

    def _on_ages(self, ages: Ages, sex: str | None) -> tuple[np.ndarray, np.ndarray]:
        """The mean curves, and where they have any members."""
        if (ages, sex) not in self.on_ages:
            by_group = [
                _regridded(sums, source, ages)
                for (its_sex, repeats, source), sums in self.sums.items()
                if (its_sex == sex if sex else not repeats)
            ]
            sums = np.sum(by_group, axis=0)
            covered = sums[-1] > 1e-12
            self.on_ages[ages, sex] = sums[:-1] / np.where(covered, sums[-1], 1), covered
        return self.on_ages[ages, sex]

    def _means(self, member: Member, sex: str | None) -> np.ndarray:
        """The curves of one sex, or with None of both, on the member's ages."""
        ages = member.prepared.series.ages
        means, covered = self._on_ages(ages, sex)
        if covered.all():
            return means
        own_curves = member.curves
        # Beyond the pool's ages, its gap to the series stays as it is at the nearest one.
        gap, rows = np.where(covered, means - own_curves, 0), np.arange(len(ages))[:, None]
        youngest, oldest = covered.argmax(axis=0), len(ages) - 1 - covered[::-1].argmax(axis=0)
        return own_curves + np.take_along_axis(gap, np.clip(rows, youngest, oldest)[None], axis=1)


def lenders_of(member: Member, both_sexes: Pools, pool: Pools, origin: int) -> Lenders:
    """What a series may take its trend from, at the origin with this position."""
    itself = np.concatenate([member.curves, member.curves[:_LONG]])
    lent = itself, both_sexes.lent_to(member), pool.lent_to(member)
    return Lenders(*np.stack([curves[..., origin] for curves in lent], axis=-1))


def _regridded(curves: np.ndarray, source: Ages, target: Ages) -> np.ndarray:
    return curves if source == target else _interpolation(source, target) @ curves


@lru_cache(maxsize=1024)
def _interpolation(source: Ages, target: Ages) -> np.ndarray:
    """The matrix that takes a curve from one grid to another; 0 beyond the first one's ages."""
    ours, theirs = age_axis(target).stretched, age_axis(source).stretched
    place = np.interp(ours, theirs, np.arange(len(source)), left=-2, right=-2)
    return np.maximum(1 - np.abs(np.subtract.outer(place, np.arange(len(source)))), 0)
