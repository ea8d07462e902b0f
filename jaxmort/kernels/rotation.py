"""Rotations of the age pattern of decline, and the k that meets a given life expectancy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.array_types import ArrayKind
from jaxmort.kernels.iteration import iterate
from jaxmort.kernels.survival import Intervals, expectancy

_FARTHEST = 80.0  # in log rates


def robust_rotation(
    b: ArrayKind, ages: np.ndarray, infant: ArrayKind | float, cap: float = np.inf
) -> ArrayKind:
    """B(x) by steps I to III of Li and Gerland (2011), with B(0) = `infant`.

    Flat at the mean b of ages 15-59 (at most `cap`) through age 60, then linear in age to the last
    b. Under 5 it is B(0), and linear by group from there to 15. Takes NumPy or JAX arrays.
    """
    xp = b.__array_namespace__()
    adult = xp.minimum(xp.mean(b[(ages >= 15) & (ages < 60)]), cap)
    # The shares of the last b and of B(0) in each B(x).
    old_share = np.clip((ages - 60) / (ages[-1] - 60), 0, 1)
    last_child, first_adult = (ages < 5).sum() - 1, (ages < 15).sum()
    infant_share = np.interp(np.arange(len(ages)), [last_child, first_adult], [1, 0])
    return adult + old_share * (b[-1] - adult) + infant_share * (infant - adult)


def ultimate_pattern(b: ArrayKind, ages: np.ndarray) -> ArrayKind:
    """The b that the gradual rotation ends at (Li, Lee and Gerland 2013). NumPy or JAX."""
    xp = b.__array_namespace__()
    first_old = (ages < 65).sum()
    shape = xp.where(ages < 65, 1.0, b / b[first_old])
    return shape / xp.sum(shape)


def gradual_weight(e0: ArrayKind) -> ArrayKind:
    """The weight on the ultimate b: 0 up to an e0 of 80, and 1 from 102. NumPy or JAX."""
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

    B moves from the first pattern to the second as `weight` goes from 0 to 1. `floor` holds the
    oldest rates up. Newton's method within a shrinking bracket; the root is differentiable.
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
