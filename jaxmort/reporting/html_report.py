"""One self-contained HTML page: a table of results, and charts for whichever series is chosen."""

from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd

from jaxmort._version import __version__
from jaxmort.core.status import NOT_PLAUSIBLE, OK
from jaxmort.data.errors import listing
from jaxmort.data.places import PLACES, other_names
from jaxmort.data.text import CellValue, Setting, printable
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.reporting.chart_data import Json, chart
from jaxmort.reporting.charts import COLOURS, Panel
from jaxmort.reporting.explanations import of_heading
from jaxmort.reporting.statuses import is_marked

MOST_ROWS, MOST_NOTES = 2000, 30
# A narrow screen loses these columns, in this order.
MINOR_HEADINGS = ("Meaning", "Deviance", "From", "To", "Missing cells", "G2", "CRPS", "Cases")
_MOST_ON_A_PHONE = 5


class Page(NamedTuple):
    """`table` is the overview, with headings for people. `details` maps a series to its charts."""

    title: str
    lead: str
    table: pd.DataFrame
    overview: Sequence[Panel] = ()
    details: Mapping[Key, Sequence[Panel]] = {}
    more_tables: Mapping[str, pd.DataFrame] = {}


class _Column(NamedTuple):
    heading: str
    meaning: str
    classes: str


class _Row(NamedTuple):
    """`series` numbers its charts, if it has any, and `words` are what a search finds it by."""

    has_problem: bool
    texts: list[str]
    series: int | None
    place: str
    words: str


class _Table(NamedTuple):
    """A table as the template takes it. `left_out` counts the rows that are not shown."""

    columns: list[_Column]
    rows: list[_Row]
    left_out: int

    @property
    def has_series(self) -> bool:
        return any(row.series is not None for row in self.rows)

    @property
    def meanings(self) -> list[tuple[str, str]]:
        """The headings that share each explanation, and that explanation."""
        headings: dict[str, list[str]] = {}
        for column in self.columns:
            headings.setdefault(column.meaning, []).append(column.heading)
        return [("; ".join(own), meaning) for meaning, own in headings.items() if meaning]


def cell_text(value: CellValue) -> str:
    """A value as the report and the terminal show it."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return printable(value)
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    if abs(value) >= 1:
        return f"{value:.2f}"
    return f"{value:#.3g}"


def numeric_columns(table: pd.DataFrame) -> list[bool]:
    """Whether each column holds floats or integers, and so is aligned to the right."""
    return [dtype.kind in "fiu" for dtype in table.dtypes]


def render(
    page: Page, summary: pd.DataFrame, messages: Sequence[str], settings: Mapping[str, Setting]
) -> str:
    """The page, with the statuses and notes of `summary`, the run's messages and its settings."""
    tables = {
        title: _laid_out(table, list(page.details))
        for title, table in {"": page.table, **page.more_tables}.items()
    }
    notes = _series_by_note(summary)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxmort.reporting"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["plain"] = printable
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html").render(
        page=page,
        version=__version__,
        failed=int((summary["status"] != OK).sum()),
        marked=_marked(summary),
        total=len(summary),
        n_series=len(summary[KEY_COLUMNS].drop_duplicates()),
        messages=messages,
        tables=tables,
        explored=next((title for title, table in tables.items() if table.has_series), None),
        overview=list(map(chart, page.overview)),
        series=_series_data(page, summary),
        palette=COLOURS,
        plotly=_plotly_script(),
        notes=[(listing(names, 6), text) for text, names in notes.items()][:MOST_NOTES],
        more_notes=len(notes) > MOST_NOTES,
        settings={name: value for name, value in settings.items() if value not in (None, [], ())},
    )


def _plotly_script() -> str:
    """The script in Plotly's package, which is not itself imported."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ImportError("The report needs the plotly package. Run: pip install plotly")
    return (Path(package.origin).parent / "package_data/plotly.min.js").read_text("utf-8")


def _series_data(page: Page, summary: pd.DataFrame) -> list[Json]:
    keys = list(summary[KEY_COLUMNS].itertuples(index=False, name=None))
    marked = {key for key, is_so in zip(keys, is_marked(summary), strict=True) if is_so}
    notes: dict[Key, dict[str, None]] = {}
    for key, text in zip(keys, summary.get("notes", [""] * len(keys)), strict=True):
        notes.setdefault(key, {}).update(dict.fromkeys(filter(None, [text])))
    return [
        {
            "name": printable(f"{PLACES.get(population, population)}, {sex}"),
            "population": printable(population),
            "sex": sex,
            "marked": (population, sex) in marked,
            "notes": printable("; ".join(notes[population, sex])),
            "charts": list(map(chart, panels)),
        }
        for (population, sex), panels in page.details.items()
    ]


def _marked(summary: pd.DataFrame) -> dict[str, str]:
    """The cause and the remedy for each series that is not plausible."""
    return {
        f"{row.population} {row.sex}": "; ".join(
            row.notes.partition(f"{NOT_PLAUSIBLE}: ")[2].split("; ")[:2]
        )
        for row in summary[is_marked(summary)].itertuples()
    }


def _series_by_note(summary: pd.DataFrame) -> dict[str, list[str]]:
    """The names of the series that have each note."""
    names: dict[str, list[str]] = {}
    if "notes" in summary:
        for population, sex, text in summary[[*KEY_COLUMNS, "notes"]].to_numpy(object):
            if text:
                names.setdefault(text, []).append(f"{population} {sex}")
    return names


def _has_problem(table: pd.DataFrame) -> np.ndarray:
    return (table["Status"] != OK).to_numpy() if "Status" in table else np.zeros(len(table), bool)


def problems_first(table: pd.DataFrame) -> pd.DataFrame:
    """The rows whose status is not "ok", and then the others."""
    return table.iloc[np.argsort(~_has_problem(table), kind="stable")]


def _laid_out(table: pd.DataFrame, drawn: list[Key]) -> _Table:
    shown, rows = problems_first(table).head(MOST_ROWS), []
    numbers = {key: number for number, key in enumerate(drawn)}
    is_by_series = list(table.columns[:2]) == ["Population", "Sex"]
    for has_problem, values in zip(_has_problem(shown), shown.to_numpy(object), strict=True):
        texts = [cell_text(value) for value in values]
        code = values[0] if is_by_series else ""
        names = [text for value, text in zip(values, texts, strict=True) if isinstance(value, str)]
        words = " ".join([*names, *other_names(code)]).lower()
        series = numbers.get((code, values[1])) if is_by_series else None
        rows.append(_Row(has_problem, texts, series, PLACES.get(code, ""), words))
    return _Table(_columns(table), rows, len(table) - len(rows))


def _columns(table: pd.DataFrame) -> list[_Column]:
    """A phone keeps the first few that are not minor. A row's colour tells it the status."""
    main = [own for own in table if own not in (*MINOR_HEADINGS, "Status")][:_MOST_ON_A_PHONE]
    return [
        _Column(
            printable(heading),
            of_heading(heading),
            " ".join(["number"] * is_number + ["minor"] * (heading not in main)),
        )
        for heading, is_number in zip(table.columns, numeric_columns(table), strict=True)
    ]
