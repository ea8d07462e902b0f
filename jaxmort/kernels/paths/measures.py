"""Monte Carlo kernels for any model: draw the states, then walk up the ages of each row.

link(rate) = offset(age, step) + loadings(age) . state(step) + cohort_loading(age) cohort effect.
No surface of rates is stored: a walk keeps one number for each path.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.lives.old_age import closing_line, saturate
from jaxmort.kernels.lives.survival import annuity_through, pass_through
from jaxmort.kernels.numerics.array_types import Numbers, PyTree
from jaxmort.kernels.numerics.iteration import put_row
from jaxmort.kernels.numerics.normals import normals, split_mix
from jaxmort.life_table_rules import Intervals

# From an age's position and a step to the rate on every path.
RateFunction = Callable[[Numbers, Numbers], Array]


class States(NamedTuple):
    """x(s) = transition x(s - 1) + noise e(s) from step `first` on, and `known` before it.

    The state before `first` is mean + root e. The outputs are its first entries.
    """

    known: Numbers  # (step, output)
    mean: Numbers  # (state,)
    root: Numbers  # (state, start shock)
    transition: Numbers  # (state, state)
    noise: Numbers  # (state, shock)
    root_streams: Numbers  # (start shock,)
    noise_streams: Numbers  # (shock,)
    first: Array | int
    first_draw: Array | int = 0  # The number, in each noise stream, of the shock in step `first`.


class AgeNoise(NamedTuple):
    """An error in each age's own rate: a path draws it once, and it has this size in each step."""

    sd: Numbers  # (age, step)
    streams: Numbers  # (age,)


class Tail(NamedTuple):
    """Above the model's ages, the predictor is offset + basis . (intercept, slope).

    The line is fitted to each path's own rates at the ages `fitted`, in steps `start` to `stop`.
    """

    basis: Numbers  # (age, 2)
    fitted: Numbers  # (fitted age,): their positions
    ages: Numbers  # (fitted age,): the ages themselves
    saturation: Array | float
    start: Array | int
    stop: Array | int


class Surface(NamedTuple):
    """One member's parameters. Cell (age j, step s) belongs to cohort s - j + cohort_shift."""

    offset: Numbers  # (age, step)
    loadings: Numbers  # (age, index)
    period: States
    saturation: Numbers | None = None  # (age,)
    cohort_loading: Numbers | None = None  # (age,)
    cohort: States | None = None
    cohort_shift: Array | int | None = None
    tail: Tail | None = None
    age_noise: AgeNoise | None = None


class Rows(NamedTuple):
    """What to measure. Row r starts at age group start[r], and meets group j in step[r, j].

    Payments fall in the years [begin, end) from the start; survival is to year `end`. If they are
    not yearly at one rate, `by_year` has their value in each year from the start: that for one who
    is alive as it begins, and what surviving it adds.
    """

    start: Numbers  # (row,)
    step: Numbers  # (row, age)
    n_rows: Array | int  # The others are padding.
    lower: Numbers  # (age,): where each group starts
    discount: Array | float
    begin: Array | float
    end: Numbers  # (row,)
    by_year: Numbers | None = None  # (year, 2)


class _Draws(NamedTuple):
    """The state at the latest step, and the outputs so far."""

    state: Float[Array, "state path"]
    outputs: Float[Array, "step output path"]


class Drawn(NamedTuple):
    """All that is random in some paths."""

    period: Float[Array, "step index path"]
    cohort: Float[Array, "cohort 1 path"] | None = None
    by_age: Float[Array, "age path"] | None = None
    lines: Float[Array, "step 2 path"] | None = None  # The tail's intercept and slope.


def _rows_at(stack: Array, position: Numbers) -> list[Array]:
    # A slice for each row: JAX 0.10 does not vectorise a loop that reads one slice several times.
    return [stack[position, row] for row in range(stack.shape[1])]


def _combine(matrix: Numbers, vectors: Array | list[Array]) -> Array:
    """matrix @ vectors."""
    # Written out: a matrix product this small costs more to call than to do.
    terms = (jnp.multiply(matrix[:, j, None], vectors[j]) for j in range(len(vectors)))
    return sum(terms, jnp.asarray(0.0))


def draw_states(states: States, paths: Array) -> Float[Array, "step output path"]:
    """The outputs along each numbered path."""
    draw_number = jnp.arange(len(states.known)) - states.first + states.first_draw
    seeds = split_mix(states.noise_streams, draw_number[:, None])
    shocks = normals(lax.optimization_barrier(seeds), paths)
    start: Array | list[Array] = (
        normals(states.root_streams, paths) if states.root.shape[1] > 0 else []
    )
    return states_under(states, start, shocks)


