"""Observed life expectancy, which charts show beside its forecasts."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, muted
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.reporting.charts.panel import GREY, Line
from jaxmort.reporting.charts.table_charts import Arrays, arrays_by_series
from jaxmort.tables.life_tables import life_expectancy


def observed_expectancy(batch: Iterable[Series], ages: Iterable[int]) -> dict[Key, Arrays]:
    """Each series' year, age and ex, at those of the ages that it has, if it can give them."""
    wanted = list(ages)
    by_ages: dict[tuple[int, ...], list[Series]] = {}
    for series in batch:
        present = tuple(age for age in wanted if age in series.ages.bounds)
        by_ages.setdefault(present, []).append(series)
    return {
        key: rows for ages, group in by_ages.items() for key, rows in _of_group(group, ages).items()
    }


def _of_group(series: Sequence[Series], ages: tuple[int, ...]) -> dict[Key, Arrays]:
    # A picture is no place for warnings, and it can do without a history.
    with muted(), suppress(DataError):
        table = life_expectancy(MortalityData(tuple(series)), ages)
        return arrays_by_series(table[[*KEY_COLUMNS, "year", "age", "ex"]])
    return {}


def observed_points(observed: Arrays | None, age: int, since: float = 0) -> list[Line]:
    """The points of one age from a year on; none if there are none."""
    if observed is None:
        return []
    shown = (observed["age"] == age) & (observed["year"] >= since)
    points = Line(observed["year"][shown], observed["ex"][shown], "Observed", GREY, "points")
    return [points] if shown.any() else []
