"""Second-stage fits of k: to each year's total deaths, or to its life expectancy."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxmort.kernels.fitting.bilinear import Grid
from jaxmort.kernels.lives.survival import expectancy
from jaxmort.kernels.numerics.solvers import bracketed_root
from jaxmort.life_table_rules import Intervals

Adjusted = tuple[Float[Array, " year"], Bool[Array, " year"]]


def _nearest_root(gap: Callable[..., Array], b: Array, k: Array, *grids: Array) -> Adjusted:
    """Where b changes sign there can be two roots, so take the narrowest bracket around k."""
    widths = jnp.array([1 / 16, 1 / 4, 1, 3, 9]) / jnp.maximum(jnp.abs(b).max(), 1e-300)

    def solve(start: Array, *columns: Array) -> tuple[Array, Array]:
        ends = start + jnp.stack([-widths, widths], axis=1).ravel()
        crossed = jax.vmap(lambda end: gap(end, b, *columns))(ends) * gap(start, b, *columns) <= 0
        return bracketed_root(gap, start, ends[jnp.argmax(crossed)], b, *columns)

    return jax.vmap(solve)(k, *(grid.T for grid in grids))


def match_deaths(
    deaths: Grid, expected: Grid, b: Float[Array, " age"], k: Float[Array, " year"]
) -> Adjusted:
    """The k at which expected exp(b k) sums to each year's deaths (Lee and Carter 1992)."""

    def gap(index: Array, b: Array, deaths: Array, expected: Array) -> Array:
        return jnp.sum(expected * jnp.exp(b * index)) - deaths.sum()

    return _nearest_root(gap, b, k, deaths, expected)


def match_expectancy(
    rate: Grid, base: Grid, b: Float[Array, " age"], k: Float[Array, " year"], groups: Intervals
) -> Adjusted:
    """The k at which base exp(b k) has the life expectancy of `rate` (Lee and Miller 2001)."""

    def gap(index: Array, b: Array, base: Array, target: Array) -> Array:
        return expectancy(base * jnp.exp(b * index), groups)[0] - target

    return _nearest_root(gap, b, k, base, expectancy(rate, groups)[0])
