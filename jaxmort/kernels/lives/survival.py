"""Life tables. Age is the first axis of `mx`; any further axes hold separate schedules."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.numerics.array_types import ArrayKind, Numbers
from jaxmort.life_table_rules import Intervals, intervals, separation

__all__ = ["Intervals", "intervals"]  # Public among the kernels.

Schedules = Float[Array, "age ..."]

jax.tree_util.register_dataclass(Intervals)


def pass_through(
    groups: Intervals, mx: ArrayKind, below: ArrayKind, above: ArrayKind
) -> tuple[ArrayKind, ArrayKind]:
    """For one who enters a closed group: the probability of surviving it, and the years lived.

    Past the rate at which q would exceed 1, all die and live 1/m years, so that d/L is still m.
    """
    xp, n = mx.__array_namespace__(), groups.width
    if groups.constant_force:
        hazard = n * mx
        survive, small = xp.exp(-hazard), hazard < 1e-4
        series = n * (1 - hazard / 2 + hazard * hazard / 6)
        return survive, xp.where(small, series, (1 - survive) / xp.where(small, 1, mx))
    ax = separation(groups, mx, below, above)
    share = 1 / xp.maximum(1 + (n - ax) * mx, n * mx)
    return xp.maximum(1 - ax * mx, 0) * share, xp.multiply(n, share)


def annuity_through(
    survive: Array, width: Numbers, discount: Array | float, wait: Numbers, pay: Numbers
) -> tuple[Array, Array]:
    """Within a group: the value of `pay` yearly payments from `wait` on, and the next one's factor.

    Survival falls geometrically inside a group.
    """
    ratio = discount * survive ** (1 / width)
    level = jnp.abs(1 - ratio) < 1e-9
    value = jnp.where(level, pay, (1 - ratio**pay) / jnp.where(level, 1, 1 - ratio))
    return jnp.where(pay > 0, ratio**wait * value, 0), ratio**width


class _Columns(NamedTuple):
    """The arguments of `separation` and `pass_through`, for all ages at once."""

    groups: Intervals
    mx: Array
    below: Array
    above: Array


def _columns(mx: Array, groups: Intervals) -> _Columns:
    mx = jnp.asarray(mx)
    spread = jax.tree.map(lambda leaf: jnp.expand_dims(leaf, tuple(range(1, mx.ndim))), groups)
    if not groups.grouped:
        return _Columns(spread, mx, mx, mx)
    return _Columns(spread, mx, mx[groups.below], mx[groups.above])


def _backwards(gain: Array, factor: Array, last: Array) -> Array:
    """v(x) = gain(x) + factor(x) v(x + 1), for every x."""

    def step(later: Array, group: tuple[Array, Array]) -> tuple[Array, Array]:
        group_gain, group_factor = group
        value = group_gain + group_factor * later
        return value, value

    _, values = lax.scan(step, last, (gain[:-1], factor[:-1]), reverse=True)
    return jnp.concatenate([values, last[None]])


def pass_through_all(mx: np.ndarray, groups: Intervals) -> tuple[np.ndarray, np.ndarray]:
    """`pass_through` on the host, for rates as (age, schedule), were every group closed."""
    if groups.grouped or groups.constant_force:
        by_age = jax.tree.map(lambda field: field[:, None], groups)
        return pass_through(by_age, mx, mx[groups.below], mx[groups.above])
    # At single ages a(x) is a half after the first, which spares most of the arithmetic.
    half = 0.5 * mx
    lived = np.maximum(1 + half, mx)
    np.reciprocal(lived, out=lived)
    survive = np.maximum(np.subtract(1, half, out=half), 0, out=half)
    survive *= lived
    first = replace(groups, width=groups.width[:1], lines=groups.lines[:1])
    survive[0], lived[0] = pass_through(first, mx[0], mx[0], mx[0])
    return survive, lived


def expectancy_on_host(mx: np.ndarray, groups: Intervals) -> np.ndarray:
    """`expectancy` in NumPy, for rates as (age, schedule)."""
    with np.errstate(all="ignore"):
        survive, years = pass_through_all(mx, groups)
        years[-1] = 1 / mx[-1]
        for age in range(len(mx) - 2, -1, -1):
            survive[age] *= years[age + 1]
            years[age] += survive[age]
    return years


def expectancy(mx: Schedules, groups: Intervals) -> Schedules:
    """Remaining life expectancy at the start of every age group.

    Args:
        mx: Central death rates, as (age, ...). Any further axes hold separate schedules.
        groups: The age groups, from `intervals`.

    Returns:
        Years, in the shape of `mx`.

    Examples:
        A rate m at all ages gives 1 / m.

        >>> groups = kernels.intervals([65, 66, 67])
        >>> np.array(jax.jit(kernels.expectancy)(np.full(3, 0.05), groups)).round(3).tolist()
        [20.0, 20.0, 20.0]
    """
    survive, lived = pass_through(*_columns(mx, groups))
    return _backwards(lived, survive, 1 / jnp.asarray(mx)[-1])


def annuity(mx: Schedules, groups: Intervals, interest: float | Array) -> Schedules:
    """The value at the start of every age group of 1 a year for life, paid in advance.

    Args:
        mx: Central death rates, as (age, ...). Any further axes hold separate schedules. The open
            group's rate is taken as a constant force.
        groups: The age groups, from `intervals`.
        interest: The yearly rate, as 0.03.

    Returns:
        The values, in the shape of `mx`. They are infinite if negative interest outweighs the open
        group's rate.

    Examples:
        If 90% survive each year, the value at 8% is 1 / (1 - 0.9 / 1.08).

        >>> groups = kernels.intervals([65, 66, 67], rule="constant")
        >>> value = jax.jit(kernels.annuity)(np.full(3, -np.log(0.9)), groups, 0.08)
        >>> np.array(value).round(3).tolist()
        [6.0, 6.0, 6.0]
    """
    columns = _columns(mx, groups)
    survive, _ = pass_through(*columns)
    discount = 1 / (1 + jnp.asarray(interest))
    gain, factor = jnp.ones_like(survive), discount * survive
    if groups.grouped:
        n = columns.groups.width
        gain, factor = annuity_through(jnp.maximum(survive, 1e-300), n, discount, 0 * n, n)
    open_factor = discount * jnp.exp(-columns.mx[-1])
    return _backwards(gain, factor, jnp.where(open_factor >= 1, jnp.inf, 1 / (1 - open_factor)))


class LifeTable(NamedTuple):
    """The columns of a life table, for a radix of 1."""

    ax: Schedules
    qx: Schedules
    lx: Schedules
    dx: Schedules
    Lx: Schedules
    Tx: Schedules
    ex: Schedules


def table(mx: Schedules, groups: Intervals, start: int | Array = 0) -> LifeTable:
    """The life table of some death rates. The open group closes with 1/m.

    Args:
        mx: Central death rates, as (age, ...). Any further axes hold separate schedules.
        groups: The age groups, from `intervals`.
        start: The position of the age group up to which l(x) is 1.

    Returns:
        A `LifeTable`, whose `ax`, `qx`, `lx`, `dx`, `Lx`, `Tx` and `ex` have the shape of `mx`.

    Examples:
        With deaths at mid-year, q is m / (1 + m / 2).

        >>> life = jax.jit(kernels.table)(np.full(3, 0.5), kernels.intervals([100, 101, 102]))
        >>> np.array(life.qx).round(3).tolist(), np.array(life.lx).round(3).tolist()
        ([0.4, 0.4, 1.0], [1.0, 0.6, 0.36])
    """
    columns = _columns(mx, groups)
    mx, n = columns.mx, columns.groups.width
    survive, lived = pass_through(*columns)
    ex = _backwards(lived, survive, 1 / mx[-1])
    if groups.constant_force:
        hazard = jnp.maximum(n * mx, 1e-3)
        share = jnp.where(n * mx < 1e-3, 0.5 - n * mx / 12, 1 / hazard - 1 / jnp.expm1(hazard))
        ax = jnp.multiply(n, share)
    else:
        ax = jnp.minimum(separation(*columns), 1 / mx)
    qx = jnp.where(survive == 0, 1, jnp.minimum(mx * lived, 1)).at[-1].set(1)
    ax, lived = ax.at[-1].set(ex[-1]), lived.at[-1].set(ex[-1])
    survive = jnp.where(jnp.arange(len(mx)).reshape(n.shape) < start, 1, survive)
    _, lx = lax.scan(lambda alive, p: (alive * p, alive), jnp.ones_like(mx[0]), survive)
    return LifeTable(ax, qx, lx, lx * qx, lx * lived, lx * ex, ex)
