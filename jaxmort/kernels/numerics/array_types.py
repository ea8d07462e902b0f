"""Names for the kinds of value that pass between the host (NumPy) and the kernels (JAX)."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from jax import Array

# A field that the host fills with a NumPy array, and that a kernel reads as a JAX array.
Numbers: TypeAlias = Array | np.ndarray

# For a function that takes NumPy or JAX arrays, and returns the kind that it was given.
ArrayKind = TypeVar("ArrayKind", np.ndarray, Array)

# Arrays nested in tuples, lists and dataclasses, which JAX takes apart and puts together again.
PyTree: TypeAlias = Any
