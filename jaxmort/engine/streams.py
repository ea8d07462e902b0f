"""Random streams named by what they are for, so that no draw depends on the rest of a batch."""

import hashlib
from collections.abc import Hashable

import numpy as np


def stream(seed: int, *names: Hashable) -> int:
    """A 64-bit key for this seed and these names."""
    text = "\0".join(map(str, (seed, *names)))
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest())


def generator(seed: int, *names: Hashable) -> np.random.Generator:
    """A NumPy generator on that stream, for the draws that the host makes faster."""
    return np.random.Generator(np.random.SFC64(stream(seed, *names)))
