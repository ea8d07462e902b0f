"""Turn Eurostat's TSV and SDMX-CSV into a tidy table, without its codes and flags."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.data.errors import listing
from jaxmort.data.labels import is_age, parse_age, squash
from jaxmort.reading.cells import WrongKind
from jaxmort.reading.layouts.header_row import is_eurostat_corner
from jaxmort.reading.layouts.table import Labels, Table, as_column
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.numbers import read_numbers
from jaxmort.reading.mortality.file_names import Hints

_QUANTITY_OF_DATASET = {"magec": "deaths", "r_mwk": "deaths", "pjan": "count", "d2jan": "count"}
_HEADING_OF_DIMENSION = {"geo": "country", "indic_de": "indicator"}
_OPEN, _OPEN_AGES = "open", ("yopen", "openendedageclass")
_WITH_LABEL = re.compile(r"([A-Z0-9_-]+): ?\S.*")
# A value may have letters after it, as "12 p" for provisional and ": c" for confidential.
_FLAGGED = re.compile(r"(:|[\d.]+)\s*[a-z@|]*(?:\s*@[A-Z])?")


def is_eurostat(table: Table) -> bool:
    """Whether the table is in one of Eurostat's two layouts, and by age."""
    if is_eurostat_corner(table.headers[0]):
        return True
    return {"geo", "age", "timeperiod", "obsvalue"} <= {
        squash(_code(text)) for text in table.headers
    }


def tidied(table: Table, hints: Hints, ledger: Ledger) -> tuple[Table, Hints]:
    """The table with a row for each value, and what its dataset's code says of it."""
    is_wide = is_eurostat_corner(table.headers[0])
    columns, values, lines = _from_tsv(table) if is_wide else _from_sdmx(table, ledger)
    if "age" not in columns:
        raise WrongKind(f"{table.name} is no source of death rates: it has no ages.")
    frame = pd.DataFrame(columns).assign(value=values, line=lines)
    frame = _with_open_groups(table, frame, ledger)
    if frame.empty:
        raise WrongKind(f"{table.name} has no values. Fetch it again.", False)
    frame = frame.rename(columns=_HEADING_OF_DIMENSION)
    lines = frame.pop("line").to_numpy()
    cells = [
        column.to_numpy() if name == "value" else column.cat.remove_unused_categories().array
        for name, column in frame.items()
    ]
    quantity = _quantity(table, hints)
    tidy = Table(
        table.name, list(frame.columns), cells, lines, row_word=table.row_word, is_rearranged=True
    )
    return tidy, replace(hints, quantity=quantity, sex=None, unit=None, is_eurostat=True)


def _quantity(table: Table, hints: Hints) -> str | None:
    dataset = " ".join(
        table.labels(column).texts[0]
        for column, heading in enumerate(table.headers)
        if squash(heading) in ("dataflow", "structureid")
    )
    code = (dataset or re.split(r"[/\\]", table.name)[-1]).lower()
    if "demo_mager" in code:
        raise WrongKind(
            f"{table.name} has deaths by the age reached in the year. Download demo_magec, which "
            "has them by age at the last birthday."
        )
    known = [quantity for name, quantity in _QUANTITY_OF_DATASET.items() if name in code]
    return known[0] if known else hints.quantity


def _code(text: str) -> str:
    """F from "F:Females", where a download has both codes and labels."""
    match = _WITH_LABEL.fullmatch(text) or re.fullmatch(r"([a-z_]+): ?\S.*", text)
    return match[1] if match else text


def _recoded(labels: Labels, change: Callable[[str], str]) -> pd.Categorical:
    return as_column(labels._replace(texts=list(map(change, labels.texts))))


def _values(table: Table, columns: list[int]) -> np.ndarray:
    def without_flag(text: str) -> str:
        return match[1] if (match := _FLAGGED.fullmatch(text)) else text

    bare = replace(table, columns=list(table.columns))
    numbers = []
    for column in columns:
        if table.columns[column].dtype.kind != "f":
            bare.columns[column] = _recoded(table.labels(column), without_flag)
        # Eurostat writes a point, and only a spreadsheet with semicolons changes that.
        numbers += read_numbers(bare, [column], None if table.delimiter == ";" else ".")
        bare.columns[column] = table.columns[column]
    return np.concatenate(numbers)


