"""The errors that the pooled trend made from earlier origins within one series' data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.fitting.pooled_trend import YEARS_CHECKED, Outlook, Pool, pooled_trend
from jaxmort.kernels.fitting.recent_trend import RECENT, AgeAxis, Cells, RecentTrend
from jaxmort.kernels.numerics.array_types import ArrayKind, Numbers

# In years: of the weight on old errors.
ERROR_HALF_LIFE = 10.0
LEAST_VOLATILITY, _UNCHECKED_VOLATILITY = 0.005, 0.02
_LEAST_HISTORY = 9


class Calendar(NamedTuple):
    """The middle of each period, their length, and the origins: the checks, and then its own.

    `columns` is the position of each origin among those of the recent trend and the pool.
    """

    times: Numbers
    step: Array | float
    origins: Numbers
    columns: Numbers


class PastErrors(NamedTuple):
    """One series' record. The index is an average of log rates, weighted as they move its e(x).

    `squares` is the weighted sum of the index's squared errors less their sampling variance, by
    years ahead, and `counts` the sum of those weights. `by_age` is the same for what the index
    leaves of each age's error, with each square divided by `scatter_growth`.
    """

    importance: Numbers
    loading: Numbers
    past_index: Numbers
    volatility: Numbers
    level_error: Numbers
    squares: Numbers
    counts: Numbers
    by_age: Numbers
    by_age_counts: Numbers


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


def scatter_growth(years_ahead: np.ndarray) -> np.ndarray:
    """How the variance of an age's own error grows."""
    return (np.maximum(years_ahead, 0) + 2) ** 1.5


def checked_trend(
    trend: RecentTrend, pool: Pool, axis: AgeAxis, cells: Cells, calendar: Calendar
) -> tuple[Outlook, PastErrors]:
    """The forecast from the last origin, and the errors of those from the others."""
    trend, pool = jax.tree.map(lambda curves: curves[..., calendar.columns], (trend, pool))
    outlook, earlier = pooled_trend(trend, pool, axis)
    return outlook, past_errors(cells, calendar, axis, outlook.ahead[:, 0], earlier)


def past_errors(
    cells: Cells,
    calendar: Calendar,
    axis: AgeAxis,
    level: Float[Array, " age"],
    earlier: Float[Array, "origin ahead age"],
) -> PastErrors:
    """`level` is the log rates that the forecast starts from."""
    known, times, noise = cells.weight > 0, jnp.asarray(calendar.times), cells.noise
    has_data = known.any(axis=0)
    importance = age_importance(level, axis.widths)
    loading = jnp.clip(-level / 3, 0.15, 1)
    loading /= loading @ importance
    # Each year's index is over the ages that it has, and of those not the ones nearly empty.
    shares = importance[:, None] * known / (1 + noise / 4)
    shares /= jnp.maximum(loading @ shares, 1e-300)
    index = jnp.where(has_data, (shares * (cells.observed - level[:, None])).sum(axis=0), jnp.nan)
    index_noise = (shares**2 * noise).sum(axis=0)
    years_ago = jnp.where(has_data, calendar.origins[-1] - times, jnp.inf)
    memory = jnp.minimum(cells.weight.max(axis=0), 1) * 0.5 ** (years_ago / ERROR_HALF_LIFE)

    # From here on, arrays lead with (origin, years ahead).
    checks, ahead = calendar.origins[:-1], np.arange(1, YEARS_CHECKED + 1)
    falls_in = (jnp.floor(times - checks[:, None, None] + 0.5) == ahead[:, None]) & has_data
    seasoned = checks >= times[has_data.argmax()] + _LEAST_HISTORY
    year = falls_in.argmax(axis=2)
    weight = memory[year] * falls_in.any(axis=2) * seasoned[:, None]
    # Without the barriers XLA fetches cell by cell, and not a year's row at once.
    by_year = cells.observed.T, shares.T, noise.T, (known / (1 + noise / 0.02) ** 2).T
    rows = tuple(grid[year] for grid in lax.optimization_barrier(by_year))
    observed, year_shares, year_noise, trust = lax.optimization_barrier(rows)
    errors = jnp.where(weight[..., None] > 0, observed - earlier, 0)
    common = (year_shares * errors).sum(axis=2)
    excess = trust * ((errors - common[..., None] * loading) ** 2 - year_noise)
    volatility, passing = _volatility(index, index_noise, memory, calendar.step)
    return PastErrors(
        importance,
        loading,
        index,
        volatility,
        # A line whose weights halve every h years has about 1 / h of one year's noise at its end.
        level_error=jnp.sqrt(index_noise[years_ago.argmin()] / RECENT + passing**2),
        squares=(weight * (common**2 - index_noise[year])).sum(axis=0),
        counts=weight.sum(axis=0),
        by_age=jnp.tensordot(weight / scatter_growth(ahead), excess),
        by_age_counts=jnp.tensordot(weight, trust),
    )


def _volatility(
    index: Array, noise: Array, memory: Array, step: Array | float
) -> tuple[Array, Array]:
    """Of a year's change in the index: the sd of the part that lasts, and of the one that passes.

    A hard winter adds as much variance to a change over one year as to one over four.
    """

    def variance_over(lag: int) -> Array:
        changes = index[lag:] - index[:-lag]
        weight = jnp.where(jnp.isnan(changes), 0, memory[lag:])
        changes, share = jnp.where(weight > 0, changes, 0), weight / weight.sum()
        variance = share @ ((changes - share @ changes) ** 2 - noise[lag:] - noise[:-lag])
        unchecked = lag * step * _UNCHECKED_VOLATILITY**2
        return jnp.where(jnp.count_nonzero(weight) < 3, unchecked, variance)

    short = variance_over(1)
    lasting = jnp.where(step == 1, (variance_over(4) - short) / 3, short / step)
    lasting = jnp.maximum(lasting, LEAST_VOLATILITY**2)
    return jnp.sqrt(lasting), jnp.sqrt(jnp.maximum(short - lasting * step, 0) / 2)
