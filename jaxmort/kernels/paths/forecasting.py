"""Forecast indexes and rates as pure functions, so that `jax.grad` can run through a forecast.

These are the library's estimators for years that all count in full.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.numerics.linalg import solve_small

Indexes = Float[Array, "index year"]


class Dynamics(NamedTuple):
    """k(t) = constant + sum_l A_l k(t - l) + e(t), with Var e = covariance.

    `coefficients` holds A_1, A_2... side by side.
    """

    constant: Float[Array, " index"]
    coefficients: Float[Array, "index lagged"]
    covariance: Float[Array, "index index"]


def random_walk(k: Indexes) -> Dynamics:
    """Estimate a random walk whose drift is the mean change, as Lee-Carter's forecast has it.

    Args:
        k: The indexes, as (index, year), for at least three years.

    Returns:
        `Dynamics`, with the drift as `constant` and the shocks' `covariance`.

    Examples:
        Changes of -1 and -3 have the mean -2 and the variance 2.

        >>> walk = kernels.random_walk(np.array([[0.0, -1.0, -4.0]]))
        >>> walk.constant.tolist(), walk.covariance.tolist()
        ([-2.0], [[2.0]])
    """
    changes = jnp.diff(jnp.asarray(k), axis=1)
    drift = changes.mean(axis=1)
    shocks = changes - drift[:, None]
    return Dynamics(drift, jnp.eye(len(k)), shocks @ shocks.T / (changes.shape[1] - 1))


def autoregression(
    k: Indexes, *, lags: int = 1, mean: bool = False, centre: bool = True
) -> Dynamics:
    """Estimate a vector autoregression by Yule and Walker's equations, as SAINT's spread has it.

    Args:
        k: The indexes, as (index, year).
        lags: How many earlier years each year depends on.
        mean: Whether the indexes revert to their mean. Otherwise they revert to 0.
        centre: Whether to estimate about the mean even if they revert to 0.

    Returns:
        `Dynamics`.

    Examples:
        With one index and one lag, the coefficient is the autocorrelation, here 4 / 10.

        >>> spread = np.array([[2.0, 1.0, 0.0, -1.0, -2.0]])
        >>> round(jax.jit(kernels.autoregression)(spread).coefficients.item(), 3)
        0.4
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
    """Carry indexes on past their last year, along the path that some shocks give.

    Args:
        dynamics: From `random_walk` or `autoregression`.
        k: The past indexes, as (index, year).
        normals: Standard normals that drive the shocks, as (index, step). Zeros give the central
            forecast. For many paths, use `jax.vmap` over them.

    Returns:
        The indexes, as (index, step). The first step is the year after the last of `k`.

    Examples:
        >>> k = np.array([[0.0, -1.0, -4.0]])
        >>> jax.jit(kernels.index_paths)(kernels.random_walk(k), k, np.zeros((1, 3))).tolist()
        [[-6.0, -8.0, -10.0]]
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
    """Turn indexes into log death rates: the level, plus each loading times its index.

    Args:
        level: By age, as Lee-Carter's a, or as (age, year).
        loadings: How strongly each age follows each index, as (index, age).
        k: The indexes, as (index, year).

    Returns:
        The log rates, as (age, year).

    Examples:
        >>> a, b, k = np.array([-5.0, -3.0]), np.array([[0.75, 0.25]]), np.array([[0.0, -2.0]])
        >>> kernels.log_rates(a, b, k).tolist()
        [[-5.0, -6.5], [-3.0, -3.5]]
    """
    level = jnp.asarray(level)
    return (level if level.ndim == 2 else level[:, None]) + jnp.asarray(loadings).T @ k
