"""Booth, Maindonald and Smith (2002): the lack of fit of Lee-Carter for every start year."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmort.kernels.fitting.bilinear import Grid
from jaxmort.kernels.numerics.iteration import iterate, put_row, status_of


class LackOfFit(NamedTuple):
    """By start year: with the adjusted k (base), and with the line through it (total)."""

    base: Float[Array, " year"]
    total: Float[Array, " year"]
    status: Int[Array, " year"]


class _Grids(NamedTuple):
    """The data. Year is the last axis of each array."""

    deaths: Grid
    exposure: Grid
    log_rate: Grid
    times: Float[Array, " year"]


class _Indexes(NamedTuple):
    """For each start year: a k of unit length, and whether it has stopped moving."""

    k: Float[Array, "start year"]
    settled: Bool[Array, " start"]


def _leading_indexes(centred: Grid, in_period: Float[Array, "start year"]) -> _Indexes:
    """The unit k of the SVD for every period at once, by power iteration on one Gram matrix."""
    gram = centred.T @ centred
    year_count = jnp.maximum(in_period.sum(1, keepdims=True), 1)
    ones = jnp.ones((in_period.shape[1], 1))

    def normalise(k: Array) -> Array:
        """Centre each k on its own period, and scale it to unit length."""
        k = (k - (k * in_period) @ ones / year_count) * in_period
        return k / jnp.sqrt(jnp.maximum((k * k) @ ones, 1e-300))

    def step(last: _Indexes) -> tuple[_Indexes, Array]:
        k = normalise(last.k @ gram)
        settled = ((k - last.k) ** 2 @ ones)[:, 0] < 1e-14
        return _Indexes(k, settled), settled.all()

    falling = normalise(-(jnp.arange(in_period.shape[1]) ** 1.5) * in_period)
    return iterate(step, _Indexes(falling, jnp.zeros(len(in_period), bool)), 20_000).state


def lack_of_fit(
    deaths: Grid, exposure: Grid, log_rate: Grid, times: Float[Array, " year"], *, criterion: str
) -> LackOfFit:
    """How badly Lee-Carter fits from each start year on, with its own k and with a line for k.

    Each period is fitted by SVD, and its k is adjusted by Poisson deviance. The line has the slope
    of k's drift and passes through its mean.

    Args:
        deaths: The deaths, as (age, year).
        exposure: The years lived, as (age, year).
        log_rate: The log death rates for the SVD, as (age, year), without gaps.
        times: The time of each column, in years.
        criterion: "chi2" or "deviance". It is static under `jit`.

    Returns:
        By start year: `base` with the adjusted k, `total` with the line, and a `status`. Starts
            that leave under three years, and years without exposure, give zeros.

    Examples:
        This k is a line from its second year on, so only the first start fits badly.

        >>> log_rate = np.array([[-5.0], [-3.0]]) + np.outer([0.75, 0.25], [1, 1, 0, -1, -2])
        >>> deaths, exposure = 1000 * np.exp(log_rate), np.full((2, 5), 1000.0)
        >>> search = jax.jit(kernels.lack_of_fit, static_argnames="criterion")
        >>> misfit = search(deaths, exposure, log_rate, np.arange(2000.0, 2005.0), criterion="chi2")
        >>> (np.array(misfit.total)[:3] > 0.01).tolist()
        [True, False, False]
    """
    if criterion not in ("chi2", "deviance"):
        raise ValueError(f'criterion must be "chi2" or "deviance", not {criterion!r}.')
    # With the last year moved to the right edge, late starts need only half of the grid.
    size = len(times)
    padding = jnp.argmax(exposure.sum(0)[::-1] > 0)  # The empty years after the last one.
    given = _Grids(deaths, exposure, log_rate, times)
    grids = _Grids._make(jnp.roll(grid, padding, axis=-1) for grid in given)
    half = size // 2
    early = _search(grids, half, padding, criterion)
    late_grids = _Grids._make(grid[..., half:] for grid in grids)
    late = _search(late_grids, size - half, padding - half, criterion)
    base, total, converged = jnp.roll(jnp.concatenate([early, late]), -padding, axis=0).T
    return LackOfFit(base, total, status_of(converged > 0))


def _search(
    grids: _Grids, starts: int, first_start: Array, criterion: str
) -> Float[Array, "start 3"]:
    """(base, total, converged) for the first `starts` years; any before `first_start` is empty."""
    deaths, exposure, log_rate, times = grids
    # Masks of 1 and 0: a product with one sums over the ages or years that it marks.
    age_mask, year_mask = 1.0 * (exposure.sum(1) > 0), 1.0 * (exposure.sum(0) > 0)
    in_period = jnp.triu(jnp.tile(year_mask, (starts, 1)))  # (start, year)
    year_count = jnp.maximum(in_period.sum(1), 1)
    log_rate = log_rate * age_mask[:, None]
    # The SVD's a, k and b for every start.
    levels = in_period @ log_rate.T / year_count[:, None]
    centred = (log_rate - levels[0][:, None]) * year_mask
    indexes = _leading_indexes(centred, in_period)
    loadings = indexes.k @ centred.T
    # The parts of the criteria that no fit changes.
    year_deaths = deaths.sum(0)
    squared = deaths * deaths / jnp.maximum(exposure, 1e-300)
    if criterion == "deviance":
        observed = jnp.where(deaths > 0, deaths / jnp.maximum(exposure, 1e-300), 1)
        saturated = (deaths * jnp.log(observed)).sum(0)

    def fit_period(start: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        results, last_adjustment = so_far
        a, b, period = levels[start], loadings[start], in_period[start]
        powers = jnp.stack([b, b * b, b**3]) * jnp.exp(a)
        moment = b @ deaths
        longest_step = 1 / jnp.maximum(jnp.abs(b).max(), 1e-300)

        def halley(k: Array) -> tuple[Array, Array]:
            """A step towards the k at which the sum of b (deaths - fitted deaths) is 0."""
            fitted = exposure * jnp.exp(b[:, None] * k)
            fitted_moment, slope, curvature = (row @ fitted for row in powers)
            newton = period * (moment - fitted_moment) / jnp.maximum(slope, 1e-300)
            bend = jnp.clip(newton * curvature / jnp.maximum(2 * slope, 1e-300), -0.5, 0.5)
            step = jnp.clip(newton / (1 + bend), -longest_step, longest_step)
            # The error after a step of Halley's method is the cube of that step. NaN stops too.
            return k + step, ~(jnp.abs(step).max() > 2e-3 * longest_step)

        def misfit(k: Array) -> Array:
            rate = jnp.exp(a[:, None] + b[:, None] * k)
            if criterion == "deviance":
                excess = age_mask @ (exposure * rate) - year_deaths
                return 2 * period @ (saturated - a @ deaths - moment * k + excess)
            return period @ (age_mask @ (squared / rate + exposure * rate) - 2 * year_deaths)

        # The last period's adjustment is nearly this one's, which spares a step or two.
        size = jnp.sqrt(jnp.maximum(b @ b, 1e-300))
        k, adjusted, _ = iterate(halley, indexes.k[start] + period * last_adjustment / size, 60)
        adjustment = jnp.where(adjusted, jnp.nan_to_num((k - indexes.k[start]) * size), 0)
        drift = (k[-1] - k[start]) / (times[-1] - times[start])
        mean_k = k @ period / year_count[start]
        mean_time = times @ period / year_count[start]
        line = period * (mean_k + drift * (times - mean_time))
        result = jnp.stack([misfit(k), misfit(line), adjusted & indexes.settled[start]])
        result = jnp.where(year_mask[start] > 0, result, empty[0])
        return put_row(results, start, result), adjustment

    empty = jnp.zeros((starts, 3)).at[:, 2].set(1)  # No misfit, and converged.
    begin = jnp.maximum(first_start, 0)
    end = (in_period.sum(1) > 2).sum()  # Later starts leave under three years.
    return lax.fori_loop(begin, end, fit_period, (empty, jnp.zeros_like(times)))[0]
