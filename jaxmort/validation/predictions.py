"""Fit one model to the data up to one origin, and keep what scoring needs of its forecast."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import copy_context
from typing import Any, NamedTuple

import numpy as np

from jaxmort.core.fitting.backtest_years import KNOWN_YEARS
from jaxmort.core.results.fit_result import Fit, check_fit
from jaxmort.core.shape import SATURATION
from jaxmort.core.status import Failure
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import MUTED, DataError, muted
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.progress import PROGRESS
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.forecasts import forecast
from jaxmort.kernels.lives.old_age import saturate
from jaxmort.simulation.monte_carlo import simulate
from jaxmort.tables.life_tables import life_expectancy
from jaxmort.tables.rate_sources import RateSource

Fitter = Callable[[MortalityData], Fit]
ForecastArguments = Mapping[str, Any]
# A lower bound and a width: 100 and 100+ are not the same cell.
AgeGroup = tuple[int, float]
# Life expectancy in each year, by starting age.
Expectancies = dict[int, np.ndarray]
SCORED_AGES = (0, 65)


class Run(NamedTuple):
    """One model at one origin. A window of 0 grows from each series' first year."""

    model: str
    origin: int
    window: int

    @property
    def first_year(self) -> int:
        """The first year that the model may see."""
        return self.origin - self.window + 1 if self.window else 0


class Trial(NamedTuple):
    """A run, with its model and the data that it may see."""

    run: Run
    fitter: Fitter
    known: list[Series]


class Request(NamedTuple):
    """Every fit is forecast to one last year, so that they can be compared; `horizon` is scored."""

    last_year: int
    horizon: int
    level: float
    arguments: ForecastArguments
    paths: int | None = None


class Prediction(NamedTuple):
    """One series' forecast: moments on the link's scale as (age, year), and life expectancies.

    `expectancy_bands` are as (lower and upper, year), with NaN in years that are not scored.
    """

    groups: list[AgeGroup]
    years: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    link: str
    expectancy: Expectancies
    expectancy_bands: Expectancies

    def rates(self, groups: list[AgeGroup], shift: float = 0) -> np.ndarray:
        """The rates of these groups, `shift` standard deviations from the centre."""
        rows = [self.groups.index(group) for group in groups]
        return saturate((self.mean + shift * self.sd)[rows], SATURATION[self.link])


def age_groups(series: Series) -> list[AgeGroup]:
    """The series' groups, to compare with another's."""
    return list(zip(series.ages.bounds, series.ages.widths.tolist(), strict=True))


def known_data(data: MortalityData, run: Run) -> list[Series]:
    """Each series' periods that were over by the end of the origin."""
    known = []
    for series in data:
        last_years = series.years.first + np.array(series.years.widths) - 1
        over = series.years.first[last_years <= run.origin]
        window = series.between(years=(run.first_year, int(over[-1]))) if len(over) else None
        if window is not None:
            known.append(window)
    return known


def predict(request: Request, trial: Trial) -> Mapping[Key, Prediction | Failure]:
    """Each series' forecast, or why it has none."""
    if not trial.known:
        return {}
    try:
        return copy_context().run(_fit_and_forecast, request, trial)
    except DataError as error:
        return {series.key: Failure.bad_input(str(error).rstrip(".")) for series in trial.known}


def _fit_and_forecast(request: Request, trial: Trial) -> dict[Key, Prediction | Failure]:
    """Runs in a context of its own, so these settings end with it."""
    origin = trial.run.origin
    KNOWN_YEARS.set((trial.run.first_year, origin))
    MUTED.set(True)
    PROGRESS.set(None)
    try:
        fit = check_fit(trial.fitter(MortalityData(tuple(trial.known))))
    except DataError:
        raise
    except Exception as error:  # A user's model may raise anything, and the others must finish.
        raise DataError(f"the model raised {type(error).__name__}: {error}") from error
    if any(fitted.series.years.starts[-1] > origin for fitted in (*fit.parts, *fit.references)):
        raise DataError("the model used data from after the origin; fit the data that it is given")
    horizon = request.last_year - min(fitted.series.years.starts[-1] for fitted in fit)
    future = forecast(fit, horizon, **request.arguments)
    expectancy_of, bands_of = expectancies(future), _expectancy_bands(future, origin, request)
    return {
        projected.key: projected.failure
        or Prediction(
            age_groups(projected.series),
            projected.years,
            *projected.moments(),
            link=projected.best_estimate.shape.link,
            expectancy=expectancy_of.get(projected.key, {}),
            expectancy_bands=bands_of.get(projected.key, {}),
        )
        for projected in future
    }


def _expectancy_bands(future: Forecast, origin: int, request: Request) -> dict[Key, Expectancies]:
    """The bands of e0 and e65, for the series whose tables have those ages."""
    years_of = {projected.key: projected.years for projected in future if projected.ok}
    ahead = {year for years in years_of.values() for year in years.tolist()}
    scored = sorted(year for year in ahead if origin < year <= origin + request.horizon)
    how: ForecastArguments = {"paths": request.paths} if request.paths else {"sampling": "exact"}
    by_series: dict[Key, Expectancies] = {}
    for age in SCORED_AGES:
        with suppress(DataError):
            paths = simulate(future, age=age, years=scored, level=request.level, **how)
            for key, rows in paths.summary.groupby(["population", "sex"]):
                bands = rows.set_index("year")[["lower", "upper"]].reindex(years_of[key])
                by_series.setdefault(key, {})[age] = bands.to_numpy().T
    return by_series


def expectancies(source: RateSource) -> dict[Key, Expectancies]:
    """e0 and e65 in every default year, for the series whose tables have those ages."""
    by_series: dict[Key, Expectancies] = {}
    for age in SCORED_AGES:
        with muted(), suppress(DataError):
            for key, rows in life_expectancy(source, age).groupby(["population", "sex"])["ex"]:
                by_series.setdefault(key, {})[age] = rows.to_numpy()
    return by_series
