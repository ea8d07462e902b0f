"""A fund's value on each path of mortality, at a cost that does not grow with its members.

For cohort c in year y, let r(c, y) be the share by which survival to that year's payments exceeds
its best estimate. The year's value then exceeds its own by

    sum_c contingent(c, y) r(c, y)  -  sum over couples (c, d) of joint(c, d, y) r(c, y) r(d, y),

where contingent(c, y) is the present value in year y that depends on cohort c's survival.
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

ByYear = Float[Array, "year path"]
Tree = TypeVar("Tree")
# Cohorts of about one age are followed together, so many at a time.
TILE = 8
# From the number of a tile, and a year, to q as (cohort, path).
Dying = Callable[[Array, Array | int], Array]
_NODES = chebyshev.chebpts1(10)
_TO_POWERS = np.linalg.inv(np.vander(_NODES)).T


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Cohorts:
    """One series' cohorts. Each meets, in year n, the model's age `group` in its `step`.

    Its rate there is `ratio` times the model's, and its q is then times `factor`. `weights` turn
    survival to a year's birthdays into 1 + r, and are followed for `n_years`. `by_first_q` is the
    change in r with the first year's q, whose best estimate is `first_q`. Only a forecast that
    `is_tame` may be interpolated: the rates of a wild one run into their ceiling.
    """

    group: Numbers  # (cohort, year + 2)
    step: Numbers  # (year + 2,)
    ratio: Numbers  # (cohort, year + 2)
    factor: Array | float
    contingent: Numbers  # (cohort, year)
    weights: Numbers  # (cohort, year, birthday)
    n_years: Numbers  # (cohort,)
    first_q: Numbers  # (cohort,)
    by_first_q: Numbers | None  # (cohort, year)
    constant_force: bool = field(metadata={"static": True})
    is_tame: bool = field(metadata={"static": True})


class Excess(NamedTuple):
    """The first sum above; and r itself, if there are couples."""

    value: ByYear
    survival: Float[Array, "year cohort path"] | None


# For each pair of series with couples, by their positions: joint as (year, cohort, cohort).
Couples = dict[tuple[int, int], Numbers]


def _tile(by_cohort: Numbers, number: Array) -> Array:
    return lax.dynamic_slice_in_dim(by_cohort, number * TILE, TILE)


def _q(
    rate: RateFunction, cohorts: Cohorts, group: Numbers, ratio: Numbers, step: Numbers
) -> Array:
    """For some cohorts in one step, as (cohort, path)."""
    mx = jnp.multiply(ratio[:, None], jax.vmap(rate, (0, None))(group, step))
    dying = 1 - jnp.exp(-mx) if cohorts.constant_force else mx / (1 + mx / 2)
    # A path whose rates have all reached 1 below the tail has no line, and nobody lives on.
    return cohorts.factor * jnp.fmin(dying, jnp.minimum(1, 1 / cohorts.factor))


def _exact(rate: RateFunction, cohorts: Cohorts) -> Dying:
    def dying(tile: Array, year: Array | int) -> Array:
        group, ratio = (_tile(grid[:, year], tile) for grid in (cohorts.group, cohorts.ratio))
        return _q(rate, cohorts, group, ratio, cohorts.step[year])

    return dying


def _interpolated(surface: Surface, index: Float[Array, "step 1 path"], cohorts: Cohorts) -> Dying:
    """Under one index each q is smooth in it, and a polynomial is several times quicker."""
    lowest, highest = index.min(axis=2, keepdims=True), index.max(axis=2, keepdims=True)
    centre, reach = (highest + lowest) / 2, (highest - lowest) / 2 + 1e-9
    rate = closed_rate_function(surface, Drawn(centre + reach * _NODES))
    by_year = jax.vmap(partial(_q, rate, cohorts), (1, 1, 0))
    at_nodes = by_year(cohorts.group, cohorts.ratio, cohorts.step)
    series, places = _single((at_nodes @ _TO_POWERS, ((index - centre) / reach)[cohorts.step]))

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


def _excess(dying: Dying, cohorts: Cohorts, n_paths: int, for_couples: bool) -> Excess:
    n_cohorts, n_years, n_birthdays = cohorts.weights.shape
    cohorts = _single(cohorts)

    def follow(tile: Array, excess: Excess) -> Excess:
        contingent, weights = _tile(cohorts.contingent, tile), _tile(cohorts.weights, tile)
        by_first_q = None if cohorts.by_first_q is None else _tile(cohorts.by_first_q, tile)

        def advance(year: Array, state: tuple[list[Array], Excess]) -> tuple[list[Array], Excess]:
            alive, (value, survival) = state
            relative = sum(weights[:, year, n, None] * alive[n] for n in range(n_birthdays))
            if by_first_q is not None:
                relative /= 1 - by_first_q[:, year, None] * first_surprise
            r = jnp.subtract(relative, contingent[:, year, None] > 0)
            value = put_row(value, year, value[year] + contingent[:, year] @ r)
            if survival is not None:
                survival = lax.dynamic_update_slice(survival, r[None], (year, tile * TILE, 0))
            later = alive[-1] * (1 - dying(tile, year + n_birthdays - 1))
            return [*alive[1:], later], Excess(value, survival)

        first_surprise = dying(tile, 0) - _tile(cohorts.first_q, tile)[:, None]
        alive = [jnp.ones_like(first_surprise)]
        for year in range(n_birthdays - 1):
            alive.append(alive[-1] * (1 - dying(tile, year)))
        return lax.fori_loop(0, _tile(cohorts.n_years, tile).max(), advance, (alive, excess))[1]

    value = jnp.zeros((n_years, n_paths), jnp.float32)
    survival = jnp.zeros((n_years, n_cohorts, n_paths), jnp.float32) if for_couples else None
    return lax.fori_loop(0, n_cohorts // TILE, follow, Excess(value, survival))


def _combined(by_series: list[Excess], couples: Couples) -> ByYear:
    total = sum((excess.value for excess in by_series[1:]), by_series[0].value)
    for (one, other), joint in couples.items():
        both = jnp.matmul(joint, jnp.asarray(by_series[other].survival), precision="highest")
        total -= (jnp.asarray(by_series[one].survival) * both).sum(axis=1)
    return total


def _for_each_series(
    excess_of: Callable[[Tree, Cohorts], Excess], rates: list[Tree], cohorts: list[Cohorts]
) -> list[Excess]:
    """Series that are alike in shape share one loop, which halves the time to compile."""
    series = list(zip(rates, cohorts, strict=True))
    looks = {
        (jax.tree.structure(one), tuple(map(jnp.shape, jax.tree.leaves(one)))) for one in series
    }
    if len(series) == 1 or len(looks) > 1:
        return [excess_of(*one) for one in series]
    stacked = jax.tree.map(lambda *arrays: jnp.stack(arrays), *series)
    excess = lax.map(lambda one: excess_of(*one), stacked)
    return [jax.tree.map(itemgetter(position), excess) for position in range(len(series))]


def excess_on_paths(
    surfaces: list[Surface], cohorts: list[Cohorts], couples: Couples, paths: Array
) -> ByYear:
    """On each numbered path. A surface with an axis of members has one for each path."""

    def of_series(surface: Surface, lives: Cohorts, paths: Array) -> Excess:
        drawn = draw_all(surface, paths)
        has_one_index = drawn.period.shape[1] == 1 and drawn.cohort is None and drawn.by_age is None
        if has_one_index and lives.is_tame and len(paths) > len(_NODES):
            dying = _interpolated(surface, drawn.period, lives)
        else:
            dying = _exact(closed_rate_function(*_single((surface, drawn))), _single(lives))
        return _excess(dying, lives, len(paths), bool(couples))

    def of_members(surface: Surface, lives: Cohorts) -> Excess:
        if surface.offset.ndim == 2:
            return of_series(surface, lives, paths)
        each = jax.vmap(of_series, (member_axes(surface), None, 0), out_axes=-1)
        excess: Excess = each(surface, lives, paths[:, None])
        return cast(Excess, jax.tree.map(lambda grid: grid[..., 0, :], excess))

    return _combined(_for_each_series(of_members, surfaces, cohorts), couples)


def excess_on_rates(
    rates: list[Float[Array, "group step path"]], cohorts: list[Cohorts], couples: Couples
) -> ByYear:
    """Where each path's rates are given."""

    def of_series(grid: Array, lives: Cohorts) -> Excess:
        dying = _exact(lambda group, step: grid[group, step], _single(lives))
        return _excess(dying, lives, grid.shape[2], bool(couples))

    return _combined(_for_each_series(of_series, rates, cohorts), couples)


class FundExcess(NamedTuple):
    """The excess on each path; and by year on the first paths."""

    total: Float[Array, " path"]
    by_year: ByYear


def fund_on_paths(
    surfaces: list[Surface],
    cohorts: list[Cohorts],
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
        by_year = excess_on_paths(on_paths, cohorts, couples, paths)
        return FundExcess(
            excess.total.at[paths].add(by_year.sum(axis=0, dtype=float)),
            excess.by_year.at[:, paths].add(by_year, mode="drop"),
        )

    n_years = cohorts[0].weights.shape[1]
    nothing = FundExcess(jnp.zeros(n_blocks * block), jnp.zeros((n_years, n_by_year)))
    return lax.fori_loop(0, n_blocks, add_block, so_far or nothing)


def band_ends(by_year: ByYear, shares: Array) -> Float[Array, "share year"]:
    """Quantiles over the paths."""
    return jnp.quantile(by_year, shares, axis=1)