def _from_tsv(table: Table) -> tuple[dict[str, pd.Categorical], np.ndarray, np.ndarray]:
    dimensions = table.headers[0].lower().partition("\\")[0].split(",")
    keys, years = table.labels(0), table.headers[1:]
    is_whole = np.array([text.count(",") + 1 == len(dimensions) for text in keys.texts])
    table.refuse(~is_whole[keys.codes], 0, "{cell} lacks a code for each dimension. Mend that row.")
    every_row = np.tile(np.arange(len(table.lines), dtype=np.int32), len(years))
    columns = {}
    for position, dimension in enumerate(dimensions):
        codes = [text.split(",")[position] for text in keys.texts]
        columns[dimension] = _recoded(keys._replace(texts=codes), str.strip)[every_row]
    by_column = Labels(np.arange(len(years), dtype=np.int16).repeat(len(table.lines)), years)
    columns["year"] = _recoded(by_column, str.strip)
    return columns, _values(table, list(range(1, len(table.headers)))), table.lines[every_row]


def _from_sdmx(
    table: Table, ledger: Ledger
) -> tuple[dict[str, pd.Categorical], np.ndarray, np.ndarray]:
    """Each dimension has a column of codes. One of labels may follow it, with a capital."""
    names = list(map(_code, table.headers))
    keys = list(map(squash, names))
    columns = {"year": _recoded(table.labels(keys.index("timeperiod")), _code)}
    for column, (name, key) in enumerate(zip(names, keys, strict=True)):
        is_usual = key in ("geo", "sex", "age", "unit", "indicde") and keys.index(key) == column
        if is_usual or (name.islower() and not key.startswith(("obs", "time", "last", "conf"))):
            columns[name.lower()] = _recoded(table.labels(column), _code)
        elif key not in ("timeperiod", "obsvalue") and any(table.labels(column).texts):
            ledger.pass_over(table.name, table.headers[column])
    return columns, _values(table, [keys.index("obsvalue")]), table.lines


def _with_open_groups(table: Table, frame: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Y_OPEN holds all ages above the last that has a value, which varies by country and year.

    A series gets the highest of its open groups, and loses the years before and after its values.
    """
    labels = [_OPEN if squash(age) in _OPEN_AGES else age for age in frame["age"].cat.categories]
    codes = frame["age"].cat.codes.to_numpy()
    spans = [parse_age(label) if is_age(label) else None for label in labels]
    # The first age after each closed group, and the first age of each open one that says it.
    after = np.array([(s.last or s.first) + 1 if s and not s.mark else 0 for s in spans], np.int16)
    opens = np.array([s.first if s and s.mark else 0 for s in spans], np.int16)
    after, opens = after[codes], opens[codes]
    is_open = np.array([label == _OPEN for label in labels])[codes]
    is_known = frame["value"].notna().to_numpy()
    series = [frame[key] for key in frame if key not in ("age", "year", "value", "line")]

    def highest(values: np.ndarray, *also: pd.Series) -> np.ndarray:
        known = pd.Series(np.where(is_known, values, 0))
        return known.groupby([*series, *also], observed=True).transform("max").to_numpy()

    top, top_of_year = highest(after), highest(after, frame["year"])
    starts_earlier = is_open & is_known & (top_of_year < top)
    if starts_earlier.any():
        ledger.cautions.append(
            f"{table.name}: in some years the open age group of "
            f"{listing(frame['geo'][starts_earlier].unique())} starts earlier than in others. "
            "The ages that it covers count as missing in those years."
        )
    years = frame["year"].cat.categories
    order = np.argsort(np.argsort(years)).astype(np.int16)[frame["year"].cat.codes] + 1
    from_end = len(years) + 1 - order
    has_year = (order <= highest(order)) & (from_end <= highest(from_end))
    # Y_GE75 and Y_GE80 are sums of groups that are there themselves.
    is_subtotal = (opens > 0) & (opens < top) & (highest(opens) > opens)
    is_empty = (after > top) | ((opens > 0) & (highest(opens) < opens))
    is_empty |= is_open & (highest(is_open) == 0)
    age_codes = np.where(is_open, len(labels) + top, codes)
    open_labels = [f"{age}+" for age in range(int(top.max()) + 1)]
    frame["age"] = _recoded(Labels(age_codes, [*labels, *open_labels]), str)
    frame.loc[starts_earlier, "value"] = np.nan
    kept = has_year & (top > 0) & ~is_subtotal & ~is_empty
    ledger.leave_out_rows(table.name, table.row_word, frame["line"][is_known & ~kept], "totals")
    return frame[kept]
