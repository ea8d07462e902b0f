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
from jaxmort.reporting.charts.overlays import NAME, Role
from jaxmort.reporting.charts.panel import COLOURS, DASHES, Panel
from jaxmort.reporting.html.chart_data import Json, chart, packed
from jaxmort.reporting.html.explanations import of_heading
from jaxmort.reporting.html.in_words import files_in_words, settings_in_words
from jaxmort.reporting.html.remarks import Remark, names_by_note, remarks_of

MOST_ROWS, MOST_NOTES, MOST_MARKED = 2000, 30, 200
# A narrow screen loses these columns, in this order.
MINOR_HEADINGS = (
    *("Meaning", "Deviance", "From", "To", "Missing cells", "G2", "CRPS", "Cases"),
    *("Gompertz error", "Filter error", "Curve error"),
)
_MOST_ON_A_PHONE = 5


class ByYear(NamedTuple):
    """Some of the first table's columns in every year, of which the table has the one `shown`.

    `widths` has 1 for each heading of a figure, and 2 for one of a band. `values` are as (year,
    figure), for each series.
    """

    years: Sequence[int]
    shown: int
    widths: Mapping[str, int]
    values: Mapping[Key, np.ndarray]


class Page(NamedTuple):
    """`table` is the overview, with headings for people. `details` has each series' charts, packed.

    `counted` is what the rows of the command's summary are.
    """

    title: str
    lead: str
    table: pd.DataFrame
    overview: Sequence[Panel] = ()
    details: Mapping[Key, Sequence[Json]] = {}
    more_tables: Mapping[str, pd.DataFrame] = {}
    counted: str = "series"
    by_year: ByYear | None = None


class _Column(NamedTuple):
    heading: str
    meaning: str
    classes: str


class _Row(NamedTuple):
    """`series` numbers its charts, if it has any, and `words` are what a search finds it by.

    A phone shows `aside` under the first cell, in place of a column of words.
    """

    has_problem: bool
    texts: list[str]
    series: int | None
    place: str
    words: str
    aside: str


class _Table(NamedTuple):
    """A table as the template takes it. `left_out` counts the rows that are not shown."""

    columns: list[_Column]
    rows: list[_Row]
    left_out: int

    @property
    def has_series(self) -> bool:
        return any(row.series is not None for row in self.rows)

    @property
    def meanings(self) -> list[_Column]:
        """Each explanation, with the headings that share it. It is minor if all of them are."""
        sharing: dict[str, list[_Column]] = {}
        for column in self.columns:
            sharing.setdefault(column.meaning, []).append(column)
        return [
            _Column(
                "; ".join(column.heading for column in columns),
                meaning,
                "minor" if all("minor" in column.classes for column in columns) else "",
            )
            for meaning, columns in sharing.items()
            if meaning
        ]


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
    page: Page,
    summary: pd.DataFrame,
    messages: Sequence[str],
    settings: Mapping[str, Setting],
    files: Sequence[str],
) -> str:
    """The page, with the statuses and notes of `summary`, and the run's other particulars."""
    tables = {
        title: _laid_out(table, list(page.details))
        for title, table in {"": page.table, **page.more_tables}.items()
    }
    remarks = remarks_of(summary)
    notes = names_by_note(remarks, messages)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxmort.reporting.html"),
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
        marked={remark.name: remark.doubt for remark in remarks if remark.doubt},
        most_marked=MOST_MARKED,
        total=len(summary),
        n_series=len(summary[KEY_COLUMNS].drop_duplicates()),
        messages=messages,
        tables=tables,
        explored=next((title for title, table in tables.items() if table.has_series), None),
        overview=list(map(chart, page.overview)),
        series=_series_data(page, remarks),
        palette=COLOURS,
        dashes=DASHES,
        plotly=_plotly_script(),
        notes=[(listing(names, 6), text) for text, names in notes.items()][:MOST_NOTES],
        more_notes=len(notes) > MOST_NOTES,
        settings=settings_in_words(settings),
        files=files_in_words(files),
        by_year=page.by_year and _by_year_data(page.by_year, page.table),
        role_fields=Role._fields,
        name_mark=NAME,
    )


def _by_year_data(by_year: ByYear, table: pd.DataFrame) -> Json:
    keys = problems_first(table).head(MOST_ROWS)[["Population", "Sex"]].itertuples(index=False)
    rows = [packed(by_year.values.get(tuple(key), ())) for key in keys]
    return {"widths": list(by_year.widths.items()), "rows": rows}


def _plotly_script() -> str:
    """The script in Plotly's package, which is not itself imported."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ImportError("The report needs the plotly package. Run: pip install plotly")
    return (Path(package.origin).parent / "package_data/plotly.min.js").read_text("utf-8")


def _series_data(page: Page, remarks: Sequence[Remark]) -> list[Json]:
    by_key: dict[Key, list[Remark]] = {}
    for remark in dict.fromkeys(remarks):
        by_key.setdefault(remark.key, []).append(remark)
    return [
        {
            "name": printable(f"{PLACES.get(population, population)}, {sex}"),
            "population": printable(population),
            "sex": sex,
            "marked": all(remark.doubt for remark in by_key[population, sex]),
            "remarks": [
                {"case": printable(row.case), "text": printable(row.text), "warns": bool(row.doubt)}
                for row in by_key[population, sex]
                if row.text
            ],
            "charts": charts,
        }
        for (population, sex), charts in page.details.items()
    ]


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
        cells = dict(zip(table.columns, texts, strict=True))
        problem = NOT_PLAUSIBLE if cells.get("Status") == NOT_PLAUSIBLE else "failed"
        aside = problem if has_problem else cells.get("Meaning", "")
        rows.append(_Row(has_problem, texts, series, PLACES.get(code, ""), words, aside))
    return _Table(_columns(table), rows, len(table) - len(rows))


def _columns(table: pd.DataFrame) -> list[_Column]:
    """A phone keeps the first few that are not minor. A band, as "e0, 95%", is set as a number."""
    main = [name for name in table if name not in (*MINOR_HEADINGS, "Status")]
    if len(main) > _MOST_ON_A_PHONE and main[-1].startswith("Cohort e"):
        main.insert(_MOST_ON_A_PHONE - 1, main.pop())
    main = main[:_MOST_ON_A_PHONE]
    return [
        _Column(
            printable(heading),
            of_heading(heading),
            " ".join(
                ["number"] * (is_number or heading.endswith("%"))
                + ["minor"] * (heading not in main)
            ),
        )
        for heading, is_number in zip(table.columns, numeric_columns(table), strict=True)
    ]
