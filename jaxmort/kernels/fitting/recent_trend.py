"""Where one series' mortality stands and how fast it moves, as seen from each of several origins.

Every age gets a line through its log rates, with weights that halve into the past, and the lines
are then smoothed over age. Times are in years. Cells without weight hold zeros.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.fitting.bilinear import Grid
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.numerics.smoothing import smooth

Curves = Float[Array, "age origin"]

# Half-lives of the weights, in years: for the recent trend, the age profile and the long run. The
# level's is half the first.
RECENT, PROFILE, LONG_RUN = 1.5, 8.0, 30.0
# The yearly improvement that is expected of any population, before its data are seen.
USUAL_PACE = 0.015
# What that expectation weighs at each year of age: as a prior with an sd of about 0.8% a year.
PRIOR_INFORMATION = 300.0
# Even a large population's log rates scatter this much about a smooth surface.
SCATTER = 0.03
# The weights of the smoothers' penalties, in deaths.
SLOPE_STIFFNESS, PROFILE_STIFFNESS, LEVEL_STIFFNESS = 2e5, 1000.0, 3000.0
_LONG_RUN_STIFFNESS = 3e7
_AGE_BANDWIDTH, _PRIOR_DEATHS = 6.0, 5.0


class AgeAxis(NamedTuple):
    """Each group's typical age, on a scale that stretches childhood, and the penalties on that.

    `cohort_place` is the position among the groups that its people had 1, 2... years before.
    """

    age: Numbers  # (age,)
    widths: Numbers  # (age,), at most 5
    stretched: Numbers  # (age,)
    slope_penalty: Numbers  # (age, band)
    curve_penalty: Numbers  # (age, band)
    cohort_place: Numbers  # (age, years)


class Average(NamedTuple):
    """A weighted mean of log rates, how many years before the origin it lies, and its weight."""

    log_rate: Curves
    lag: Curves
    weight: Curves


class RecentTrend(NamedTuple):
    """Each age's recent and long-run mean and slope, and the smooth level that they lead to.

    `information` is the precision of the recent slope, before it is smoothed.
    """

    recent: Average
    profile: Average
    recent_slope: Curves
    long_slope: Curves
    level: Curves
    information: Curves


class Cells(NamedTuple):
    """Each cell's own log rate, its sampling variance, and its weight."""

    observed: Grid
    noise: Grid
    weight: Grid


class Past(NamedTuple):
    """A smooth surface of log rates, the cells about it, and the trend at each origin."""

    surface: Grid
    cells: Cells
    trend: RecentTrend


def smooth_surface(deaths: Grid, exposure: Grid, axis: AgeAxis, times: Array) -> Grid:
    """Logs of a mean profile, times each year's level, times a local actual over expected."""
    age_deaths, age_exposure = deaths.sum(1), exposure.sum(1)

    def newton(_: Array, profile: Array) -> Array:
        expected = age_exposure * jnp.exp(profile)
        step = jnp.clip((age_deaths - expected) / jnp.maximum(expected, 1e-300), -3, 3)
        return smooth(profile + step, expected, 300 * axis.curve_penalty)

    start = jnp.log((age_deaths + 0.5) / (age_exposure + 1))
    profile = jnp.exp(lax.fori_loop(0, 4, newton, start))
    rate = profile[:, None] * (deaths.sum(0) + 0.5) / (profile @ exposure + 0.5)
    apart = jnp.subtract(axis.stretched[:, None], axis.stretched) / _AGE_BANDWIDTH
    near_age, near_year = jnp.exp(-(apart**2) / 2), jnp.exp(-((times[:, None] - times) ** 2) / 2)
    actual = near_age @ deaths @ near_year + _PRIOR_DEATHS
    for _ in range(2):
        rate *= actual / (near_age @ (exposure * rate) @ near_year + _PRIOR_DEATHS)
    return jnp.log(rate)


def _lines(
    observed: Grid, precision: Grid, lags: Float[Array, "year origin"], half_life: Array
) -> tuple[Average, Curves, Curves]:
    """Each age's weighted mean and slope, and the information on that slope."""
    memory = jnp.where(lags >= 0, 0.5 ** (jnp.abs(lags) / half_life), 0)
    weight = precision @ memory + 1e-12
    lag, log_rate = precision @ (memory * lags) / weight, (precision * observed) @ memory / weight
    information = jnp.maximum(precision @ (memory * lags**2) - weight * lag**2, 0)
    change = weight * lag * log_rate - (precision * observed) @ (memory * lags)
    return Average(log_rate, lag, weight), change / jnp.maximum(information, 1e-9), information


def _posterior(
    slope: Curves, information: Curves, prior: Array | float, stiffness: float, axis: AgeAxis
) -> Curves:
    """The prior, and as much of a smooth departure from it as the data support."""
    weight = information + PRIOR_INFORMATION * jnp.asarray(axis.widths)[:, None]
    departure = (slope - prior) * information / jnp.maximum(weight, 1e-9)
    return prior + smooth(departure, weight, stiffness * axis.slope_penalty)


def carried(average: Average, slope: Array) -> Curves:
    """The mean, moved on to the origin."""
    return average.log_rate + average.lag * slope


def recent_trend(
    deaths: Grid,
    exposure: Grid,
    weight: Grid,
    axis: AgeAxis,
    times: Float[Array, " year"],
    origins: Float[Array, " origin"],
    step: Array,
) -> Past:
    """`step` is the length of a period: no line can be drawn with a shorter memory than that."""
    surface = smooth_surface(deaths * (weight > 0), exposure * (weight > 0), axis, times)
    expected = exposure * jnp.exp(surface)
    # The Poisson likelihood to first order, which takes cells with no deaths as they are.
    observed = jnp.where(weight > 0, surface + deaths / jnp.maximum(expected, 1e-300) - 1, 0)
    precision = weight * expected / (1 + SCATTER**2 * expected)
    lags = origins - times[:, None]
    half_life = jnp.maximum(RECENT, step / 2)
    recent, _, _ = _lines(observed, precision, lags, half_life / 2)
    profile, _, _ = _lines(observed, precision, lags, jnp.asarray(PROFILE))
    _, recent_slope, information = _lines(observed, precision, lags, half_life)
    _, long_slope, long_information = _lines(observed, precision, lags, jnp.asarray(LONG_RUN))
    long_slope = _posterior(long_slope, long_information, -USUAL_PACE, _LONG_RUN_STIFFNESS, axis)
    recent_slope = _posterior(recent_slope, information, long_slope, SLOPE_STIFFNESS, axis)
    penalty = PROFILE_STIFFNESS * axis.curve_penalty
    shape = smooth(carried(profile, long_slope), profile.weight, penalty)
    departure = carried(recent, (recent_slope + long_slope) / 2) - shape
    level = shape + smooth(departure, recent.weight, LEVEL_STIFFNESS * axis.slope_penalty)
    cells = Cells(observed, (weight > 0) / jnp.maximum(expected, 1e-9), weight)
    return Past(
        surface, cells, RecentTrend(recent, profile, recent_slope, long_slope, level, information)
    )
