"""Compile a kernel once, and call it in float64 without touching JAX's global settings."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TypeAlias, TypeVar

import jax
import numpy as np

from jaxmort.engine.settings import SETTINGS
from jaxmort.kernels.array_types import PyTree

Output = TypeVar("Output")
Placed = TypeVar("Placed")
# The keyword arguments that are fixed at compile time, as (name, value) pairs.
Static: TypeAlias = tuple[tuple[str, Hashable], ...]

# Full-width vectors halve the cost of exp. XLA's own threads only fight the engine's, and its
# tree reductions add calls that cost more than the short sums they split.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
}
# The options that this release of XLA turned out not to know.
_refused: set[str] = set()


@contextmanager
def float64() -> Iterator[None]:
    """The scope in which kernels run. It is thread-local, so every thread enters it itself."""
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        yield


@cache
def _jitted(
    function: Callable[..., PyTree], static: Static, options: tuple[str, ...]
) -> Callable[..., PyTree]:
    """The function with its static arguments bound, to be compiled with the named options."""

    def bound(*arguments: PyTree) -> PyTree:
        return function(*arguments, **dict(static))

    bound.__name__ = function.__name__  # JAX names the compiled program after it.
    compiler_options = {name: _CPU_OPTIONS[name] for name in options}
    return jax.jit(bound, compiler_options=compiler_options or None)


def place(arguments: Placed, slot: int = 0) -> Placed:
    """Copy arguments to a device once, for use in many calls. `slot` takes the devices in turn."""
    if SETTINGS.get().on_cpu:
        return arguments  # A compiled call takes NumPy arrays faster than device_put does.
    devices = SETTINGS.get().devices()
    with float64():
        return jax.device_put(arguments, devices[slot % len(devices)])


def call(
    function: Callable[..., Output], *arguments: PyTree, slot: int = 0, **static: Hashable
) -> Output:
    """Run a kernel, with its keyword arguments fixed at compile time, and return NumPy arrays."""
    settings = SETTINGS.get()
    devices = settings.devices()
    options: tuple[str, ...] = ()
    if settings.on_cpu:
        options = tuple(name for name in _CPU_OPTIONS if name not in _refused)
    compiled = _jitted(function, tuple(static.items()), options)
    try:
        with float64(), jax.default_device(devices[slot % len(devices)]):
            return jax.tree.map(np.asarray, compiled(*arguments))
    except jax.errors.JaxRuntimeError as error:
        # XLA's options come and go between releases, and none of them affects a result.
        unknown = {name for name in options if name in str(error)}
        if not unknown:
            raise
        _refused.update(unknown)
        return call(function, *arguments, slot=slot, **static)
