"""Monte Carlo kernels for any model: draw the states, then walk up the ages of each row.

link(rate) = offset(age, step) + loadings(age) . state(step) + cohort_loading(age) cohort effect.
No surface of rates is stored: a walk keeps one number for each path.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.iteration import put_row
from jaxmort.kernels.normals import normals, split_mix
from jaxmort.kernels.old_age import closing_line, saturate
from jaxmort.kernels.survival import Intervals, annuity_through, pass_through


class States(NamedTuple):
    """x(s) = transition x(s - 1) + noise e(s) from step `first` on, and `known` before it.

    The state before `first` is mean + root e. The outputs are its first entries.
    """

    known: Any  # (step, output)
    mean: Any  # (state,)
    root: Any  # (state, start shock)
    transition: Any  # (state, state)
    noise: Any  # (state, shock)
    root_streams: Any  # (start shock,)
    noise_streams: Any  # (shock,)
    first: Any


class Tail(NamedTuple):
    """Above the model's ages, the predictor is offset + basis . (intercept, slope).

    The line is fitted to each path's own rates at the ages `fitted`, in steps `start` to `stop`.
    """

    basis: Any  # (age, 2)
    fitted: Any
    ages: Any
    saturation: Any
    start: Any
    stop: Any


class Surface(NamedTuple):
    """One member's parameters. Cell (age j, step s) belongs to cohort s - j + cohort_shift."""

    offset: Any  # (age, step)
    loadings: Any  # (age, index)
    period: States
    saturation: Any = None  # (age,)
    cohort_loading: Any = None
    cohort: States | None = None
    cohort_shift: Any = None
    tail: Tail | None = None


class Rows(NamedTuple):
    """What to measure. Row r starts at age group start[r], and meets group j in step[r, j].

    Payments fall in the years [begin, end) from the start; survival is to year `end`.
    """

    start: Any
    step: Any
    count: Any
    lower: Any
    discount: Any
    begin: Any
    end: Any


def _rows_at(stack: Array, position: Array) -> list[Array]:
    # A slice for each row: JAX 0.10 does not vectorise a loop that reads one slice several times.
    return [stack[position, row] for row in range(stack.shape[1])]


def _combine(matrix: Array, vectors: Array | list[Array]) -> Array:
    # Written out: a matrix product this small costs more to call than to do.
    return sum((matrix[:, j, None] * vectors[j] for j in range(len(vectors))), jnp.zeros(()))


