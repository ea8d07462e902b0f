"""Forecast indexes and rates as pure functions, so that `jax.grad` can run through a forecast.

These are the library's estimators for years that all count in full.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.linalg import solve_small

Indexes = Float[Array, "index year"]


class Dynamics(NamedTuple):
    """k(t) = constant + sum_l A_l k(t - l) + e(t), with Var e = covariance.

    `coefficients` holds A_1, A_2... side by side.
    """

    constant: Float[Array, " index"]
    coefficients: Float[Array, "index lagged"]
    covariance: Float[Array, "index index"]


def random_walk(k: Indexes) -> Dynamics:
    """A random walk whose drift is the mean change."""
    changes = jnp.diff(jnp.asarray(k), axis=1)
    drift = changes.mean(axis=1)
    shocks = changes - drift[:, None]
    return Dynamics(drift, jnp.eye(len(k)), shocks @ shocks.T / (changes.shape[1] - 1))


def autoregression(
    k: Indexes, *, lags: int = 1, mean: bool = False, centre: bool = True
) -> Dynamics:
    """A VAR by Yule and Walker's equations, as SAINT's spread has it.

    It reverts to its `mean`, or else to 0. With `centre`, it is estimated about the mean anyway.
    """
    k = jnp.asarray(k)
    average = k.mean(axis=1)
    y, n_years = k - average[:, None] * (mean or centre), k.shape[1]
    at_lag = [y[:, lag:] @ y[:, : n_years - lag].T / n_years for lag in range(lags + 1)]
    toeplitz = jnp.block(
        [[at_lag[j - i] if j >= i else at_lag[i - j].T for j in range(lags)] for i in range(lags)]
    )
    ahead = jnp.concatenate(at_lag[1:], axis=1)
    coefficients = solve_small(toeplitz[..., None], ahead.T).T
    covariance = at_lag[0] - coefficients @ ahead.T
    constant = (average - coefficients @ jnp.tile(average, lags)) * mean
    return Dynamics(constant, coefficients, (covariance + covariance.T) / 2)


def index_paths(
    dynamics: Dynamics, k: Indexes, normals: Float[Array, "index step"]
) -> Float[Array, "index step"]:
    """The indexes after the last year of `k`, driven by these standard normals.

    Zeros give the central forecast. For many paths, use `jax.vmap` over the normals.
    """
    constant, coefficients, covariance = dynamics
    size, width = coefficients.shape
    latest_first = jnp.asarray(k)[:, ::-1][:, : width // size].T.ravel()

    def advance(state: Array, shock: Array) -> tuple[Array, Array]:
        value = constant + coefficients @ state + shock
        return jnp.concatenate([value, state[: width - size]]), value

    _, path = lax.scan(advance, latest_first, (_root(jnp.asarray(covariance)) @ normals).T)
    return path.T


def _root(covariance: Array) -> Array:
    """Cholesky's factor, written out, since a batched call to LAPACK can deadlock."""
    columns = []
    for position in range(len(covariance)):
        variance = covariance[position, position]
        column = covariance[position] / jnp.sqrt(jnp.where(variance > 0, variance, jnp.inf))
        covariance = covariance - jnp.outer(column, column)
        columns.append(column)
    return jnp.stack(columns, axis=1)


def log_rates(
    level: Float[Array, "age ..."], loadings: Float[Array, "index age"], k: Indexes
) -> Float[Array, "age year"]:
    """level + loadings' k. The level is by age, as Lee-Carter's a, or by age and year."""
    level = jnp.asarray(level)
    return (level if level.ndim == 2 else level[:, None]) + jnp.asarray(loadings).T @ k
