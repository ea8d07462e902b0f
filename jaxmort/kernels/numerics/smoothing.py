"""Whittaker-Henderson smoothing along the first axis, for any number of curves at once.

The smooth curve z minimises sum w (y - z)^2 + z' P z. P is banded, so the solution is two scans.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.numerics.array_types import Numbers


class _Row(NamedTuple):
    """A row of P + W = L D L': its pivot, the two entries below it, and the forward solution."""

    pivot: Array
    first: Array
    second: Array
    forward: Array


def roughness(x: np.ndarray, order: int) -> np.ndarray:
    """P for the integral of a squared first or second derivative, as (point, band).

    The bands are the diagonal and the two above it. Runs on the host.
    """
    derivative, widths = np.diff(np.eye(len(x)), axis=0) / np.diff(x)[:, None], np.diff(x)
    if order == 2:
        widths = (x[2:] - x[:-2]) / 2
        derivative = np.diff(derivative, axis=0) / widths[:, None]
    penalty = np.pad(derivative.T * widths @ derivative, ((0, 0), (0, 2)))
    return np.column_stack([np.diagonal(penalty, band) for band in range(3)])


def smooth(
    y: Float[Array, "point *curve"], weight: Float[Array, "point *curve"], penalty: Numbers
) -> Float[Array, "point *curve"]:
    """`penalty` is (point, band), with any further axes broadcast against those of the curves."""

    # Each step reads and writes one array, since every further one costs XLA a call of its own.
    def eliminate(above: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        last, before = (_Row(*earlier) for earlier in above)
        (right, diagonal), bands = row
        pivot = diagonal + bands[0] - last.first**2 * last.pivot - before.second**2 * before.pivot
        # A point that nothing informs, such as padding, comes out as 0.
        pivot = jnp.maximum(pivot, 1e-9)
        first = (bands[1] - last.first * last.second * last.pivot) / pivot
        forward = right - last.first * last.forward - before.second * before.forward
        current = jnp.stack(_Row(pivot, first, bands[2] / pivot, forward))
        return jnp.stack([current, above[0]]), current

    def substitute(below: tuple[Array, Array], stacked: Array) -> tuple[tuple[Array, Array], Array]:
        (following, after), row = below, _Row(*stacked)
        value = row.forward / row.pivot - row.first * following - row.second * after
        return (value, following), value

    zero, data = jnp.zeros_like(y[0]), jnp.stack([weight * y, weight], axis=1)
    _, rows = lax.scan(eliminate, jnp.zeros((2, 4, *zero.shape)), (data, jnp.asarray(penalty)))
    return lax.scan(substitute, (zero, zero), rows, reverse=True)[1]
