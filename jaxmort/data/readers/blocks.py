"""Gather records into one age-by-year grid for each series and quantity."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.axes import age_axis, open_group_note, year_axis
from jaxmort.data.errors import DataError, warn
from jaxmort.data.grids import Ages, Years
from jaxmort.data.labels import Span, parse_age, parse_year
from jaxmort.data.limits import MAX_AGE, MAX_CELLS
from jaxmort.data.readers.cells import Labels, Table
from jaxmort.data.readers.grouping import SeriesRecords, split_series
from jaxmort.data.readers.names import Hints
from jaxmort.data.readers.options import Options
from jaxmort.data.readers.records import Measure, Records

_HMD_OPEN_AGE = 110
# A count of 1 January starts one year and ends another. At a border change it has two values:
# the one marked "-" ends the old year, and the one marked "+" starts the new.
_MARK_TO_SKIP = {"count_start": "-", "count_end": "+"}


@dataclass(frozen=True)
class Block:
    """One quantity of one series, from one source."""

    source: str
    population: str
    sex: str
    kind: str
    quantity: str
    ages: Ages
    years: Years
    values: np.ndarray
    notes: tuple[str, ...] = ()


class _CodedSpans(NamedTuple):
    """A code for each record, and the ages or years that each code stands for."""

    codes: np.ndarray
    spans: tuple[Span, ...]

    def among(self, chosen: slice | np.ndarray) -> "_CodedSpans":
        """Those of the chosen records, numbered afresh without the spans that none of them has."""
        codes = self.codes[chosen]
        used = np.bincount(codes, minlength=len(self.spans)) > 0
        new_codes = used.cumsum() - 1
        return _CodedSpans(new_codes[codes], tuple(self.spans[old] for old in np.flatnonzero(used)))


@dataclass(frozen=True)
class _Grid:
    """The axes of one series, and where on them its records fall.

    For each record, `cells` is its position in the flattened grid and `rows` its row in the table.
    """

    series: SeriesRecords
    ages: Ages
    years: Years
    cells: np.ndarray
    rows: np.ndarray
    year_labels: _CodedSpans
    notes: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.ages), len(self.years)

    @cached_property
    def listed(self) -> np.ndarray:
        """Which cells have a record."""
        listed = np.zeros(self.shape, bool)
        listed.flat[self.cells] = True
        return listed

    def without_mark(self, mark: str) -> np.ndarray:
        """Which records have a year that is not marked so."""
        marks = np.array([span.mark for span in self.year_labels.spans])
        return (marks != mark)[self.year_labels.codes]


def to_blocks(records: Records, hints: Hints, options: Options) -> list[Block]:
    """Every grid in the records."""
    table = records.table
    ages = _spans(records, "age", parse_age)
    years = _spans(records, "year", parse_year)
    blocks: list[Block] = []
    n_cells = n_absent = 0
    for series in split_series(records, hints, options):
        grid = _grid(records, series, ages, years, hints, options)
        n_cells += len(grid.ages) * len(grid.years) * len(records.values)
        if n_cells > MAX_CELLS:
            raise DataError(f"{table.name} spans more than the limit of {MAX_CELLS:,} cells.")
        if grid.rows[-1] == len(table.lines) - 1:
            _check_end(table, grid, hints)
        blocks += _blocks_on(grid, records, hints, options)
        n_absent += int((~grid.listed).sum())
    if n_absent:
        warn(f"{table.name} has no row for {n_absent:,} cells of its grid; they count as missing.")
    return blocks


def _spans(records: Records, role: str, parse: Callable[[str], Span]) -> _CodedSpans:
    """The records' ages or years, with the ends that a column of widths gives them."""
    codes = records.labels[role].codes
    spans = records.parsed(role, parse)
    widths = _width_labels(records, role)
    if widths is None:
        return _CodedSpans(codes, tuple(spans))
    # One label may come with several widths, so each pair of them gets a code.
    n_widths = len(widths.texts)
    pair_codes, pairs = pd.factorize(codes.astype(np.int64) * n_widths + widths.codes)
    sized = []
    for pair in pairs:
        span_code, width_code = divmod(pair, n_widths)
        sized.append(_with_width(spans[span_code], widths.texts[width_code]))
    return _CodedSpans(pair_codes, tuple(sized))


def _width_labels(records: Records, role: str) -> Labels | None:
    """The column of widths, or HMDHFDplus's flag for the open age group turned into one."""
    if f"{role}_width" in records.labels:
        return records.labels[f"{role}_width"]
    if role == "age" and "open" in records.labels:
        flags = records.labels["open"]
        widths = ["inf" if flag.lower() in ("true", "1") else "" for flag in flags.texts]
        return Labels(flags.codes, widths)
    return None


