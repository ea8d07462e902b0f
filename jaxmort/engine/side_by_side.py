"""Run a kernel on many small problems that lie along the last axis of its arrays."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import TypeVar

import jax
import numpy as np

from jaxmort.data.rounding import next_power_of_two
from jaxmort.engine.compiler import call
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.kernels.numerics.array_types import PyTree

Output = TypeVar("Output")
_MOST_ON_A_DEVICE = 2**14


def side_by_side(
    kernel: Callable[..., Output],
    columns: tuple[PyTree, ...],
    shared: tuple[PyTree, ...],
    executor: Executor | None = None,
    width: int = 32,
    **static: Hashable,
) -> Output:
    """kernel(*columns, *shared), in calls of `width` problems each, with its outputs joined."""
    count = jax.tree.leaves(columns)[0].shape[-1]
    if SETTINGS.get().whole_batch:
        width = min(max(next_power_of_two(count), width), _MOST_ON_A_DEVICE)
    blocks = list(enumerate(take(columns, slice(at, at + width)) for at in range(0, count, width)))
    run = partial(_run_block, kernel, shared, static, width)
    outputs = run_tasks(run, blocks, executor, "Fitting")
    return take(joined(outputs), slice(count))


def _run_block(
    kernel: Callable[..., Output],
    shared: tuple[PyTree, ...],
    static: dict[str, Hashable],
    width: int,
    block: tuple[int, tuple[PyTree, ...]],
) -> Output:
    slot, columns = block
    count = jax.tree.leaves(columns)[0].shape[-1]
    if count < width:  # The last problem is repeated to fill the call.
        columns = take(columns, np.minimum(np.arange(width), count - 1))
    columns = jax.tree.map(np.ascontiguousarray, columns)
    return call(kernel, *columns, *shared, slot=slot, **static)


def take(problems: Output, which: np.ndarray | slice) -> Output:
    """Some of the problems."""
    return jax.tree.map(lambda array: array[..., which], problems)


def joined(batches: Iterable[Output]) -> Output:
    """Several batches of problems as one."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1), *batches)


def by_kind(
    kinds: Sequence[Hashable],
    batches: Sequence[PyTree],
    run: Callable[[int, PyTree], Output],
) -> list[Output]:
    """Join the batches of each kind, run them, and part the outputs again.

    `run` takes the position of the first batch of its kind, and the joined batches.
    """
    alike: dict[Hashable, list[int]] = {}
    for position, kind in enumerate(kinds):
        alike.setdefault(kind, []).append(position)
    outputs: dict[int, Output] = {}
    for positions in alike.values():
        output, start = run(positions[0], joined(batches[position] for position in positions)), 0
        for position in positions:
            stop = start + jax.tree.leaves(batches[position])[0].shape[-1]
            outputs[position], start = take(output, slice(start, stop)), stop
    return [outputs[position] for position in range(len(kinds))]
