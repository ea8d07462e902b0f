"""Compile a kernel once, and call it in float64 without touching JAX's global settings."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from jaxmort.engine.settings import SETTINGS

# Full-width vectors halve the cost of exp. XLA's own threads only fight the engine's, and its
# tree reductions add calls that cost more than the short sums they split.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
}
_refused: set[str] = set()


@contextmanager
def float64() -> Iterator[None]:
    """The scope in which kernels run. It is thread-local, so every thread enters it itself."""
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        yield


@cache
def _jitted(function: Callable[..., Any], static: tuple[Any, ...], options: tuple[str, ...]) -> Any:
    tuned = {name: _CPU_OPTIONS[name] for name in options}
    bound = partial(function, **dict(static))
    bound.__name__ = function.__name__  # type: ignore[attr-defined]
    return jax.jit(bound, compiler_options=tuned or None)


def place(arguments: Any, slot: int = 0) -> Any:
    """Copy arguments to a device once, for use in many calls. `slot` takes the devices in turn."""
    if SETTINGS.get().on_cpu:
        return arguments  # A compiled call takes NumPy arrays faster than device_put does.
    devices = SETTINGS.get().devices()
    with float64():
        return jax.device_put(arguments, devices[slot % len(devices)])


def call(function: Callable[..., Any], *arguments: Any, slot: int = 0, **static: Any) -> Any:
    """Run a kernel, with its keyword arguments fixed at compile time, and return NumPy arrays."""
    settings = SETTINGS.get()
    devices = settings.devices()
    options = tuple(name for name in _CPU_OPTIONS if name not in _refused) * settings.on_cpu
    compiled = _jitted(function, tuple(static.items()), options)
    try:
        with float64(), jax.default_device(devices[slot % len(devices)]):
            return jax.tree.map(np.asarray, compiled(*arguments))
    except jax.errors.JaxRuntimeError as error:
        # XLA's options come and go between releases, and none of them affects a result.
        if not (unknown := {name for name in options if name in str(error)}):
            raise
        _refused.update(unknown)
        return call(function, *arguments, slot=slot, **static)
