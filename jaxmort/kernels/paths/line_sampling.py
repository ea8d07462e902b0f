"""Integrate a measure over Gaussian shocks by line sampling.

A measure moves mostly along its gradient in the shocks. Lines in that direction start from points
across it, and on each the measure is a smooth function p(u) of one standard normal. So

    P(measure <= y) = the mean over lines of Phi(u), where p(u) = y.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy.polynomial import hermite_e

from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.numerics.iteration import put_row
from jaxmort.kernels.paths.measures import (
    Drawn,
    Rows,
    Surface,
    measure_in_turn,
    measure_together,
    member_axes,
    predictor_function,
    rates_of,
    states_under,
    tail_lines,
    walk,
)
from jaxmort.life_table_rules import Intervals

_NODES, _WEIGHTS = hermite_e.hermegauss(8)
_WEIGHTS /= _WEIGHTS.sum()
_TO_HERMITE = np.linalg.inv(hermite_e.hermevander(_NODES, 7))
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
# The part of a line's polynomial that one of degree 5 would miss, which shows how smooth it is.
_TO_ROUGHNESS = _TO_POWERS @ hermite_e.hermevander(_NODES, 7)[:, 6:] @ _TO_HERMITE[6:]
# In standard deviations of a shock: the step that gives the gradient.
_NUDGE = 1e-3
_NEWTON_STEPS = 7
# These span orders of magnitude, so polynomials are fitted to their logarithms. The others can
# soar far out on a line, as the last rate falls, which -1 / (1 + value) tames.
_IN_LOGS = ("rates", "survival")


class SeriesLines(NamedTuple):
    """One series. Its surface leads with an axis of members, and `across` has each one's points."""

    surface: Surface
    rows: Rows
    groups: Intervals
    across: Numbers  # (member, shock, pair)


class Integral(NamedTuple):
    """The mean, the sd and the quantiles; the largest standard error of those quantiles; and the
    number of random paths that would be as precise, as far as the lines' spread and as far as
    their roughness go. These are 0 where the quantiles were not found.
    """

    statistics: Float[Array, "row statistic"]
    error: Float[Array, " row"]
    paths_by_spread: Float[Array, " row"]
    paths_by_roughness: Float[Array, " row"]


def count_shocks(surface: Surface) -> int:
    """How many standard normals a path of this surface takes."""
    processes = [states for states in (surface.period, surface.cohort) if states is not None]
    by_age = 0 if surface.age_noise is None else len(surface.age_noise.sd)
    return by_age + sum(
        states.root.shape[-1] + states.known.shape[-2] * states.noise.shape[-1]
        for states in processes
    )


def _drawn_under(surface: Surface, shocks: Float[Array, "shock path"]) -> Drawn:
    """The shocks are the period's start and steps, then the cohorts', then the ages'."""
    outputs = []
    for states in (surface.period, surface.cohort):
        if states is not None:
            n_start, shape = states.root.shape[1], (len(states.known), states.noise.shape[1])
            start, by_step, shocks = jnp.split(shocks, np.cumsum([n_start, np.prod(shape)]))
            outputs.append(states_under(states, start, by_step.reshape(*shape, shocks.shape[1])))
    cohort = None if surface.cohort is None else outputs[1]
    return Drawn(outputs[0], cohort, None if surface.age_noise is None else shocks)


def integrate_series(
    series: SeriesLines, normal_quantiles: Array, *, measure: str, side_by_side: bool = False
) -> Integral:
    """Each row's distribution, over all the members. Rows go `side_by_side` on a GPU."""
    surface, rows, groups = series[:3]
    across = jnp.asarray(series.across)
    axes = member_axes(surface)
    first = jax.tree.map(
        lambda axis, leaf: leaf if axis is None else leaf[0],
        axes,
        surface,
        is_leaf=lambda a: a is None,
    )
    directions = _gradient_directions(first, rows, groups, measure, side_by_side)
    on_lines = partial(_on_lines, rows, groups, directions, measure, side_by_side)
    if len(across) == 1:
        values = on_lines(first, across[0])[:, None]
    else:
        values = jax.vmap(on_lines, (axes, 0), 1)(surface, across)
    return jax.vmap(partial(_summarise, normal_quantiles, measure in _IN_LOGS))(values)


