"""Pictures of data and results, as Matplotlib figures.

Each function draws the series that `population` and `sex` name; by default, the first population's.
"""

from collections.abc import Callable
from typing import TypeVar

from matplotlib.figure import Figure

from jaxmort.core.fit_result import Fit
from jaxmort.data.dataset import Names
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.projection.projection_result import Projection
from jaxmort.reporting import (
    backtest_panels,
    common_panels,
    fund_panels,
    scenario_panels,
    usual_panels,
)
from jaxmort.reporting.charts import Panel
from jaxmort.reporting.fund_panels import OfFund
from jaxmort.reporting.matplotlib_figures import figure_of
from jaxmort.reporting.selection import Drawable, series_to_draw
from jaxmort.simulation.simulation_result import Simulation
from jaxmort.tables.bases.scales import Scale
from jaxmort.validation.backtest_result import Backtest

__all__ = [
    "age_profiles",
    "backtest",
    "distribution",
    "draw",
    "excess",
    "fan",
    "improvement",
    "key_figure",
    "lexis",
    "parameters",
    "residuals",
]

# Some charts need a fit or a simulation; the others take whatever can be drawn.
_Item = TypeVar("_Item", Fit, Forecast, Forecast | Scale, Simulation, Drawable)


def _figure(
    panels_of: Callable[[_Item], list[Panel]], item: _Item, population: Names, sex: Names
) -> Figure:
    keys = series_to_draw(item, population, sex)
    return figure_of({", ".join(key): panels_of(item.select(*key)) for key in keys})


def draw(item: Drawable | Backtest | OfFund, population: Names = None, sex: Names = None) -> Figure:
    """The usual pictures of data, or of any result."""
    if isinstance(item, OfFund):
        return figure_of(fund_panels.first_look(item, population, sex))
    if isinstance(item, Backtest):
        return backtest(item)
    return _figure(usual_panels.first_look, item, population, sex)


def age_profiles(item: Drawable, population: Names = None, sex: Names = None) -> Figure:
    """Death rates by age in a few years, of data, a fit, a forecast or a projection."""
    return _figure(common_panels.age_profiles, item, population, sex)


def lexis(item: Drawable, population: Names = None, sex: Names = None) -> Figure:
    """A heat map of death rates by age and year, of the same."""
    return _figure(common_panels.lexis, item, population, sex)


def parameters(fit: Fit, population: Names = None, sex: Names = None) -> Figure:
    """A fit's parameters by age, year and cohort, with 95% intervals if it was bootstrapped."""
    return _figure(common_panels.parameters, fit, population, sex)


def residuals(fit: Fit, population: Names = None, sex: Names = None) -> Figure:
    """A heat map of a fit's residuals."""
    return _figure(common_panels.residuals, fit, population, sex)


def fan(item: Forecast | Simulation, population: Names = None, sex: Names = None) -> Figure:
    """A forecast's indexes and rates, or a simulation's measure, over time with their bands."""
    return _figure(common_panels.fans, item, population, sex)


def improvement(item: Forecast | Scale, population: Names = None, sex: Names = None) -> Figure:
    """A heat map of yearly improvement: a forecast's beside that of its data, or a scale's."""
    return _figure(scenario_panels.improvement, item, population, sex)


def excess(forecast: Forecast, population: Names = None, sex: Names = None) -> Figure:
    """The excess by age, and the excess deaths, in the years that a forecast's fit left out."""
    return _figure(scenario_panels.excess, forecast, population, sex)


def distribution(simulation: Simulation, population: Names = None, sex: Names = None) -> Figure:
    """The density over paths of a simulation's last row."""
    return _figure(common_panels.distribution, simulation, population, sex)


def key_figure(item: Fit | Projection, population: Names = None, sex: Names = None) -> Figure:
    """The figures of the paper behind a fit or a projection."""
    return _figure(usual_panels.key_figures, item, population, sex)


def backtest(result: Backtest) -> Figure:
    """Each model's scores by horizon, and the stability of its forecasts."""
    return figure_of({"Backtest": backtest_panels.mean_scores(result)})
