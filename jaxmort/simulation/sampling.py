"""What is asked of a job's paths, and what comes back."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxmort.core.levels import Shares, shares_of

STATISTICS = ("mean", "sd", "lower", "median", "upper")


class Sampling(NamedTuple):
    """How many paths to draw, which quantiles to give, and whether to keep the draws.

    The ends of the bands at the `other_levels` follow the usual statistics.
    """

    n_paths: int
    shares: Shares
    keep_draws: bool
    other_levels: tuple[float, ...] = ()

    @property
    def all_shares(self) -> list[float]:
        """Those of every quantile, in the order of the statistics."""
        return [*self.shares, *(end for one in self.other_levels for end in shares_of(one)[::2])]


class PathSummary(NamedTuple):
    """`statistics` is (row, statistic), and `draws` is (row, path) if they were kept.

    An integral has the `error` of each row's quantiles, and says how many rows it left to paths.
    """

    statistics: np.ndarray
    draws: np.ndarray | None
    error: np.ndarray | None = None
    n_rough: int = 0

    def columns(self, other_levels: tuple[float, ...] = ()) -> dict[str, np.ndarray]:
        """Each statistic by name."""
        names = [*STATISTICS, *(name for level in other_levels for name in band_names(level))]
        return dict(zip(names, self.statistics.T, strict=False))


def band_names(level: float) -> tuple[str, str]:
    """The columns of a further band, as lower_80 and upper_80."""
    return f"lower_{100 * level:g}", f"upper_{100 * level:g}"


def sampling_error(summary: PathSummary, sampling: Sampling) -> np.ndarray:
    """The standard error of a band's end on random paths, if its wider half is a normal's."""
    columns, share = summary.columns(), sampling.shares[0]
    reach = np.maximum(columns["upper"] - columns["median"], columns["median"] - columns["lower"])
    z = -NormalDist().inv_cdf(share)
    return reach / z / NormalDist().pdf(z) * np.sqrt(share * (1 - share) / sampling.n_paths)
