"""Run a kernel over many series of different sizes, in few compilations."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmort.engine.compiler import call
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import chunks, cores, even_share, in_worker, run_tasks
from jaxmort.kernels.iteration import put_row

_WHOLE_BATCH_BYTES = 2**28


def padded(axis: str, size: int) -> int:
    """The size to compile for. It depends on the series alone, never on its batch."""
    if axis == "a":
        return -(-size // 8) * 8
    if axis == "t":
        return next((bucket for bucket in (16, 64, 80, 96) if size <= bucket), -(-size // 64) * 64)
    return size


@dataclass(frozen=True)
class Batched:
    """A kernel, and the axes of each of its arguments: a for age, t for time, . for any other.

    Age and time are padded with zeros, which the kernel must treat as cells without weight.
    Outputs keep the padding. `block` is how many series one call takes on a CPU.
    """

    kernel: Callable[..., Any]
    axes: tuple[Any, ...]
    block: int = 16

    def __call__(
        self, items: Sequence[tuple[Any, ...]], executor: Any = None, **static: Any
    ) -> list[Any]:
        """The kernel's output for each item, which is a tuple of its arguments."""
        groups: dict[Any, list[int]] = {}
        leaves = []
        for position, item in enumerate(items):
            arrays, structure = jax.tree.flatten(item)
            shapes = _padded_shapes(self.axes, structure, tuple(map(np.shape, arrays)))
            groups.setdefault((structure, shapes), []).append(position)
            leaves.append(arrays)
        order: list[int] = []
        units: list[tuple[Any, ...]] = []
        for (structure, shapes), members in groups.items():
            for part in chunks(members, self._share(len(members), shapes)):
                order += part
                units.append((len(units), structure, shapes, [leaves[at] for at in part]))
        run = partial(_run_block, self, tuple(static.items()))
        outputs = [one for block in run_tasks(run, units, executor, "Fitting") for one in block]
        return [outputs[at] for at in np.argsort(order)]

    def _share(self, count: int, shapes: tuple[tuple[int, ...], ...]) -> int:
        """How many series go into one call."""
        settings = SETTINGS.get()
        workers, most = 1 if in_worker() else cores(), self.block
        if settings.whole_batch:
            size = 8 * sum(math.prod(shape) for shape in shapes)
            workers, most = len(settings.devices()), max(1, _WHOLE_BATCH_BYTES // size)
        return even_share(count, most, workers)


@cache
def _padded_shapes(axes: tuple[Any, ...], structure: Any, shapes: tuple[Any, ...]) -> tuple:
    """An entry of `axes` that is None leaves its whole argument as it is."""
    names: list[str | None] = []
    for spec, argument in zip(axes, structure.children(), strict=False):
        several = isinstance(spec, tuple) and argument.num_leaves
        names += spec if several else [spec] * argument.num_leaves
    return tuple(
        shape if name is None else tuple(map(padded, name, shape))
        for name, shape in zip(names, shapes, strict=True)
    )


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array on a 64-byte boundary, which JAX takes over without a copy."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def _run_block(batched: Batched, static: tuple[Any, ...], unit: tuple[Any, ...]) -> list[Any]:
    slot, structure, shapes, items = unit
    count, whole = len(items), SETTINGS.get().whole_batch
    capacity = 1 << (count - 1).bit_length() if whole else batched.block
    stacked = []
    for position, shape in enumerate(shapes):
        stack = _aligned((capacity, *shape), np.asarray(items[0][position]).dtype)
        stack[:count] = 0
        for row, item in enumerate(items):
            corner: Any = (row, *map(slice, np.shape(item[position])))
            stack[corner] = item[position]
        if whole:
            stack[count:] = stack[0]
        stacked.append(stack)
    arguments = jax.tree.unflatten(structure, stacked)
    runner = _all_at_once if whole else _one_by_one
    output = call(runner, arguments, count, slot=slot, kernel=batched.kernel, static=static)
    arrays, layout = jax.tree.flatten(output)
    return [
        jax.tree.unflatten(layout, row) for row in zip(*(x[:count] for x in arrays), strict=True)
    ]


def _all_at_once(arguments: Any, _: Any, *, kernel: Any, static: Any) -> Any:
    return jax.vmap(partial(kernel, **dict(static)))(*arguments)


def _one_by_one(arguments: Any, count: Any, *, kernel: Any, static: Any) -> Any:
    """Under vmap every series would wait for the slowest. The count is no part of the shape."""
    one = jax.jit(partial(kernel, **dict(static)))
    capacity = len(jax.tree.leaves(arguments)[0])

    def run(row: Any) -> Any:
        take = partial(
            lax.dynamic_index_in_dim, index=row, keepdims=False, allow_negative_indices=False
        )
        return one(*jax.tree.map(take, arguments))

    if capacity == 1:
        return jax.tree.map(lambda x: x[None], run(0))
    empty = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape), x.dtype), jax.eval_shape(run, 0))

    def store(row: Any, outputs: Any) -> Any:
        return jax.tree.map(lambda stack, x: put_row(stack, row, x), outputs, run(row))

    return lax.fori_loop(0, count, store, empty)
