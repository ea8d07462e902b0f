"""Rotations of the age pattern of decline, and the k that meets a given life expectancy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.lives.survival import expectancy
from jaxmort.kernels.numerics.array_types import ArrayKind
from jaxmort.kernels.numerics.iteration import iterate
from jaxmort.life_table_rules import Intervals

_FARTHEST = 80.0  # in log rates


def robust_rotation(
    b: ArrayKind, ages: np.ndarray, infant: ArrayKind | float, cap: float = np.inf
) -> ArrayKind:
    """Reshape Lee-Carter's b for the long run, by steps I to III of Li and Gerland (2011).

    B(x) is flat at the mean b of ages 15-59 through age 60, then linear in age to the last b.
    Under 5 it is B(0), and linear by group from there to 15.

    Args:
        b: The pattern of decline by age group, in a NumPy or JAX array.
        ages: The groups' lower bounds, in a NumPy array. They run from 0 to past 60.
        infant: B(0).
        cap: The most that the flat part may be.

    Returns:
        B by age group. It is not scaled to sum to 1.

    Examples:
        >>> ages = np.array([0, 5, 10, 15, 40, 60, 70, 80])
        >>> b = np.array([0.3, 0.2, 0.15, 0.1, 0.06, 0.1, 0.07, 0.02])
        >>> kernels.robust_rotation(b, ages, infant=0.02).round(3).tolist()
        [0.02, 0.04, 0.06, 0.08, 0.08, 0.08, 0.05, 0.02]
    """
    xp = b.__array_namespace__()
    adult = xp.minimum(xp.mean(b[(ages >= 15) & (ages < 60)]), cap)
    # The shares of the last b and of B(0) in each B(x).
    old_share = np.clip((ages - 60) / (ages[-1] - 60), 0, 1)
    last_child, first_adult = (ages < 5).sum() - 1, (ages < 15).sum()
    infant_share = np.interp(np.arange(len(ages)), [last_child, first_adult], [1, 0])
    return adult + old_share * (b[-1] - adult) + infant_share * (infant - adult)


def ultimate_pattern(b: ArrayKind, ages: np.ndarray) -> ArrayKind:
    """The b that the gradual rotation ends at (Li, Lee and Gerland 2013).

    Args:
        b: The pattern of decline by age group, in a NumPy or JAX array.
        ages: The groups' lower bounds, in a NumPy array. They reach 65 at least.

    Returns:
        A pattern that is flat under 65, is proportional to b from there on, and sums to 1.

    Examples:
        >>> b, ages = np.array([0.5, 0.2, 0.225, 0.075]), np.array([0, 30, 65, 85])
        >>> kernels.ultimate_pattern(b, ages).round(3).tolist()
        [0.3, 0.3, 0.3, 0.1]
    """
    xp = b.__array_namespace__()
    first_old = (ages < 65).sum()
    shape = xp.where(ages < 65, 1.0, b / b[first_old])
    return shape / xp.sum(shape)


def gradual_weight(e0: ArrayKind) -> ArrayKind:
    """How far the gradual rotation has gone at a given life expectancy.

    Args:
        e0: Life expectancy at birth, in a NumPy or JAX array of any shape.

    Returns:
        The weight on the ultimate b: 0 up to an e0 of 80, and 1 from 102.

    Examples:
        Halfway, it is the root of 1/2.

        >>> kernels.gradual_weight(np.array([80.0, 91.0, 102.0])).round(3).tolist()
        [0.0, 0.707, 1.0]
    """
    xp = e0.__array_namespace__()
    progress = xp.clip((e0 - 80) / 22, 0.0, 1.0)
    return xp.sqrt((1 + xp.sin(np.pi * (progress - 0.5))) / 2)


class Solved(NamedTuple):
    """For each target: its k, its rates, and their life expectancy less the target."""

    k: Float[Array, " target"]
    rates: Float[Array, "age target"]
    error: Float[Array, " target"]


class _Bracket(NamedTuple):
    """For each target: the latest k, the bounds on the root, and the slope of e0 in k."""

    k: Float[Array, " target"]
    low: Float[Array, " target"]
    high: Float[Array, " target"]
    slope: Float[Array, " target"]


def solve_index(
    base: Float[Array, " age"],
    patterns: Float[Array, "2 age"],
    weight: Float[Array, " target"],
    target: Float[Array, " target"],
    floor: Float[Array, "old target"] | None,
    groups: Intervals,
) -> Solved:
    """The k at which base exp(B k) has each target life expectancy (Li and Gerland, eq. 8).

    It uses Newton's method within a shrinking bracket. The root is differentiable.

    Args:
        base: The death rates where k is 0, by age.
        patterns: Two patterns of decline, as (2, age).
        weight: For each target, how far B has moved from the first pattern (0) to the second (1).
        target: The life expectancies to meet, at the first age.
        floor: The least rates of the oldest groups, as (group, target), or None.
        groups: The age groups, from `intervals`.

    Returns:
        `k` by target, the `rates` as (age, target), and as `error` their life expectancy less the
            target. There is no status: check that the error is near 0.

    Examples:
        A rate of 0.02 at all ages gives 50 years, so 100 years take k = log(1/2).

        >>> base, patterns, groups = np.full(2, 0.02), np.ones((2, 2)), kernels.intervals([0, 1])
        >>> solve = jax.jit(kernels.solve_index)
        >>> round(solve(base, patterns, np.zeros(1), np.array([100.0]), None, groups).k.item(), 3)
        -0.693
    """
    pattern = patterns[0][:, None] + (patterns[1] - patterns[0])[:, None] * weight

    def rates(k: Array) -> Array:
        mx = base[:, None] * jnp.exp(pattern * k)
        if floor is None:
            return mx
        younger_ages = len(mx) - len(floor)
        return jnp.maximum(mx, jnp.pad(floor, ((younger_ages, 0), (0, 0))))

    def gap(k: Array) -> Array:
        return expectancy(rates(k), groups)[0] - target

    # The change in k that moves no log rate by more than 1.
    unit = lax.stop_gradient(1 / jnp.maximum(jnp.abs(pattern).max(axis=0), 1e-300))

    def step(bracket: _Bracket) -> tuple[_Bracket, Array]:
        k = bracket.k
        error, slope = lax.stop_gradient(jax.jvp(gap, (k,), (jnp.ones_like(k),)))
        # Life expectancy falls as k rises.
        low = jnp.where(error > 0, k, bracket.low)
        high = jnp.where(error > 0, bracket.high, k)
        newton = k + jnp.clip(-error / slope, -3 * unit, 3 * unit)
        moved = jnp.where((newton > low) & (newton < high), newton, (low + high) / 2)
        # An error of NaN settles too. A target of 0 is padding.
        settled = ~(jnp.abs(error) > 1e-9) | (high - low < 1e-13 * unit) | (target == 0)
        return _Bracket(jnp.where(settled, k, moved), low, high, slope), settled.all()

    zero = jnp.zeros_like(target)
    start = _Bracket(
        k=zero, low=zero - _FARTHEST * unit, high=zero + _FARTHEST * unit, slope=zero - 1
    )
    root = iterate(step, start, 100).state
    error = gap(root.k)
    # Zero in value, this last step carries the implicit derivative of the root.
    k = root.k - (error - lax.stop_gradient(error)) / jnp.where(root.slope == 0, 1, root.slope)
    return Solved(k, rates(k), error)
