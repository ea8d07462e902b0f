"""Bracketed roots and small least-squares problems by jaxopt, differentiable in their arguments.

Importing jaxopt takes half a second, so modules on the common path import this one late.
"""

import warnings
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxmort.kernels.numerics.array_types import PyTree
from jaxmort.kernels.numerics.linalg import solve_small

# Only this one notice is filtered. `catch_warnings` would not be safe here, in a worker's thread.
warnings.filterwarnings("ignore", "JAXopt is no longer maintained")
import jaxopt  # noqa: E402


def bracketed_root(
    function: Callable[..., Array], lower: Array, upper: Array, *args: Array
) -> tuple[Array, Array]:
    """The root of function(x, *args) between two bounds, and whether the sign changes there."""

    def on_unit(share: Array, bounds: tuple[Array, Array], args: tuple[Array, ...]) -> Array:
        low, high = bounds
        return function(low + share * (high - low), *args)

    solver = jaxopt.Bisection(on_unit, 0.0, 1.0, maxiter=48, tol=0.0, check_bracket=False)
    share = solver.run(jnp.full_like(lower, 0.5), (lower, upper), args).params
    at_lower = function(lower, *args)
    root = jnp.where(at_lower == 0, lower, lower + share * (upper - lower))
    return root, at_lower * function(upper, *args) <= 0


def least_squares(
    residuals: Callable[..., Array], start: Array, *args: Array
) -> tuple[Array, Array]:
    """The minimiser of the sum of squares of residuals(x, *args), and the gradient's norm there."""

    def solve(product: Callable[[Array], Array], right: Array, ridge: Array, **_: PyTree) -> Array:
        unit = jnp.eye(len(right))
        return solve_small(jnp.stack([product(row) for row in unit]) + ridge * unit, right)

    solver = jaxopt.LevenbergMarquardt(
        residuals, maxiter=200, tol=1e-8, damping_parameter=1e-2, solver=solve, materialize_jac=True
    )
    result = solver.run(start, *args)
    return result.params, result.state.error
