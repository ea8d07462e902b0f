"""Under one index, a period measure is a smooth function of it: a polynomial for each row."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy.polynomial import chebyshev

from jaxmort.kernels.lives.old_age import saturate
from jaxmort.kernels.lives.survival import pass_through
from jaxmort.kernels.numerics.array_types import ArrayKind, Numbers
from jaxmort.kernels.paths.measures import (
    Drawn,
    Rows,
    States,
    Surface,
    closed_rate_function,
    draw_states,
    walk,
)
from jaxmort.life_table_rules import Intervals

# A polynomial through 48 nodes is accepted if it misses none by more than this.
INTERPOLATION_TOLERANCE = 1e-5
_DEGREE, _N_NODES = 23, 48
NODES = np.cos(np.pi * (np.arange(_N_NODES) + 0.5) / _N_NODES)
_POWERS_OF_NODES = np.vander(NODES, _DEGREE + 1)
# The least squares is well conditioned in Chebyshev's basis, and the kernel takes plain powers.
_TO_CHEBYSHEV = np.linalg.pinv(chebyshev.chebvander(NODES, _DEGREE))
_TO_POWERS = np.array(
    [
        np.pad(chebyshev.cheb2poly(unit), (0, _DEGREE - degree))[::-1]
        for degree, unit in enumerate(np.eye(_DEGREE + 1))
    ]
)


def measure_nodes(
    surface: Surface, rows: Rows, groups: Intervals, nodes: Array, *, measure: str
) -> Float[Array, "row node"]:
    """The measure where a model's only index takes the values `nodes`, given as (step, node)."""
    youngest, one_step = jnp.min(rows.start), jnp.zeros((1, len(rows.lower)), int)
    tail = surface.tail and surface.tail._replace(start=0, stop=1)

    def measure_row(start: Array, end: Array, offset: Array, index: Array) -> Array:
        # A row meets one step only, so it is given a surface of that step.
        in_step = surface._replace(offset=offset[:, None], tail=tail)
        drawn = Drawn(index[None, None])
        row = rows._replace(start=start[None], step=one_step, end=end[None])
        return walk(closed_rate_function(in_step, drawn), row, 0, groups, measure, youngest)

    step = rows.step[:, 0]
    by_row = rows.start, rows.end, surface.offset[:, step], nodes[step]
    return jax.vmap(measure_row, (0, 0, 1, 0))(*map(jnp.asarray, by_row))


def powers_through(exact: ArrayKind, tolerance: float = INTERPOLATION_TOLERANCE) -> ArrayKind:
    """Each row's polynomial, from its values at the nodes; NaN if it is not accurate enough."""
    xp = exact.__array_namespace__()
    powers = xp.where(xp.isfinite(exact), exact, xp.nan) @ _TO_CHEBYSHEV.T @ _TO_POWERS
    # A survival probability needs the same relative accuracy as a life expectancy.
    scale = xp.minimum(xp.abs(exact).min(axis=1, keepdims=True) / 10, 1)
    accurate = xp.abs(powers @ _POWERS_OF_NODES.T - exact) <= tolerance * scale
    return xp.where(accurate.all(axis=1, keepdims=True), powers, xp.nan)


class FirstGroup(NamedTuple):
    """For each row, the age group it starts in, where link(rate) = offset + loading index."""

    offset: Numbers  # (row,)
    loading: Numbers  # (row,)
    saturation: Numbers  # (row,)
    intervals: Intervals


class Polynomials(NamedTuple):
    """For each row, a polynomial in (index[step] - centre) * scale, highest power first.

    If `skips_first`, the polynomial is the life expectancy one group later, and the row's `first`
    group is passed exactly, because a(0) has kinks.
    """

    step: Numbers  # (row,)
    centre: Numbers  # (row,)
    scale: Numbers  # (row,)
    series: Numbers  # (row, coefficient)
    first: FirstGroup | None
    skips_first: Array | bool


class Plan(NamedTuple):
    """The `nodes` to measure at, to give the polynomials their `series`; None if they have it."""

    rows: Rows
    nodes: Numbers | None  # (step, node)
    polynomials: Polynomials


def at_index(fitted: Polynomials, index: ArrayKind) -> ArrayKind:
    """The measure, for an index as (row, path); NaN outside a polynomial's range."""
    xp = index.__array_namespace__()
    x = (index - fitted.centre[:, None]) * fitted.scale[:, None]
    # Even and odd powers as two chains, which the processor overlaps.
    even = odd = xp.zeros_like(x)
    square = x * x
    for position in range(0, fitted.series.shape[1], 2):
        odd = odd * square + fitted.series[:, position, None]
        even = even * square + fitted.series[:, position + 1, None]
    later = xp.where(xp.abs(x) <= 1, even + x * odd, xp.nan)
    if fitted.first is None or not fitted.skips_first:
        return later
    offset, loading, saturation, group = jax.tree.map(lambda by_row: by_row[:, None], fitted.first)
    mx = saturate(offset + loading * index, saturation)
    survive, lived = pass_through(group, mx, mx, mx)
    return lived + survive * later


def interpolate(fitted: Polynomials, index: Float[Array, "step path"]) -> Float[Array, "row path"]:
    """`at_index` for each row's own step."""

    def values(skips_first: bool) -> Array:
        return at_index(fitted._replace(skips_first=skips_first), index[fitted.step])

    if fitted.first is None:
        return values(False)
    return lax.cond(fitted.skips_first, partial(values, True), partial(values, False))


class Interpolated(NamedTuple):
    """`drawn` is the index. `sums` are of the values less a reference, and of their squares."""

    drawn: Float[Array, "step path"]
    values: Float[Array, "row path"]
    sums: Float[Array, "2 row"]


def interpolate_paths(
    states: States, fitted: Polynomials, paths: Array, stop: Array, reference: Float[Array, " row"]
) -> Interpolated:
    """Each row's polynomial on each numbered path. The sums leave out the paths from `stop` on."""
    index = draw_states(states, paths)[:, 0]
    values, counts = interpolate(fitted, index), 1.0 * (paths < stop)
    squares = (values - reference[:, None]) ** 2
    sums = [values @ counts - reference * counts.sum(), squares @ counts]
    return Interpolated(index, values, jnp.stack(sums))
