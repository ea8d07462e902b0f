"""From results and a choice of charts to one Matplotlib figure."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmort.core.status import NOT_PLAUSIBLE
from jaxmort.data import checks
from jaxmort.data.dataset import Names
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.tidy_tables import Key
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.reporting.charts.overlays import overlaid, within_ages
from jaxmort.reporting.charts.panel import Panel
from jaxmort.reporting.charts.selection import Drawable, series_to_draw
from jaxmort.reporting.figures.drawing import draw_on, figure_of
from jaxmort.simulation.simulation_result import Simulation

Ages: TypeAlias = int | Iterable[int] | None
Where: TypeAlias = Axes | Iterable[Axes] | None
# Each kind of chart checks for itself that it can draw the result that it is given.
PanelsOf: TypeAlias = Callable[[Any], list[Panel]]
Groups: TypeAlias = dict[str, list[Panel]]


def checked_ages(ages: Ages) -> tuple[int, ...] | None:
    """Sorted, and without repeats."""
    return None if ages is None else checks.wholes("ages", ages, 0, MAX_AGE)


def groups_of(
    panels_of: PanelsOf, item: Drawable | Mapping[str, Drawable], population: Names, sex: Names
) -> Groups:
    """Each series' charts, by its name. Those of several results are overlaid."""
    if not isinstance(item, Mapping):
        keys = series_to_draw(item, population, sex)
        return {_named(", ".join(key), item, key): panels_of(item.select(*key)) for key in keys}
    if not item:
        raise DataError("The dict of results is empty. Name at least one.")
    by_series: dict[str, Groups] = {}
    for name, result in item.items():
        if isinstance(result, Mapping):
            raise DataError(f"{name!r} is a dict itself. Give one result for each name.")
        for key in series_to_draw(result, population, sex):
            by_result = by_series.setdefault(", ".join(key), {})
            by_result[_named(str(name), result, key)] = panels_of(result.select(*key))
    if all(len(named) == 1 for named in by_series.values()) and len(by_series) == len(item) > 1:
        # Each result is of a series of its own, as when countries are compared.
        sexes = {name.rpartition(", ")[2] for name in by_series}
        shared = sexes.pop().capitalize() if len(sexes) == 1 else ""
        return {shared: overlaid({k: v for named in by_series.values() for k, v in named.items()})}
    return {series: overlaid(named) for series, named in by_series.items()}


def _named(name: str, item: Drawable, key: Key) -> str:
    """The name, with a mark if the series' forecast cannot be believed."""
    forecast = item.forecast if isinstance(item, Simulation) else item
    forecasts = forecast.parts if isinstance(forecast, Forecast) else ()
    is_marked = any(
        projected.key == key and projected.verdict.doubt is not None for projected in forecasts
    )
    return f"{name} ({NOT_PLAUSIBLE})" if is_marked else name


def figure_for(groups: Mapping[str, Sequence[Panel]], ax: Where, ages: Ages = None) -> Figure:
    """A new figure, or that of the user's axes, which takes the series on top of one another."""
    if (chosen := checked_ages(ages)) is not None:
        groups = {
            name: [within_ages(panel, chosen[0], chosen[-1]) for panel in panels]
            for name, panels in groups.items()
        }
    if ax is None:
        return figure_of(groups)
    given = np.ravel(np.array(checks.one_or_more(ax), object)).tolist()
    if not given or not all(isinstance(axes, Axes) for axes in given):
        raise DataError("ax must be Matplotlib axes, or a list of them.")
    name, panels = next(iter(groups.items()))
    return (
        draw_on(given, name, panels) if len(groups) == 1 else draw_on(given, "", overlaid(groups))
    )
