"""Model and forecast human mortality in batches. The public names are listed in __init__.pyi."""

import gc as _gc
from importlib import import_module as _import_module

import lazy_loader as _lazy_loader

from jaxmort import _process  # noqa: F401 - it records the source as it is now
from jaxmort._version import __version__ as __version__

# Names load on first use, so that `jaxmort --help` and the readers never import JAX.
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in ("kernels", "plot"):
        return _import_module(f"jaxmort.{name}")
    # JAX and pandas make half a million objects as they load, and none of them is garbage.
    was_collecting = _gc.isenabled()
    _gc.disable()
    try:
        return _load(name)
    finally:
        if was_collecting:
            _gc.enable()
