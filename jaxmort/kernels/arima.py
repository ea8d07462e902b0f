"""ARIMA(p, d, q) with a constant, by exact Gaussian likelihood through a Kalman filter.

The state is (y, its differences, the ARMA part, the constant). Missing values are skipped.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxmort.kernels.iteration import status_of
from jaxmort.kernels.solvers import least_squares


class Arima(NamedTuple):
    """The fitted state space, and the state after the last observed value.

    Given the constant, that state has this `mean` and `covariance`; `constant_error` is how it
    moves with one standard error of the constant.
    """

    ar: Array
    ma: Array
    transition: Array
    noise: Array
    mean: Array
    covariance: Array
    constant_error: Array
    status: Array


def _product(left: Array, right: Array) -> Array:
    # Fused loops beat calls to a matrix product at this size.
    return sum((left[:, j, None] * right[j] for j in range(len(right))), jnp.zeros(()))


def _stable(free: Array) -> Array:
    """Coefficients of a stationary autoregression, from unconstrained partial correlations."""
    coefficients = free[:0]
    for partial in 0.9999 * jnp.tanh(free):
        coefficients = jnp.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients


def _state_space(ar: Array, ma: Array, d: int) -> tuple[Array, Array, Array]:
    levels, r = max(d, 1), max(len(ar), len(ma) + 1)
    inner = jnp.eye(r, k=1).at[: len(ar), 0].set(ar)
    shock = jnp.zeros(r).at[0].set(1).at[1 : len(ma) + 1].set(ma)
    carry = jnp.triu(jnp.ones((levels, levels))) * (d > 0)
    transition = jnp.block(
        [
            [carry, jnp.tile(inner[0], (levels, 1)), jnp.ones((levels, 1))],
            [jnp.zeros((r, levels)), inner, jnp.zeros((r, 1))],
            [jnp.zeros((1, levels + r)), jnp.ones((1, 1))],
        ]
    )

    def double(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        power, total = pair
        return _product(power, power), total + _product(_product(power, total), power.T)

    stationary = lax.fori_loop(0, 18, double, (inner, jnp.outer(shock, shock)))[1]
    # The levels start diffuse, and the first d values then carry no likelihood.
    covariance = jnp.diag(jnp.where(jnp.arange(len(transition)) < d, 1e8, 0.0))
    covariance = covariance.at[levels:-1, levels:-1].set(stationary)
    return transition, jnp.concatenate([jnp.ones(levels), shock, jnp.zeros(1)]), covariance


def fit_arima(
    values: Float[Array, " time"],
    observed: Bool[Array, " time"],
    *,
    order: tuple[int, int, int],
    constant: bool = True,
) -> Arima:
    """Fit a series that starts with an observed value. The constant is a drift when d is 1."""
    p, d, q = order
    seen = jnp.cumsum(observed)
    counted, running = observed & (seen > d), observed | (seen < seen[-1])
    count = counted.sum()
    level = values[0] * (d > 0)
    changes = jnp.where(observed[1:] & observed[:-1], jnp.diff(values), 0)
    unit = jnp.maximum(jnp.sqrt(changes @ changes / count), 1e-12)

    def run(free: Array, y: Array) -> tuple[Array, tuple[Array, ...]]:
        ar, ma = _stable(free[:p]), -_stable(free[p:])
        transition, noise, covariance = _state_space(ar, ma, d)

        def step(carry: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple, tuple]:
            # The two columns of the mean are the response to the data and to a unit constant.
            mean = _product(transition, carry[0])
            spread = _product(_product(transition, carry[1]), transition.T) + jnp.outer(
                noise, noise
            )
            error, variance = jnp.array([now[0], 0]) - mean[0], spread[0, 0]
            gain = now[1] * spread[0] / variance
            new = mean + gain[:, None] * error, spread - gain[:, None] * spread[0]
            kept = tuple(jnp.where(now[2], x, old) for x, old in zip(new, carry, strict=True))
            return kept, (error, variance)

        first = jnp.zeros((len(noise), 2)).at[-1, 1].set(1)
        (mean, spread), (errors, variances) = lax.scan(
            step, (first, covariance), (y, observed, running)
        )
        scaled = jnp.where(counted[:, None], errors, 0) / jnp.sqrt(variances)[:, None]
        precision = scaled[:, 1] @ scaled[:, 1]
        estimate = -(scaled[:, 0] @ scaled[:, 1]) / precision * constant
        errors = scaled[:, 0] + estimate * scaled[:, 1]
        # With this factor, least squares maximises the likelihood with the variance profiled out.
        factor = jnp.exp(jnp.where(counted, jnp.log(variances), 0).sum() / (2 * count))
        rest = ar, ma, transition, noise, mean, spread, estimate, precision, errors
        return errors * factor / jnp.sqrt(count), rest

    y = jnp.where(observed, (values - level) / unit, 0)
    free, slope = jnp.full(p + q, 0.05).at[p:].set(-0.1), jnp.zeros(())
    if p + q:
        free, slope = least_squares(lambda x, y: run(x, y)[0], free, y)
    ar, ma, transition, noise, mean, spread, estimate, precision, errors = run(free, y)[1]
    sd = unit * jnp.sqrt(errors @ errors / (count - p - q - constant))
    centre = (unit * (mean[:, 0] + estimate * mean[:, 1])).at[0].add(level)
    shift = constant * sd * mean[:, 1] / jnp.sqrt(precision)
    ok = (slope < 1e-3) & jnp.isfinite(sd)
    return Arima(ar, ma, transition, sd * noise, centre, sd**2 * spread, shift, status_of(ok))
