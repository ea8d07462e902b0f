"""The laws of mortality, as central death rates. z is the age less the first one fitted."""

import jax.numpy as jnp
from jax import Array

from jaxmort.kernels.numerics.logarithm import quick_log


def gompertz(z: Array, a: Array, b: Array) -> Array:
    """Gompertz (1825)."""
    return a * jnp.exp(b * z)


def makeham(z: Array, a: Array, b: Array, c: Array) -> Array:
    """Makeham (1860)."""
    return a * jnp.exp(b * z) + c


def gamma_gompertz(z: Array, a: Array, b: Array, s: Array) -> Array:
    """Vaupel, Manton and Stallard (1979). s is the variance of frailty at the first age."""
    growth = jnp.exp(b * z)
    return a * growth / (1 + s * a / b * (growth - 1))


def beard(z: Array, a: Array, b: Array, k: Array) -> Array:
    """Beard (1959). The rate levels off at 1 / k."""
    rising = a * jnp.exp(b * z)
    return rising / (1 + k * rising)


def kannisto(z: Array, a: Array, b: Array) -> Array:
    """Thatcher, Kannisto and Vaupel (1998). The rate levels off at 1."""
    rising = a * jnp.exp(b * z)
    return rising / (1 + rising)


def siler(z: Array, a1: Array, b1: Array, c: Array, a2: Array, b2: Array) -> Array:
    """Siler (1979): childhood, a background, and old age."""
    return a1 * jnp.exp(-b1 * z) + c + a2 * jnp.exp(b2 * z)


def heligman_pollard(x: Array, **parameters: Array) -> Array:
    """Heligman and Pollard (1980), at whole age x. The three terms sum to the odds of dying."""
    a, b, c, d, e, f, g, h = (parameters[name] for name in "ABCDEFGH")
    childhood = jnp.exp(jnp.log(a) * jnp.exp(c * quick_log(x + b)))
    from_peak = jnp.log(jnp.maximum(x, 1e-9)) - jnp.log(f)
    hump = jnp.where(x > 0, d * jnp.exp(-e * from_peak**2), 0)
    return quick_log(1 + childhood + hump + g * jnp.exp(x * jnp.log(h)))
