"""What is asked of a job's paths, and what comes back."""

from statistics import NormalDist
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
    """`statistics` is (row, statistic), and `draws` is (row, path) if they were kept.

    An integral has the `error` of each row's quantiles, and says how many rows it left to paths.
    """

    statistics: np.ndarray
    draws: np.ndarray | None
    error: np.ndarray | None = None
    n_rough: int = 0

    def columns(self) -> dict[str, np.ndarray]:
        """Each statistic by name."""
        return dict(zip(STATISTICS, self.statistics.T, strict=True))


def sampling_error(summary: PathSummary, sampling: Sampling) -> np.ndarray:
    """The standard error of a band's end on random paths, if its wider half is a normal's."""
    columns, share = summary.columns(), sampling.shares[0]
    reach = np.maximum(columns["upper"] - columns["median"], columns["median"] - columns["lower"])
    z = -NormalDist().inv_cdf(share)
    return reach / z / NormalDist().pdf(z) * np.sqrt(share * (1 - share) / sampling.n_paths)
