"""The drivers under every iterative kernel, and the status that they return."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

State = TypeVar("State")


class Status(IntEnum):
    """Why a kernel stopped."""

    OK = 0
    NOT_CONVERGED = 1
    UNBOUNDED = 2
    NO_ROOT = 3


def status_of(ok: Array, otherwise: Status | Array = Status.NOT_CONVERGED) -> Array:
    """OK where `ok`, and the given code elsewhere."""
    return jnp.where(ok, int(Status.OK), otherwise + 0).astype(jnp.int32)


def put_row(stack: Array, position: Array, row: Array) -> Array:
    """stack.at[position].set(row), without the bounds checks that slow a hot loop."""
    return lax.dynamic_update_index_in_dim(stack, row, position, 0, allow_negative_indices=False)


def iterate(
    step: Callable[[State], tuple[State, Array]], start: State, max_steps: int | Array
) -> tuple[State, Array, Array]:
    """Repeat `step`, which returns a state and whether to stop. Gives (state, stopped, steps)."""

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        return (*step(carry[0]), carry[2] + 1)

    first = (start, jnp.asarray(False), jnp.asarray(0))
    return lax.while_loop(lambda carry: ~carry[1] & (carry[2] < max_steps), advance, first)


class Minimum(NamedTuple):
    """Where a minimisation ended."""

    params: Any
    value: Array
    status: Array
    steps: Array


_LEAST_DAMPING, _MOST_DAMPING = 1e-11, 1e8


def damped_newton(
    objective: Callable[[Any], Array],
    linearise: Callable[[Any], Any],
    propose: Callable[[Any, Any, Array], tuple[Any, Array]],
    start: Any,
    *,
    damping: float,
    tolerance: float | Array,
    max_steps: int | Array,
) -> Minimum:
    """Levenberg-Marquardt on a Hessian that the caller builds and solves in its own structure.

    `propose(params, linearise(params), damping)` gives new parameters and the Newton decrement,
    which is NaN where the damped Hessian is not positive definite. A minimum needs a decrement
    under `tolerance` with next to no damping, so that a short, damped step cannot pass for one.
    """

    def step(state: tuple[Any, Array, Array, Array]) -> tuple[Any, Array]:
        params, value, weight, _ = state
        model = linearise(params)

        def attempt(trial: tuple[Any, Array, Array, Array]) -> tuple[Any, Array]:
            moved, decrement = propose(params, model, trial[2])
            new_value = objective(moved)
            good = (decrement >= 0) & (new_value <= value + tolerance)
            following = jnp.where(good, trial[2], trial[2] * 6)
            return (moved, new_value, following, decrement), good | (following > _MOST_DAMPING)

        (moved, new_value, weight, decrement), _, _ = iterate(
            attempt, (params, value, weight, value), 40
        )
        stuck = weight > _MOST_DAMPING
        settled = (decrement < tolerance) & (weight < 1e3 * _LEAST_DAMPING) & ~stuck
        # A step that gained what the quadratic model promised earns much less damping.
        trusted = (value - new_value > 0.4 * decrement) | (decrement < tolerance)
        weight = jnp.maximum(weight * jnp.where(trusted, 0.05, 0.7), _LEAST_DAMPING)
        moved = jax.tree.map(lambda old, new: jnp.where(stuck, old, new), params, moved)
        return (moved, jnp.where(stuck, value, new_value), weight, settled), settled | stuck

    value = objective(start)
    first = (start, value, jnp.full_like(value, damping), jnp.asarray(False))
    (params, value, _, settled), _, steps = iterate(step, first, max_steps)
    return Minimum(params, value, status_of(settled), steps)
