"""What is asked of a job's paths, and what comes back."""

from typing import NamedTuple

import numpy as np

from jaxmort.core.levels import Shares

STATISTICS = ("mean", "sd", "lower", "median", "upper")


class Sampling(NamedTuple):
    """How many paths to draw, which quantiles to give, and whether to keep the draws."""

    n_paths: int
    shares: Shares
    keep_draws: bool


class PathSummary(NamedTuple):
    """`statistics` is (row, statistic), and `draws` is (row, path) if they were kept."""

    statistics: np.ndarray
    draws: np.ndarray | None

    def columns(self) -> dict[str, np.ndarray]:
        """Each statistic by name."""
        return dict(zip(STATISTICS, self.statistics.T, strict=True))
