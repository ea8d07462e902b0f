"""A table of cells as found, and the roles of its columns."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError
from jaxmort.data.labels import HEADINGS, heading_key, parse_age, parse_year

HEADER_SEARCH_ROWS = 60
_YEAR_HEADING = re.compile(r"\s*[xX]?[12]\d{3}")


class NotMortalityData(DataError):
    """The file is of another kind. In a folder, it is passed over."""


@dataclass(frozen=True)
class Options:
    """What the user says about a file that does not say enough itself."""

    columns: Mapping[str, str] = field(default_factory=dict)
    population: str | None = None
    sex: str | None = None
    sex_codes: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None
    open_group: bool | None = None
    count_date: str = "mid-year"


@dataclass
class Table:
    """Columns of text or numbers. `lines` numbers the rows as their source does."""

    name: str
    headers: list[str]
    columns: list[Any]
    lines: np.ndarray
    title: str = ""
    delimiter: str | None = None
    ends_cleanly: bool = True
    row_word: str = "line"

    def place(self, row: int, column: int | None = None) -> str:
        """Where a cell is, for a message."""
        where = f"{self.name}, {self.row_word} {self.lines[row]}"
        return where if column is None else f"{where}, column {self.headers[column]!r}"

    def labels(self, column: int) -> tuple[np.ndarray, list[str]]:
        """A code for each row, and the text of each code."""
        values = self.columns[column]
        if isinstance(values, pd.Categorical) and (values.codes >= 0).all():
            return values.codes, [cell_text(value) for value in values.categories.tolist()]
        codes, uniques = pd.factorize(np.asarray(values), use_na_sentinel=False)
        return codes, [cell_text(value) for value in uniques.tolist()]

    def keep(self, rows: np.ndarray) -> None:
        """Drop the rows where the mask is false."""
        self.columns = [np.asarray(column)[rows] for column in self.columns]
        self.lines = self.lines[rows]


def cell_text(value: object) -> str:
    """A cell as text: empty if missing, and 5 rather than 5.0."""
    if isinstance(value, str):
        return value.strip()
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def roles(headers: Sequence[str], mapped: Mapping[str, str]) -> dict[str, int]:
    """The position of the column for each role: the user's choice, or else a usual heading."""
    keys = [heading_key(header) for header in headers]
    found = {
        role: keys.index(heading_key(header))
        for role, header in mapped.items()
        if heading_key(header) in keys
    }
    for role, words in HEADINGS.items():
        free = (keys.index(word) for word in words if word in keys)
        position = next((at for at in free if at not in found.values()), None)
        if role not in found and position is not None:
            found[role] = position
    return found


def year_columns(headers: Sequence[str]) -> list[int]:
    """The columns that are headed by a year or a period."""
    return [at for at, header in enumerate(headers) if _YEAR_HEADING.match(header)]


def parses(parse: Any, label: str) -> bool:
    """Whether a label parser accepts this text."""
    try:
        parse(label)
    except DataError:
        return False
    return True


def is_header(cells: Sequence[str], options: Options) -> bool:
    """Whether a row names the columns of a table by age or year."""
    found = roles(cells, options.columns)
    if len(cells) < 2 or any(len(cell) > 80 for cell in cells):
        return False
    if "year" in found and len(cells) > 2:
        return "age" in found or len(found) > 1 or sum(map(_is_age_or_sex, cells)) > 1
    years = [at for at in year_columns(cells) if parses(parse_year, cells[at])]
    filled = [at for at, cell in enumerate(cells) if cell]
    wide = len(years) > 1 and years == filled[-len(years) :] and len(filled) - len(years) < 12
    steps = np.diff([parse_year(cells[at]).first for at in years])
    if "age" in found:
        return len(found) > 1 or len(years) > 1
    return wide and bool(np.median(np.abs(steps)) <= 10)


def _is_age_or_sex(cell: str) -> bool:
    return parses(parse_age, cell) or heading_key(cell) in ("female", "male", "total")


def from_rows(
    name: str, header: list[str], rows: Iterable[tuple[int, list[str]]], **details: Any
) -> Table:
    """A table from the numbered rows below its header, without empty rows and notes."""
    width = max(at for at, cell in enumerate(header) if cell) + 1
    header = header[:width]
    kept: list[list[str]] = []
    lines: list[int] = []
    for line, row in rows:
        if len(row) != width or not row[-1]:
            filled = [cell for cell in row if cell.strip()]
            follows_data = bool(lines) and line == lines[-1] + 1
            if len(filled) < 2 and not (filled and follows_data and parses(parse_year, filled[0])):
                continue
            if len(row) == width + 1 and not kept and row[-1].strip():
                # R writes row names without a heading for them.
                header, width = ["", *header], width + 1
            if len(row) < width or any(cell.strip() for cell in row[width:]):
                if _is_prose(filled):
                    continue
                raise DataError(
                    f"{name}, line {line}: the row has {len(row)} fields and the header {width}. "
                    "If the file is truncated, fetch it again; else mend that row."
                )
        kept.append(row if len(row) == width else row[:width])
        lines.append(line)
    if not kept:
        raise DataError(f"{name} has a header and no rows: it is truncated. Fetch it again.")
    return Table(name, header, list(np.array(kept, dtype=object).T), np.array(lines), **details)


def _is_prose(cells: list[str]) -> bool:
    """Notes have words at the start and few bare numbers; a damaged row is the other way round."""
    numbers = sum(bool(re.fullmatch(r"[\d\s.,+-]+", cell)) for cell in cells)
    marked = re.search(r"^\s*[#*(\[\u00a9]|:|\w\s+\w+\s+\w", cells[0]) is not None
    return numbers == 0 or (marked and numbers < 2) or numbers * 3 < len(cells)


def from_frame_cells(name: str, frame: pd.DataFrame) -> Table:
    """A DataFrame's columns, and its index where that holds labels."""
    labelled = any(frame.index.names) or len(year_columns([cell_text(c) for c in frame])) > 1
    if labelled and not set(frame.index.names) & set(frame.columns):
        known = roles([cell_text(column) for column in frame.columns], {})
        if any(frame.index.names) or not {"age", "population"} & set(known):
            frame = frame.reset_index(names=[level or "age" for level in frame.index.names])
    if frame.empty:
        raise DataError(f"{name} has no rows.")
    columns = [
        column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind in "fiu"
        else column.to_numpy(object)
        for _, column in frame.items()
    ]
    headers = [cell_text(column) for column in frame.columns]
    return Table(name, headers, columns, np.arange(len(frame)), row_word="row")
