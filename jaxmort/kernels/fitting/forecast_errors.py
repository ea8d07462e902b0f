"""How far a pooled trend may err, from a Bayesian state-space model of one series' own past.

An index of its log rates is seen as y(t) = k(t) + a passing shock + sampling noise, where

    k(t) = k(t - 1) + usual slope + d(t - 1) + volatility e(t)
    d(t) = persistence d(t - 1) + slope_error sqrt(1 - persistence^2) e(t)

The three sizes have lognormal priors. Kalman's filter gives their likelihood on a grid.
"""

from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.kernels.fitting.pooled_trend import (
    MOMENTUM,
    Lenders,
    Outlook,
    pooled_trend,
    usual_slope,
)
from jaxmort.kernels.fitting.recent_trend import AgeAxis, Cells, RecentTrend
from jaxmort.kernels.numerics.array_types import ArrayKind, Numbers

PERSISTENCE = 0.5 ** (1 / MOMENTUM)
# The prior's median, and the sd of its logarithm: of the slope's error, the volatility, and a
# passing shock such as a hard winter.
PRIORS = ((0.0036, 0.4), (0.006, 0.8), (0.01, 0.6))
# The grid, in the priors' standard deviations.
_GRID = np.array([*product(np.linspace(-2.4, 2.4, 7), *[np.linspace(-2, 2, 5)] * 2)]).T
_SIZES = np.array([median * np.exp(sd * z) for (median, sd), z in zip(PRIORS, _GRID, strict=True)])


class Calendar(NamedTuple):
    """The middle of each period, their length, and the time from which the forecast starts."""

    times: Numbers
    step: Array | float
    origin: Array | float


class Errors(NamedTuple):
    """The index is an average of log rates, weighted by their `importance` to life expectancy.

    Each age follows it by its `loading`. The sizes are for a year, and are posterior root means of
    squares.
    """

    importance: Numbers
    loading: Numbers
    past_index: Numbers
    slope_error: Numbers
    volatility: Numbers
    level_error: Numbers


def age_importance(log_rates: ArrayKind, widths: Numbers) -> ArrayKind:
    """Each age's share in the effect of log rates on life expectancy: deaths times years lost.

    Padding has a width of 0.
    """
    xp = log_rates.__array_namespace__()
    widths, oldest = xp.minimum(widths, 5), xp.count_nonzero(widths) - 1
    hazard = xp.exp(log_rates) * widths
    alive = xp.exp(hazard / 2 - xp.cumsum(hazard))
    # Those who outlive the table lose years too.
    beyond = alive[oldest] * xp.minimum(xp.exp(-log_rates[oldest]), 30) / 2
    years_lost = xp.cumsum((alive * widths)[::-1])[::-1] + beyond
    return hazard * years_lost / (hazard @ years_lost)


def uncertain_trend(
    trend: RecentTrend,
    lenders: Lenders,
    axis: AgeAxis,
    is_member: Array,
    cells: Cells,
    calendar: Calendar,
) -> tuple[Outlook, Errors]:
    """The central forecast, and the sizes of its errors."""
    outlook = pooled_trend(trend, lenders, axis, is_member)
    level, known = outlook.ahead[:, 0], cells.weight > 0
    importance = age_importance(level, axis.widths)
    loading = jnp.clip(-level / 3, 0.15, 1)
    loading /= loading @ importance
    # Each year's index is over the ages that it has, and of those not the ones nearly empty.
    shares = importance[:, None] * known / (1 + cells.noise / 4)
    shares /= jnp.maximum(loading @ shares, 1e-300)
    index = (shares * (cells.observed - level[:, None])).sum(axis=0)
    noise, weight = (shares**2 * cells.noise).sum(axis=0), jnp.minimum(cells.weight.max(axis=0), 1)
    sizes = _posterior_sizes(index, noise, weight, importance @ usual_slope(level), calendar)
    return outlook, Errors(importance, loading, jnp.where(weight > 0, index, jnp.nan), *sizes)


def _posterior_sizes(
    index: Array, noise: Array, weight: Array, slope: Array, calendar: Calendar
) -> tuple[Array, Array, Array]:
    """The slope's error, the volatility, and the error in the level at the origin."""
    slope_error, volatility, passing = _SIZES
    times = jnp.asarray(calendar.times)
    # No time passes after the origin, nor in the padding.
    gaps = jnp.maximum(jnp.diff(times, prepend=times[0]), 0) * (times <= calendar.origin)

    def advance(state: Array, period: Array) -> tuple[Array, None]:
        k, d, var_k, covariance, var_d, log_likelihood = state
        seen, seen_noise, seen_weight, gap = period
        kept = PERSISTENCE**gap
        shock, renewal = volatility * jnp.sqrt(gap), slope_error * jnp.sqrt(1 - kept**2)
        k, d = k + gap * (slope + d), kept * d
        var_k += 2 * gap * covariance + gap**2 * var_d + shock**2
        covariance = kept * (covariance + gap * var_d) + shock * renewal
        var_d = kept**2 * var_d + renewal**2
        # A period of less weight is seen less sharply, and one of none is not seen at all.
        spread = seen_weight * var_k + passing**2 / calendar.step + seen_noise
        precision, surprise = seen_weight / spread, seen - k
        log_likelihood -= (seen_weight * jnp.log(spread) + precision * surprise**2) / 2
        updated = [
            k + var_k * precision * surprise,
            d + covariance * precision * surprise,
            var_k - var_k**2 * precision,
            covariance - var_k * covariance * precision,
            var_d - covariance**2 * precision,
            log_likelihood,
        ]
        return jnp.stack(updated), None

    zero = np.zeros_like(slope_error)
    start = np.stack([zero, zero, zero + 100, zero, slope_error**2, -(_GRID**2).sum(axis=0) / 2])
    state, _ = lax.scan(
        advance, jnp.asarray(start), jnp.stack([index, noise, weight, gaps], axis=1)
    )
    posterior = jax.nn.softmax(state[-1])
    squares = slope_error**2, volatility**2, state[2] + passing**2 / calendar.step
    first, second, third = (jnp.sqrt(posterior @ square) for square in squares)
    return first, second, third
