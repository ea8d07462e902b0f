"""Solve schedules of rates for given life expectancies, many at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.data.rounding import round_up
from jaxmort.engine.batching import Batched
from jaxmort.kernels.lives.rotation import solve_index
from jaxmort.life_table_rules import Intervals

TOLERANCE = 1e-7
_SOLVE = Batched(solve_index, (".", "..", "t", "t", ".t", None))
_PIECE = 256


class Problem(NamedTuple):
    """The arguments of `kernels.solve_index`."""

    base: np.ndarray
    patterns: np.ndarray
    weight: np.ndarray
    target: np.ndarray
    floor: np.ndarray | None
    groups: Intervals

    @classmethod
    def along(
        cls, base: np.ndarray, pattern: np.ndarray, target: ArrayLike, groups: Intervals
    ) -> "Problem":
        """With one pattern and no floor."""
        targets = np.atleast_1d(np.asarray(target, float))
        weight = np.zeros_like(targets)
        return cls(base, np.array([pattern, pattern]), weight, targets, None, groups)

    def pieces(self) -> list["Problem"]:
        """Long lists of targets go in pieces that stay in the cache, with the last filled up."""
        count = len(self.target)
        if count <= _PIECE:
            return [self]
        positions = np.minimum(np.arange(round_up(count, _PIECE)), count - 1)
        return [
            self._replace(
                weight=self.weight[piece],
                target=self.target[piece],
                floor=None if self.floor is None else self.floor[:, piece],
            )
            for piece in positions.reshape(-1, _PIECE)
        ]


class Solution(NamedTuple):
    """For each target: k, the rates as (age, target), and e0 less the target."""

    k: np.ndarray
    rates: np.ndarray
    error: np.ndarray

    @property
    def met(self) -> np.ndarray:
        """Which targets were reached."""
        return np.abs(self.error) < TOLERANCE


def solve(problems: Sequence[Problem]) -> list[Solution]:
    """A solution for each problem, in one batch."""
    split = [problem.pieces() for problem in problems]
    outputs = iter(_SOLVE([tuple(piece) for pieces in split for piece in pieces]))
    solutions = []
    for problem, pieces in zip(problems, split, strict=True):
        solved = [next(outputs) for _ in pieces]
        fields = solved[0] if len(solved) == 1 else map(np.hstack, zip(*solved, strict=True))
        targets = slice(len(problem.target))
        solutions.append(Solution(*(np.asarray(field)[..., targets] for field in fields)))
    return solutions
