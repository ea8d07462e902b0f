"""Solve schedules of rates for given life expectancies, many at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.engine.batching import Batched
from jaxmort.kernels.rotation import solve_index
from jaxmort.kernels.survival import Intervals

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
        cls, base: np.ndarray, pattern: np.ndarray, target: object, groups: Intervals
    ) -> "Problem":
        """With one pattern and no floor."""
        target = np.atleast_1d(np.asarray(target, float))
        return cls(base, np.array([pattern, pattern]), 0 * target, target, None, groups)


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
    """Long lists of targets go in pieces that stay in the cache."""
    items = []
    for base, patterns, weight, target, floor, groups in problems:
        fill = np.minimum(np.arange(-(-len(target) // _PIECE) * _PIECE), len(target) - 1)
        for at in fill.reshape(-1, _PIECE) if len(target) > _PIECE else [slice(None)]:
            items.append(
                (
                    base,
                    patterns,
                    weight[at],
                    target[at],
                    None if floor is None else floor[:, at],
                    groups,
                )
            )
    outputs, solutions = iter(_SOLVE(items)), []
    for problem in problems:
        pieces = [next(outputs) for _ in range(0, len(problem.target), _PIECE)]
        joined = pieces[0] if len(pieces) == 1 else map(np.hstack, zip(*pieces, strict=True))
        solutions.append(Solution(*(x[..., : len(problem.target)] for x in joined)))
    return solutions
