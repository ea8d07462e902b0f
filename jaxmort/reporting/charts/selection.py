"""The results that can be drawn, and which of their series a figure shows."""

from collections.abc import Sequence
from typing import TypeAlias

from jaxmort.core.results.fit_result import Fit
from jaxmort.core.status import OK, require_some
from jaxmort.data.dataset import Keyed, MortalityData, Names, pick
from jaxmort.data.errors import DataError
from jaxmort.data.tidy_tables import Key
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.projection.projection_result import Projection
from jaxmort.reporting.statuses import named_statuses
from jaxmort.simulation.comparison import Comparison
from jaxmort.simulation.simulation_result import Simulation
from jaxmort.tables.bases.scales import Scale

# What is drawn one series at a time. A backtest is drawn whole.
Drawable: TypeAlias = MortalityData | Fit | Forecast | Simulation | Projection | Comparison | Scale

MOST_SERIES = 12


def series_to_draw(item: Drawable, population: Names, sex: Names) -> list[Key]:
    """The named series that have a result; with no population named, only the first one's."""
    keys = [series.key for series in pick(_series_with_results(item), population, sex)]
    if population is None:
        first_population, _ = keys[0]
        keys = [(name, sex) for name, sex in keys if name == first_population]
    if len(keys) > MOST_SERIES:
        raise DataError(f"A figure holds up to {MOST_SERIES} series: choose fewer.")
    return keys


def _series_with_results(item: Drawable) -> Sequence[Keyed]:
    """At least one series; if there is none, an error that says why."""
    if isinstance(item, MortalityData):
        require_some((series.name, OK) for series in item)  # Only empty data are refused.
        return item.series
    if isinstance(item, Scale):
        return item.tables
    if isinstance(item, Comparison):
        compared = set(zip(item.frame["population"], item.frame["sex"], strict=True))
        by_key = {
            forecast.key: forecast for future in item.forecasts.values() for forecast in future
        }
        return [by_key[key] for key in sorted(compared)]
    if isinstance(item, Simulation):
        require_some(named_statuses(item.status))
        simulated = set(zip(item.summary["population"], item.summary["sex"], strict=True))
        return [forecast for forecast in item.forecast if forecast.key in simulated]
    if isinstance(item, Fit | Forecast | Projection):
        require_some((" ".join(result.key), result.status) for result in item.parts)
        return [result for result in item.parts if result.ok]
    raise DataError(f"A {type(item).__name__} cannot be drawn; pass data or a jaxmort result.")
