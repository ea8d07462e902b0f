"""Pictures of data and results, as Matplotlib figures.

Each function draws the series that `population` and `sex` name; by default, the first population's.
"""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from jaxmort.reporting import panels, paper_panels
from jaxmort.reporting.charts import Panel
from jaxmort.reporting.figures import figure_of
from jaxmort.reporting.selection import each_series

__all__ = [
    "age_profiles",
    "backtest",
    "distribution",
    "draw",
    "fan",
    "key_figure",
    "lexis",
    "parameters",
    "residuals",
]


def _figure(make: Callable[[Any], list[Panel]], item: Any, population: Any, sex: Any) -> Figure:
    return figure_of({name: make(one) for name, one in each_series(item, population, sex)})


def draw(item: Any, population: Any = None, sex: Any = None) -> Figure:
    """The usual pictures of data, a fit, a forecast, a simulation, a projection or a backtest."""
    if hasattr(item, "scores"):
        return backtest(item)
    return _figure(paper_panels.usual, item, population, sex)


def age_profiles(item: Any, population: Any = None, sex: Any = None) -> Figure:
    """Death rates by age in a few years, of data, a fit, a forecast or a projection."""
    return _figure(panels.age_profiles, item, population, sex)


def lexis(item: Any, population: Any = None, sex: Any = None) -> Figure:
    """A heat map of death rates by age and year, of the same."""
    return _figure(panels.lexis, item, population, sex)


def parameters(fit: Any, population: Any = None, sex: Any = None) -> Figure:
    """A fit's parameters by age, year and cohort, with 95% intervals if it was bootstrapped."""
    return _figure(panels.parameters, fit, population, sex)


def residuals(fit: Any, population: Any = None, sex: Any = None) -> Figure:
    """A heat map of a fit's residuals."""
    return _figure(panels.residuals, fit, population, sex)


def fan(item: Any, population: Any = None, sex: Any = None) -> Figure:
    """A forecast's indexes and rates, or a simulation's measure, over time with their bands."""
    return _figure(panels.fans, item, population, sex)


def distribution(simulation: Any, population: Any = None, sex: Any = None) -> Figure:
    """The density over paths of a simulation's last row."""
    return _figure(panels.distribution, simulation, population, sex)


def key_figure(item: Any, population: Any = None, sex: Any = None) -> Figure:
    """The figures of the paper behind a fit or a projection."""
    return _figure(paper_panels.key_figures, item, population, sex)


def backtest(result: Any) -> Figure:
    """Each model's scores by horizon, and the stability of its forecasts."""
    return figure_of({"Backtest": panels.backtest(result)})
