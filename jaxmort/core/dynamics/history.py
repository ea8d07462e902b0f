"""The past values of some indexes."""

from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError

_LEAST_WEIGHT = 1e-6


class History(NamedTuple):
    """`values` is (member, time, index), with NaN in years that were left out.

    `times` are in steps, and run one step past the values. `since` starts a look-back window.
    `weight` runs from 0 to 1 for each time, and is None if every value counts in full. A value of
    weight w is taken to be blurred by (1 - w) / w times the variance of one shock, so that it
    passes smoothly from exact to unknown.
    """

    values: np.ndarray
    times: np.ndarray
    stream: str = ""
    since: int = 0
    drift_uncertainty: bool = True
    weight: np.ndarray | None = None

    @property
    def seen(self) -> np.ndarray:
        """The positions that have values."""
        return np.flatnonzero(~np.isnan(self.values[0, :, 0]))

    def window(self, least: int, what: str) -> np.ndarray:
        """The positions that estimates may use."""
        seen = self.seen[self.seen >= self.since]
        if len(seen) < least:
            raise DataError(
                f"{what} needs at least {least} periods with data, and there are {len(seen)}; "
                "give more years, or a longer look-back"
            )
        return seen

    def weights(self) -> np.ndarray:
        """The weight of each time; 0 where there is no value."""
        weight = 1.0 if self.weight is None else np.maximum(self.weight, _LEAST_WEIGHT)
        return np.where(np.isnan(self.values[0, :, 0]), 0.0, weight)

    def blur(self, positions: np.ndarray) -> np.ndarray:
        """The variance that their weights add to these values, in units of one shock's."""
        return 1 / self.weights()[positions] - 1

    def filled(self) -> np.ndarray:
        """The values up to the last one, with gaps bridged by straight lines."""
        seen = self.seen
        if len(seen) == seen[-1] + 1:
            return self.values[:, : len(seen)]
        # Where each time falls among the values: 2.5 is halfway from the third to the fourth.
        place = np.interp(np.arange(seen[-1] + 1), seen, np.arange(len(seen)))
        before = self.values[:, seen[np.floor(place).astype(int)]]
        after = self.values[:, seen[np.ceil(place).astype(int)]]
        share = (place % 1)[:, None]
        return before * (1 - share) + after * share

    def names(self, kind: str, count: int) -> tuple[str, ...]:
        """Names for this history's shocks."""
        return tuple(f"{self.stream}/{kind}{number}" for number in range(count))

    def shocks(self, errors: np.ndarray) -> np.ndarray:
        """One-step errors of the last times, as (time, index) up to the last value.

        They are NaN outside the window, and next to a value that has under half its weight.
        """
        length = self.values.shape[1]
        shocks = np.full((length, errors.shape[1]), np.nan)
        shocks[length - len(errors) :] = errors
        shocks[: self.since + 1] = np.nan
        if self.weight is not None:
            doubtful = self.weight < 0.5
            shocks[doubtful | np.roll(doubtful, 1)] = np.nan
        return shocks[: self.seen[-1] + 1]
