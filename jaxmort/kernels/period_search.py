"""Booth, Maindonald and Smith (2002): the lack of fit of Lee-Carter for every start year."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmort.kernels.bilinear import Grid
from jaxmort.kernels.iteration import iterate, put_row, status_of


class LackOfFit(NamedTuple):
    """By start year: with the adjusted k (base), and with the line through it (total)."""

    base: Float[Array, " year"]
    total: Float[Array, " year"]
    status: Int[Array, " year"]


def _leading_indexes(centred: Grid, inside: Array) -> tuple[Array, Array]:
    """The unit k of the SVD for every period at once, by power iteration on one Gram matrix."""
    gram, count = centred.T @ centred, jnp.maximum(inside.sum(1, keepdims=True), 1)
    ones = jnp.ones((inside.shape[1], 1))

    def unit(k: Array) -> Array:
        k = (k - (k * inside) @ ones / count) * inside
        return k / jnp.sqrt(jnp.maximum((k * k) @ ones, 1e-300))

    def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        k = unit(state[0] @ gram)
        settled = ((k - state[0]) ** 2 @ ones)[:, 0] < 1e-14
        return (k, settled), settled.all()

    start = unit(-(jnp.arange(inside.shape[1]) ** 1.5) * inside)
    return iterate(step, (start, jnp.zeros(len(inside), bool)), 20_000)[0]


def lack_of_fit(
    deaths: Grid, exposure: Grid, log_rate: Grid, times: Float[Array, " year"], *, criterion: str
) -> LackOfFit:
    """For each start: the SVD, k adjusted by Poisson deviance, and "chi2" or "deviance".

    The linear fit has the slope of k's drift and passes through its mean. Starts that leave
    under three years, and years without exposure, give zeros.
    """
    # With the last year moved to the right edge, late starts need only half of the grid.
    size = len(times)
    shift = jnp.argmax(exposure.sum(0)[::-1] > 0)
    grids = [jnp.roll(grid, shift, axis=-1) for grid in (deaths, exposure, log_rate, times)]
    half = size // 2
    early = _search(grids, half, shift, criterion)
    late = _search([grid[..., half:] for grid in grids], size - half, shift - half, criterion)
    base, total, ok = jnp.roll(jnp.concatenate([early, late]), -shift, axis=0).T
    return LackOfFit(base, total, status_of(ok > 0))


def _search(
    grids: list[Array],
    starts: int,
    first: Array,
    criterion: str,
) -> Array:
    """(base, total, converged) for the first `starts` columns; those before `first` are empty."""
    deaths, exposure, log_rate, times = grids
    ages, years = 1.0 * (exposure.sum(1) > 0), 1.0 * (exposure.sum(0) > 0)
    inside = jnp.triu(jnp.tile(years, (starts, 1)))
    count = jnp.maximum(inside.sum(1), 1)
    log_rate = log_rate * ages[:, None]
    levels = inside @ log_rate.T / count[:, None]
    centred = (log_rate - levels[0][:, None]) * years
    indexes, settled = _leading_indexes(centred, inside)
    loadings = indexes @ centred.T
    year_deaths, squared = deaths.sum(0), deaths * deaths / jnp.maximum(exposure, 1e-300)
    if criterion == "deviance":
        observed = jnp.where(deaths > 0, deaths / jnp.maximum(exposure, 1e-300), 1)
        saturated = (deaths * jnp.log(observed)).sum(0)

    def one(start: Array, out: Array) -> Array:
        a, b, mask = levels[start], loadings[start], inside[start]
        powers = jnp.stack([b, b * b, b**3]) * jnp.exp(a)
        moment, limit = b @ deaths, 1 / jnp.maximum(jnp.abs(b).max(), 1e-300)

        def halley(k: Array) -> tuple[Array, Array]:
            fitted = exposure * jnp.exp(b[:, None] * k)
            first, second, third = (row @ fitted for row in powers)
            newton = mask * (moment - first) / jnp.maximum(second, 1e-300)
            bend = jnp.clip(newton * third / jnp.maximum(2 * second, 1e-300), -0.5, 0.5)
            step = jnp.clip(newton / (1 + bend), -limit, limit)
            # The error after a step of Halley's method is the cube of that step.
            return k + step, ~(jnp.abs(step).max() > 2e-3 * limit)

        def misfit(k: Array) -> Array:
            rate = jnp.exp(a[:, None] + b[:, None] * k)
            if criterion == "deviance":
                excess = ages @ (exposure * rate) - year_deaths
                return 2 * mask @ (saturated - a @ deaths - moment * k + excess)
            return mask @ (ages @ (squared / rate + exposure * rate) - 2 * year_deaths)

        k, done, _ = iterate(halley, indexes[start], 60)
        drift = (k[-1] - k[start]) / (times[-1] - times[start])
        line = mask * (k @ mask / count[start] + drift * (times - times @ mask / count[start]))
        found = jnp.stack([misfit(k), misfit(line), done & settled[start]])
        return put_row(out, start, jnp.where(years[start] > 0, found, empty[0]))

    empty = jnp.zeros((starts, 3)).at[:, 2].set(1)
    return lax.fori_loop(jnp.maximum(first, 0), (inside.sum(1) > 2).sum(), one, empty)