def integrate_batch(batch: SeriesLines, normal_quantiles: Array, *, measure: str) -> Integral:
    """Many series at once, as suits a GPU. Each array gains a first axis."""
    integrate = partial(integrate_series, measure=measure, side_by_side=True)
    return jax.vmap(integrate, (0, None))(batch, normal_quantiles)


def _gradient_directions(
    surface: Surface, rows: Rows, groups: Intervals, measure: str, side_by_side: bool
) -> Float[Array, "shock row"]:
    """Unit vectors. A path for each shock serves all the rows, so differences cost little."""
    n_shocks = count_shocks(surface)
    drawn = _drawn_under(surface, _NUDGE * jnp.eye(n_shocks, n_shocks + 1))
    values = (measure_together if side_by_side else measure_in_turn)(
        surface, drawn, rows, groups, measure
    )
    slopes = values[:, :-1] - values[:, -1:]
    length = jnp.sqrt(jnp.sum(slopes**2, axis=1, keepdims=True))
    return (slopes / jnp.where(length > 0, length, 1)).T


def _on_lines(
    rows: Rows,
    groups: Intervals,
    directions: Float[Array, "shock row"],
    measure: str,
    side_by_side: bool,
    surface: Surface,
    across: Float[Array, "shock pair"],
) -> Float[Array, "row line node"]:
    """One member's measure on the line through the centre, and on each pair of lines."""
    n_rows, n_pairs = directions.shape[1], across.shape[1]
    shocks = jnp.hstack([jnp.zeros_like(across[:, :1]), across, directions])
    drawn, projections = _drawn_under(surface, shocks), directions.T @ across
    n_lines = 2 * n_pairs + 1

    def points(row: Array, outputs: Array) -> Array:
        """The lines' starting points, and then the nodes of the central line."""
        centre = outputs[..., :1]
        along = lax.dynamic_slice_in_dim(outputs, 1 + n_pairs + row, 1, -1) - centre
        aside = outputs[..., 1 : 1 + n_pairs] - centre - along * projections[row]
        moves = jnp.zeros_like(centre), aside, -aside, along * _NODES
        return lax.optimization_barrier(centre + jnp.concatenate(moves, axis=-1))

    def measure_row(row: Array) -> Array:
        on_points = jax.tree.map(partial(points, row), drawn)
        reading = surface if side_by_side else _with_tail_of(surface, rows, row)
        at_points = predictor_function(
            surface, on_points._replace(lines=tail_lines(reading, on_points))
        )

        # The predictor is linear in the shocks, so a line is its start plus the central line. A
        # fitted tail nearly is, and what that leaves out has opposite signs within a pair.
        def predictor(age: Numbers, step: Numbers) -> Array:
            eta = at_points(age, step)
            return eta[:n_lines] + (eta[n_lines:, None] - eta[0])

        youngest = jnp.min(rows.start) if side_by_side else None
        return walk(rates_of(surface, predictor), rows, row, groups, measure, youngest).T

    if side_by_side:
        return jax.vmap(measure_row)(jnp.arange(n_rows))
    blank = jnp.ones((n_rows, n_lines, len(_NODES)))
    return lax.fori_loop(
        0, rows.n_rows, lambda row, so_far: put_row(so_far, row, measure_row(row)), blank
    )


def _with_tail_of(surface: Surface, rows: Rows, row: Array) -> Surface:
    """With the tail fitted only in the steps where this row meets it."""
    if surface.tail is None:
        return surface
    steps, in_tail = rows.step[row], jnp.any(surface.tail.basis != 0, axis=1)
    start = jnp.min(jnp.where(in_tail, steps, steps[-1]))
    return surface._replace(tail=surface.tail._replace(start=start, stop=steps[-1] + 1))


def _polynomial(powers: Array, u: Array) -> tuple[Array, Array]:
    """Its value and its slope. The first axis of `powers` runs from the constant up."""
    value, slope = powers[-1], jnp.zeros_like(u)
    for power in powers[-2::-1]:
        value, slope = value * u + power, slope * u + value
    return value, slope


def _normal_below(u: Array) -> Array:
    return 0.5 + 0.5 * lax.erf(u * 0.5**0.5)


