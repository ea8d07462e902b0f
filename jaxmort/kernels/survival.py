"""Life tables. Age is the first axis of `mx`; any further axes hold separate schedules."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.array_types import Numbers

RULES = ("un", "coale-demeny", "constant")
Schedules = Float[Array, "age ..."]

# a(x) as up to three lines in m(0), for females and males: two breaks, intercepts, slopes.
_ANDREEV_KINGKADE = (
    (0.01724, 0.06891, 0.14903, 0.04667, 0.31411, -2.05527, 3.88089, 0),
    (0.0230, 0.08307, 0.14929, 0.02832, 0.29915, -1.99545, 3.26021, 0),
)
_COALE_DEMENY_INFANT = (
    (0.107, 0.107, 0.053, 0, 0.350, 2.800, 0, 0),
    (0.107, 0.107, 0.045, 0, 0.330, 2.684, 0, 0),
)
_COALE_DEMENY_CHILD = (
    (0.107, 0.107, 1.522, 0, 1.361, -1.518, 0, 0),
    (0.107, 0.107, 1.651, 0, 1.352, -2.816, 0, 0),
)
_USUAL_AGEING = 0.095


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Intervals:
    """Age groups under a life-table rule; build them with `intervals`. The last group is open."""

    width: Numbers  # In years.
    lines: Numbers  # (group, 8): a(x) as lines in a rate, laid out as in the tables above.
    greville: Numbers  # Whether a(x) comes from Greville's formula instead.
    least: Numbers  # The lower bound on Greville's a(x).
    below: Numbers  # The positions of the two groups whose rates a(x) depends on.
    above: Numbers
    constant_force: bool = field(metadata={"static": True})
    grouped: bool = field(metadata={"static": True})


def intervals(ages: Sequence[int] | np.ndarray, sex: str = "total", rule: str = "un") -> Intervals:
    """The groups with these lower bounds. Runs on the host: call it outside `jit`."""
    lower = np.asarray(ages)
    width = np.append(np.diff(lower), 1).astype(float)
    male = {"female": 0.0, "male": 1.0, "total": 0.5}[sex]
    lines = np.zeros((len(lower), 8))
    lines[:, 4] = np.where((width == 5) & (rule == "coale-demeny"), 2.6, width / 2)
    lines[(lower == 0) & (width > 1), 4] = 1.0
    infant = _ANDREEV_KINGKADE if rule == "un" else _COALE_DEMENY_INFANT
    lines[(lower == 0) & (width == 1)] = np.dot([1 - male, male], infant)
    child = (lower == 1) & (width == 4)
    lines[child] = np.dot([1 - male, male], _COALE_DEMENY_CHILD)
    greville = (rule == "un") & (lower >= 15) & (width > 1)
    # Greville's slope comes from the neighbours, of which the open group cannot be one.
    position = np.arange(len(lower))
    centre = np.minimum(position, len(lower) - 3)
    sloped = greville & (centre > 0)
    below = np.where(sloped, centre - 1, np.where(child, 0, position))
    above = np.where(sloped, centre + 1, below)
    least = np.where(lower >= 45, 0.97 * width / 5, 0.0)
    return Intervals(
        width, lines, greville, least, below, above, rule == "constant", bool((width > 1).any())
    )


def separation(groups: Intervals, mx: Array, below: Array, above: Array) -> Array:
    """a(x), the years lived in a group by those who die in it. `groups` broadcasts with `mx`."""
    lines = [groups.lines[..., column] for column in range(8)]
    driver = below if groups.grouped else mx
    ax = jnp.where(driver < lines[1], lines[3] + lines[6] * driver, lines[4])
    ax = jnp.where(driver < lines[0], lines[2] + lines[5] * driver, ax)
    if not groups.grouped:
        return ax
    n, usable = groups.width, (below > 0) & (above > 0) & (groups.above != groups.below)
    ratio = jnp.where(usable, above, 1) / jnp.where(usable, below, 1)
    slope = jnp.where(usable, jnp.log(ratio) / (2 * n), _USUAL_AGEING)
    greville = jnp.clip(n / 2 - n * n / 12 * (mx - slope), groups.least, n)
    return jnp.where(groups.greville, greville, ax)


def pass_through(groups: Intervals, mx: Array, below: Array, above: Array) -> tuple[Array, Array]:
    """For one who enters a closed group: the chance to leave it alive, and the years lived in it.

    Past the rate at which q would exceed 1, all die and live 1/m years, so that d/L is still m.
    """
    n = groups.width
    if groups.constant_force:
        hazard = n * mx
        survive, small = jnp.exp(-hazard), hazard < 1e-4
        series = n * (1 - hazard / 2 + hazard * hazard / 6)
        return survive, jnp.where(small, series, (1 - survive) / jnp.where(small, 1, mx))
    ax = separation(groups, mx, below, above)
    share = 1 / jnp.maximum(1 + (n - ax) * mx, n * mx)
    return jnp.maximum(1 - ax * mx, 0) * share, jnp.multiply(n, share)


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


def chance_to_survive(mx: Schedules, groups: Intervals) -> Schedules:
    """For one who enters each group, were it closed."""
    survive, _ = pass_through(*_columns(mx, groups))
    return survive


def expectancy(mx: Schedules, groups: Intervals) -> Schedules:
    """Remaining life expectancy at the start of every group."""
    survive, lived = pass_through(*_columns(mx, groups))
    return _backwards(lived, survive, 1 / jnp.asarray(mx)[-1])


def annuity(mx: Schedules, groups: Intervals, interest: float | Array) -> Schedules:
    """The value at the start of every group of 1 a year for life, paid in advance."""
    columns = _columns(mx, groups)
    survive, _ = pass_through(*columns)
    discount = 1 / (1 + jnp.asarray(interest))
    gain, factor = jnp.ones_like(survive), discount * survive
    if groups.grouped:
        n = columns.groups.width
        gain, factor = annuity_through(jnp.maximum(survive, 1e-300), n, discount, 0 * n, n)
    return _backwards(gain, factor, 1 / (1 - discount * jnp.exp(-columns.mx[-1])))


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
    """The life table, with l(x) at 1 up to position `start`. The open group closes with 1/m."""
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
