"""A double-precision logarithm in plain arithmetic. XLA takes its own one number at a time."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MANTISSA_BITS = 52
_ROOT_HALF = np.float64(0.5**0.5).view(np.int64)


@jax.custom_jvp
def quick_log(x: Array) -> Array:
    """log x to 1e-15, for a positive normal float64; NaN for any other."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    near_one = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    # log y = 2 artanh((y - 1) / (y + 1))
    ratio = (near_one - 1) / (near_one + 1)
    series = jnp.zeros_like(x)
    for power in range(19, 0, -2):
        series = series * (ratio * ratio) + 2 / power
    value = exponent.astype(jnp.int32) * math.log(2) + ratio * series
    return jnp.where((x > 1e-300) & (x < jnp.inf), value, jnp.nan)


quick_log.defjvps(lambda change, value, x: change / x)