def draw_states(states: States, paths: Array) -> Float[Array, "step output path"]:
    """The outputs along each numbered path."""
    steps, outputs = states.known.shape
    number = jnp.arange(steps) - states.first
    seeds = split_mix(states.noise_streams, number[:, None])
    shocks = normals(lax.optimization_barrier(seeds), paths)
    start = jnp.broadcast_to(states.mean[:, None], (len(states.mean), len(paths)))
    if states.root.shape[1]:
        start += _combine(states.root, normals(states.root_streams, paths))

    def advance(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        state = _combine(states.transition, carry[0]) + _combine(
            states.noise, _rows_at(shocks, step)
        )
        return state, put_row(carry[1], step, state[:outputs])

    known = jnp.broadcast_to(states.known[..., None], (steps, outputs, len(paths)))
    return lax.fori_loop(states.first, steps, advance, (start, known))[1]


def _rates(surface: Surface, index: Array, cohort: Array | None) -> Callable[[Array, Array], Array]:
    """A function from (age position, step) to the rate on every path."""

    def rate(j: Array, s: Array, line: Array | None = None) -> Array:
        eta = surface.offset[j, s] + _combine(surface.loadings[j][None], _rows_at(index, s))[0]
        if cohort is not None:
            born = jnp.clip(s - j + surface.cohort_shift, 0, len(cohort) - 1)
            eta += surface.cohort_loading[j] * cohort[born, 0]
        if surface.tail is not None and line is not None:
            eta += _combine(surface.tail.basis[j][None], _rows_at(line, s))[0]
        return saturate(eta, None if surface.saturation is None else surface.saturation[j])

    if (tail := surface.tail) is None:
        return rate

    def close(s: Array, lines: Array) -> Array:
        fitted = jax.vmap(lambda j: rate(j, s))(tail.fitted)
        return put_row(lines, s, jnp.stack(closing_line(fitted, tail.ages, tail.saturation)))

    lines = lax.fori_loop(tail.start, tail.stop, close, jnp.zeros((len(index), 2, index.shape[2])))
    return lambda j, s: rate(j, s, lines)


def _walk(
    rate: Callable[[Array, Array], Array], rows: Rows, row: Array, groups: Intervals, measure: str
) -> Array:
    """The measure for one row, by a recursion from the open group down to the starting age."""
    start, last = rows.start[row], len(groups.width) - 1

    def at(j: Array) -> Array:
        return rate(j, rows.step[row, j])

    if measure == "rates":
        return at(start)

    def through(j: Array, survive: Array, width: Array, span: Array, later: Array) -> Array:
        passed = rows.lower[j] - rows.lower[start]
        wait, until = (jnp.clip(edge - passed, 0, span) for edge in (rows.begin, rows.end[row]))
        if measure == "survival":
            return survive ** (until / width) * later
        gain, factor = annuity_through(survive, width, rows.discount, wait, until - wait)
        return gain + factor * later

    def down(i: Array, later: Array) -> Array:
        j = last - 1 - i
        group = jax.tree.map(lambda leaf: leaf[j], groups)
        mx = at(j)
        around = (at(group.below), at(group.above)) if groups.grouped else (mx, mx)
        survive, lived = pass_through(group, mx, *around)
        if measure == "life_expectancy":
            return lived + survive * later
        if groups.grouped:
            return through(j, survive, group.width, group.width, later)
        passed = rows.lower[j] - rows.lower[start]
        if measure == "survival":
            return jnp.where(passed < rows.end[row], survive, 1) * later
        return ((passed >= rows.begin) & (passed < rows.end[row])) + rows.discount * survive * later

    top = at(jnp.asarray(last))
    if measure == "life_expectancy":
        value = 1 / top
    else:
        beyond = jnp.asarray(1.0 * (measure == "survival"))
        value = through(
            jnp.asarray(last), jnp.exp(-top), jnp.ones(()), jnp.asarray(jnp.inf), beyond
        )
    return lax.fori_loop(0, last - start, down, value)


def _measure_rows(
    surface: Surface,
    index: Array,
    cohort: Array | None,
    rows: Rows,
    groups: Intervals,
    measure: str,
) -> Array:
    rate = _rates(surface, index, cohort)
    return lax.fori_loop(
        0,
        rows.count,
        lambda row, out: put_row(out, row, _walk(rate, rows, row, groups, measure)),
        jnp.zeros((len(rows.start), index.shape[2])),
    )


def measure_paths(
    surface: Surface, rows: Rows, groups: Intervals, paths: Array, *, measure: str
) -> Float[Array, "row path"]:
    """Life expectancy, survival, an annuity or a rate, for each row on each numbered path."""
    cohort = None if surface.cohort is None else draw_states(surface.cohort, paths)
    return _measure_rows(surface, draw_states(surface.period, paths), cohort, rows, groups, measure)


def measure_members(
    surface: Surface, rows: Rows, groups: Intervals, paths: Array, *, measure: str
) -> Float[Array, "member row path"]:
    """`measure_paths` for several members: `paths` and the parameters gain a leading axis."""
    states = States(0, 0, 0, 0, 0, None, None, None)
    axes = Surface(0, 0, states, cohort=None if surface.cohort is None else states)
    return jax.vmap(
        lambda one, own: measure_paths(one, rows, groups, own, measure=measure), (axes, 0)
    )(surface, paths)


def measure_nodes(
    surface: Surface, rows: Rows, groups: Intervals, nodes: Array, *, measure: str
) -> Float[Array, "row node"]:
    """The measure where a model's only index takes the values `nodes`, given as (step, node)."""
    return _measure_rows(surface, nodes[:, None], None, rows, groups, measure)


class Polynomials(NamedTuple):
    """For each row, a polynomial in (index[step] - centre) * scale, highest power first.

    With `first`, the polynomial is the life expectancy one group later, and the row's first group
    is passed exactly, from its (offset, loading, saturation, intervals): a(0) has kinks.
    """

    step: Any
    centre: Any
    scale: Any
    series: Any
    first: tuple[Any, Any, Any, Intervals] | None


def interpolate_paths(
    states: States, fitted: Polynomials, paths: Array
) -> Float[Array, "row path"]:
    """Each row's polynomial on each numbered path; NaN where the index leaves its range."""
    return jax.vmap(_interpolate)(fitted, draw_states(states, paths)[fitted.step, 0])


def _interpolate(row: Polynomials, index: Array) -> Array:
    x = (index - row.centre) * row.scale
    # Even and odd powers as two chains, which the processor overlaps.
    even = odd = jnp.zeros_like(x)
    for power in range(0, len(row.series), 2):
        odd, even = odd * (x * x) + row.series[power], even * (x * x) + row.series[power + 1]
    value = even + x * odd
    if row.first is not None:
        offset, loading, saturation, group = row.first
        mx = saturate(offset + loading * index, saturation)
        survive, lived = pass_through(group, mx, mx, mx)
        value = lived + survive * value
    return jnp.where(jnp.abs(x) <= 1, value, jnp.nan)
