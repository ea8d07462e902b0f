"""Keep the LAPACK that kernels call on one thread while they run.

The engine already has a kernel on every core. LAPACK's own threads then only wait for each other,
which can make a batch four times as slow. The user's setting is back once the last kernel ends.
"""

import sys
import threading
from contextlib import ExitStack
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

# JAX takes LAPACK from SciPy, which it imports when a kernel first needs it.
_LAPACK_MODULE = "scipy.linalg.cython_lapack"


@cache
def _libraries() -> "ThreadpoolController":
    """NumPy's wheels have a copy of their own, which is left as it is."""
    from threadpoolctl import ThreadpoolController

    loaded = ThreadpoolController().select(user_api="blas")
    paths = [library["filepath"] for library in loaded.info()]
    return loaded.select(filepath=[path for path in paths if "numpy.libs" not in path])


class _OneThread:
    """A scope that any number of threads may be in."""

    def __init__(self) -> None:
        self._lock, self._entered = threading.Lock(), 0
        self._limit: ExitStack | None = None

    def __enter__(self) -> None:
        with self._lock:
            self._entered += 1
        self.renew()

    def renew(self) -> None:
        """Call this whenever LAPACK may have been loaded since the scope was entered."""
        with self._lock:
            if self._entered and self._limit is None and _LAPACK_MODULE in sys.modules:
                self._limit = ExitStack()
                self._limit.enter_context(_libraries().limit(limits=1))

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entered -= 1
            if not self._entered and self._limit is not None:
                self._limit.close()
                self._limit = None


ONE_THREAD = _OneThread()
