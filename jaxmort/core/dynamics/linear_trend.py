"""Log rates that change at a steady pace at each age."""

from dataclasses import dataclass, replace

import numpy as np

from jaxmort.data.grids import Ages, Years


@dataclass(frozen=True, eq=False)
class LinearTrend:
    """slope(x) (t - centre), where `slope` is (member, age) and t is the calendar year."""

    slope: np.ndarray
    centre: float

    def log_rates(self, ages: Ages, years: Years) -> np.ndarray:
        """(member, age, year), on the fit's own ages."""
        return self.slope[..., None] * (years.first - self.centre)

    def members(self, chosen: np.ndarray) -> "LinearTrend":
        """The members at these positions."""
        return replace(self, slope=self.slope[chosen])
