"""Symmetric positive definite systems whose blocks lie in a band around the diagonal.

bands[i, d] is the block H[i + d, i], and a vector is (i, row). Either the blocks are square
matrices, or they are 1 by 1 and one more axis at the end holds separate systems side by side.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

Bands = Float[Array, "i band row row *system"]
Vector = Float[Array, "i row *system"]


class Cholesky(NamedTuple):
    """H = G G'. For each column of blocks: its diagonal block's inverse, and the blocks below."""

    inverse_root: Float[Array, "i row row *system"]
    below: Float[Array, "i rows row *system"]

    def log_determinant(self) -> Array:
        """Of H."""
        return -2 * jnp.log(jnp.einsum("ijj...->ij...", self.inverse_root)).sum(axis=(0, 1))


def _product(left: Array, right: Array) -> Array:
    return left @ right if left.ndim == 2 else (left[:, :, None] * right[None]).sum(axis=1)


def _flip(matrix: Array) -> Array:
    return matrix.swapaxes(0, 1)


def _padded(matrix: Array, rows: int, columns: int) -> Array:
    return jnp.pad(matrix, ((0, rows), (0, columns), *((0, 0),) * (matrix.ndim - 2)))


def _lapack_inverse_root(block: Array) -> Array:
    root = lax.linalg.cholesky(block, symmetrize_input=False)
    return lax.linalg.triangular_solve(root, jnp.eye(len(block)), left_side=True, lower=True)


def _inverse_root(block: Array) -> Array:
    if len(block) == 1:
        return lax.rsqrt(block)
    one_by_one = jax.custom_batching.sequential_vmap(_lapack_inverse_root)
    return lax.platform_dependent(block, cpu=one_by_one, default=_lapack_inverse_root)


def factorise(bands: Bands) -> Cholesky:
    """NaN if H is not positive definite."""
    count, n_bands, size, _, *systems = bands.shape

    # `owed` is what the columns so far take from the blocks that the band reaches next.
    def eliminate(owed: Array, column: Array) -> tuple[Array, Cholesky]:
        column = column - _padded(owed[:, :size], size, 0)
        inverse_root = _inverse_root(column[:size])
        below = _product(column[size:], _flip(inverse_root))
        owed = _padded(owed[size:, size:], size, size) + _product(below, _flip(below))
        return owed, Cholesky(inverse_root, below)

    reach = (n_bands - 1) * size
    columns = bands.reshape(count, n_bands * size, size, *systems)
    return lax.scan(eliminate, jnp.zeros((reach, reach, *systems)), columns)[1]


def solve(factor: Cholesky, right: Vector) -> Vector:
    """x, where H x = right."""
    _, reach, size, *systems = factor.below.shape

    def forwards(owed: Array, row: tuple[Cholesky, Array]) -> tuple[Array, Array]:
        (inverse_root, below), value = row
        value = _product(inverse_root, value - owed[:size])
        return _padded(owed[size:], size, 0) + _product(below, value), value

    def backwards(later: Array, row: tuple[Cholesky, Array]) -> tuple[Array, Array]:
        (inverse_root, below), value = row
        value = _product(_flip(inverse_root), value - _product(_flip(below), later))
        return jnp.concatenate([value, later[:-size]]), value

    nothing = jnp.zeros((reach, 1, *systems))
    _, halfway = lax.scan(forwards, nothing, (factor, right[:, :, None]))
    return lax.scan(backwards, nothing, (factor, halfway), reverse=True)[1][:, :, 0]


def inverse_bands(factor: Cholesky) -> Bands:
    """The blocks of H's inverse that lie in H's band (Takahashi, Fagan and Chen 1973)."""
    count, reach, size, *systems = factor.below.shape

    def backwards(later: Array, row: Cholesky) -> tuple[Array, Array]:
        multipliers = _product(row.below, row.inverse_root)
        below = -_product(later, multipliers)
        diagonal = _product(_flip(row.inverse_root), row.inverse_root)
        diagonal -= _product(_flip(multipliers), below)
        # Any asymmetry from rounding would grow at every step.
        column = jnp.concatenate([(diagonal + _flip(diagonal)) / 2, below])
        beside = jnp.concatenate([_flip(below[:-size]), later[:-size, :-size]])
        return jnp.concatenate([column[:-size], beside], axis=1), column

    _, columns = lax.scan(backwards, jnp.zeros((reach, reach, *systems)), factor, reverse=True)
    return columns.reshape(count, -1, size, size, *systems)


def trace_of_product(one: Bands, other: Bands) -> Array:
    """trace(A B), where the blocks below the diagonal stand for those above it too."""
    by_band = (one * other).sum(axis=(0, 2, 3))
    return 2 * by_band.sum(axis=0) - by_band[0]
