"""A parametric surface in age and year that a model's rates are measured against."""

from dataclasses import dataclass, replace

import numpy as np

from jaxmort.core.dynamics.process import matrix_root
from jaxmort.data.grids import Ages, Years
from jaxmort.data.rounding import round_up
from jaxmort.engine.batching import Batched, padded
from jaxmort.kernels.fitting.frailty import TREND_PARAMETERS, Lexis, trend_rates

_RATES = Batched(trend_rates, (None, None, None), block=4)
_GAMMA2 = TREND_PARAMETERS.index("gamma2")


@dataclass(frozen=True, eq=False)
class FrailtyTrend:
    """SAINT's trend. `theta` is (member, parameter); `stream` names its draws."""

    theta: np.ndarray
    knots: np.ndarray | None = None
    covariance: np.ndarray | None = None
    stream: str = "trend"
    rising_background: bool = True

    def log_rates(self, ages: Ages, years: Years) -> np.ndarray:
        """(member, age, year), on single ages and years."""
        n_ages = padded("a", max(ages.bounds[-1], 120) + 1)
        window = Lexis(0, n_ages, round_up(len(years), 128))
        items = [(theta, float(years.starts[0]), self.knots) for theta in self.theta]
        rates = _RATES(items, window=window)
        return np.log([member[ages.lower, : len(years)] for member in rates])

    def members(self, chosen: np.ndarray) -> "FrailtyTrend":
        """The members at these positions."""
        return replace(self, theta=self.theta[chosen])

    def sampled(self, rng: np.random.Generator, members: int) -> "FrailtyTrend":
        """Draws from the normal distribution of the estimator, where that is known."""
        theta = np.repeat(self.theta, members, axis=0)
        if self.covariance is not None:
            theta += rng.standard_normal(theta.shape) @ matrix_root(self.covariance).T
        if not self.rising_background:
            theta[:, _GAMMA2] = np.minimum(theta[:, _GAMMA2], 0)
        return replace(self, theta=theta)
