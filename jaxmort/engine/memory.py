"""Hand memory that is no longer used back to the system."""

import ctypes
import sys

import pyarrow as pa


def release_unused() -> None:
    """Allocators keep what was freed, and a later step on other threads cannot use it."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and hasattr(c_library := ctypes.CDLL(None), "malloc_trim"):
        c_library.malloc_trim(0)
