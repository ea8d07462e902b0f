"""Carry one series' log rates forward from its own trend, its other sex's, and its pool's.

    log m(x, T + h) = level(x) + long run(x, h) + momentum(x, h) + convergence(x, h) + pool(x, h)

Slopes are yearly changes in log rates, so an improvement is negative. Every term treats a rise in
mortality as it treats a fall.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmort.kernels.fitting.recent_trend import (
    LEVEL_STIFFNESS,
    PROFILE_STIFFNESS,
    USUAL_PACE,
    AgeAxis,
    RecentTrend,
    carried,
)
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.numerics.smoothing import smooth

# Half-lives in years: of a population's own long-run pace, of momentum, and of a gap.
OWN_PACE, MOMENTUM, CONVERGENCE = 6.0, 20.0, 30.0
# Momentum is a departure from the long-run pace. One much larger than this, either way, is a
# passing event more than a trend.
LARGEST_MOMENTUM = 0.03
# From these ages on, momentum is carried along with its cohort: none of it, and all.
COHORT_AGES = (30.0, 50.0)
# The share of the sexes' gap that closes.
SEX_GAP = 0.2
# The usual pace tapers to 0 as log rates rise from about minus this to 0.
TAPER = 2.0
# Other populations move no log rate by more than this, as in Efron and Morris (1971).
POOL_LIMIT = 0.03
YEARS_AHEAD = 112
YEARS_EXPLAINED = (1, 5, 10, 20, 30, 50, 100)
ITSELF, BOTH_SEXES, POOL = range(3)
_YEARS_OF_BORROWING = 20


class Lenders(NamedTuple):
    """Trends as (age, lender): of the series `ITSELF`, of `BOTH_SEXES` there, and of the `POOL`.

    The first three are means over both sexes, and the others are for the series' own sex.
    """

    level: Numbers
    recent_slope: Numbers
    long_slope: Numbers
    sex_level: Numbers
    sex_recent_slope: Numbers


class Components(NamedTuple):
    """The components of a change in log rates."""

    long_run: Array
    pool_momentum: Array
    own_momentum: Array
    convergence: Array


class Outlook(NamedTuple):
    """Log rates from the origin on, and the components of their change.

    `borrowed` is what other series add to the first 20 years' change, and `pool_effect` what other
    populations add to the first 50 years'.
    """

    ahead: Float[Array, "age ahead"]
    reasons: Components  # Each is (age, YEARS_EXPLAINED).
    borrowed: Float[Array, " age"]
    pool_effect: Float[Array, " age"]


def usual_slope(log_rates: Numbers) -> Array:
    """The slope to which every age tends. It is less where rates are high."""
    depth = jnp.clip(-jnp.asarray(log_rates) / TAPER, 0, 1.5)
    return -USUAL_PACE * (depth - jnp.maximum(depth - 0.5, 0) ** 2 / 2)  # Rounded, with no kink.


def _level(trend: RecentTrend, pool_level: Array, axis: AgeAxis) -> Array:
    """The pool's profile, plus as much of the series' lasting and latest departures as it shows."""
    lasting = carried(trend.profile, trend.long_slope) - pool_level
    penalty = PROFILE_STIFFNESS * axis.curve_penalty + LEVEL_STIFFNESS / 10 * axis.slope_penalty
    profile = pool_level + smooth(lasting, trend.profile.weight, penalty)
    latest = carried(trend.recent, (trend.recent_slope + trend.long_slope) / 2) - profile
    return profile + smooth(latest, trend.recent.weight, LEVEL_STIFFNESS * axis.slope_penalty)


def _adult_share(age: Array) -> Float[Array, "age 1"]:
    youngest, oldest = COHORT_AGES
    return jnp.clip((age[:, None] - youngest) / (oldest - youngest), 0, 1)


def _changes(lenders: Lenders, axis: AgeAxis) -> tuple[Array, Array, Array]:
    """Long run, momentum and convergence by each lender's trend, as (years ahead, age, lender)."""
    level, recent_slope, long_slope, sex_level, sex_recent_slope = map(jnp.asarray, lenders)
    ahead, age = np.arange(1.0, YEARS_AHEAD + 1)[:, None, None], jnp.asarray(axis.age)
    own_years = (0.5 ** (ahead / OWN_PACE)).cumsum(axis=0)
    long_run = long_slope * own_years + usual_slope(level[:, BOTH_SEXES, None]) * (
        ahead - own_years
    )

    departure = (recent_slope + sex_recent_slope) / 2 - long_slope
    momentum = _adult_share(age) * LARGEST_MOMENTUM * jnp.tanh(departure / LARGEST_MOMENTUM)
    # The broad pattern of a gap to the pool belongs to its cohorts, and the detail to its ages.
    gap = sex_level[:, ITSELF, None] - sex_level[:, POOL:]
    gap = smooth(gap, (age[:, None] > 0) * jnp.ones_like(gap), 30 * axis.curve_penalty)
    # What the people of each age in each later year had at the origin.
    place, now = jnp.asarray(axis.cohort_place).T[..., None], jnp.hstack([momentum, gap])
    below, rise = place[..., 0].astype(jnp.int32), jnp.diff(now, axis=0, append=now[-1:])
    momentum, moved_gap = jnp.split(now[below] + (place % 1) * rise[below], [POOL + 1], axis=2)

    so_far = np.tri(YEARS_AHEAD) * 0.5 ** (ahead.ravel() / MOMENTUM)
    unclosed = 0.5 ** (ahead / CONVERGENCE)
    convergence = -SEX_GAP * (sex_level - level) * (1 - unclosed)
    convergence += (np.arange(3) == POOL) * _adult_share(age - 10) * (moved_gap - gap) * unclosed
    return long_run, jnp.tensordot(so_far, momentum, 1), convergence


def pooled_trend(trend: RecentTrend, lenders: Lenders, axis: AgeAxis, is_member: Array) -> Outlook:
    """`trend` is at the one origin. A series that is no member of the pool, as a fund is not, may
    borrow more from it: as much as the error in its own recent trend would come to.
    """
    level = _level(trend, jnp.asarray(lenders.sex_level)[:, POOL], axis)
    own_error = MOMENTUM / np.log(2) / jnp.sqrt(trend.information.sum() + 1)
    limit = POOL_LIMIT + (1 - is_member) * own_error
    long_run, momentum, convergence = _changes(lenders, axis)
    total = long_run + momentum + convergence
    wanted = total[..., POOL] - total[..., BOTH_SEXES]
    taken = limit * jnp.tanh(wanted / limit)
    share = jnp.where(jnp.abs(wanted) > 1e-12, taken / wanted, 1)

    def pooled(change: Array) -> Array:
        return change[..., BOTH_SEXES] + share * (change[..., POOL] - change[..., BOTH_SEXES])

    own_momentum = momentum[..., BOTH_SEXES] * jnp.where(is_member, 1, 1 - share)
    changes = pooled(long_run), pooled(momentum) - own_momentum, own_momentum, pooled(convergence)
    since_origin = [jnp.pad(change, ((1, 0), (0, 0))) for change in changes]
    shown = np.array(YEARS_EXPLAINED)
    return Outlook(
        ahead=(level + sum(since_origin)).T,
        reasons=Components(*((change[shown] - change[shown - 1]).T for change in since_origin)),
        borrowed=(total[..., BOTH_SEXES] + taken - total[..., ITSELF])[_YEARS_OF_BORROWING - 1],
        pool_effect=taken[49],
    )
