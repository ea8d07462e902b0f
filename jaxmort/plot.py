"""Pictures of data and results, as Matplotlib figures.

A dict of results, as `{"auto": one, "cbd": other}`, is overlaid. On axes that you give, the series
are overlaid too, and the charts fill the axes in order, as far as those go.
"""

from collections.abc import Mapping
from functools import partial
from typing import cast

import pandas as pd
from matplotlib.figure import Figure

from jaxmort.core.results.fit_result import Fit
from jaxmort.data.dataset import Names
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.projection.projection_result import Projection
from jaxmort.reporting.charts import (
    backtest_panels,
    common_panels,
    fan_panels,
    fund_panels,
    graduation_panels,
    scenario_panels,
    usual_panels,
)
from jaxmort.reporting.charts.fund_panels import OfFund
from jaxmort.reporting.charts.selection import Drawable
from jaxmort.reporting.figures.composition import Ages, Where, checked_ages, figure_for, groups_of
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


def draw(
    item: Drawable | Backtest | OfFund | pd.DataFrame | Mapping[str, Drawable | Backtest],
    population: Names = None,
    sex: Names = None,
    *,
    ax: Where = None,
    ages: Ages = None,
) -> Figure:
    """The usual pictures of data, or of any result.

    Args:
        item: What to draw, or a dict of such results by name.
        population: The populations to draw. Default: the first.
        sex: The sexes to draw. Default: all.
        ax: Axes to draw on, or a list of them.
        ages: The first and the last age to show; for a forecast, the ages to follow.

    Returns:
        The figure.

    Examples:
        >>> figure = jm.plot.draw(jm.lee_carter(jm.example()))
    """
    if isinstance(item, pd.DataFrame):
        return figure_for(graduation_panels.of_table(item, population, sex), ax, ages)
    if isinstance(item, OfFund):
        return figure_for(fund_panels.first_look(item, population, sex), ax, ages)
    results = item.values() if isinstance(item, Mapping) else [item]
    if any(isinstance(result, Backtest) for result in results):
        return backtest(cast("Backtest", item), population, sex, ax=ax, ages=ages)
    if ages is not None and all(isinstance(result, Forecast | Simulation) for result in results):
        return fan(cast("Forecast | Simulation", item), population, sex, ax=ax, ages=ages)
    drawable = cast("Drawable", item)
    return figure_for(groups_of(usual_panels.first_look, drawable, population, sex), ax, ages)


def age_profiles(
    item: Drawable | Mapping[str, Drawable],
    population: Names = None,
    sex: Names = None,
    *,
    ax: Where = None,
    ages: Ages = None,
) -> Figure:
    """Death rates by age in a few years, of data, a fit, a forecast or a projection.

    Args:
        item: What to draw, or a dict of such results by name.
        population: The populations to draw. Default: the first.
        sex: The sexes to draw. Default: all.
        ax: Axes to draw on, or a list of them.
        ages: The first and the last age to show.

    Returns:
        The figure.

    Examples:
        >>> figure = jm.plot.age_profiles(jm.example(), ages=(50, 99))
    """
    return figure_for(groups_of(common_panels.age_profiles, item, population, sex), ax, ages)


def lexis(
    item: Drawable | Mapping[str, Drawable],
    population: Names = None,
    sex: Names = None,
    *,
    ax: Where = None,
    ages: Ages = None,
) -> Figure:
    """A heat map of death rates by age and year, of data, a fit, a forecast or a projection.

    Args:
        item: What to draw, or a dict of such results by name.
        population: The populations to draw. Default: the first.
        sex: The sexes to draw. Default: all.
        ax: Axes to draw on, or a list of them.
        ages: The first and the last age to show.

    Returns:
        The figure.

    Examples:
        >>> figure = jm.plot.lexis(jm.example(), sex="male")
    """
    return figure_for(groups_of(common_panels.lexis, item, population, sex), ax, ages)


def parameters(
    fit: Fit | Mapping[str, Fit],
    population: Names = None,
    sex: Names = None,
    *,
    ax: Where = None,
    ages: Ages = None,
) -> Figure:
    """A fit's parameters by age, year and cohort, with 95% intervals if it was bootstrapped.

    Args:
        fit: What to draw, or a dict of such results by name.
        population: The populations to draw. Default: the first.
        sex: The sexes to draw. Default: all.
        ax: Axes to draw on, or a list of them.
        ages: The first and the last age to show.

    Returns:
        The figure.

    Examples:
        >>> figure = jm.plot.parameters(jm.lee_carter(jm.example()))
    """
    return figure_for(groups_of(common_panels.parameters, fit, population, sex), ax, ages)


def residuals(
    fit: Fit | Mapping[str, Fit],
    population: Names = None,
    sex: Names = None,
    *,
    ax: Where = None,
    ages: Ages = None,
) -> Figure:
    """A heat map of a fit's residuals.

    Args:
        fit: What to draw, or a dict of such results by name.
        population: The populations to draw. Default: the first.
        sex: The sexes to draw. Default: all.
        ax: Axes to draw on, or a list of them.
        ages: The first and the last age to show.

    Returns:
        The figure.

    Examples:
        >>> figure = jm.plot.residuals(jm.lee_carter(jm.example()))
    """
    return figure_for(groups_of(common_panels.residuals, fit, population, sex), ax, ages)


