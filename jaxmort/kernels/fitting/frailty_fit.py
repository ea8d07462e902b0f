"""The maximum-likelihood fit of SAINT's trend.

Newton steps use derivatives written out in the moments of K, which cost a fraction of autodiff.
The covariance (eq. 23) comes from the autodiff Hessian, once, at the optimum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmort.kernels.fitting.bilinear import Grid
from jaxmort.kernels.fitting.frailty import (
    BASE_YEAR,
    GAUSS_NODES,
    Lexis,
    cell_mean,
    individual_force,
    quadratic,
    running_total,
    surface_parts,
)
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.numerics.implicit import at_minimum
from jaxmort.kernels.numerics.iteration import Minimum, damped_newton
from jaxmort.kernels.numerics.lexis import skew
from jaxmort.kernels.numerics.linalg import solve_positive


def half_deviance(
    params: Array,
    deaths: Grid,
    exposure: Grid,
    first_year: Array,
    knots: Array | None,
    first_age: int,
) -> Array:
    """Minus the log-likelihood, up to a constant. `params` is theta with sigma^2 for sigma."""
    window = Lexis(first_age, *deaths.shape).corners()
    surface = surface_parts(params, params[0], first_year, window, knots)
    fitted = exposure * cell_mean(surface.individual * surface.mean_frailty + surface.background)
    ratio = jnp.where(deaths > 0, fitted / jnp.where(deaths > 0, deaths, 1), 1)
    return jnp.sum((fitted - deaths - deaths * jnp.log(ratio)) @ jnp.ones(deaths.shape[1]))


class Derivatives(NamedTuple):
    """The gradient and Hessian of `half_deviance`, and a positive scale for each parameter."""

    gradient: Float[Array, " parameter"]
    hessian: Float[Array, "parameter parameter"]
    scale: Float[Array, " parameter"]


def derivatives(
    params: Array,
    deaths: Grid,
    exposure: Grid,
    first_year: Array,
    knots: Array | None,
    first_age: int,
) -> Derivatives:
    """The derivatives of `half_deviance`, written out.

    A cohort's senescent force S depends on sigma^2 and on the three coefficients of log K. With
    M_p = int y^p K dy / (1 + sigma^2 int K dy), d log S is -M_0 and x^p - sigma^2 M_p.
    """
    window, variance = Lexis(first_age, *deaths.shape).corners(), params[0]
    born, ages = window.born(first_year), np.arange(window.last_age + 1.0)
    polynomial = quadratic(params, born, knots)
    yearly = sum(
        individual_force(polynomial, ages + node)[:, None]
        * ((ages + node)[:, None] ** np.arange(5))[..., None]
        for node in GAUSS_NODES
    )
    integrals = running_total(jnp.asarray(yearly) / 2)[first_age:]
    frailty = 1 / (1 + variance * integrals[:, 0])
    moments = [integrals[:, power] * frailty for power in range(5)]
    x = ages[first_age:, None]
    senescent = individual_force(polynomial, ages[first_age:]) * frailty
    slopes: list[Numbers] = [
        -moments[0],
        *(x**power - variance * moments[power] for power in range(3)),
    ]
    # How sigma^2 and each cohort's coefficients move with the parameters: (4, parameter, cohort).
    unit = jnp.eye(len(params))
    chain = jax.vmap(lambda row: quadratic(row, born, knots), out_axes=1)(unit)
    chain = jnp.concatenate([jnp.broadcast_to(unit[0][:, None], chain[:1].shape), chain])

    time = first_year - BASE_YEAR + jnp.arange(window.years)
    background = jnp.exp(params[6] + params[7] * time)
    in_background = unit[6][:, None] + unit[7][:, None] * time
    rate = cell_mean(window.by_year(senescent) + background)
    by_cohort = senescent * sum(chain[i][:, None] * slopes[i] for i in range(4))
    by_year = jax.lax.optimization_barrier(window.by_year(by_cohort))
    jacobian = cell_mean(by_year + (in_background * background)[:, None]).reshape(len(params), -1)
    pull = exposure - deaths / rate
    outer = (jacobian * (deaths / rate**2).ravel()) @ jacobian.T

    at_corner = cell_mean(jnp.pad(pull, 1))
    weight = skew(at_corner[::-1])[::-1] * senescent

    def curvature(i: int, j: int) -> Array:
        if i == 0:
            return moments[0] ** 2 if j == 0 else -moments[j - 1] * frailty
        return variance * (variance * moments[i - 1] * moments[j - 1] - moments[i + j - 2])

    pairs = [(i, j) for i in range(4) for j in range(i, 4)]
    cells = jnp.stack(
        [weight * (slopes[i] * slopes[j] + curvature(i, j)) for i, j in pairs], axis=1
    )
    sums = (jnp.ones(len(cells)) @ cells.reshape(len(cells), -1)).reshape(len(pairs), -1)
    local = sums[
        np.array([[pairs.index((min(i, j), max(i, j))) for j in range(4)] for i in range(4)])
    ]
    inner = jnp.einsum("ipc,ijc,jqc->pq", chain, local, chain)
    inner += (in_background * background * at_corner.sum(0)) @ in_background.T
    return Derivatives(jacobian @ pull.ravel(), outer + inner, jnp.diag(outer))


def fit_trend(
    deaths: Grid,
    exposure: Grid,
    first_year: Array,
    start: Float[Array, " parameter"],
    knots: Array | None = None,
    *,
    first_age: int,
    rising_background: bool = True,
) -> Minimum[Array]:
    """Fit SAINT's trend by Poisson likelihood, from one start to a local optimum.

    Sigma stays at 0 or above. Theta can be differentiated in the deaths and exposures; a parameter
    at its bound then stays there.

    Args:
        deaths: The deaths, as (age, year), for consecutive single ages and years.
        exposure: The years lived, as (age, year).
        first_year: The year of the first column.
        start: A first guess at theta, which is laid out as in `trend_rates`.
        knots: The birth years between which the log cohort effect is linear, if there is one.
        first_age: The age of the first row. It is static under `jit`.
        rising_background: Whether gamma2 may be above 0. It is static too.

    Returns:
        Theta as `params`, half the deviance as `value`, the `status`, and the number of `steps`.

    Examples:
        From the deaths that a trend expects, the fit finds that trend's sigma and g1.

        >>> theta = np.array([0.4, 0.1, 0, 0.001, -9, -0.02, -8, -0.05])
        >>> rates = jax.jit(kernels.trend_rates, static_argnames="window")
        >>> exposure = np.full((80, 10), 1e6)
        >>> deaths = exposure * rates(theta, 2000, window=kernels.Lexis(20, 80, 10))
        >>> fit_trend = jax.jit(kernels.fit_trend, static_argnames="first_age")
        >>> fit = fit_trend(deaths, exposure, 2000, 1.05 * theta, first_age=20)
        >>> np.array(fit.params)[:2].round(3).tolist()
        [0.4, 0.1]
    """
    given = deaths, exposure, first_year * 1.0, knots
    deaths, exposure, first_year, knots, start = jax.lax.stop_gradient((*given, start))
    # The side of 0 that each parameter must stay on, or 0 if it is free. The first is sigma^2.
    side = np.zeros(len(start))
    side[0], side[7] = 1, 0 if rising_background else -1

    def within_bounds(params: Array) -> Array:
        return jnp.where(side * params < 0, 0, params)

    def objective(params: Array) -> Array:
        return half_deviance(params, deaths, exposure, first_year, knots, first_age)

    def linearise(params: Array) -> Derivatives:
        return derivatives(params, deaths, exposure, first_year, knots, first_age)

    def propose(params: Array, model: Derivatives, damping: Array) -> tuple[Array, Array]:
        gradient, hessian, scale = model
        # A parameter stays at its bound while the gradient pushes it outwards.
        inside = side * params > 0
        moving = ((side == 0) | inside | (side * gradient < 0)).astype(params.dtype)
        # The floor keeps a vanishing background from making the system singular.
        floor = jnp.zeros_like(params).at[6:].set(1e-6).at[7].set(1e-3)
        added = damping * scale + floor + 1 - moving
        step = moving * solve_positive(
            hessian * moving * moving[:, None] + jnp.diag(added), -gradient
        )
        # Stop at the bound rather than cut the step there, which would spoil its direction.
        crossing = inside & (side * (params + step) < 0)
        shares = jnp.where(crossing, -params / jnp.where(crossing, step, 1), 1)
        moved = within_bounds(params + step * shares.min())
        return jnp.where(crossing & (shares == shares.min()), 0, moved), -gradient @ step

    minimum = damped_newton(
        objective,
        linearise,
        propose,
        within_bounds(jnp.asarray(start).at[0].power(2)),
        damping=1e-4,
        tolerance=1e-6 + 1e-13 * deaths.sum(),
        max_steps=300,
    )

    def loss(theta: Array, moving: Array, held: Array, *data: Array) -> Array:
        deaths, exposure, first_year, knots = data
        params = jnp.where(moving > 0, theta, held).at[0].power(2)
        return half_deviance(params, deaths, exposure, first_year, knots, first_age)

    theta = minimum.params.at[0].power(0.5)
    moving = 1.0 * ((side == 0) | (theta != 0))
    return minimum._replace(params=at_minimum(loss, None, theta, moving, theta, *given))


def trend_information(
    deaths: Grid,
    exposure: Grid,
    first_year: Array,
    theta: Float[Array, " parameter"],
    knots: Array | None = None,
    *,
    first_age: int,
) -> Float[Array, "parameter parameter"]:
    """How much the data say about SAINT's trend: minus the Hessian of the log-likelihood.

    It comes from autodiff. At the optimum, its inverse is the covariance of theta (eq. 23).

    Args:
        deaths: The deaths, as (age, year), for consecutive single ages and years.
        exposure: The years lived, as (age, year).
        first_year: The year of the first column.
        theta: The parameters, as `fit_trend` gives them.
        knots: The birth years between which the log cohort effect is linear, if there is one.
        first_age: The age of the first row. It is static under `jit`.

    Returns:
        The information, as (parameter, parameter).

    Examples:
        Without frailty or background, that on the log level kappa1 is the expected deaths.

        >>> theta = np.array([0, 0, 0, 0, np.log(0.01), 0, -50, 0])
        >>> deaths, exposure = np.array([[100.0]]), np.array([[10_000.0]])
        >>> information = jax.jit(kernels.trend_information, static_argnames="first_age")
        >>> round(information(deaths, exposure, 2000, theta, first_age=60).item(4, 4), 3)
        100.0
    """

    def objective(theta: Array) -> Array:
        params = theta.at[0].set(theta[0] ** 2)
        return half_deviance(params, deaths, exposure, first_year, knots, first_age)

    return jax.hessian(objective)(jnp.asarray(theta))
