"""What the pages of several jobs have alike."""

from collections.abc import Callable, Collection, Mapping

import pandas as pd

from jaxmort.core.status import OK
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.reporting.charts.panel import YEAR, Line, Panel, colour
from jaxmort.reporting.charts.table_charts import arrays_by_series
from jaxmort.reporting.html.chart_data import Json, chart

HEADINGS = {"population": "Population", "sex": "Sex", "status": "Status"}
PERIOD = {"first_year": "From", "last_year": "To"}
MOST_LINES = 250


def with_headings(summary: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """The series' names and status and these columns, where it has them, under their headings."""
    wanted = {**HEADINGS, **headings}
    present = {column: heading for column, heading in wanted.items() if column in summary}
    return summary[list(present)].rename(columns=present)


def charts_of(
    summary: pd.DataFrame, n_details: int, panels_of: Callable[[Key], list[Panel]]
) -> dict[Key, list[Json]]:
    """The charts of the series that succeeded, up to that many."""
    succeeded = summary[summary["status"] == OK]
    keys = succeeded[KEY_COLUMNS].drop_duplicates().head(n_details)
    return {
        key: list(map(chart, panels_of(key))) for key in keys.itertuples(index=False, name=None)
    }


def all_series(
    table: pd.DataFrame, y: str, title: str, marked: Collection[Key] = ()
) -> list[Panel]:
    """A thin line for each population, in a chart for each sex. Few series need no overview."""
    if table["population"].nunique() < 3:
        return []
    panels = []
    by_series = arrays_by_series(table[[*KEY_COLUMNS, "year", y]])
    for sex in sorted({sex for _, sex in by_series}):
        lines = [
            Line(rows["year"], rows[y], population, colour((population, sex) in marked), "thin")
            for (population, series_sex), rows in by_series.items()
            if series_sex == sex
        ][:MOST_LINES]
        panels.append(Panel(f"{title}: {sex}, {len(lines)} populations", YEAR, "Years", lines))
    return panels
