"""Between age-by-year grids and cohorts, by reshaping alone."""

import jax.numpy as jnp
from jax import Array


def skew(grid: Array) -> Array:
    """Shift row i right by i places: out[..., i, i + j] = grid[..., i, j], with zeros elsewhere."""
    *lead, rows, columns = grid.shape
    wide = jnp.pad(grid, [(0, 0)] * (grid.ndim - 1) + [(0, rows)]).reshape(*lead, -1)
    return wide[..., : rows * (rows + columns - 1)].reshape(*lead, rows, -1)


def unskew(grid: Array) -> Array:
    """The inverse of `skew`."""
    *lead, rows, width = grid.shape
    flat = jnp.pad(grid.reshape(*lead, -1), [(0, 0)] * len(lead) + [(0, rows)])
    return flat.reshape(*lead, rows, width + 1)[..., : width - rows + 1]