def fan(
    item: Fit | Forecast | Simulation | Mapping[str, Fit | Forecast | Simulation],
    population: Names = None,
    sex: Names = None,
    *,
    ax: Where = None,
    ages: Ages = None,
) -> Figure:
    """A forecast's indexes and rates, or a simulation's measure, over time with their bands.

    Args:
        item: What to draw, or a dict of such results by name.
        population: The populations to draw. Default: the first.
        sex: The sexes to draw. Default: all.
        ax: Axes to draw on, or a list of them.
        ages: The ages to follow. With them, a forecast shows its rates alone.

    Returns:
        The figure.

    Examples:
        >>> figure = jm.plot.fan(jm.forecast(jm.lee_carter(jm.example())), ages=[65, 80])
    """
    panels_of = partial(fan_panels.fans, ages=checked_ages(ages))
    return figure_for(groups_of(panels_of, item, population, sex), ax)


def improvement(
    item: Forecast | Scale | Mapping[str, Forecast | Scale],
    population: Names = None,
    sex: Names = None,
    *,
    ax: Where = None,
    ages: Ages = None,
) -> Figure:
    """A heat map of yearly improvement: a forecast's beside that of its data, or a scale's.

    Args:
        item: What to draw, or a dict of such results by name.
        population: The populations to draw. Default: the first.
        sex: The sexes to draw. Default: all.
        ax: Axes to draw on, or a list of them.
        ages: The first and the last age to show.

    Returns:
        The figure.

    Examples:
        >>> figure = jm.plot.improvement(jm.forecast(jm.lee_carter(jm.example())))
    """
    return figure_for(groups_of(scenario_panels.improvement, item, population, sex), ax, ages)


def excess(
    forecast: Forecast | Mapping[str, Forecast],
    population: Names = None,
    sex: Names = None,
    *,
    ax: Where = None,
    ages: Ages = None,
) -> Figure:
    """The excess by age, and the excess deaths, in the years that a forecast's fit left out.

    Args:
        forecast: What to draw, or a dict of such results by name.
        population: The populations to draw. Default: the first.
        sex: The sexes to draw. Default: all.
        ax: Axes to draw on, or a list of them.
        ages: The first and the last age to show.

    Returns:
        The figure.

    Examples:
        >>> fit = jm.lee_carter(jm.example(), exclude_years=2012)
        >>> figure = jm.plot.excess(jm.forecast(fit, excess_decay=0.5))
    """
    return figure_for(groups_of(scenario_panels.excess, forecast, population, sex), ax, ages)


def distribution(
    simulation: Simulation | Mapping[str, Simulation],
    population: Names = None,
    sex: Names = None,
    *,
    ax: Where = None,
    ages: Ages = None,
) -> Figure:
    """The density over paths of a simulation's last row, or of the last at each of `ages`.

    Args:
        simulation: What to draw, or a dict of such results by name.
        population: The populations to draw. Default: the first.
        sex: The sexes to draw. Default: all.
        ax: Axes to draw on, or a list of them.
        ages: The ages to show.

    Returns:
        The figure.

    Examples:
        >>> paths = jm.simulate(jm.forecast(jm.lee_carter(jm.example())), keep_draws=True)
        >>> figure = jm.plot.distribution(paths)
    """
    panels_of = partial(fan_panels.distribution, ages=checked_ages(ages))
    return figure_for(groups_of(panels_of, simulation, population, sex), ax)


def key_figure(
    item: Fit | Projection | Mapping[str, Fit | Projection],
    population: Names = None,
    sex: Names = None,
    *,
    ax: Where = None,
    ages: Ages = None,
) -> Figure:
    """The figures of the paper behind a fit or a projection.

    Args:
        item: What to draw, or a dict of such results by name.
        population: The populations to draw. Default: the first.
        sex: The sexes to draw. Default: all.
        ax: Axes to draw on, or a list of them.
        ages: The first and the last age to show.

    Returns:
        The figure.

    Examples:
        >>> figure = jm.plot.key_figure(jm.linearity(jm.example()))
    """
    return figure_for(groups_of(usual_panels.key_figures, item, population, sex), ax, ages)


def backtest(
    result: Backtest | Mapping[str, Backtest],
    population: Names = None,
    sex: Names = None,
    *,
    ax: Where = None,
    ages: Ages = None,
) -> Figure:
    """Each model's mean scores by horizon, and the stability of its forecasts.

    Args:
        result: What `jm.backtest` gives, or a dict of such results by name.
        population: The populations to average over. Default: all.
        sex: The sexes to average over. Default: all.
        ax: Axes to draw on, or a list of them.
        ages: The ages of the life expectancies that are scored: 0, 65 or both. Default: 65.

    Returns:
        The figure.

    Examples:
        >>> figure = jm.plot.backtest(jm.backtest(jm.example(), ["lee-carter"], 2005, 5))
    """
    panels = backtest_panels.first_look(result, population, sex, checked_ages(ages) or (65,))
    return figure_for({"Backtest": panels}, ax)
