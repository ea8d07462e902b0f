"""Model and forecast human mortality in batches. The public names are listed in __init__.pyi."""

import lazy_loader as _lazy_loader

from jaxmort._version import __version__ as __version__

# Names load on first use, so that `jaxmort --help` and the readers never import JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
