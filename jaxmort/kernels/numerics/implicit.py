"""Derivatives of an estimate in its data, by the implicit function theorem.

At a minimum the gradient g(params, data) is 0, and it stays 0 as the data move. So the estimate
moves by -H^-1 dg, where H is the Hessian. The loop that found the minimum is never differentiated.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxmort.kernels.numerics.array_types import PyTree
from jaxmort.kernels.numerics.linalg import solve_positive

Params = TypeVar("Params")
Function = Callable[..., Array]


def at_minimum(
    loss: Function, constraints: Function | None, params: Params, *data: PyTree
) -> Params:
    """`params`, which minimise loss(params, *data), now with their derivatives in the data.

    They must have been found from data under `stop_gradient`. Where the loss is flat along some
    directions, `constraints(params, *data)` are what the estimate holds fixed. A parameter that
    the loss does not depend on has no derivative.
    """
    estimate: Params = _estimate(loss, constraints, params, data)
    return estimate


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _estimate(loss: Function, constraints: Function | None, params: PyTree, data: PyTree) -> PyTree:
    return params


@_estimate.defjvp
def _estimate_jvp(
    loss: Function, constraints: Function | None, primals: PyTree, tangents: PyTree
) -> tuple[PyTree, PyTree]:
    (found, data), (_, data_tangent) = primals, tangents
    params = _estimate(loss, constraints, found, data)
    flat, unflatten = ravel_pytree(params)

    def gradient(flat: Array, data: PyTree) -> Array:
        return jax.grad(lambda point: loss(unflatten(point), *data))(flat)

    hessian = jax.jacfwd(gradient)(flat, data)
    is_informed = jnp.diag(hessian) > 0
    # The parameters' scales differ by many powers of ten, so each is measured in its own.
    scale = is_informed / jnp.sqrt(jnp.where(is_informed, jnp.diag(hessian), 1))
    system = hessian * scale * scale[:, None] + jnp.diag(1.0 - is_informed)
    if constraints is not None:
        rows = jax.jacfwd(lambda point: constraints(unflatten(point), *data))(flat) * scale
        rows /= jnp.sqrt((rows * rows).sum(1, keepdims=True) + 1e-300)
        system += rows.T @ rows
    inverse = solve_positive(system, jnp.eye(len(flat))) * scale * scale[:, None]
    _, pull = jax.jvp(partial(gradient, flat), (data,), (data_tangent,))
    return params, unflatten(-inverse @ pull)
