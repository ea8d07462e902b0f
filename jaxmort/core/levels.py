"""What the level of an interval, such as 0.95, means in quantiles."""

from statistics import NormalDist
from typing import NamedTuple

# Intervals of parameters are always at 95%.
Z95 = 1.959963984540054


class Shares(NamedTuple):
    """The shares of a distribution below an interval's lower end, its median and its upper end."""

    lower: float
    median: float
    upper: float


def shares_of(level: float) -> Shares:
    """The quantiles that bound a central interval."""
    return Shares(0.5 - level / 2, 0.5, 0.5 + level / 2)


def normal_quantile(level: float) -> float:
    """How many standard deviations a central normal interval reaches to each side."""
    return NormalDist().inv_cdf(shares_of(level).upper)