def _with_width(span: Span, width: str) -> Span:
    if width.lower() in ("inf", "-1"):
        return Span(span.first, mark="+")
    # Four digits are enough to tell a number that is too large.
    if width.isascii() and width.isdigit() and 0 < int(width[:4]) <= MAX_AGE:
        return Span(span.first, span.first + int(width) - 1)
    return span


def _grid(
    records: Records,
    series: SeriesRecords,
    all_ages: _CodedSpans,
    all_years: _CodedSpans,
    hints: Hints,
    options: Options,
) -> _Grid:
    age_labels = all_ages.among(series.chosen)
    year_labels = all_years.among(series.chosen)
    open_group = options.open_group
    if open_group is None and hints.is_hmd:
        oldest = max(span.first for span in age_labels.spans)
        if oldest == _HMD_OPEN_AGE:
            open_group = True
    unmarked_years = tuple(span._replace(mark="") for span in year_labels.spans)
    try:
        ages, age_positions = age_axis(age_labels.spans, open_group)
        years, year_positions = year_axis(unmarked_years)
    except DataError as error:
        raise DataError(f"{records.table.name}, {series.population}: {error}") from None
    return _Grid(
        series,
        ages,
        years,
        cells=age_positions[age_labels.codes] * len(years) + year_positions[year_labels.codes],
        rows=records.rows[series.chosen],
        year_labels=year_labels,
        notes=open_group_note(ages, age_labels.spans, open_group),
    )


def _check_end(table: Table, grid: _Grid, hints: Hints) -> None:
    """Refuse a file that stops part of the way through its last year."""
    age, year = divmod(int(grid.cells[-1]), len(grid.years))
    unfinished = not grid.listed[age:, year].all() or not grid.listed[age, year:].all()
    if hints.is_hmd:
        truncated = unfinished or _ends_within_number(table)
    else:
        truncated = unfinished and not table.ends_cleanly
    if truncated:
        raise DataError(
            f"{table.place(-1)}: the file stops before its last year is complete, so it looks "
            "truncated. Fetch it again, or remove the unfinished year."
        )


def _ends_within_number(table: Table) -> bool:
    """Whether the last number of an HMD table has fewer decimals than the one above it."""
    if table.ends_cleanly or table.delimiter != " " or len(table.lines) < 2:
        return False
    above, last = (str(cell) for cell in table.columns[-1][-2:])
    return last != "." and _count_decimals(last) < _count_decimals(above)


def _count_decimals(number: str) -> int:
    _, _, decimals = number.partition(".")
    return len(decimals)


def _blocks_on(grid: _Grid, records: Records, hints: Hints, options: Options) -> Iterator[Block]:
    """The blocks of one series: one for each column of numbers, and two for January counts."""
    series = grid.series
    kind = "cohort" if _is_marked_cohort(records, series) else hints.kind
    counted_in_january = hints.is_hmd or options.count_date == "january"
    for measure in records.values:
        uses: dict[str, slice | np.ndarray] = {measure.quantity: slice(None)}
        if measure.quantity == "count" and counted_in_january:
            uses = {quantity: grid.without_mark(mark) for quantity, mark in _MARK_TO_SKIP.items()}
        for quantity, used in uses.items():
            yield Block(
                source=records.table.name,
                population=series.population,
                sex=measure.sex or series.sex,
                kind=kind,
                quantity=quantity,
                ages=grid.ages,
                years=grid.years,
                values=_fill(grid, records, measure, used),
                notes=grid.notes,
            )


def _is_marked_cohort(records: Records, series: SeriesRecords) -> bool:
    if "kind" not in records.labels:
        return False
    kinds = records.labels["kind"]
    first_code = kinds.codes[series.chosen][0]
    return kinds.texts[first_code] == "cohort"


def _fill(grid: _Grid, records: Records, measure: Measure, used: slice | np.ndarray) -> np.ndarray:
    """The (age, year) values of the used records. Those that share a cell must agree."""
    cells = grid.cells[used]
    values = records.values[measure][grid.series.chosen][used]
    filled = np.full(grid.shape, np.nan)
    filled.ravel()[cells] = values
    if len(cells) <= grid.listed.sum():
        return filled

    stored = filled.ravel()[cells]
    overwritten = (stored != values) & ~(np.isnan(stored) & np.isnan(values))
    if not overwritten.any():
        return filled
    earlier = int(overwritten.argmax())
    later = int(np.flatnonzero(cells == cells[earlier])[-1])
    age, year = divmod(int(cells[earlier]), len(grid.years))
    table, rows = records.table, grid.rows[used]
    raise DataError(
        f"{table.place(rows[earlier])} and {table.row_word} {table.lines[rows[later]]}: "
        f"conflicting duplicates for {grid.series.population} {measure.sex or grid.series.sex}, "
        f"age {grid.ages.label(age)} in {grid.years.starts[year]}: {measure.quantity} is "
        f"{values[earlier]:g} and {values[later]:g}. Keep one row for each cell."
    )
