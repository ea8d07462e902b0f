"""Keep compiled kernels on disk, so that a later process neither traces nor compiles them.

Entries are machine code, so only files that nobody else could have written are loaded. The store
never fails a call: an entry that is missing, damaged or unwritable costs a compilation.
"""

import hashlib
import os
import pickle
import platform
import secrets
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable
from jax.stages import Compiled

from jaxmort._process import KERNEL_PACKAGES, kernel_sources, runs_source_on_disk
from jaxmort._version import __version__
from jaxmort.engine.privacy import is_private

MOST_BYTES = 2**28
# Only code in these packages is stored, since only their source is part of an entry's name.
PACKAGES = tuple(f"jaxmort.{name}" for name in KERNEL_PACKAGES)
_SUFFIX, _DIGEST_BYTES = ".kernel", hashlib.sha256().digest_size


def entry_for(description: str) -> Path | None:
    """The file for the kernel with this description; None if there is no store to use."""
    if os.environ.get("JAXMORT_CACHE", "").strip().lower() in ("0", "false", "no", "off", "n", "f"):
        return None
    try:
        root = os.environ.get("JAXMORT_CACHE_DIR") or platformdirs.user_cache_dir("jaxmort")
        folder = Path(root) / "kernels"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not is_private(folder.stat()):
            return None
        name = hashlib.sha256(f"{_environment()}\n{description}".encode()).hexdigest()
    except (OSError, RuntimeError):
        return None
    # The name is that of the source on disk, which an upgrade may have changed since the import.
    return folder / f"{name}{_SUFFIX}" if runs_source_on_disk() else None


def load(entry: Path, device: jax.Device) -> Compiled | None:
    """None if the entry is absent or cannot be trusted."""
    # Whatever goes wrong with an entry, compiling afresh is the answer.
    with suppress(Exception):
        if not entry.is_file() or entry.stat().st_size > MOST_BYTES:
            return None
        with entry.open("rb") as file:
            if not is_private(os.fstat(file.fileno())):
                return None
            digest, content = file.read(_DIGEST_BYTES), file.read()
        if digest != _digest(entry, content):
            return None
        if b"lapack_" in content:
            _load_lapack()
        code, inputs, outputs = pickle.loads(content)
        compiled = serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
        with suppress(OSError):
            os.utime(entry)
        return compiled
    return None


def save(entry: Path, compiled: Compiled) -> None:
    """Write the entry whole or not at all, and drop those that were unused for longest."""
    temporary = entry.with_name(f"{secrets.token_hex(8)}{_SUFFIX}")
    with suppress(Exception):  # A full disk, or a backend whose executables cannot be saved.
        content = pickle.dumps(serialize_executable.serialize(compiled))
        temporary.touch(mode=0o600)
        temporary.write_bytes(_digest(entry, content) + content)
        temporary.replace(entry)
        _trim(entry.parent)
    with suppress(OSError):
        temporary.unlink()


def discard(entry: Path) -> None:
    """Remove an entry that was loaded, and did not run."""
    with suppress(OSError):
        entry.unlink()


def _digest(entry: Path, content: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + content).digest()


def _trim(folder: Path) -> None:
    statuses = {entry: entry.stat() for entry in folder.glob(f"*{_SUFFIX}")}
    room = MOST_BYTES
    for entry in sorted(statuses, key=lambda entry: -statuses[entry].st_mtime):
        room -= statuses[entry].st_size
        if room < 0:
            entry.unlink(missing_ok=True)


@cache
def _load_lapack() -> None:
    """JAX binds LAPACK as it lowers a call to it, and a loaded kernel is never lowered."""
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2))


@cache
def _environment() -> str:
    """All that a kernel's machine code depends on, besides its own name and arguments."""
    source = hashlib.sha256()
    for file in kernel_sources():
        source.update(Path(file).read_bytes())
    versions = __version__, jax.__version__, jaxlib.__version__, np.__version__, sys.version
    flags = os.environ.get("XLA_FLAGS", "")
    return "\n".join([source.hexdigest(), *versions, flags, _processor()])


def _processor() -> str:
    """Its instruction sets where the system lists them, and otherwise this machine's name."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.node()}"
