"""Fit any hazard function by Poisson likelihood, to many curves side by side.

The method is Levenberg and Marquardt's on the Fisher information, within bounds. Each parameter is
moved on its own scale, or on that of its log if it is `logged`. Arrays end in the axis of curves.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxmort.kernels.graduation.curves import Curves
from jaxmort.kernels.graduation.penalised import log_ratio, poisson_deviance
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.numerics.iteration import iterate
from jaxmort.kernels.numerics.linalg import inverse_side_by_side
from jaxmort.kernels.numerics.logarithm import quick_log

Hazard = Callable[..., Array]
Parameters = Float[Array, "parameter curve"]
LogRate = Callable[[Parameters | list[Array]], Curves]
# The name of each parameter, and whether it is moved as a log.
Scales = tuple[tuple[str, bool], ...]
_STEPS_IN_A_CALL = 8
_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e9


class Progress(NamedTuple):
    """Where a fit stands. `promise` is the fall in deviance that one more full step would give."""

    position: Numbers
    damping: Numbers
    deviance: Numbers
    promise: Numbers
    settled: Numbers


def _log_rate_function(hazard: Hazard, scales: Scales, x: Array) -> LogRate:
    def log_rate(position: Parameters | list[Array]) -> Curves:
        values = {
            name: jnp.exp(row) if is_logged else row
            for (name, is_logged), row in zip(scales, position, strict=True)
        }
        rate = hazard(x[:, None], **values)
        return quick_log(jnp.broadcast_to(rate, (len(x), len(position[0]))).astype(x.dtype))

    return log_rate


def _with_slopes(function: LogRate, position: Parameters) -> tuple[Array, Array]:
    """The value, and its derivative in each parameter. A curve depends on its own ones alone.

    Taking one parameter at a time spares the terms that lack it.
    """

    def of_one(number: int) -> Array:
        def moved(row: Array) -> Array:
            return function([*position[:number], row, *position[number + 1 :]])

        return jax.jvp(moved, (position[number],), (jnp.ones_like(position[0]),))[1]

    return function(position), jnp.stack([of_one(number) for number in range(len(position))])


class _Linear(NamedTuple):
    deviance: Array
    score: Parameters
    information: Float[Array, "parameter parameter curve"]


def improve(
    progress: Progress,
    deaths: Curves,
    exposure: Curves,
    x: Array,
    bounds: Float[Array, "2 parameter 1"],
    *,
    hazard: Hazard,
    scales: Scales,
) -> Progress:
    """A few steps. The caller goes on with the curves that need more, so that none waits."""
    log_rate_at, log_observed = _log_rate_function(hazard, scales, x), log_ratio(deaths, exposure)
    lowest, highest = bounds
    identity = jnp.eye(len(scales))[:, :, None]

    def linearise(position: Parameters) -> _Linear:
        log_rate, slopes = _with_slopes(log_rate_at, position)
        mean = exposure * jnp.exp(log_rate)
        deviance = poisson_deviance(deaths, log_observed, log_rate, mean)
        by_age = slopes.swapaxes(0, 1)
        information = (by_age[:, :, None] * (by_age * mean[:, None])[:, None]).sum(axis=0)
        return _Linear(deviance, (slopes * (deaths - mean)).sum(axis=1), information)

    def advance(
        state: tuple[Progress, _Linear, Parameters],
    ) -> tuple[tuple[Progress, _Linear, Parameters], Array]:
        last, linear, proposal = state
        tried = linearise(proposal)
        helps = (tried.deviance <= linear.deviance) & jnp.isfinite(tried.information).all((0, 1))
        helps &= ~last.settled | jnp.isinf(linear.deviance)
        gain = linear.deviance - tried.deviance
        factor = jnp.where(
            gain > 0.5 * last.promise, 0.2, jnp.where(gain > 0.2 * last.promise, 1, 2)
        )
        factor = jnp.where(jnp.isinf(linear.deviance) & helps, 1, jnp.where(helps, factor, 5))
        damping = jnp.maximum(last.damping * factor, _LEAST_DAMPING)
        position = jnp.where(helps, proposal, last.position)
        linear = jax.tree.map(lambda new, old: jnp.where(helps, new, old), tried, linear)
        # A parameter that presses against its bound stays there.
        is_free = jnp.where(linear.score > 0, position < highest, position > lowest)
        system = linear.information * (is_free[:, None] & is_free) * (1 + damping * identity)
        step = (inverse_side_by_side(system) * linear.score).sum(axis=1)
        promise = (step * linear.score).sum(axis=0)
        tolerance = 1e-6 + 1e-9 * linear.deviance
        is_least = promise * jnp.maximum(1, 1e3 * damping) < tolerance
        settled = last.settled | is_least | (damping > _MOST_DAMPING)
        current = Progress(position, damping, linear.deviance, promise, settled)
        return (current, linear, jnp.clip(position + step, lowest, highest)), settled.all()

    position = jnp.asarray(progress.position)
    unknown = _Linear(
        jnp.full_like(progress.damping, jnp.inf), 0 * position, 0 * identity * position
    )
    return iterate(advance, (progress, unknown, position), _STEPS_IN_A_CALL + 1).state[0]


class Estimate(NamedTuple):
    """The covariance is on the scale of `position`, and 0 for a parameter on a bound."""

    covariance: Float[Array, "parameter parameter curve"]
    log_rate: Curves
    se: Curves


def estimate_at(
    position: Parameters,
    deaths: Curves,
    exposure: Curves,
    x: Array,
    bounds: Float[Array, "2 parameter 1"],
    table_x: Array,
    *,
    hazard: Hazard,
    scales: Scales,
) -> Estimate:
    """The inverse of the Hessian, by automatic differentiation, and the curve at `table_x`."""
    log_rate_at = _log_rate_function(hazard, scales, x)

    def loss(position: list[Array]) -> Array:
        log_rate = log_rate_at(position)
        return (exposure * jnp.exp(log_rate) - deaths * log_rate).sum()

    _, hessian = _with_slopes(lambda rows: jnp.stack(jax.grad(loss)(list(rows))), position)
    is_free = (position > bounds[0]) & (position < bounds[1])
    covariance = inverse_side_by_side(hessian * (is_free[:, None] & is_free))
    log_rate, slopes = _with_slopes(_log_rate_function(hazard, scales, table_x), position)
    variance = jnp.zeros_like(log_rate)
    for one, other in product(range(len(position)), repeat=2):
        variance += slopes[one] * covariance[one, other] * slopes[other]
    return Estimate(covariance, log_rate, jnp.sqrt(jnp.maximum(variance, 0)))