def states_under(
    states: States, start_shocks: Array | list[Array], shocks: Float[Array, "step shock path"]
) -> Float[Array, "step output path"]:
    """The outputs under given standard normals. `start_shocks` is (start shock, path)."""
    (step_count, output_count), path_count = states.known.shape, shocks.shape[-1]
    start = jnp.broadcast_to(states.mean[:, None], (len(states.mean), path_count))
    if states.root.shape[1] > 0:
        start += _combine(states.root, start_shocks)

    def advance(step: Array, draws: _Draws) -> _Draws:
        expected = _combine(states.transition, draws.state)
        state = expected + _combine(states.noise, _rows_at(shocks, step))
        return _Draws(state, put_row(draws.outputs, step, state[:output_count]))

    known = jnp.broadcast_to(states.known[..., None], (step_count, output_count, path_count))
    return lax.fori_loop(states.first, step_count, advance, _Draws(start, known)).outputs


def draw_all(surface: Surface, paths: Array) -> Drawn:
    """All that is random in each numbered path."""
    cohort = None if surface.cohort is None else draw_states(surface.cohort, paths)
    noise = surface.age_noise
    by_age = None if noise is None else normals(noise.streams, paths)
    return Drawn(draw_states(surface.period, paths), cohort, by_age)


def predictor_function(surface: Surface, drawn: Drawn) -> RateFunction:
    """link(rate) under these draws. Above the model's ages, it needs the tail's `lines`."""
    tail, (index, cohort, by_age, lines) = surface.tail, drawn

    def predictor(age: Numbers, step: Numbers) -> Array:
        offset = surface.offset[age, step]
        eta: Array = offset + _combine(surface.loadings[age][None], _rows_at(index, step))[0]
        if cohort is not None:
            assert surface.cohort_loading is not None and surface.cohort_shift is not None
            born = jnp.clip(step - age + surface.cohort_shift, 0, len(cohort) - 1)
            eta += surface.cohort_loading[age] * cohort[born, 0]
        if by_age is not None and surface.age_noise is not None:
            eta += by_age[age] * surface.age_noise.sd[age, step]
        if tail is not None and lines is not None:
            eta += _combine(tail.basis[age][None], _rows_at(lines, step))[0]
        return eta

    return predictor


def rates_of(surface: Surface, predictor: RateFunction) -> RateFunction:
    """The rates that a predictor stands for."""
    saturation = surface.saturation
    return lambda age, step: saturate(
        predictor(age, step), None if saturation is None else saturation[age]
    )


def rate_function(surface: Surface, drawn: Drawn) -> RateFunction:
    """The rates under these draws."""
    return rates_of(surface, predictor_function(surface, drawn))


def tail_lines(surface: Surface, drawn: Drawn) -> Float[Array, "step 2 path"] | None:
    """The tail's intercept and slope, from each path's own rates; None if there is no tail."""
    tail, rate = surface.tail, rate_function(surface, drawn)
    if tail is None:
        return None

    def fit_line(step: Array, lines: Array) -> Array:
        fitted = jax.vmap(lambda age: rate(age, step))(tail.fitted)
        return put_row(lines, step, jnp.stack(closing_line(fitted, tail.ages, tail.saturation)))

    step_count, _, path_count = drawn.period.shape
    lines = jnp.zeros((step_count, 2, path_count), drawn.period.dtype)
    return lax.fori_loop(tail.start, tail.stop, fit_line, lines)


def closed_rate_function(surface: Surface, drawn: Drawn) -> RateFunction:
    """The rates under these draws at every age, the tail's included."""
    return rate_function(surface, drawn._replace(lines=tail_lines(surface, drawn)))


def _one_year(by_year: Numbers, year: Array, survive: Array, later: Array) -> Array:
    """The value today of the payments from this year on, for one who is alive as it begins."""
    return by_year[year, 0] + survive * (by_year[year, 1] + later)


def _year_by_year(
    by_year: Numbers, survive: Array, elapsed: Array, span: Array, later: Array
) -> Array:
    """`_one_year` through a group of ages with this yearly survival, as far as payments go."""
    first, stop = elapsed.astype(int), jnp.minimum(elapsed + span, len(by_year)).astype(int)

    def step_back(done: Array, later: Array) -> Array:
        return _one_year(by_year, stop - 1 - done, survive, later)

    return lax.fori_loop(0, stop - first, step_back, jnp.broadcast_to(later, survive.shape))


