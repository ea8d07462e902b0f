"""The penalised age-period-cohort-improvement model (Richards, Currie, Kleinow and Ritchie 2019).

log m(x, t) = a(x) + b(x) (t - mean year) + k(t) + g(t - x)

Newton's method minimises the deviance plus penalties on the differences of a, b, k and g. Every
step keeps k clear of straight lines in the year, and g clear of quadratics in the year of birth.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmort.kernels.fitting.bilinear import Grid
from jaxmort.kernels.fitting.cohort_models import Likelihood
from jaxmort.kernels.numerics.iteration import damped_newton
from jaxmort.kernels.numerics.lexis import skew, unskew
from jaxmort.kernels.numerics.linalg import solve_positive, solve_small

_ORDERS = (3, 3, 2, 3)
_MOST_STEPS = 100


class Apci(NamedTuple):
    """Ages run from the oldest down, so that a cell's cohort is the sum of its two positions."""

    a: Float[Array, " age"]
    b: Float[Array, " age"]
    k: Float[Array, " year"]
    g: Float[Array, " cohort"]


class ApciFit(NamedTuple):
    """`objective` is the deviance plus the penalties."""

    params: Apci
    objective: Array
    effective_parameters: Array
    status: Array


def _polynomials(is_real: Array, count: int) -> Array:
    """The first `count` orthonormal polynomials over the real positions, which come first."""
    x = (jnp.arange(len(is_real)) - (is_real.sum() - 1) / 2) * is_real
    rows = jnp.stack([is_real, x, (x**2 - x @ x / is_real.sum()) * is_real][:count])
    return rows / jnp.linalg.norm(rows, axis=1, keepdims=True)


def fit_apci(
    deaths: Grid,
    exposure: Grid,
    is_age: Float[Array, " age"],
    is_year: Float[Array, " year"],
    penalties: Float[Array, " 4"],
) -> ApciFit:
    """The oldest age comes first. `is_age` and `is_year` are 0 in the padding, which comes last."""
    n_ages, n_years = deaths.shape
    is_cohort = 1.0 * (jnp.arange(n_ages + n_years - 1) < is_age.sum() + is_year.sum() - 1)
    is_real = Apci(is_age, is_age, is_year, is_cohort)
    time = (jnp.arange(n_years) - (is_year.sum() - 1) / 2) * is_year
    likelihood, ends = Likelihood(deaths, exposure, "log"), np.cumsum([n_ages, n_ages, n_years])
    # Each block's differences, of which only those among real positions have weight.
    operators = [
        np.diff(np.eye(len(real)), n, axis=0) for real, n in zip(is_real, _ORDERS, strict=True)
    ]
    weights = [size * real[n:] for size, real, n in zip(penalties, is_real, _ORDERS, strict=True)]
    penalty = jax.scipy.linalg.block_diag(
        *(rows.T * weight @ rows for rows, weight in zip(operators, weights, strict=True))
    )
    constraints = jax.scipy.linalg.block_diag(
        jnp.zeros((0, 2 * n_ages)), _polynomials(is_year, 2), _polynomials(is_cohort, 3)
    )
    # The last two terms change no step that keeps to the constraints, and make the system regular.
    fixed = (
        penalty
        + jnp.diag(1 - jnp.concatenate(is_real))
        + deaths.mean() * constraints.T @ constraints
    )

    def predictor(params: Apci) -> Grid:
        a, b, k, g = params
        return a[:, None] + b[:, None] * time + k + unskew(jnp.tile(g, (n_ages, 1)))

    def differences(params: Apci) -> list[Array]:
        return [jnp.diff(values, n) for values, n in zip(params, _ORDERS, strict=True)]

    def objective(params: Apci) -> Array:
        roughness = sum(w @ d**2 for w, d in zip(weights, differences(params), strict=True))
        return likelihood.half_deviance(predictor(params)) + roughness / 2

    def linearise(params: Apci) -> tuple[Array, Array]:
        weight, residual = likelihood.weights(predictor(params))
        timed, by_cohort = weight * time, skew(weight)
        with_a = [jnp.diag(weight.sum(1)), jnp.diag(timed.sum(1)), weight, by_cohort]
        with_b = [with_a[1], jnp.diag(timed @ time), timed, skew(timed)]
        with_k = [weight.T, timed.T, jnp.diag(weight.sum(0)), skew(weight.T)]
        with_g = [by_cohort.T, with_b[3].T, with_k[3].T, jnp.diag(by_cohort.sum(0))]
        scores = [residual.sum(1), residual @ time, residual.sum(0), skew(residual).sum(0)]
        pulls = [
            (w * d) @ rows
            for w, d, rows in zip(weights, differences(params), operators, strict=True)
        ]
        return jnp.block([with_a, with_b, with_k, with_g]), jnp.concatenate(
            scores
        ) - jnp.concatenate(pulls)

    def constrained_solution(hessian: Array, right: Array) -> Array:
        solved = solve_positive(hessian, jnp.column_stack([right, constraints.T]))
        free, response = jnp.split(solved, [right.shape[1]], axis=1)
        multipliers = solve_small((constraints @ response)[..., None], constraints @ free)
        return free - response @ multipliers

    def propose(params: Apci, system: tuple[Array, Array], damping: Array) -> tuple[Apci, Array]:
        information, score = system
        hessian = information * (1 + damping * jnp.eye(len(score))) + fixed
        step = constrained_solution(hessian, score[:, None])[:, 0]
        return Apci(*jnp.split(jnp.concatenate(params) + step, ends)), step @ score

    level = jnp.log((deaths.sum(1) + 0.5) / (exposure.sum(1) + 1)) * is_age
    start = Apci(level, 0 * is_age, 0 * is_year, 0 * is_cohort)
    found = damped_newton(
        objective,
        linearise,
        propose,
        start,
        damping=1e-10,
        tolerance=likelihood.tolerance,
        max_steps=_MOST_STEPS,
    )
    information, _ = linearise(found.params)
    spent = jnp.trace(constrained_solution(information + fixed, information))
    return ApciFit(found.params, 2 * found.value, spent, found.status)
