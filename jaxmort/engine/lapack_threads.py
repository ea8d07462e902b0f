"""Keep the LAPACK that kernels call on one thread while they run.

The engine already has a kernel on every core. LAPACK's own threads then only wait for each other,
which can make a batch four times as slow. The user's setting is back once the last kernel ends.
"""

import sys
import threading
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import LibController

# JAX takes LAPACK from SciPy, which it imports when a kernel first needs it.
_LAPACK_MODULE = "scipy.linalg.cython_lapack"


@cache
def _libraries() -> list["LibController"]:
    """NumPy's wheels have a copy of their own, which is left as it is."""
    from threadpoolctl import ThreadpoolController

    loaded = ThreadpoolController().select(user_api="blas").lib_controllers
    return [library for library in loaded if "numpy.libs" not in library.filepath]


def _set_threads(counts: list[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        library.set_num_threads(count)
        # From threadpoolctl 3.8, no other thread could change it again until this one lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


class _OneThread:
    """A scope that any number of threads may be in."""

    def __init__(self) -> None:
        self._lock, self._entered = threading.Lock(), 0
        self._usual: list[int] | None = None

    def __enter__(self) -> None:
        with self._lock:
            self._entered += 1
        self.renew()

    def renew(self) -> None:
        """Call this whenever LAPACK may have been loaded since the scope was entered."""
        with self._lock:
            if self._entered and self._usual is None and _LAPACK_MODULE in sys.modules:
                self._usual = [library.num_threads for library in _libraries()]
                _set_threads([1] * len(self._usual))

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entered -= 1
            if not self._entered and self._usual is not None:
                _set_threads(self._usual)
                self._usual = None


ONE_THREAD = _OneThread()
