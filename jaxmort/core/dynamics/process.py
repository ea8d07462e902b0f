"""A linear Gaussian process in state-space form. Every array leads with an axis of members."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np


class Mixture(NamedTuple):
    """A standard normal, as a weighted sum of named ones."""

    sources: tuple[str, ...]
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Process:
    """x(s) = transition x(s - 1) + noise e(s), from x = mean + root e at the end of `history`.

    The outputs are the first entries of x. Shocks with the same name are the same draws, which
    are numbered from `first_draw`. `past_shocks` is the first member's one-step errors as (time,
    output), with NaN where there is none.
    """

    history: np.ndarray
    mean: np.ndarray
    root: np.ndarray
    transition: np.ndarray
    noise: np.ndarray
    root_names: tuple[str, ...]
    noise_names: tuple[str, ...]
    past_shocks: np.ndarray
    first_draw: int = 0

    @cached_property
    def _doubled(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The powers so far, and the next. A forecast asks for them some twenty times."""
        members, size = self.mean.shape
        rows = np.broadcast_to(np.eye(size)[: self.outputs], (members, 1, self.outputs, size))
        return [(rows, self.transition)]

    def _powers(self, steps: int) -> np.ndarray:
        """The output rows of transition^0 ... transition^steps, by doubling."""
        ((rows, power),) = self._doubled
        while rows.shape[1] <= steps:
            rows, power = np.concatenate([rows, rows @ power[:, None]], axis=1), power @ power
        if len(rows) == 1:  # Those of many members would hold too much memory.
            self._doubled[0] = rows, power
        return rows[:, : steps + 1]

    @property
    def outputs(self) -> int:
        """How many outputs there are."""
        return self.history.shape[2]

    def path(self, length: int) -> np.ndarray:
        """The history and then the mean forecast, as (member, step, output)."""
        ahead = self._powers(max(length - self.history.shape[1], 0))[:, 1:]
        future = np.einsum("msij,mj->msi", ahead, self.mean)
        return np.concatenate([self.history, future], axis=1)[:, :length]

    def covariance(self, length: int) -> np.ndarray:
        """(member, step, output, output); zero over the history."""
        powers = self._powers(max(length - self.history.shape[1], 0))
        start, shocks = powers[:, 1:] @ self.root[:, None], powers[:, :-1] @ self.noise[:, None]
        future = start @ start.mT + np.cumsum(shocks @ shocks.mT, axis=1)
        past = np.zeros((*self.history.shape, self.outputs))
        return np.concatenate([past, future], axis=1)[:, :length]

    def certain(self) -> "Process":
        """With every path the mean one."""
        return replace(self, root=0 * self.root, noise=0 * self.noise)

    def mixed(self, mixtures: Mapping[str, Mixture], first_step: int) -> "Process":
        """With each shock made of draws that others share. The history starts at `first_step`.

        An estimated drift errs by the mean of the past shocks, so its error is mixed alike, and so
        is that of a level.
        """
        of_shocks = {name: mixtures[name] for name in self.noise_names if name in mixtures}
        of_errors = {
            _error_name(name, kind): Mixture(
                tuple(_error_name(of, kind) for of in sources), weights
            )
            for name, (sources, weights) in of_shocks.items()
            for kind in ("start", "level")
        }
        noise, noise_names = _mix(self.noise, self.noise_names, mixtures)
        root, root_names = _mix(self.root, self.root_names, of_errors)
        return replace(
            self,
            root=root,
            noise=noise,
            root_names=root_names,
            noise_names=noise_names,
            first_draw=first_step + self.history.shape[1],
        )


def _error_name(shock_name: str, kind: str) -> str:
    """The dynamics name the error in a drift or a level after the shock that it goes with."""
    stream, _, shock = shock_name.rpartition("/")
    return f"{stream}/{kind}{shock.removeprefix('shock')}"


def _mix(
    matrix: np.ndarray, names: tuple[str, ...], mixtures: Mapping[str, Mixture]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The matrix with a column for each source, and those sources."""
    chosen = [mixtures.get(name, Mixture((name,), np.ones(1))) for name in names]
    sources = tuple(dict.fromkeys(source for mixture in chosen for source in mixture.sources))
    weights = np.zeros((len(names), len(sources)))
    for row, mixture in enumerate(chosen):
        weights[row, list(map(sources.index, mixture.sources))] = mixture.weights
    return matrix @ weights, sources


def matrix_root(covariance: np.ndarray) -> np.ndarray:
    """A lower-triangular L with L L' = covariance, which may be singular."""
    root = np.zeros_like(covariance)
    for j in range(covariance.shape[-1]):
        column = covariance[..., j:, j] - (root[..., j:, :j] * root[..., j : j + 1, :j]).sum(-1)
        usable = column[..., :1] > 1e-12 * np.abs(covariance[..., j, j : j + 1]) + 1e-300
        root[..., j:, j] = usable * column / np.sqrt(np.where(usable, column[..., :1], 1))
    return root


def side_by_side(processes: Sequence[Process]) -> Process:
    """Independent processes with histories of one length, as one, with the outputs first."""
    if len(processes) == 1:
        return processes[0]
    hidden = np.concatenate(
        [np.arange(process.mean.shape[1]) >= process.outputs for process in processes]
    )
    order = np.argsort(hidden, kind="stable")
    transition = _block_diagonal([process.transition for process in processes])
    return Process(
        history=np.concatenate([process.history for process in processes], axis=2),
        mean=np.concatenate([process.mean for process in processes], axis=1)[:, order],
        root=_block_diagonal([process.root for process in processes])[:, order],
        transition=transition[:, order][:, :, order],
        noise=_block_diagonal([process.noise for process in processes])[:, order],
        root_names=tuple(name for process in processes for name in process.root_names),
        noise_names=tuple(name for process in processes for name in process.noise_names),
        past_shocks=np.hstack([process.past_shocks for process in processes]),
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
