"""Average the trends of a pool's members, and put them on the ages of each series that borrows."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.data.grids import Ages
from jaxmort.data.series import repeats_its_sexes
from jaxmort.data.tidy_tables import Key
from jaxmort.kernels.fitting.pooled_trend import Pool
from jaxmort.kernels.fitting.recent_trend import RecentTrend
from jaxmort.models.auto.inputs import Prepared, age_axis

# A member with so many deaths a year counts half as much as the largest.
_HALF_WEIGHT_DEATHS = 2000
# And so does one whose log rates are this far above the leaders'.
_HALF_WEIGHT_LAG = 0.2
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
        # Each member's greatest weight at each origin.
        self.members = {member.prepared.series.key: member.weight.max(axis=0) for member in members}
        self.sums: dict[tuple[str, bool, Ages], np.ndarray] = {}
        for prepared, curves, weight in members:
            series = prepared.series
            weighted = np.concatenate([curves * weight, weight[None]])
            group = series.sex, repeats_its_sexes(series, self.members), series.ages
            self.sums[group] = self.sums.get(group, 0) + weighted
        self.sexes = {sex for _, sex in self.members}
        self.total_weight = np.sum(list(self.members.values()), axis=0)
        self.on_ages: dict[tuple[Ages, str | None], tuple[np.ndarray, np.ndarray]] = {}

    def joined(self, other: "Pools") -> "Pools":
        """These, once they have taken in the pools of other populations."""
        self.members |= other.members
        self.sexes |= other.sexes
        self.total_weight = self.total_weight + other.total_weight
        for group, sums in other.sums.items():
            self.sums[group] = self.sums.get(group, 0) + sums
        return self

    def own_share(self, key: Key, origin: int) -> float:
        """The weight of this series among the members, at the origin with that position."""
        if key not in self.members:
            return 0.0
        weight = self.members[key][origin]
        return float(weight / max(self.total_weight[origin], 1e-300))

    def excess(self, member: Member) -> np.ndarray:
        """At each origin: how far its log rates lie above its sex's, where its deaths fall."""
        gap = member.curves[_LEVEL] - self._means(member, member.prepared.series.sex)[_LEVEL]
        deaths = member.prepared.deaths.sum(axis=1)
        return deaths @ gap / deaths.sum()

    def borrowed_by(self, member: Member) -> Pool:
        """Where the pool has nothing, the series' own trend stands in."""
        series = member.prepared.series
        both = self._means(member, None)
        own_sex = self._means(member, series.sex) if series.sex in self.sexes else both
        return Pool(
            level=both[_LEVEL],
            recent_slope=both[_RECENT],
            long_slope=both[_LONG],
            sex_level=own_sex[_LEVEL],
            sex_recent_slope=own_sex[_RECENT],
            converges=np.full(both.shape[2], float(series.key in self.members)),
        )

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


def led_by_the_best(members: Sequence[Member]) -> Pools:
    """Pools in which a member counts less, the further it lags behind the leading quarter.

    Those behind catch up with the leaders; the leaders do not fall back to meet them.
    """
    lags = lags_of(members, Pools(members))
    return weighted_by_lag(members, lags, leading_quarter([lags]))


class Lags(NamedTuple):
    """As (member, origin): a member's log rates less its pool's, and whether it counts."""

    excess: np.ndarray
    is_present: np.ndarray


def lags_of(members: Sequence[Member], everyone: Pools) -> Lags:
    """Against the pools in which all count alike."""
    excess = np.array([everyone.excess(member) for member in members])
    return Lags(excess, np.array([member.weight.any(axis=0) for member in members]))


def leading_quarter(lags: Iterable[Lags]) -> np.ndarray:
    """At each origin, the excess that a quarter of all these members are under."""
    excess, present = map(np.concatenate, zip(*lags, strict=True))
    # An origin that is earlier than all the data has no members, and is never used.
    present |= ~present.any(axis=0)
    if present.all():  # This is ten times as quick.
        return np.quantile(excess, 0.25, axis=0)
    return np.nanquantile(np.where(present, excess, np.nan), 0.25, axis=0)


def weighted_by_lag(members: Sequence[Member], lags: Lags, leaders: np.ndarray) -> Pools:
    """The pools of these members, with less weight for those behind the leaders."""
    behind = np.maximum(lags.excess - leaders, 0)
    shares = np.maximum(0.5 ** ((behind / _HALF_WEIGHT_LAG) ** 2), 1e-3)
    return Pools(
        [
            member._replace(weight=member.weight * share)
            for member, share in zip(members, shares, strict=True)
        ]
    )


def _regridded(curves: np.ndarray, source: Ages, target: Ages) -> np.ndarray:
    return curves if source == target else _interpolation(source, target) @ curves


@lru_cache(maxsize=1024)
def _interpolation(source: Ages, target: Ages) -> np.ndarray:
    """The matrix that takes a curve from one grid to another; 0 beyond the first one's ages."""
    ours, theirs = age_axis(target).stretched, age_axis(source).stretched
    place = np.interp(ours, theirs, np.arange(len(source)), left=-2, right=-2)
    return np.maximum(1 - np.abs(np.subtract.outer(place, np.arange(len(source)))), 0)