def walk(
    rate: RateFunction,
    rows: Rows,
    row: Array | int,
    groups: Intervals,
    measure: str,
    youngest: Array | None = None,
) -> Array:
    """The measure for one row, by a recursion from the open group down to the starting age.

    Throughout, `later` is the measure for one who reaches the next age group alive. Rows that
    walk side by side all go down to the `youngest` start, and stand still below their own.
    """
    start, last = rows.start[row], len(groups.width) - 1

    def rate_met(age: Numbers) -> Array:
        return rate(age, rows.step[row, age])

    if measure == "rates":
        return rate_met(start)

    def through_years(age: Array, survive: Array, width: Array, span: Array, later: Array) -> Array:
        """Survival or an annuity in a group of `span` years; `survive` is over `width` years."""
        elapsed = rows.lower[age] - rows.lower[start]
        end = rows.end[row]
        wait = jnp.clip(rows.begin - elapsed, 0, span)
        until = jnp.clip(end - elapsed, 0, span)
        if measure == "survival":
            return survive ** (until / width) * later
        if rows.by_year is not None:
            return _year_by_year(rows.by_year, survive ** (1 / width), elapsed, span, later)
        gain, factor = annuity_through(survive, width, rows.discount, wait, until - wait)
        return gain + factor * later

    def step_down(groups_done: Array, later: Array) -> Array:
        age = last - 1 - groups_done
        group = jax.tree.map(lambda field: field[age], groups)
        mx = rate_met(age)
        below, above = mx, mx
        if groups.grouped:
            below, above = rate_met(group.below), rate_met(group.above)
        survive, lived = pass_through(group, mx, below, above)
        if measure == "life_expectancy":
            return lived + survive * later
        if groups.grouped:
            return through_years(age, survive, group.width, group.width, later)
        elapsed = rows.lower[age] - rows.lower[start]
        if measure == "survival":
            return jnp.where(elapsed < rows.end[row], survive, 1) * later
        if rows.by_year is not None:
            return _one_year(rows.by_year, elapsed.astype(int), survive, later)
        payment = (elapsed >= rows.begin) & (elapsed < rows.end[row])  # 1 or 0.
        return payment + rows.discount * survive * later

    open_rate = rate_met(jnp.asarray(last))
    if measure == "life_expectancy":
        in_open_group = 1 / open_rate
    else:
        # The open group has a constant force, and no end.
        beyond = jnp.asarray(1.0 if measure == "survival" else 0.0)
        in_open_group = through_years(
            age=jnp.asarray(last),
            survive=jnp.exp(-open_rate),
            width=jnp.ones(()),
            span=jnp.asarray(jnp.inf),
            later=beyond,
        )
    if youngest is None:
        return lax.fori_loop(0, last - start, step_down, in_open_group)

    def step_or_stand(groups_done: Array, later: Array) -> Array:
        return jnp.where(groups_done < last - start, step_down(groups_done, later), later)

    return lax.fori_loop(0, last - youngest, step_or_stand, in_open_group)


def measure_together(
    surface: Surface, drawn: Drawn, rows: Rows, groups: Intervals, measure: str
) -> Float[Array, "row path"]:
    """All rows side by side, as suits a GPU."""
    rate, youngest = closed_rate_function(surface, drawn), jnp.min(rows.start)
    every_row = jnp.arange(len(rows.start))
    return jax.vmap(lambda row: walk(rate, rows, row, groups, measure, youngest))(every_row)


def measure_paths(
    surface: Surface, rows: Rows, groups: Intervals, paths: Array, *, measure: str
) -> Float[Array, "row path"]:
    """Life expectancy, survival, an annuity or a rate, for each row on each numbered path."""
    return measure_in_turn(surface, draw_all(surface, paths), rows, groups, measure)


def measure_in_turn(
    surface: Surface, drawn: Drawn, rows: Rows, groups: Intervals, measure: str
) -> Float[Array, "row path"]:
    """One row after another, as suits a CPU."""
    rate, n_paths = closed_rate_function(surface, drawn), drawn.period.shape[-1]

    def measure_row(row: Array, values: Array) -> Array:
        return put_row(values, row, walk(rate, rows, row, groups, measure))

    return lax.fori_loop(0, rows.n_rows, measure_row, jnp.zeros((len(rows.start), n_paths)))


def member_axes(surface: Surface) -> PyTree:
    """For `jax.vmap`: 0 in the fields that have an axis of members, and None in the others."""
    by_member: PyTree = 0
    shared: PyTree = None
    state_axes = States(
        known=by_member,
        mean=by_member,
        root=by_member,
        transition=by_member,
        noise=by_member,
        root_streams=shared,
        noise_streams=shared,
        first=shared,
        first_draw=shared,
    )
    return Surface(
        offset=by_member,
        loadings=by_member,
        period=state_axes,
        cohort=None if surface.cohort is None else state_axes,
    )


def measure_members(
    surface: Surface, rows: Rows, groups: Intervals, paths: Array, *, measure: str
) -> Float[Array, "member row path"]:
    """`measure_paths` for several members: `paths` and the parameters gain a leading axis."""

    def measure_member(member: Surface, member_paths: Array) -> Array:
        return measure_paths(member, rows, groups, member_paths, measure=measure)

    return jax.vmap(measure_member, (member_axes(surface), 0))(surface, paths)
