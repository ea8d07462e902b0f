"""Carry one series' log rates forward from its own trend and its pool's.

    log m(x, T + h) = level(x) + long run(x, h) + momentum(x, h) + convergence(x, h)

Slopes are yearly changes in log rates, so an improvement is negative.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmort.kernels.fitting.recent_trend import (
    LEVEL_STIFFNESS,
    PROFILE_STIFFNESS,
    AgeAxis,
    Curves,
    RecentTrend,
    carried,
)
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.numerics.smoothing import smooth

# Half-lives in years: of recent pace, of the long run's age pattern, and of a gap to the pool.
MOMENTUM, ROTATION, CONVERGENCE = 20.0, 40.0, 30.0
# A pool's recent improvement is carried on only up to this pace, and this share of a slowdown at
# adult ages.
FASTEST, SLOWDOWN = 0.025, 0.2
# From these ages on, a departure from the usual pace travels with its cohort: none of it, and all.
COHORT_AGES = (30.0, 50.0)
# The shares that are carried on of a series' own momentum: along cohorts, and at young ages.
OWN_COHORT, OWN_YOUNG = 0.8, 0.4
# The share of a gap to the pool that travels with its cohort.
COHORT_GAP = 0.45
# The shares that never close of a lag behind the pool, and that do close of the sexes' gap.
LASTING_LAG, SEX_GAP = 0.45, 0.2
# In the end all ages improve as these have, tapering to 0 as log rates rise from about -3 to 0.
PACE_AGES, TAPER = (40, 90), 3
# The coming decades improve faster than the past ones by this share, but at this pace at most.
QUICKENING, TOP_PACE = 0.3, 0.02
YEARS_AHEAD, YEARS_CHECKED = 112, 15
YEARS_EXPLAINED = (1, 5, 10, 20, 30, 50, 100)


class Pool(NamedTuple):
    """What a series borrows, on its ages and as (age, origin): from both sexes, and from its own.

    `converges` is 0 for a series that keeps its overall gap to the pool, and otherwise 1.
    """

    level: Numbers
    recent_slope: Numbers
    long_slope: Numbers
    sex_level: Numbers
    sex_recent_slope: Numbers
    converges: Numbers  # (origin,)


class Components(NamedTuple):
    """The components of a change in log rates."""

    long_run: Array
    pool_momentum: Array
    own_momentum: Array
    convergence: Array


class Outlook(NamedTuple):
    """Log rates from the last origin on, and the components of their change."""

    ahead: Float[Array, "age ahead"]
    reasons: Components  # Each is (age, YEARS_EXPLAINED).


class _Drivers(NamedTuple):
    """All that moves log rates on from each origin, as (age, origin)."""

    level: Curves
    long_slope: Curves
    quickening: Curves
    ultimate_slope: Curves
    pool_by_cohort: Curves
    pool_by_age: Curves
    own_by_cohort: Curves
    own_by_age: Curves
    broad_gap: Curves
    closing_gap: Curves


def _level(trend: RecentTrend, pool: Pool, axis: AgeAxis) -> Curves:
    """The pool's profile, plus as much of the series' lasting and latest departures as it shows."""
    slope = (trend.recent_slope + trend.long_slope + pool.recent_slope + pool.long_slope) / 4
    lasting = carried(trend.profile, (trend.long_slope + pool.long_slope) / 2) - pool.sex_level
    penalty = PROFILE_STIFFNESS * axis.curve_penalty + LEVEL_STIFFNESS / 10 * axis.slope_penalty
    profile = pool.sex_level + smooth(lasting, trend.profile.weight, penalty)
    latest = carried(trend.recent, slope) - profile
    return profile + smooth(latest, trend.recent.weight, LEVEL_STIFFNESS * axis.slope_penalty)


def _rising(age: Array, ages: tuple[float, float]) -> Float[Array, "age 1"]:
    """From 0 at the first of these ages to 1 at the second."""
    return jnp.clip((age[:, None] - ages[0]) / (ages[1] - ages[0]), 0, 1)


def _long_run(pool: Pool, axis: AgeAxis) -> tuple[Curves, Curves]:
    """What adds to the long-run slope at first, and fades as momentum does; and its last value."""
    depth = jnp.clip(-pool.level / TAPER, 0, 1.5)
    taper = depth - jnp.maximum(depth - 0.5, 0) ** 2 / 2  # Rounded, so that it leaves no kink.
    adult = axis.widths * (axis.age > PACE_AGES[0]) * (axis.age < PACE_AGES[1])
    in_pace = jnp.where(adult.sum() >= 10, adult, axis.widths)
    pace = in_pace @ pool.long_slope / jnp.maximum(in_pace @ taper, 1e-9)
    quickening = jnp.minimum(QUICKENING, TOP_PACE / jnp.maximum(-pace, 1e-9) - 1)
    return quickening * jnp.minimum(pool.long_slope, 0), jnp.minimum(pace, 0) * taper


def _drivers(trend: RecentTrend, pool: Pool, axis: AgeAxis) -> _Drivers:
    age, level, weight = jnp.asarray(axis.age), _level(trend, pool, axis), trend.profile.weight
    common = jnp.clip(pool.recent_slope, -FASTEST, 0) - pool.long_slope
    lasting = jnp.where(common > 0, SLOWDOWN * common, common)
    of_sex = jnp.subtract(pool.sex_recent_slope, pool.recent_slope)
    own_slope, adult = trend.recent_slope - pool.sex_recent_slope, _rising(age, COHORT_AGES)
    gap = level - pool.sex_level
    kept = (1 - pool.converges) * (gap * weight).sum(axis=0) / weight.sum(axis=0)
    gap -= kept
    # Only the broad pattern of a gap travels; its detail belongs to the age.
    broad = smooth(gap, (age[:, None] > 0) * jnp.ones_like(gap), 30 * axis.curve_penalty)
    lag = LASTING_LAG * jnp.maximum(gap, 0)
    return _Drivers(
        level,
        jnp.asarray(pool.long_slope),
        *_long_run(pool, axis),
        pool_by_cohort=adult * (lasting + of_sex),
        pool_by_age=(1 - adult) * (common + OWN_YOUNG * of_sex),
        own_by_cohort=adult * OWN_COHORT * own_slope,
        own_by_age=(1 - adult) * OWN_YOUNG * own_slope,
        broad_gap=broad,
        closing_gap=gap - lag + SEX_GAP * (pool.sex_level - pool.level),
    )


def _changes(drivers: _Drivers, axis: AgeAxis, years: int) -> Components:
    """From each origin to each later year, as (years ahead, age, origin)."""
    ahead, age = np.arange(1.0, years + 1)[:, None, None], jnp.asarray(axis.age)
    fading, unclosed = 0.5 ** (ahead / MOMENTUM), 0.5 ** (ahead / CONVERGENCE)
    # What the people of each age in each later year had at the origin.
    place = jnp.asarray(axis.cohort_place).T[:years, :, None]
    travelling = jnp.hstack([drivers.pool_by_cohort, drivers.own_by_cohort, drivers.broad_gap])
    below = place[..., 0].astype(jnp.int32)
    rise = jnp.diff(travelling, axis=0, append=travelling[-1:])
    pool, own_slope, broad = jnp.split(travelling[below] + (place % 1) * rise[below], 3, axis=2)

    def momentum(by_cohort: Array, by_age: Array) -> Array:
        so_far = np.tri(years) * fading.ravel()
        return jnp.tensordot(so_far, by_cohort, 1) + fading.cumsum(axis=0) * by_age

    old_pattern = (0.5 ** (ahead / ROTATION)).cumsum(axis=0)
    long_run = drivers.ultimate_slope * (ahead - old_pattern)
    long_run += drivers.long_slope * old_pattern + drivers.quickening * fading.cumsum(axis=0)
    old = _rising(age - 10, COHORT_AGES)
    travelled = COHORT_GAP * old * (broad - drivers.broad_gap) * unclosed
    return Components(
        long_run,
        pool_momentum=momentum(pool, drivers.pool_by_age),
        own_momentum=momentum(own_slope, drivers.own_by_age) * unclosed,
        convergence=travelled - drivers.closing_gap * (1 - unclosed),
    )


def pooled_trend(
    trend: RecentTrend, pool: Pool, axis: AgeAxis
) -> tuple[Outlook, Float[Array, "origin ahead age"]]:
    """The forecast from the last origin, and the first years of those from the others."""
    drivers = _drivers(trend, pool, axis)
    before = _Drivers(*(curves[:, :-1] for curves in drivers))
    now = _Drivers(*(curves[:, -1:] for curves in drivers))
    earlier = before.level + sum(_changes(before, axis, YEARS_CHECKED))
    changes = [
        jnp.pad(change[..., 0], ((1, 0), (0, 0))) for change in _changes(now, axis, YEARS_AHEAD)
    ]
    shown = np.array(YEARS_EXPLAINED)
    reasons = Components(*((change[shown] - change[shown - 1]).T for change in changes))
    return Outlook((now.level.T + sum(changes)).T, reasons), earlier.transpose(2, 0, 1)
