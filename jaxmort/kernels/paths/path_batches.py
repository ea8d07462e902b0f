"""Draw, measure and summarise the paths of many series in one call, as suits a GPU."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.paths.interpolation import (
    Plan,
    Polynomials,
    interpolate,
    measure_nodes,
    powers_through,
)
from jaxmort.kernels.paths.measures import (
    Rows,
    Surface,
    draw_all,
    draw_states,
    measure_together,
    member_axes,
)
from jaxmort.life_table_rules import Intervals


class SeriesPaths(NamedTuple):
    """All that one series' paths depend on. In a batch, each array gains a first axis."""

    surface: Surface
    rows: Rows
    groups: Intervals
    plan: Plan | None


class Summaries(NamedTuple):
    """The mean, the sd and the quantiles; and the values, if they were asked for."""

    statistics: Float[Array, "series row statistic"]
    values: Float[Array, "series row path"] | None


def summarise_paths(
    batch: SeriesPaths,
    n_paths: Array,
    shares: Array,
    *,
    measure: str,
    block: int,
    n_blocks: int,
    keep_values: bool,
) -> Summaries:
    """Over the first `n_paths` paths. If a surface has members, `block` is a multiple of them."""
    polynomials = None if batch.plan is None else jax.vmap(partial(_fit, measure))(batch)

    def of_block(number: Array) -> Array:
        paths = number * block + jnp.arange(block)
        if polynomials is None:
            return jax.vmap(partial(_exact, measure, paths))(batch)
        index = jax.vmap(draw_states, (0, None))(batch.surface.period, paths)[:, :, 0]
        quick = jax.vmap(interpolate)(polynomials, index)
        return lax.map(lambda pair: _completed(measure, paths, *pair), (batch, quick))

    blocks = lax.map(of_block, jnp.arange(n_blocks))
    values = jnp.moveaxis(blocks, 0, 2).reshape(*blocks.shape[1:3], -1)
    return Summaries(_describe(values, n_paths, shares), values if keep_values else None)


def _fit(measure: str, series: SeriesPaths) -> Polynomials:
    surface, _, groups, plan = series
    assert plan is not None
    if plan.nodes is None:
        return plan.polynomials
    exact = measure_nodes(surface, plan.rows, groups, jnp.asarray(plan.nodes), measure=measure)
    return plan.polynomials._replace(series=powers_through(exact))


def _completed(measure: str, paths: Array, series: SeriesPaths, quick: Array) -> Array:
    """Exact values in place of those that could not be interpolated, which is seldom needed."""
    is_open = jnp.isnan(quick)
    return lax.cond(
        is_open.any(),
        lambda: jnp.where(is_open, _exact(measure, paths, series), quick),
        lambda: quick,
    )


def _exact(measure: str, paths: Array, series: SeriesPaths) -> Float[Array, "row path"]:
    def of_member(surface: Surface, numbers: Array) -> Array:
        return measure_together(
            surface, draw_all(surface, numbers), series.rows, series.groups, measure
        )

    if series.surface.offset.ndim == 2:
        return of_member(series.surface, paths)
    # Path i uses member i modulo their number.
    by_member = paths.reshape(-1, len(series.surface.offset)).T
    values = jax.vmap(of_member, (member_axes(series.surface), 0), -1)(series.surface, by_member)
    return values.reshape(len(values), -1)


def _describe(values: Array, count: Array, shares: Array) -> Array:
    """Quantiles are interpolated between order statistics, as NumPy's are."""
    is_wanted = jnp.arange(values.shape[-1]) < count
    mean = jnp.where(is_wanted, values, 0).sum(-1, keepdims=True) / count
    squares = jnp.where(is_wanted, (values - mean) ** 2, 0).sum(-1, keepdims=True)
    # No measure is negative, so its bits sort as it does, and integers are quicker to compare.
    bits = lax.bitcast_convert_type(jnp.where(is_wanted, jnp.abs(values), jnp.inf), jnp.int64)
    ordered = lax.bitcast_convert_type(lax.sort(bits, is_stable=False), values.dtype)
    place = shares * (count - 1)
    rank = jnp.minimum(place.astype(int), count - 2)
    below, above = ordered[..., rank], ordered[..., rank + 1]
    quantiles = below + (place - rank) * (above - below)
    return jnp.concatenate([mean, jnp.sqrt(squares / (count - 1)), quantiles], axis=-1)
