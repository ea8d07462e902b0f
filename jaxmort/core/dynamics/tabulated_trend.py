"""A central path of log rates that a model has worked out in advance."""

from dataclasses import dataclass

import numpy as np

from jaxmort.data.grids import Ages, Years


@dataclass(frozen=True, eq=False)
class TabulatedTrend:
    """`values` is (age, step) from the fit's first period, and its last change then goes on.

    Apart from what the indexes do, a forecast log rate strays from it by `scatter`, also as (age,
    step), whose last column holds. That is particular to each age, and averages out of any
    measure over many.
    """

    values: np.ndarray
    scatter: np.ndarray | None = None

    def log_rates(self, ages: Ages, years: Years) -> np.ndarray:
        """(member, age, year), for the fit's own ages and a timeline that starts with its own."""
        beyond = np.arange(1, len(years) - self.values.shape[1] + 1)
        last, change = self.values[:, -1:], np.diff(self.values[:, -2:])
        return np.hstack([self.values[:, : len(years)], last + change * beyond])[None]

    def scatter_over(self, steps: int) -> np.ndarray | None:
        """`scatter` in the first steps."""
        if self.scatter is None:
            return None
        return self.scatter[:, np.minimum(np.arange(steps), self.scatter.shape[1] - 1)]
