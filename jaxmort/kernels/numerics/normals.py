"""Standard normal draws, and Poisson ones, that are a pure function of (stream, draw, path).

A path is therefore the same whatever the block size, the worker or the rest of the batch. The
generator is SplitMix64 (Steele, Lea and Flood 2014), which fuses into a single vector loop and
is several times faster on a CPU than `jax.random` in JAX 0.10.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, UInt64

from jaxmort.kernels.numerics.array_types import Numbers

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LARGE_MEAN, _SMALL_TERMS = 12.0, 36
_SINE = [(-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(6)]


def split_mix(seed: UInt64[Numbers, "..."], position: Array) -> UInt64[Array, "..."]:
    """Output number `position`, from 0, of the generator with this seed."""
    z = seed + (position.astype(jnp.uint64) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def normals(seeds: UInt64[Numbers, "*draw"], paths: Array) -> Float[Array, "*draw path"]:
    """One float32 normal for each seed and path, by Box and Muller; they reach 6.6 sd."""
    bits = split_mix(seeds[..., None], paths)
    high = (bits >> np.uint64(33)).astype(jnp.int32).astype(jnp.float32)
    turn = bits.astype(jnp.int32).astype(jnp.float32) * np.float32(2.0**-32)
    radius = jnp.sqrt(np.float32(-2) * jnp.log((high + np.float32(0.5)) * np.float32(2.0**-31)))
    # sin(pi turn) on half a turn, as a polynomial: XLA does not vectorise its own sine.
    sine = jnp.zeros_like(turn)
    for coefficient in reversed(_SINE):
        sine = sine * (turn * turn) + np.float32(coefficient)
    return lax.optimization_barrier(radius * sine * turn)


def poisson_at(mean: Array, normal: Array) -> Array:
    """The Poisson count that has the same probability below it as this standard normal.

    Small means are inverted term by term, and others by Giles's (2016) expansion. The distribution
    function is then within 0.0001 of Poisson's.
    """
    w, large = normal.astype(mean.dtype), jnp.maximum(mean, _LARGE_MEAN)
    root, square = jnp.sqrt(large), w * w
    skew = 1 / 3 + square / 6 - w * (1 / 36 + square / 72) / root
    expanded = large + root * w + skew + (square * (7 / 810 + square / 270) - 8 / 405) / large

    small = jnp.minimum(mean, _LARGE_MEAN).astype(jnp.float32)
    # Single precision could not tell the last few millionths from the sum of all the terms.
    left = jnp.minimum(0.5 + 0.5 * lax.erf(normal * np.float32(0.5**0.5)), np.float32(1 - 4e-6))
    term, count = jnp.exp(-small), jnp.zeros_like(small)
    for number in range(1, _SMALL_TERMS):
        left -= term
        count += left > 0
        term *= small * np.float32(1 / number)
    return jnp.where(mean < _LARGE_MEAN, count, jnp.maximum(jnp.floor(expanded), 0))
