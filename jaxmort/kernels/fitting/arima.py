"""ARIMA(p, d, q) with a constant, by exact Gaussian likelihood through a Kalman filter.

The state is (y, its differences, the ARMA part, the constant). A value of weight 0 is skipped, and
one of weight w is blurred by (1 - w) / w times the variance of a shock.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.numerics.iteration import status_of
from jaxmort.kernels.numerics.solvers import least_squares


class Arima(NamedTuple):
    """The fitted state space, and the state after the last observed value.

    Given the constant, that state has this `mean` and `covariance`; `constant_error` is how it
    moves with one standard error of the constant. `shocks` are the past ones, or NaN.
    """

    ar: Array
    ma: Array
    transition: Array
    noise: Array
    mean: Array
    covariance: Array
    constant_error: Array
    shocks: Array
    status: Array


class _StateSpace(NamedTuple):
    """state(t) = transition state(t - 1) + noise e(t), with e of unit variance."""

    transition: Array
    noise: Array
    start_covariance: Array


class _PowerSum(NamedTuple):
    """The sum of A^i Q A'^i over the first n powers i, and A^n."""

    power: Array
    total: Array


class _Belief(NamedTuple):
    """What the filter knows of the state.

    The two columns of the mean are the response to the data and to a unit constant.
    """

    mean: Float[Array, "state 2"]
    covariance: Float[Array, "state state"]


class _Observation(NamedTuple):
    """The series at one time. `running` is false after the last observed value."""

    value: Array
    observed: Array
    blur: Array
    running: Array


class _Filtered(NamedTuple):
    """One pass of the filter, with the constant estimated by generalised least squares."""

    ar: Array
    ma: Array
    space: _StateSpace
    belief: _Belief  # After the last observed value.
    constant: Array
    precision: Array  # Of the constant.
    errors: Array  # One step ahead, standardised.
    residuals: Array  # The errors, scaled so that their least squares maximise the likelihood.


def _product(left: Array, right: Array) -> Array:
    # Fused loops beat calls to a matrix product at this size.
    return sum((left[:, j, None] * right[j] for j in range(len(right))), jnp.zeros(()))


def _stable(free: Array) -> Array:
    """Coefficients of a stationary autoregression, from unconstrained partial correlations."""
    coefficients = free[:0]
    for partial in 0.9999 * jnp.tanh(free):
        coefficients = jnp.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients


def _stationary_covariance(transition: Array, shock: Array) -> Array:
    """The sum of A^i shock shock' A'^i over 2^18 powers of the transition A, by doubling."""

    def double(_: Array, so_far: _PowerSum) -> _PowerSum:
        power, total = so_far
        return _PowerSum(_product(power, power), total + _product(_product(power, total), power.T))

    return lax.fori_loop(0, 18, double, _PowerSum(transition, jnp.outer(shock, shock))).total


def _state_space(ar: Array, ma: Array, d: int) -> _StateSpace:
    levels = max(d, 1)  # The entries for y and its differences.
    arma_size = max(len(ar), len(ma) + 1)
    arma = jnp.eye(arma_size, k=1).at[: len(ar), 0].set(ar)
    shock = jnp.zeros(arma_size).at[0].set(1).at[1 : len(ma) + 1].set(ma)
    # Each level adds up the differences below it. With d = 0, y carries nothing over.
    carried_over = jnp.triu(jnp.ones((levels, levels))) * (d > 0)
    transition = jnp.block(
        [
            [carried_over, jnp.tile(arma[0], (levels, 1)), jnp.ones((levels, 1))],
            [jnp.zeros((arma_size, levels)), arma, jnp.zeros((arma_size, 1))],
            [jnp.zeros((1, levels + arma_size)), jnp.ones((1, 1))],
        ]
    )
    stationary = _stationary_covariance(arma, shock)
    # The levels start diffuse, and the first d values then carry no likelihood.
    covariance = jnp.diag(jnp.where(jnp.arange(len(transition)) < d, 1e8, 0.0))
    covariance = covariance.at[levels:-1, levels:-1].set(stationary)
    noise = jnp.concatenate([jnp.ones(levels), shock, jnp.zeros(1)])
    return _StateSpace(transition, noise, covariance)


