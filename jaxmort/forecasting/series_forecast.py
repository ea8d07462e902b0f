"""One series' part of a forecast."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmort.core.series_fit import SeriesFit
from jaxmort.core.status import Failure, HasStatus
from jaxmort.data.grids import Years
from jaxmort.data.notes import Note
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.forecasting.stochastic_future import StochasticFuture


class Moments(NamedTuple):
    """The mean and the standard deviation of link(rate), as (age, forecast year)."""

    mean: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True, eq=False)
class SeriesForecast(HasStatus):
    """`central` is the fit's own future. `members` has one for each draw of the parameters."""

    fit: SeriesFit
    steps: int
    central: StochasticFuture | None = None
    members: StochasticFuture | None = None
    failure: Failure | None = None
    notes: tuple[Note, ...] = ()

    @property
    def key(self) -> Key:
        """(population, sex)"""
        return self.fit.key

    @property
    def series(self) -> Series:
        """The data that were fitted."""
        return self.fit.series

    @property
    def best_estimate(self) -> StochasticFuture:
        """`central`, for code that only meets successful forecasts."""
        assert self.central is not None, self.status
        return self.central

    @property
    def uncertain(self) -> StochasticFuture:
        """The future that bands and paths come from."""
        return self.members or self.best_estimate

    @property
    def timeline(self) -> Years:
        """The fitted periods and the forecast ones."""
        return self.series.years.extended(self.steps)

    @property
    def years(self) -> np.ndarray:
        """The forecast periods."""
        return self.timeline.first[-self.steps :]

    def moments(self) -> Moments:
        """On the data's ages."""
        length, cells = len(self.timeline), np.s_[: len(self.series.ages), -self.steps :]
        mean = self.best_estimate.predictor(length)[0]
        return Moments(mean[cells], np.sqrt(self.uncertain.variance(length)[cells]))
