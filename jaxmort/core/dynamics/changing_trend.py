"""A departure from a central path, whose slope is unsure and can change."""

from dataclasses import dataclass

import numpy as np

from jaxmort.core.dynamics.history import History
from jaxmort.core.dynamics.process import Process


@dataclass(frozen=True)
class ChangingTrend:
    """k(t) = k(t - 1) + d(t - 1) + volatility e(t), and d(t) = persistence d(t - 1) + c e(t).

    Both start at 0, with standard errors `level_error` and `slope_error`, and c keeps the slope's
    variance at that size: an old trend is forgotten as fast as new ones arise. All are per step.

    The level's error holds next year's passing shock, so series that share their shocks share it
    too. Fits that were saved before format 4 lack `shares_level`, and keep the paths that they had.
    """

    volatility: float
    level_error: float
    slope_error: float
    persistence: float
    shares_level: bool = False

    def process(self, history: History) -> Process:
        """The state is k and d."""
        past, renewal = history.filled(), np.sqrt(1 - self.persistence**2)
        slope_error = self.slope_error if history.drift_uncertainty else 0.0
        level_error = self.level_error if history.drift_uncertainty else 0.0
        changes, starts = np.diff(history.values[0], axis=0), history.names("start", 2)

        def for_members(matrix: list[list[float]]) -> np.ndarray:
            return np.tile(matrix, (len(past), 1, 1))

        return Process(
            history=past,
            mean=np.zeros((len(past), 2)),
            root=for_members([[0.0, level_error], [slope_error, 0.0]]),
            transition=for_members([[1.0, 1.0], [0.0, self.persistence]]),
            noise=for_members([[self.volatility], [renewal * self.slope_error]]),
            root_names=(starts[0], *history.names("level", 1)) if self.shares_level else starts,
            noise_names=history.names("shock", 1),
            past_shocks=history.shocks(changes),
        )

    def variance(self, steps: int) -> np.ndarray:
        """Var k after 1, 2... steps."""
        # What a slope of one standard error has added to k so many steps later.
        added = self.slope_error * np.append(0, np.cumsum(self.persistence ** np.arange(steps)))
        by_shock = self.volatility + np.sqrt(1 - self.persistence**2) * added[:-1]
        return self.level_error**2 + added[1:] ** 2 + np.cumsum(by_shock**2)
