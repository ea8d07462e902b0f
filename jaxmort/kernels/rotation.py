"""Rotations of the age pattern of decline, and the k that meets a given life expectancy."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.iteration import iterate
from jaxmort.kernels.survival import Intervals, expectancy

_FARTHEST = 80.0  # in log rates


def robust_rotation(b: Any, ages: np.ndarray, infant: Any, cap: float = np.inf) -> Any:
    """B(x) by steps I to III of Li and Gerland (2011), with B(0) = `infant`.

    Flat at the mean b of ages 15-59 (at most `cap`) through age 60, then linear in age to the last
    b. Under 5 it is B(0), and linear by group from there to 15. Takes NumPy or JAX arrays.
    """
    xp = b.__array_namespace__()
    adult = xp.minimum(xp.mean(b[(ages >= 15) & (ages < 60)]), cap)
    old = np.clip((ages - 60) / (ages[-1] - 60), 0, 1)
    young = np.interp(np.arange(len(ages)), [(ages < 5).sum() - 1, (ages < 15).sum()], [1, 0])
    return adult + old * (b[-1] - adult) + young * (infant - adult)


def ultimate_pattern(b: Any, ages: np.ndarray) -> Any:
    """The b that the gradual rotation ends at (Li, Lee and Gerland 2013). NumPy or JAX."""
    xp = b.__array_namespace__()
    shape = xp.where(ages < 65, 1.0, b / b[(ages < 65).sum()])
    return shape / xp.sum(shape)


def gradual_weight(e0: Any) -> Any:
    """The weight on the ultimate b: 0 up to an e0 of 80, and 1 from 102. NumPy or JAX."""
    xp = e0.__array_namespace__()
    return xp.sqrt((1 + xp.sin(np.pi * (xp.clip((e0 - 80) / 22, 0.0, 1.0) - 0.5))) / 2)


class Solved(NamedTuple):
    """For each target: its k, its rates, and their life expectancy less the target."""

    k: Float[Array, " target"]
    rates: Float[Array, "age target"]
    error: Float[Array, " target"]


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
        return (
            mx
            if floor is None
            else jnp.maximum(mx, jnp.pad(floor, ((len(mx) - len(floor), 0), (0, 0))))
        )

    def gap(k: Array) -> Array:
        return expectancy(rates(k), groups)[0] - target

    unit = lax.stop_gradient(1 / jnp.maximum(jnp.abs(pattern).max(axis=0), 1e-300))

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        k, low, high = state[:3]
        error, slope = lax.stop_gradient(jax.jvp(gap, (k,), (jnp.ones_like(k),)))
        low, high = jnp.where(error > 0, k, low), jnp.where(error > 0, high, k)
        newton = k + jnp.clip(-error / slope, -3 * unit, 3 * unit)
        moved = jnp.where((newton > low) & (newton < high), newton, (low + high) / 2)
        # A target of 0 is padding.
        settled = ~(jnp.abs(error) > 1e-9) | (high - low < 1e-13 * unit) | (target == 0)
        return (jnp.where(settled, k, moved), low, high, slope), settled.all()

    zero = jnp.zeros_like(target)
    start: tuple[Array, ...] = (zero, zero - _FARTHEST * unit, zero + _FARTHEST * unit, zero - 1)
    (k, _, _, slope), _, _ = iterate(step, start, 100)
    error = gap(k)
    # Zero in value, this last step carries the implicit derivative of the root.
    k = k - (error - lax.stop_gradient(error)) / jnp.where(slope == 0, 1, slope)
    return Solved(k, rates(k), error)
