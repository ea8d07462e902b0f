"""A linear Gaussian process in state-space form. Every array leads with an axis of members."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Process:
    """x(s) = transition x(s - 1) + noise e(s), from x = mean + root e at the end of `history`.

    The outputs are the first entries of x. Shocks with the same name are the same draws.
    """

    history: np.ndarray
    mean: np.ndarray
    root: np.ndarray
    transition: np.ndarray
    noise: np.ndarray
    root_names: tuple[str, ...]
    noise_names: tuple[str, ...]

    def _powers(self, steps: int) -> np.ndarray:
        """The output rows of transition^0 ... transition^steps, by doubling."""
        members, size = self.mean.shape
        rows = np.broadcast_to(np.eye(size)[: self.outputs], (members, 1, self.outputs, size))
        power = self.transition
        while rows.shape[1] <= steps:
            rows, power = np.concatenate([rows, rows @ power[:, None]], axis=1), power @ power
        return rows[:, : steps + 1]

    @property
    def outputs(self) -> int:
        """How many outputs there are."""
        return self.history.shape[2]

    def path(self, length: int) -> np.ndarray:
        """The history and then the mean forecast, as (member, step, output)."""
        ahead = self._powers(max(length - self.history.shape[1], 0))[:, 1:]
        future = (ahead @ self.mean[:, None, :, None])[..., 0]
        return np.concatenate([self.history, future], axis=1)[:, :length]

    def covariance(self, length: int) -> np.ndarray:
        """(member, step, output, output); zero over the history."""
        powers = self._powers(max(length - self.history.shape[1], 0))
        start, shocks = powers[:, 1:] @ self.root[:, None], powers[:, :-1] @ self.noise[:, None]
        future = start @ start.mT + np.cumsum(shocks @ shocks.mT, axis=1)
        past = np.zeros((*self.history.shape, self.outputs))
        return np.concatenate([past, future], axis=1)[:, :length]


def matrix_root(covariance: np.ndarray) -> np.ndarray:
    """A lower-triangular L with L L' = covariance, which may be singular."""
    root = np.zeros_like(covariance)
    for j in range(covariance.shape[-1]):
        column = covariance[..., j:, j] - (root[..., j:, :j] * root[..., j : j + 1, :j]).sum(-1)
        usable = column[..., :1] > 1e-12 * np.abs(covariance[..., j, j : j + 1]) + 1e-300
        root[..., j:, j] = usable * column / np.sqrt(np.where(usable, column[..., :1], 1))
    return root


def side_by_side(parts: Sequence[Process]) -> Process:
    """Independent processes with histories of one length, as one, with the outputs first."""
    if len(parts) == 1:
        return parts[0]
    hidden = np.concatenate([np.arange(part.mean.shape[1]) >= part.outputs for part in parts])
    order = np.argsort(hidden, kind="stable")
    return Process(
        history=np.concatenate([part.history for part in parts], axis=2),
        mean=np.concatenate([part.mean for part in parts], axis=1)[:, order],
        root=_block_diagonal([part.root for part in parts])[:, order],
        transition=_block_diagonal([part.transition for part in parts])[:, order][:, :, order],
        noise=_block_diagonal([part.noise for part in parts])[:, order],
        root_names=tuple(name for part in parts for name in part.root_names),
        noise_names=tuple(name for part in parts for name in part.noise_names),
    )


def _block_diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    """For each member, its blocks along the diagonal of one matrix."""
    n_rows, n_columns = np.sum([block.shape[1:] for block in blocks], axis=0)
    matrix = np.zeros((len(blocks[0]), n_rows, n_columns))
    row = column = 0
    for block in blocks:
        _, height, width = block.shape
        matrix[:, row : row + height, column : column + width] = block
        row, column = row + height, column + width
    return matrix
