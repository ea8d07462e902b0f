"""What this process must notice from the moment that it imports the package.

This is imported before anything else, so it uses only modules that Python has loaded already.
"""

import os
import sys

# Only code in these is compiled into a stored kernel.
KERNEL_PACKAGES, _KERNEL_MODULES = ("kernels", "engine"), ("life_table_rules.py",)
_PACKAGE = os.path.dirname(__file__)  # noqa: PTH120


def kernel_sources() -> dict[str, tuple[int, int, int]]:
    """Each file whose code can be part of a kernel, with numbers that change when it does."""
    paths = [f"{_PACKAGE}{os.sep}{name}" for name in _KERNEL_MODULES]
    for name in KERNEL_PACKAGES:
        for folder, _, files in os.walk(f"{_PACKAGE}{os.sep}{name}"):
            paths += [f"{folder}{os.sep}{file}" for file in files if file.endswith(".py")]
    try:
        statuses = {path: os.stat(path) for path in sorted(paths)}  # noqa: PTH116
    except OSError:  # The package is in a zip, or is being replaced just now.
        return {}
    return {path: (file.st_ino, file.st_size, file.st_mtime_ns) for path, file in statuses.items()}


_SOURCES_AT_IMPORT = kernel_sources()


def runs_source_on_disk() -> bool:
    """False once an upgrade or an edit has changed the kernels' files under this process."""
    return bool(_SOURCES_AT_IMPORT) and kernel_sources() == _SOURCES_AT_IMPORT


def jax_has_started() -> bool:
    """Whether JAX has started its threads, which a fork does not copy."""
    if "jax" not in sys.modules:
        return False
    bridge = sys.modules.get("jax._src.xla_bridge")
    return getattr(bridge, "backends_are_initialized", lambda: True)()


class _Fork:
    """Asked in the parent: in the child, another thread may have left JAX's lock held."""

    is_after_jax = is_child = False

    def before(self) -> None:
        self.is_after_jax = self.is_child or jax_has_started()

    def in_child(self) -> None:
        self.is_child = self.is_after_jax


_FORK = _Fork()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_FORK.before, after_in_child=_FORK.in_child)


def refuse_after_fork() -> None:
    """Raise in a process in which any use of JAX would hang."""
    if _FORK.is_child:
        raise RuntimeError(
            "This process was forked after JAX had started, and JAX hangs in such a fork. Start "
            'it with multiprocessing.get_context("spawn"), or give jaxmort the whole batch at once.'
        )