def _summarise(targets: Array, in_logs: bool, values: Float[Array, "member line node"]) -> Integral:
    """One row. Central lines weigh nothing; they tell a member's level from its lines' error."""
    n_members, n_lines, _ = values.shape
    weight = np.r_[0, np.ones(n_lines - 1)] / (n_members * (n_lines - 1))

    def moments(of: Array) -> tuple[Array, Array]:
        mean = jnp.sum(of @ _WEIGHTS * weight)
        return mean, jnp.sqrt(jnp.sum((of - mean) ** 2 @ _WEIGHTS * weight))

    fitted = jnp.log(values) if in_logs else -1 / (1 + values)
    centre, spread = moments(fitted)
    is_certain = spread <= 1e-12 * jnp.abs(centre) + 1e-300
    standard = (fitted - centre) / jnp.where(is_certain, 1, spread)
    quantiles, error, by_spread, by_roughness = jax.vmap(partial(_quantile, standard, weight))(
        targets
    )
    quantiles = centre + spread * jnp.where(is_certain, 0, quantiles)
    error = spread * jnp.where(is_certain, 0, error)
    quantiles = jnp.exp(quantiles) if in_logs else -1 / quantiles - 1
    error *= quantiles if in_logs else (1 + quantiles) ** 2
    # The main band and the median set the precision, so further bands change no result.
    counts, error = (by_spread[:3], by_roughness[:3]), error[:3]
    paths = (jnp.where(is_certain, jnp.inf, count.min()) for count in counts)
    return Integral(jnp.concatenate([jnp.stack(moments(values)), quantiles]), error.max(), *paths)


def _quantile(
    values: Float[Array, "member line node"], weight: Numbers, target: Array
) -> tuple[Array, Array, Array, Array]:
    """Newton's method, for the quantile and for where each line reaches it, all at once."""
    powers, share = jnp.moveaxis(values @ _TO_POWERS.T, -1, 0), _normal_below(target)
    reach = _NODES[-1]

    def state(u: Array) -> tuple[Array, Array, Array]:
        level, slope = _polynomial(powers, u)
        slope = jnp.maximum(slope, 1e-3)
        return level, slope, weight * jnp.exp(-u * u / 2) / (slope * (2 * np.pi) ** 0.5)

    def step(_: Array, guess: tuple[Array, Array]) -> tuple[Array, Array]:
        quantile, u = guess
        level, slope, density = state(u)
        density *= jnp.abs(u) < reach
        below = jnp.sum(weight * _normal_below(u) + density * (quantile - level))
        quantile += jnp.clip((share - below) / jnp.maximum(density.sum(), 1e-9), -0.5, 0.5)
        return quantile, jnp.clip(u + jnp.clip((quantile - level) / slope, -1, 1), -reach, reach)

    start = jnp.clip((target - powers[0]) / jnp.maximum(powers[1], 1e-3), -reach, reach)
    quantile, u = lax.fori_loop(0, _NEWTON_STEPS, step, (target, start))
    level, _, density = state(u)
    below, n_pairs = _normal_below(u), (u.shape[1] - 1) // 2
    pairs = (below[:, 1 : 1 + n_pairs] + below[:, 1 + n_pairs :]) / 2 - below[:, :1]
    sampling = jnp.var(pairs) / (pairs.size - 1)

    # In probability: what the polynomials miss, what Newton's method has left, and the weight of
    # nodes that lie on the wrong side of the quantile, as where a line turns back.
    missed, _ = _polynomial(jnp.moveaxis(values @ _TO_ROUGHNESS.T, -1, 0), u)
    unsolved = jnp.where(jnp.abs(u) < reach, jnp.abs(quantile - level), 0)
    is_wrong = ((values > quantile) != (u[..., None] < _NODES)) & (
        jnp.abs(u[..., None] - _NODES) > 0.1
    )
    roughness = (
        jnp.abs(jnp.sum(density * missed))
        + jnp.sum(density * unsolved + weight * (is_wrong @ _WEIGHTS))
        + jnp.abs(jnp.sum(weight * below) - share)
    )
    error = jnp.sqrt(sampling + roughness**2) / density.sum()
    by_spread, by_roughness = (
        jnp.nan_to_num(share * (1 - share) / variance, posinf=jnp.inf)
        for variance in (sampling, roughness**2)
    )
    return quantile, error, by_spread, by_roughness
