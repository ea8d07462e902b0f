"""The drivers under every iterative kernel, and the status that they return."""

from collections.abc import Callable
from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

State = TypeVar("State")
Params = TypeVar("Params")
Model = TypeVar("Model")


class Status(IntEnum):
    """Why a kernel stopped."""

    OK = 0
    NOT_CONVERGED = 1
    UNBOUNDED = 2
    NO_ROOT = 3


def status_of(ok: Array, otherwise: Status | Array = Status.NOT_CONVERGED) -> Array:
    """OK where `ok`, and the given code elsewhere."""
    # Adding 0 turns a Status into a plain integer, and leaves an array as it is.
    return jnp.where(ok, int(Status.OK), otherwise + 0).astype(jnp.int32)


def put_row(stack: Array, position: Array, row: Array) -> Array:
    """stack.at[position].set(row), without the bounds checks that slow a hot loop."""
    return lax.dynamic_update_index_in_dim(stack, row, position, 0, allow_negative_indices=False)


class Iteration(NamedTuple, Generic[State]):
    """Where a loop stands. `stopped` stays false if it runs out of steps."""

    state: State
    stopped: Array
    steps: Array


def iterate(
    step: Callable[[State], tuple[State, Array]], start: State, max_steps: int | Array
) -> Iteration[State]:
    """Repeat `step`, which returns a state and whether to stop, at most `max_steps` times."""

    def goes_on(loop: Iteration[State]) -> Array:
        return ~loop.stopped & (loop.steps < max_steps)

    def advance(loop: Iteration[State]) -> Iteration[State]:
        state, stopped = step(loop.state)
        return Iteration(state, stopped, loop.steps + 1)

    first = Iteration(start, stopped=jnp.asarray(False), steps=jnp.asarray(0))
    return lax.while_loop(goes_on, advance, first)


class Minimum(NamedTuple, Generic[Params]):
    """Where a minimisation ended."""

    params: Params
    value: Array
    status: Array
    steps: Array


class _Descent(NamedTuple, Generic[Params]):
    """The point that the last Newton step reached, and the damping for the next one."""

    params: Params
    value: Array
    damping: Array
    settled: Array


class _Trial(NamedTuple, Generic[Params]):
    """A proposed point. If it was no good, `damping` is already raised for the next attempt."""

    params: Params
    value: Array
    damping: Array
    decrement: Array


_LEAST_DAMPING, _MOST_DAMPING = 1e-11, 1e8
_MOST_ATTEMPTS = 40


def damped_newton(
    objective: Callable[[Params], Array],
    linearise: Callable[[Params], Model],
    propose: Callable[[Params, Model, Array], tuple[Params, Array]],
    start: Params,
    *,
    damping: float,
    tolerance: float | Array,
    max_steps: int | Array,
) -> Minimum[Params]:
    """Levenberg-Marquardt on a Hessian that the caller builds and solves in its own structure.

    `propose(params, linearise(params), damping)` gives new parameters and the Newton decrement,
    which is NaN where the damped Hessian is not positive definite. A minimum needs a decrement
    under `tolerance` with next to no damping, so that a short, damped step cannot pass for one.
    """

    def step(current: _Descent[Params]) -> tuple[_Descent[Params], Array]:
        model = linearise(current.params)

        def attempt(last: _Trial[Params]) -> tuple[_Trial[Params], Array]:
            params, decrement = propose(current.params, model, last.damping)
            value = objective(params)
            good = (decrement >= 0) & (value <= current.value + tolerance)
            damping = jnp.where(good, last.damping, last.damping * 6)
            return _Trial(params, value, damping, decrement), good | (damping > _MOST_DAMPING)

        # The first attempt reads only the damping. The other fields give the loop its shapes.
        untried = _Trial(current.params, current.value, current.damping, decrement=current.value)
        trial = iterate(attempt, untried, _MOST_ATTEMPTS).state
        stuck = trial.damping > _MOST_DAMPING
        settled = (trial.decrement < tolerance) & (trial.damping < 1e3 * _LEAST_DAMPING) & ~stuck
        # A step that gained what the quadratic model promised earns much less damping.
        gain = current.value - trial.value
        trusted = (gain > 0.4 * trial.decrement) | (trial.decrement < tolerance)
        damping = jnp.maximum(trial.damping * jnp.where(trusted, 0.05, 0.7), _LEAST_DAMPING)
        params = jax.tree.map(
            lambda old, new: jnp.where(stuck, old, new), current.params, trial.params
        )
        value = jnp.where(stuck, current.value, trial.value)
        return _Descent(params, value, damping, settled), settled | stuck

    value = objective(start)
    first = _Descent(start, value, jnp.full_like(value, damping), settled=jnp.asarray(False))
    final, _, steps = iterate(step, first, max_steps)
    return Minimum(final.params, final.value, status_of(final.settled), steps)
