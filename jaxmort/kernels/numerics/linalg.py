"""Linear algebra that stays clear of batched LAPACK calls, which can deadlock JAX 0.10 on a CPU."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.numerics.iteration import iterate


def solve_small(matrix: Sequence[Sequence[Array]] | Array, right: Sequence[Array] | Array) -> Array:
    """Solve many tiny symmetric systems at once; the leading axes index rows and columns.

    Elimination is unrolled into elementwise work. An unknown with no information gets 0.
    """
    size = len(right)
    rows = [[matrix[i][j] for j in range(size)] + [right[i]] for i in range(size)]
    scales = []
    for i in range(size):
        usable = rows[i][i] > 1e-13 * matrix[i][i] + 1e-300
        scales.append(jnp.where(usable, 1 / jnp.where(usable, rows[i][i], 1), 0))
        for below in range(i + 1, size):
            factor = rows[i][below] * scales[i]
            rows[below] = [x - factor * y for x, y in zip(rows[below], rows[i], strict=True)]
    solution: dict[int, Array] = {}
    for i in reversed(range(size)):
        solution[i] = (rows[i][size] - sum(rows[i][j] * x for j, x in solution.items())) * scales[i]
    return jnp.stack([solution[i] for i in range(size)])


def inverse_side_by_side(matrices: Float[Array, "n n *system"]) -> Float[Array, "n n *system"]:
    """Invert many small symmetric matrices by sweeping each row in turn.

    An unknown with no information of its own, or with negative curvature, gets zeros.
    """
    size, diagonal = len(matrices), jnp.einsum("ii...->i...", matrices)
    positions = jnp.arange(size).reshape(size, *(1,) * (matrices.ndim - 2))

    def sweep(row: Array, swept: Array) -> Array:
        pivot, is_row = swept[row, row], positions == row
        is_usable = pivot > 1e-13 * jnp.abs(diagonal[row]) + 1e-300
        scale = jnp.where(is_usable, 1 / jnp.where(is_usable, pivot, 1), 0)
        column = jnp.where(is_row, -1, swept[row])
        rest = jnp.where(is_row[:, None] | is_row, 0, swept)
        return rest - scale * column[:, None] * column

    return -lax.fori_loop(0, size, sweep, matrices)


def _cholesky_solve(matrix: Array, right: Array) -> Array:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return jax.scipy.linalg.cho_solve((factor, True), right)


def solve_positive(
    matrix: Float[Array, "n n"], right: Float[Array, "n ..."]
) -> Float[Array, "n ..."]:
    """Solve by Cholesky; NaN if not positive definite. Under vmap, a CPU solves one at a time."""
    one_by_one = jax.custom_batching.sequential_vmap(_cholesky_solve)
    return lax.platform_dependent(matrix, right, cpu=one_by_one, default=_cholesky_solve)


def leading_terms(
    matrix: Float[Array, "age year"], terms: int
) -> tuple[Float[Array, "term age"], Float[Array, "term year"]]:
    """The leading singular terms as (b, k): each b has unit length, and matrix is about b' k.

    Squaring the Gram matrix doubles the exponent of the gap between singular values at each
    step, so even close ones part in a few small matrix products.
    """

    def square(gram: Array) -> tuple[Array, Array]:
        gram = gram @ gram
        trace = jnp.trace(gram)
        return gram / jnp.maximum(trace, 1e-300), ~(trace < 1 - 1e-7) | (trace == 0)

    loadings, indexes = [], []
    for _ in range(terms):
        gram = matrix.T @ matrix
        gram = iterate(square, gram / jnp.maximum(jnp.trace(gram), 1e-300), 50).state
        b = matrix @ (gram @ gram[jnp.argmax(jnp.diag(gram))])
        b = b / jnp.maximum(jnp.sqrt(b @ b), 1e-300)
        k = b @ matrix
        matrix = matrix - b[:, None] * k
        loadings.append(b)
        indexes.append(k)
    return jnp.stack(loadings), jnp.stack(indexes)
