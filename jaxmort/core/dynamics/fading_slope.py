"""A smoothed index that carries on at its last slope, which fades."""

from dataclasses import dataclass

import numpy as np

from jaxmort.core.dynamics.history import History
from jaxmort.core.dynamics.process import Process
from jaxmort.core.dynamics.random_walk import RandomWalk

_LEAST_TRUE_SHARE = 0.25
# Older shocks, such as those of wars, say little about today's.
_MOST_CHANGES = 40


@dataclass(frozen=True, eq=False)
class FadingSlope:
    """k(t) = k(t - 1) + persistence^(t - last) slope + shock, for one index.

    A smoothed index hides its shocks. So their size, and the error in the long-run pace, are those
    of a random walk through the `rough` index, less the variance `noise` of each of its values.
    """

    persistence: float
    rough: np.ndarray
    noise: float = 0.0

    def process(self, history: History) -> Process:
        """The state is the index, its slope, and the error in its pace."""
        past = history.filled()
        rough = np.where(np.isnan(history.values[:1]), np.nan, self.rough[:, None])
        since = max(history.since, past.shape[1] - 1 - _MOST_CHANGES)
        walk = RandomWalk().estimate(history._replace(values=rough, since=since))
        seen = walk.covariance.item()
        volatility = np.sqrt(max(seen - 2 * self.noise, _LEAST_TRUE_SHARE * seen))
        pace_error = history.drift_uncertainty * volatility / np.sqrt(walk.span)
        last, fade = past[:, -1], self.persistence

        def for_members(matrix: list[list[float]]) -> np.ndarray:
            return np.tile(matrix, (len(past), 1, 1))

        return Process(
            history=past,
            mean=np.hstack([last, last - past[:, -2], 0 * last]),
            root=for_members([[0.0], [0.0], [pace_error]]),
            transition=for_members([[1.0, fade, 1.0], [0.0, fade, 0.0], [0.0, 0.0, 1.0]]),
            noise=for_members([[volatility], [0.0], [0.0]]),
            root_names=history.names("start", 1),
            noise_names=history.names("shock", 1),
            past_shocks=history.shocks(np.diff(rough[0], axis=0) - walk.drift),
        )
