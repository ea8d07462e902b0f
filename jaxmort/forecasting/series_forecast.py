"""One series' part of a forecast."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import SATURATION
from jaxmort.core.status import Failure, HasStatus, SeriesReport
from jaxmort.data.grids import Ages, Years
from jaxmort.data.notes import Note
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.forecasting.index_assumptions import IndexAssumptions
from jaxmort.forecasting.plausibility import UNJUDGED, Verdict, judge
from jaxmort.forecasting.scenarios.steering import NO_SCENARIO, Scenario, steered
from jaxmort.forecasting.stochastic_future import StochasticFuture


class Moments(NamedTuple):
    """The mean and the standard deviation of link(rate), as (age, forecast year)."""

    mean: np.ndarray
    sd: np.ndarray


class Bands(NamedTuple):
    """Rates as (age, forecast year)."""

    ages: Ages
    rate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class SeriesForecast(HasStatus):
    """`central` is the fit's own future. `members` has one for each draw of the parameters."""

    fit: SeriesFit
    steps: int
    assumed: IndexAssumptions
    central: StochasticFuture | None = None
    members: StochasticFuture | None = None
    failure: Failure | None = None
    notes: tuple[Note, ...] = ()
    verdict: Verdict = UNJUDGED
    scenario: Scenario = NO_SCENARIO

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

    def finished(self) -> "SeriesForecast":
        """This forecast under its scenario, with the verdict on its rates as they then stand."""
        central = steered(self.series, self.best_estimate, self.scenario)
        return replace(
            self,
            central=central,
            members=self.members and replace(self.members, steering=central.steering),
            verdict=judge(self.series, central, self.steps, self.assumed),
        )

    def report(self) -> SeriesReport:
        """All that there is to say about this forecast."""
        notes = [*self.verdict.notes, *self.notes]
        if self.central is not None and self.central.extension is None and self.central.sparse:
            notes.append(Note(self.central.sparse.note))
        return SeriesReport(self.series.name, self.failure, notes, self.verdict.doubt)

    def bands(self, z: float) -> Bands:
        """Rates, `z` standard deviations to each side, on the data's ages or the extended ones."""
        future, ages = self.best_estimate, self.series.ages
        mean, sd = self._model_moments()
        centre = mean
        if future.jump_off is not None:
            centre = mean + future.jump_off.noise_mean[: len(ages), None]
        curves = list(map(future.shape.rates, (mean, centre - z * sd, centre + z * sd)))
        closure = future.replaced_ages
        if closure is None:
            return Bands(ages, *curves)
        ages = closure.ages if future.extension else ages
        steps = np.arange(len(future.shape.years), len(self.timeline))
        closed = [closure.apply(curve, steps)[: len(ages)] for curve in curves]
        # An extrapolated band can turn over, where the oldest ages move against the rest.
        return Bands(ages, closed[0], np.min(closed, axis=0), np.max(closed, axis=0))

    def moments(self) -> Moments:
        """On the data's ages. Where a curve replaces them, they are read off its bands."""
        future, moments = self.best_estimate, self._model_moments()
        if future.sparse is not None and future.extension is None:
            closed, saturation = (
                slice(future.sparse.first, None),
                SATURATION[future.shape.link] or 0,
            )
            _, *rates = self.bands(1.0)
            mean, lower, upper = (np.log(m[closed] / (1 - saturation * m[closed])) for m in rates)
            moments.mean[closed], moments.sd[closed] = mean, (upper - lower) / 2
        return moments

    def _model_moments(self) -> Moments:
        length, cells = len(self.timeline), np.s_[: len(self.series.ages), -self.steps :]
        mean = self.best_estimate.predictor(length)[0]
        return Moments(mean[cells], np.sqrt(self.uncertain.variance(length)[cells]))
