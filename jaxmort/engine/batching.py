"""Run a kernel over many series of different sizes, in few compilations."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import PyTreeDef
from numpy.typing import ArrayLike

from jaxmort.data.rounding import next_power_of_two, round_up
from jaxmort.engine.compiler import Static, call
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor, chunks, cores, even_share, in_worker, run_tasks
from jaxmort.kernels.numerics.array_types import PyTree
from jaxmort.kernels.numerics.iteration import put_row

Output = TypeVar("Output")
Shape: TypeAlias = tuple[int, ...]
# The arguments of a kernel for one series.
Arguments: TypeAlias = tuple[PyTree, ...]
# The axes of one argument: a letter for each, or such a string for each array in the argument.
# None leaves the whole argument as it is.
Axes: TypeAlias = str | tuple[str | None, ...] | None

_WHOLE_BATCH_BYTES = 2**28
_FLOAT_BYTES = 8
_ALIGNMENT_BYTES = 64
_AGE_MULTIPLE = 8
_TIME_SIZES = (16, 64, 80, 96)
_LONG_TIME_MULTIPLE = 64


def padded(axis: str, size: int) -> int:
    """The size to compile for. It depends on the series alone, never on its batch."""
    if axis == "a":
        return round_up(size, _AGE_MULTIPLE)
    if axis == "t":
        for time_size in _TIME_SIZES:
            if size <= time_size:
                return time_size
        return round_up(size, _LONG_TIME_MULTIPLE)
    return size


class _Block(NamedTuple):
    """The series that go into one call. They share a structure and padded shapes."""

    slot: int  # Blocks take the devices in turn.
    structure: PyTreeDef  # How a flat list of arrays nests into the kernel's arguments.
    shapes: tuple[Shape, ...]  # The padded shape of each array.
    series: list[list[ArrayLike]]  # The arrays of each series, not yet padded.


@dataclass(frozen=True)
class Batched(Generic[Output]):
    """A kernel, and the axes of each of its arguments: a for age, t for time, . for any other.

    Age and time are padded with zeros, which the kernel must treat as cells without weight.
    Outputs keep the padding. `block` is how many series one call takes on a CPU, and
    `vectorised` runs them side by side there too, which suits a kernel that never iterates.
    """

    kernel: Callable[..., Output]
    axes: tuple[Axes, ...]
    block: int = 16
    vectorised: bool = False

    def __call__(
        self, items: Sequence[Arguments], executor: Executor | None = None, **static: Hashable
    ) -> list[Output]:
        """The kernel's output for each item, which is a tuple of its arguments."""
        # Items that look alike once they are padded share a compilation.
        alike: dict[tuple[PyTreeDef, tuple[Shape, ...]], list[int]] = {}
        flat_items = []
        for position, item in enumerate(items):
            arrays, structure = jax.tree.flatten(item)
            shapes = _padded_shapes(self.axes, structure, tuple(map(np.shape, arrays)))
            alike.setdefault((structure, shapes), []).append(position)
            flat_items.append(arrays)

        blocks: list[_Block] = []
        run_order: list[int] = []
        for (structure, shapes), positions in alike.items():
            for in_block in chunks(positions, self._series_per_call(len(positions), shapes)):
                series = [flat_items[position] for position in in_block]
                blocks.append(_Block(len(blocks), structure, shapes, series))
                run_order += in_block

        run = partial(_run_block, self, tuple(static.items()))
        outputs: list[Output] = []
        for block_outputs in run_tasks(run, blocks, executor, "Fitting"):
            outputs += block_outputs
        # Back from the order in which they ran to the order of the items.
        return [outputs[turn] for turn in np.argsort(run_order)]

    def _series_per_call(self, count: int, shapes: tuple[Shape, ...]) -> int:
        """How many of `count` series with these shapes go into one call."""
        settings = SETTINGS.get()
        if settings.whole_batch:
            series_bytes = _FLOAT_BYTES * sum(math.prod(shape) for shape in shapes)
            most = max(1, _WHOLE_BATCH_BYTES // series_bytes)
            return even_share(count, most, workers=len(settings.devices()))
        return even_share(count, self.block, workers=1 if in_worker() else cores())


@cache
def _padded_shapes(
    axes: tuple[Axes, ...], structure: PyTreeDef, shapes: tuple[Shape, ...]
) -> tuple[Shape, ...]:
    """The shape to compile for, for each array of an item."""
    axes_by_array: list[str | None] = []
    # An item may leave out the kernel's last arguments.
    for argument_axes, argument in zip(axes, structure.children(), strict=False):
        if argument.num_leaves == 0:  # The argument is None, and holds no array.
            continue
        if isinstance(argument_axes, tuple):
            axes_by_array += argument_axes
        else:
            axes_by_array += [argument_axes] * argument.num_leaves
    return tuple(
        shape if letters is None else tuple(map(padded, letters, shape))
        for letters, shape in zip(axes_by_array, shapes, strict=True)
    )


def aligned(shape: Shape, dtype: np.dtype) -> np.ndarray:
    """An empty array on a 64-byte boundary, which JAX takes over without a copy."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT_BYTES, np.uint8)
    address = memory.ctypes.data
    start = round_up(address, _ALIGNMENT_BYTES) - address
    return memory[start : start + size].view(dtype).reshape(shape)


def _stack(arrays: list[ArrayLike], shape: Shape, capacity: int) -> np.ndarray:
    """A row for each array, padded with zeros to `shape`. Spare rows are left unset."""
    stack = aligned((capacity, *shape), np.asarray(arrays[0]).dtype)
    if all(np.shape(array) == shape for array in arrays):
        np.stack(arrays, out=stack[: len(arrays)], casting="unsafe")
        return stack
    stack[: len(arrays)] = 0
    for row, array in enumerate(arrays):
        corner: tuple[int | slice, ...] = (row, *map(slice, np.shape(array)))
        stack[corner] = array
    return stack


def _run_block(batched: Batched[Output], static: Static, block: _Block) -> list[Output]:
    """Stack the block's series, call the kernel once, and take its output apart by series."""
    count = len(block.series)
    whole_batch = SETTINGS.get().whole_batch
    # The number of rows is part of the compiled shape, so it takes only a few values.
    capacity = next_power_of_two(count) if whole_batch else batched.block
    side_by_side, stacks = whole_batch or batched.vectorised, []
    for position, shape in enumerate(block.shapes):
        stack = _stack([arrays[position] for arrays in block.series], shape, capacity)
        if side_by_side:  # Spare rows are computed too, so they need a real problem.
            stack[count:] = stack[0]
        stacks.append(stack)

    arguments = jax.tree.unflatten(block.structure, stacks)
    runner = _all_at_once if side_by_side else _one_by_one
    output = call(runner, arguments, count, slot=block.slot, kernel=batched.kernel, static=static)

    output_stacks, output_structure = jax.tree.flatten(output)
    by_series = zip(*(stack[:count] for stack in output_stacks), strict=True)
    return [jax.tree.unflatten(output_structure, arrays) for arrays in by_series]


def _all_at_once(
    arguments: Arguments, count: Array, *, kernel: Callable[..., PyTree], static: Static
) -> PyTree:
    """Run the kernel on every row side by side, whatever the count."""
    return jax.vmap(partial(kernel, **dict(static)))(*arguments)


def _one_by_one(
    arguments: Arguments, count: Array, *, kernel: Callable[..., PyTree], static: Static
) -> PyTree:
    """Run the kernel on the first `count` rows in turn.

    Under vmap every series would wait for the slowest. The count is no part of the shape.
    """
    jitted_kernel = jax.jit(partial(kernel, **dict(static)))
    capacity = len(jax.tree.leaves(arguments)[0])

    def run_row(row: Array | int) -> PyTree:
        take_row = partial(
            lax.dynamic_index_in_dim, index=row, keepdims=False, allow_negative_indices=False
        )
        return jitted_kernel(*jax.tree.map(take_row, arguments))

    if capacity == 1:
        return jax.tree.map(lambda array: array[None], run_row(0))

    def store_row(row: Array, stacks: PyTree) -> PyTree:
        return jax.tree.map(lambda stack, array: put_row(stack, row, array), stacks, run_row(row))

    row_shapes = jax.eval_shape(run_row, 0)
    empty = jax.tree.map(lambda like: jnp.zeros((capacity, *like.shape), like.dtype), row_shapes)
    return lax.fori_loop(0, count, store_row, empty)
