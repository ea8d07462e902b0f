"""The columns of a forecast's tables. Bands reach `z` standard deviations to each side."""

from dataclasses import replace

import numpy as np

from jaxmort.core.dynamics.process import Process
from jaxmort.data.tidy_tables import Columns, by_year_and_age
from jaxmort.forecasting.scenarios.excess import measure_excess
from jaxmort.forecasting.series_forecast import SeriesForecast

EXCESS_COLUMNS = ("year", "age", "observed", "trend", "excess")
EXCESS_DEATH_COLUMNS = ("year", "deaths", "expected", "excess_deaths", "excess_share")


def rate_columns(forecast: SeriesForecast, z: float) -> Columns:
    """Rates and their bands, on the data's ages or on those that the user extended them to."""
    ages, rate, lower, upper = forecast.bands(z)
    grids = {"rate": rate, "lower": lower, "upper": upper}
    if forecast.best_estimate.shape.link == "logit":
        grids["q"] = rate / (1 + rate / 2)
    return by_year_and_age(forecast.years, ages.lower, **grids)


def index_columns(forecast: SeriesForecast, z: float) -> Columns:
    """Each period index, and its band."""
    central = forecast.best_estimate
    ahead = slice(len(central.shape.years), len(forecast.timeline))
    bands = _bands(central.shape.index_names, central.period, forecast.uncertain.period, ahead, z)
    return {"year": forecast.years, **bands}


def cohort_columns(forecast: SeriesForecast, z: float) -> Columns:
    """The effect of each cohort that has no estimate, and its band."""
    shape = forecast.best_estimate.shape
    central, uncertain = forecast.best_estimate.cohort, forecast.uncertain.cohort
    if central is None or uncertain is None:
        return {}
    ahead = slice(central.history.shape[1], len(forecast.timeline) + len(shape.ages) - 1)
    bands = _bands(["gamma"], central, uncertain, ahead, z)
    return {"cohort": shape.birth_years(ahead.stop)[ahead], **bands}


def excess_columns(forecast: SeriesForecast) -> Columns:
    """The rates of the years that the fit left out, against the model's trend."""
    series = forecast.series
    positions, *grids = measure_excess(series, replace(forecast.best_estimate, steering=None))
    named = dict(zip(EXCESS_COLUMNS[2:], grids, strict=True))
    return by_year_and_age(series.years.first[positions], series.ages.lower, **named)


def excess_death_columns(forecast: SeriesForecast) -> Columns:
    """The deaths of those years, at the ages that have counts."""
    series = forecast.series
    if series.deaths is None or series.exposure is None:
        return {}
    excess = measure_excess(series, replace(forecast.best_estimate, steering=None))
    deaths, exposure = series.deaths[:, excess.positions], series.exposure[:, excess.positions]
    counted = ~np.isnan(deaths + exposure)
    actual, expected = (
        grid.sum(axis=0, where=counted) for grid in (deaths, exposure * excess.trend)
    )
    columns = (
        series.years.first[excess.positions],
        actual,
        expected,
        actual - expected,
        actual / expected - 1,
    )
    return dict(zip(EXCESS_DEATH_COLUMNS, columns, strict=True))


def _bands(
    names: list[str], central: Process, uncertain: Process, ahead: slice, z: float
) -> dict[str, np.ndarray]:
    mean = central.path(ahead.stop)[0, ahead]
    within = np.diagonal(uncertain.covariance(ahead.stop)[:, ahead], axis1=2, axis2=3).mean(axis=0)
    between = uncertain.path(ahead.stop)[:, ahead].var(axis=0)
    reach = z * np.sqrt(np.maximum(within + between, 0))
    columns: dict[str, np.ndarray] = {}
    for name, centre, margin in zip(names, mean.T, reach.T, strict=True):
        columns |= {
            name: centre,
            f"{name}_lower": centre - margin,
            f"{name}_upper": centre + margin,
        }
    return columns
