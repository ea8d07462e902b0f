"""Compile a kernel once, and call it in float64 without touching JAX's global settings."""

import secrets
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from jaxmort.engine import store
from jaxmort.engine.lapack_threads import ONE_THREAD
from jaxmort.engine.progress import compiling
from jaxmort.engine.settings import SETTINGS
from jaxmort.kernels.numerics.array_types import PyTree

Output = TypeVar("Output")
Placed = TypeVar("Placed")
# The keyword arguments that are fixed at compile time, as (name, value) pairs.
Static: TypeAlias = tuple[tuple[str, Hashable], ...]

# Full-width vectors halve the cost of exp. XLA's own threads only fight the engine's, and its
# tree reductions add calls that cost more than the short sums they split.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_use_fusion_emitters": False,
}
# XLA's older emitters compile in half the time, and their code is as fast, except in these kernels,
# which have long loops.
_LONG_LOOPS = {
    *("measure_paths", "measure_members", "interpolate_paths", "summarise_paths"),
    *("measure_nodes", "integrate_series", "integrate_batch"),
    *("excess_on_paths", "excess_on_rates", "fund_on_paths", "bootstrap_lee_carter"),
    "value_streams",
}
# The options that this release of XLA turned out not to know.
_refused: set[str] = set()
MOST_IN_MEMORY = 256
_USUAL_SETTINGS: dict[str, tuple[str | bool, Callable[..., AbstractContextManager[None]]]] = {
    "jax_numpy_rank_promotion": ("allow", jax.numpy_rank_promotion),
    "jax_numpy_dtype_promotion": ("standard", jax.numpy_dtype_promotion),
    "jax_transfer_guard_host_to_device": ("allow", jax.transfer_guard_host_to_device),
    "jax_transfer_guard_device_to_host": ("allow", jax.transfer_guard_device_to_host),
    "jax_transfer_guard_device_to_device": ("allow", jax.transfer_guard_device_to_device),
    "jax_debug_nans": (False, jax.debug_nans),
    "jax_debug_infs": (False, jax.debug_infs),
    "jax_disable_jit": (False, jax.disable_jit),
}


@contextmanager
def float64() -> Iterator[None]:
    """The scope in which kernels run, whatever the user has set for JAX code of their own.

    It is thread-local, so every thread enters it itself.
    """
    with jax.enable_x64(True), ExitStack() as scopes:
        # Entering them all would cost as much as a small kernel.
        for name, (usual, scope) in _USUAL_SETTINGS.items():
            if getattr(jax.config, name) not in (usual, None):
                scopes.enter_context(scope(usual))
        yield


class Signature(NamedTuple):
    """All that one compilation is for. `arrays` has the shape and the type of each argument."""

    function: Callable[..., PyTree]
    static: Static
    structure: PyTreeDef
    arrays: tuple[tuple[tuple[int, ...], np.dtype | type], ...]
    device: jax.Device
    options: tuple[str, ...]

    def jitted(self, suffix: str = "") -> jax.stages.Wrapped:
        """The function with its static arguments bound."""

        def bound(*arguments: PyTree) -> PyTree:
            return self.function(*arguments, **dict(self.static))

        # JAX names the compiled program after it.
        bound.__name__ = self.function.__name__ + suffix
        options = {name: _CPU_OPTIONS[name] for name in self.options}
        return jax.jit(bound, compiler_options=options or None)

    def description(self) -> str | None:
        """The same in every process; None if it names code whose changes the store cannot see."""
        functions = [self.function, *(value for _, value in self.static if callable(value))]
        names = [f"{code.__module__}.{getattr(code, '__name__', '')}" for code in functions]
        if not all(name.startswith(store.PACKAGES) for name in names):
            return None
        values = [(name, value) for name, value in self.static if not callable(value)]
        device = self.device.id, self.device.device_kind, self.device.client.platform_version
        return repr((names, values, self.structure, self.arrays, device, self.options))


class _Executable:
    """Loaded or compiled by the first thread that needs it, while any others wait."""

    def __init__(self, signature: Signature) -> None:
        self.signature, self.lock = signature, threading.Lock()
        self.compiled: Compiled | None = None

    def __call__(self, *arguments: PyTree) -> PyTree:
        with self.lock:
            if self.compiled is None:
                description = self.signature.description() if SETTINGS.get().cache else None
                entry = None if description is None else store.entry_for(description)
                if entry is not None and (stored := store.load(entry, self.signature.device)):
                    ONE_THREAD.renew()
                    try:  # A stored kernel is trusted only once it has run to its end.
                        output = jax.block_until_ready(stored(*arguments))
                    except Exception:
                        store.discard(entry)
                    else:
                        self.compiled = stored
                        return output
                self.compiled = self._compile(arguments, entry)
                ONE_THREAD.renew()
        return self.compiled(*arguments)

    def _compile(self, arguments: tuple[PyTree, ...], entry: Path | None) -> Compiled:
        # A kernel that JAX takes from its own cache is saved without its code. A name that this
        # cache has never seen makes JAX compile it.
        needs_new_name = entry is not None and jax.config.values.get("jax_compilation_cache_dir")
        jitted = self.signature.jitted(f"_{secrets.token_hex(8)}" if needs_new_name else "")
        # A GPU would otherwise multiply single-precision matrices with ten bits.
        with jax.default_matmul_precision("highest"), compiling():
            compiled = jitted.lower(*arguments).compile()
        if entry is not None:
            store.save(entry, compiled)
        return compiled


_executable = lru_cache(MOST_IN_MEMORY)(_Executable)
_LOOKING_UP = threading.Lock()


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
    with ONE_THREAD:
        return to_host(launch(function, *arguments, slot=slot, **static))


def to_host(output: Output) -> Output:
    """All that leaves a device does so here."""
    with float64():
        return jax.tree.map(np.asarray, output)


def launch(
    function: Callable[..., Output], *arguments: PyTree, slot: int = 0, **static: Hashable
) -> Output:
    """As `call`, but the output stays on the device, for the next kernel to take."""
    settings = SETTINGS.get()
    devices = settings.devices()
    options: tuple[str, ...] = ()
    if settings.on_cpu:
        unwanted = {"xla_cpu_use_fusion_emitters"} if function.__name__ in _LONG_LOOPS else set()
        options = tuple(name for name in _CPU_OPTIONS if name not in _refused | unwanted)
    device = devices[slot % len(devices)]
    leaves, structure = jax.tree.flatten(arguments)
    arrays = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
    signature = Signature(function, tuple(static.items()), structure, arrays, device, options)
    with _LOOKING_UP:
        executable = _executable(signature)
    try:
        with float64(), jax.default_device(device):
            return executable(*arguments)
    except jax.errors.JaxRuntimeError as error:
        # XLA's options come and go between releases, and none of them affects a result.
        unknown = {name for name in options if name in str(error)}
        if not unknown:
            raise
        _refused.update(unknown)
        return launch(function, *arguments, slot=slot, **static)
