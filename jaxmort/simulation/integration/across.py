"""The points across a measure's gradient from which its lines start.

Random points would leave an error in the shocks' variances and covariances. These are the rows of
orthogonal matrices, so the shocks that matter most have theirs exactly.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.data.rounding import divide_up
from jaxmort.engine.streams import generator
from jaxmort.kernels.paths.measures import Surface

_LARGEST_BLOCK = 64


class Shocks(NamedTuple):
    """How many shocks a process has at its start, how many steps, and how many in each step."""

    n_start: int
    n_steps: int
    n_each: int


def points_across(surface: Surface, n_pairs: int, seed: int, round_number: int) -> np.ndarray:
    """As (member, shock, pair), with the shocks in the kernel's order."""
    processes = tuple(
        Shocks(states.root.shape[-1], states.known.shape[-2], states.noise.shape[-1])
        for states in (surface.period, surface.cohort)
        if states is not None
    )
    n_ages = 0 if surface.age_noise is None else len(surface.age_noise.sd)
    return _points(processes, n_ages, len(surface.offset), n_pairs, seed, round_number)


@lru_cache(maxsize=128)
def _points(
    processes: tuple[Shocks, ...], n_ages: int, n_members: int, n_pairs: int, *names: int
) -> np.ndarray:
    # A process' shocks are taken as waves over time, of which the slowest move it furthest.
    ranks = [
        np.r_[np.zeros(n_start), np.arange(n_steps).repeat(n_each) + 1] * (1 + 2 * position)
        for position, (n_start, n_steps, n_each) in enumerate(processes)
    ]
    rank = np.concatenate([*ranks, np.full(n_ages, np.inf)])
    points = np.empty((len(rank), n_members * n_pairs))
    points[np.argsort(rank, kind="stable")] = _orthogonal_rows(*points.shape, generator(*names))
    start = 0
    for n_start, n_steps, n_each in processes:
        waves = points[start + n_start : (start := start + n_start + n_steps * n_each)]
        waves[:] = (_cosines(n_steps) @ waves.reshape(n_steps, -1)).reshape(waves.shape)
    return np.ascontiguousarray(points.reshape(len(rank), n_members, n_pairs).swapaxes(0, 1))


def _orthogonal_rows(n_rows: int, n_columns: int, rng: np.random.Generator) -> np.ndarray:
    """Nearly standard normals, in square blocks whose rows are orthogonal."""
    size = min(n_columns, _LARGEST_BLOCK)
    shape = divide_up(n_rows, size), divide_up(n_columns, size), size, size
    q, r = np.linalg.qr(rng.standard_normal(shape))
    blocks = q * np.sign(np.diagonal(r, axis1=2, axis2=3))[:, :, None] * size**0.5
    return blocks.swapaxes(1, 2).reshape(shape[0] * size, -1)[:n_rows, :n_columns]


def _cosines(n_steps: int) -> np.ndarray:
    """An orthogonal matrix of (step, wave), nearly that of a random walk's principal components."""
    halves = np.arange(n_steps) + 0.5
    return np.sqrt(2 / n_steps) * np.cos(np.pi / n_steps * np.outer(halves, halves))