def _kalman_filter(space: _StateSpace, series: _Observation) -> tuple[_Belief, Array, Array]:
    """The final belief, and at each time the one-step errors (two columns) and their variance."""
    transition, noise = space.transition, space.noise

    def step(before: _Belief, now: _Observation) -> tuple[_Belief, tuple[Array, Array]]:
        mean = _product(transition, before.mean)
        covariance = _product(_product(transition, before.covariance), transition.T)
        covariance += jnp.outer(noise, noise)
        # y is the first entry of the state.
        error = jnp.array([now.value, 0]) - mean[0]
        variance = covariance[0, 0] + now.blur
        gain = now.observed * covariance[0] / variance  # 0 where the value is missing.
        mean += gain[:, None] * error
        covariance -= gain[:, None] * covariance[0]
        after = _Belief(
            jnp.where(now.running, mean, before.mean),
            jnp.where(now.running, covariance, before.covariance),
        )
        return after, (error, variance)

    unit_constant = jnp.zeros((len(noise), 2)).at[-1, 1].set(1)
    start = _Belief(unit_constant, space.start_covariance)
    belief, by_time = lax.scan(step, start, series)
    errors, variances = by_time
    return belief, errors, variances


def fit_arima(
    values: Float[Array, " time"],
    weight: Float[Array, " time"],
    *,
    order: tuple[int, int, int],
    constant: bool = True,
) -> Arima:
    """Fit a series that starts with an observed value. The constant is a drift when d is 1."""
    p, d, q = order
    observed = weight > 0
    seen, blur = jnp.cumsum(observed), 1 / jnp.where(observed, weight, 1) - 1
    counted = jnp.clip(jnp.cumsum(weight) - d, 0, weight)  # Each value's part in the likelihood.
    running = observed | (seen < seen[-1])
    count = counted.sum()
    # The filter works in units of a typical change, and from the first value if d is above 0.
    level = values[0] * (d > 0)
    changes = jnp.where(observed[1:] & observed[:-1], jnp.diff(values), 0)
    unit = jnp.maximum(jnp.sqrt(changes @ changes / count), 1e-12)

    def run_filter(free: Array, y: Array) -> _Filtered:
        ar, ma = _stable(free[:p]), -_stable(free[p:])
        space = _state_space(ar, ma, d)
        belief, errors, variances = _kalman_filter(space, _Observation(y, observed, blur, running))
        # Regress the errors of the data (column 0) on those of a unit constant (column 1).
        scaled = jnp.where(counted[:, None] > 0, errors, 0) / jnp.sqrt(variances)[:, None]
        precision = scaled[:, 1] @ scaled[:, 1]
        estimate = -(scaled[:, 0] @ scaled[:, 1]) / precision * constant  # 0 without a constant.
        errors = scaled[:, 0] + estimate * scaled[:, 1]
        # With this factor, least squares maximises the likelihood with the variance profiled out.
        factor = jnp.exp(counted @ jnp.log(variances) / (2 * count))
        residuals = errors * factor / jnp.sqrt(count)
        return _Filtered(ar, ma, space, belief, estimate, precision, errors, residuals)

    def residuals(free: Array, y: Array) -> Array:
        return run_filter(free, y).residuals

    y = jnp.where(observed, (values - level) / unit, 0)
    free = jnp.full(p + q, 0.05).at[p:].set(-0.1)
    gradient_norm = jnp.zeros(())
    if p + q > 0:
        free, gradient_norm = least_squares(residuals, free, y)
    fit = run_filter(free, y)

    constants = 1 if constant else 0
    sd = unit * jnp.sqrt(fit.errors @ fit.errors / jnp.maximum(count - p - q - constants, 1))
    responses = fit.belief.mean
    mean = (unit * (responses[:, 0] + fit.constant * responses[:, 1])).at[0].add(level)
    constant_error = constant * sd * responses[:, 1] / jnp.sqrt(fit.precision)
    converged = (gradient_norm < 1e-3) & jnp.isfinite(sd)
    return Arima(
        ar=fit.ar,
        ma=fit.ma,
        transition=fit.space.transition,
        noise=sd * fit.space.noise,
        mean=mean,
        covariance=sd**2 * fit.belief.covariance,
        constant_error=constant_error,
        shocks=jnp.where(counted > 0, unit * fit.errors, jnp.nan),
        status=status_of(converged),
    )
