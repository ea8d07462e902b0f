"""A fund's value on each path of mortality, at a cost that does not grow with its members.

For model life c at its time t, let r(c, t) be the share by which survival from today exceeds its
best estimate. The fund's value then exceeds its own by

    sum of weight(c, t) r(c, t)  -  sum over couples (c, d) of joint(c, d, t) r(c, t) r(d, t).

That is exact for whole ages and yearly payments. Otherwise its error is of second order in r.
Only this excess is computed in single precision.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy.polynomial import chebyshev

from jaxmort.kernels.numerics.array_types import Numbers, PyTree
from jaxmort.kernels.numerics.iteration import put_row
from jaxmort.kernels.paths.measures import (
    Drawn,
    RateFunction,
    Surface,
    closed_rate_function,
    draw_all,
    member_axes,
)

# The last row is for no year: it makes the sum over the years right to the first order.
ByYear = Float[Array, "year_and_one path"]
UNASSIGNED = -1
Tree = TypeVar("Tree")
# Lives of about one age are followed together, so many at a time.
TILE = 8
# From the number of a tile, and a year, to q as (life, path).
Dying = Callable[[Array, Array | int], Array]
_Sums = tuple[Array, Array | None]
_NODES = chebyshev.chebpts1(10)
_TO_POWERS = np.linalg.inv(np.vander(_NODES)).T


class Retirement(NamedTuple):
    """When each model life retires, as shares; and each year's value that rests on it."""

    shares: Float[Numbers, "life time"]
    by_year: Float[Numbers, "life year"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ModelLives:
    """Those of one series. In its n-th step, each meets the model's age `group` in `step`.

    Its rate there is `ratio` times the model's. Its q is then times `factor`, and times the part of
    the year for which it is `exposed`. `per_survivor` turns survival through a step into 1 + r.
    Each column of `weights` belongs to the payments of the year that began `lags` times earlier.
    Only a forecast that `is_tame` may be interpolated: a wild one's rates run into their ceiling.
    """

    group: Numbers  # (life, step)
    step: Numbers  # (step,)
    ratio: Numbers  # (life, step)
    factor: Array | float
    exposed: Numbers  # (step,)
    per_survivor: Numbers  # (life, step)
    weights: Numbers  # (life, step, column)
    n_steps: Numbers  # (life,)
    retirement: Retirement | None
    lags: tuple[int, ...] = field(metadata={"static": True})
    constant_force: bool = field(metadata={"static": True})
    is_tame: bool = field(metadata={"static": True})


class Excess(NamedTuple):
    """The first sum above; and, if there are couples, r at each time and at retirement."""

    value: ByYear
    survival: Float[Array, "time life path"] | None
    retired: Float[Array, "life path"] | None


# For two series, by their positions: joint as (time, life, life). The flag is set where the first
# one's r is that at retirement.
Couples = dict[tuple[int, int, bool], Numbers]


def _tile(by_life: Numbers, number: Array) -> Array:
    return lax.dynamic_slice_in_dim(by_life, number * TILE, TILE)


def _q(
    rate: RateFunction, lives: ModelLives, group: Numbers, ratio: Numbers, step: Numbers
) -> Array:
    """For some lives in one step, as (life, path)."""
    mx = jnp.multiply(ratio[:, None], jax.vmap(rate, (0, None))(group, step))
    dying = 1 - jnp.exp(-mx) if lives.constant_force else mx / (1 + mx / 2)
    # A path whose rates have all reached 1 below the tail has no line, and nobody lives on.
    return lives.factor * jnp.fmin(dying, jnp.minimum(1, 1 / lives.factor))


def _exact(rate: RateFunction, lives: ModelLives) -> Dying:
    def dying(tile: Array, year: Array | int) -> Array:
        group, ratio = (_tile(grid[:, year], tile) for grid in (lives.group, lives.ratio))
        return _q(rate, lives, group, ratio, lives.step[year])

    return dying


def _interpolated(surface: Surface, index: Float[Array, "step 1 path"], lives: ModelLives) -> Dying:
    """Under one index each q is smooth in it, and a polynomial is several times quicker."""
    lowest, highest = index.min(axis=2, keepdims=True), index.max(axis=2, keepdims=True)
    centre, reach = (highest + lowest) / 2, (highest - lowest) / 2 + 1e-9
    rate = closed_rate_function(surface, Drawn(centre + reach * _NODES))
    by_year = jax.vmap(partial(_q, rate, lives), (1, 1, 0))
    at_nodes = by_year(lives.group, lives.ratio, lives.step)
    series, places = _single((at_nodes @ _TO_POWERS, ((index - centre) / reach)[lives.step]))

    def dying(tile: Array, year: Array | int) -> Array:
        coefficients = _tile(series[year], tile)
        q = coefficients[:, :1]
        for power in range(1, len(_NODES)):
            q = q * places[year] + coefficients[:, power, None]
        return jnp.clip(q, 0, 1)

    return dying


def _single(arrays: Tree) -> Tree:
    def narrowed(array: Array) -> Array:
        return array.astype(jnp.float32) if jnp.issubdtype(array.dtype, jnp.floating) else array

    return jax.tree.map(narrowed, arrays)


def _excess(dying: Dying, lives: ModelLives, n_paths: int, for_couples: bool) -> Excess:
    n_lives, n_steps, n_columns = lives.weights.shape
    lives, n_years = _single(lives), n_steps - 1

    def follow(tile: Array, sums: _Sums) -> _Sums:
        per_survivor, weights = _tile(lives.per_survivor, tile), _tile(lives.weights, tile)

        def advance(step: Array, state: tuple[Array, _Sums]) -> tuple[Array, _Sums]:
            alive, (value, survival) = state
            alive *= 1 - lives.exposed[step] * dying(tile, step)
            r = alive * per_survivor[:, step, None] - (per_survivor[:, step, None] > 0)
            value = put_row(value, step + 1, value[step + 1] + weights[:, step].T @ r)
            if survival is not None:
                survival = lax.dynamic_update_slice(survival, r[None], (step + 1, tile * TILE, 0))
            return alive, (value, survival)

        alive = jnp.ones((TILE, n_paths), jnp.float32)
        return lax.fori_loop(0, _tile(lives.n_steps, tile).max(), advance, (alive, sums))[1]

    is_kept = for_couples or lives.retirement is not None
    nothing = (
        jnp.zeros((n_steps + 1, n_columns, n_paths), jnp.float32),
        jnp.zeros((n_steps + 1, n_lives, n_paths), jnp.float32) if is_kept else None,
    )
    by_time, survival = lax.fori_loop(0, n_lives // TILE, follow, nothing)
    by_year, unassigned, retired = jnp.zeros_like(by_time[:n_years, 0]), by_time[0, 0], None
    for column, lag in enumerate(lives.lags):
        if lag == UNASSIGNED:
            unassigned += by_time[:, column].sum(axis=0)
        else:
            by_year += by_time[lag : lag + n_years, column]
    if lives.retirement is not None:
        retired = (lives.retirement.shares.T[..., None] * survival).sum(axis=0)
        on_retiring = lives.retirement.by_year.T @ retired
        by_year, unassigned = by_year + on_retiring, unassigned - on_retiring.sum(axis=0)
    return Excess(jnp.vstack([by_year, unassigned]), survival if for_couples else None, retired)


def _combined(by_series: list[Excess], couples: Couples) -> ByYear:
    total = sum((excess.value for excess in by_series[1:]), by_series[0].value)
    for (one, other, at_retirement), joint in couples.items():
        first = by_series[one].retired if at_retirement else by_series[one].survival
        both = jnp.matmul(joint, jnp.asarray(by_series[other].survival), precision="highest")
        by_time = (jnp.asarray(first) * both).sum(axis=1)
        total -= by_time[:-1].at[-1].add(by_time[-1])
    return total


def _for_each_series(
    excess_of: Callable[[Tree, ModelLives], Excess], rates: list[Tree], lives: list[ModelLives]
) -> list[Excess]:
    """Series that are alike in shape share one loop, which halves the time to compile."""
    series = list(zip(rates, lives, strict=True))
    looks = {
        (jax.tree.structure(one), tuple(map(jnp.shape, jax.tree.leaves(one)))) for one in series
    }
    if len(series) == 1 or len(looks) > 1:
        return [excess_of(*one) for one in series]
    stacked = jax.tree.map(lambda *arrays: jnp.stack(arrays), *series)
    excess = lax.map(lambda one: excess_of(*one), stacked)
    return [jax.tree.map(itemgetter(position), excess) for position in range(len(series))]


def excess_on_paths(
    surfaces: list[Surface], lives: list[ModelLives], couples: Couples, paths: Array
) -> ByYear:
    """On each numbered path. A surface with an axis of members has one for each path."""

    def of_series(surface: Surface, lives: ModelLives, paths: Array) -> Excess:
        drawn = draw_all(surface, paths)
        has_one_index = drawn.period.shape[1] == 1 and drawn.cohort is None and drawn.by_age is None
        if has_one_index and lives.is_tame and len(paths) > len(_NODES):
            dying = _interpolated(surface, drawn.period, lives)
        else:
            dying = _exact(closed_rate_function(*_single((surface, drawn))), _single(lives))
        return _excess(dying, lives, len(paths), bool(couples))

    def of_members(surface: Surface, lives: ModelLives) -> Excess:
        if surface.offset.ndim == 2:
            return of_series(surface, lives, paths)
        each = jax.vmap(of_series, (member_axes(surface), None, 0), out_axes=-1)
        excess: Excess = each(surface, lives, paths[:, None])
        return cast(Excess, jax.tree.map(lambda grid: grid[..., 0, :], excess))

    return _combined(_for_each_series(of_members, surfaces, lives), couples)


def excess_on_rates(
    rates: list[Float[Array, "group step path"]], lives: list[ModelLives], couples: Couples
) -> ByYear:
    """Where each path's rates are given."""

    def of_series(grid: Array, lives: ModelLives) -> Excess:
        dying = _exact(lambda group, step: grid[group, step], _single(lives))
        return _excess(dying, lives, grid.shape[2], bool(couples))

    return _combined(_for_each_series(of_series, rates, lives), couples)


class FundExcess(NamedTuple):
    """The excess on each path; and by year on the first paths."""

    total: Float[Array, " path"]
    by_year: ByYear


def fund_on_paths(
    surfaces: list[Surface],
    lives: list[ModelLives],
    couples: Couples,
    so_far: FundExcess | None,
    *,
    block: int,
    n_blocks: int,
    n_by_year: int,
) -> FundExcess:
    """`excess_on_paths` on every path, added to that of other households. Path i uses member i
    modulo their number.
    """

    def for_paths(surface: Surface, paths: Array) -> Surface:
        members = paths % len(surface.offset) if len(surface.offset) > 1 else 0

        def chosen(axis: int | None, arrays: PyTree) -> PyTree:
            return arrays if axis is None else arrays[members]

        return jax.tree.map(
            chosen, member_axes(surface), surface, is_leaf=lambda axis: axis is None
        )

    def add_block(number: Array, excess: FundExcess) -> FundExcess:
        paths = number * block + jnp.arange(block)
        on_paths = [for_paths(surface, paths) for surface in surfaces]
        by_year = excess_on_paths(on_paths, lives, couples, paths)
        return FundExcess(
            excess.total.at[paths].add(by_year.sum(axis=0, dtype=float)),
            excess.by_year.at[:, paths].add(by_year, mode="drop"),
        )

    n_rows = lives[0].weights.shape[1]
    nothing = FundExcess(jnp.zeros(n_blocks * block), jnp.zeros((n_rows, n_by_year)))
    return lax.fori_loop(0, n_blocks, add_block, so_far or nothing)


def band_ends(by_year: ByYear, shares: Array) -> Float[Array, "share year"]:
    """Quantiles over the paths."""
    return jnp.quantile(by_year[:-1], shares, axis=1)
