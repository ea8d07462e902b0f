"""The command line's store of compiled kernels, for each user and each version."""

import os
import platform
import warnings
from pathlib import Path

import jax
import platformdirs

from jaxmort._version import __version__


def enable_cache() -> Path | None:
    """Switch the store on for this process, and return its folder; None if it cannot be used.

    JAXMORT_CACHE_DIR moves it. JAX compiles afresh when an entry is damaged or cannot be written.
    """
    try:
        root = os.environ.get("JAXMORT_CACHE_DIR") or platformdirs.user_cache_dir("jaxmort")
        folder = Path(root) / f"{__version__}-jax{jax.__version__}-{platform.machine()}"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Entries are machine code: never load what another user could have written.
        if hasattr(os, "getuid") and (
            folder.stat().st_uid != os.getuid() or folder.stat().st_mode & 0o022
        ):
            return None
    except (OSError, RuntimeError):
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    return folder


def discard_damaged(folder: Path, message: str) -> bool:
    """If a warning reports a damaged entry, empty the store, since JAX never overwrites one."""
    if "persistent compilation cache" not in message:
        return False
    if "Error reading" in message:
        try:
            for entry in folder.glob("*-cache"):
                entry.unlink()
        except OSError:
            pass
    return True
