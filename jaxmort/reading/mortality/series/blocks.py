"""Gather records into one age-by-year grid for each series and quantity."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.axes import age_axis, open_group_note, period_doubt, year_axis
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years
from jaxmort.data.labels import Span, parse_age, parse_year
from jaxmort.data.limits import MAX_AGE, MAX_CELLS, MAX_CELLS_PER_ROW, MAX_SPARSE_CELLS
from jaxmort.reading.layouts.table import Labels, Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import matching_columns
from jaxmort.reading.meanings.records import Measure, Records
from jaxmort.reading.mortality.fields import COUNTS
from jaxmort.reading.mortality.file_names import Hints
from jaxmort.reading.mortality.meaning import MortalityRecords
from jaxmort.reading.mortality.series.filling import Conflict, conflict_error, fill, stray_record
from jaxmort.reading.mortality.series.grouping import (
    Chosen,
    SeriesRecords,
    split_series,
    summand_codes,
)
from jaxmort.reading.options import Options

_HMD_OPEN_AGE = 110
# A count of 1 January starts one year and ends another. At a border change it has two values:
# the one marked "-" ends the old year, and the one marked "+" starts the new.
_MARK_TO_SKIP = {"count_start": "-", "count_end": "+"}
_DATED_COUNTS = ("january_count", "december_count")


@dataclass(frozen=True, slots=True)
class Label:
    """Which quantity of which series a source gives."""

    source: str
    population: str
    sex: str
    quantity: str
    notes: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Block(Label):
    """That quantity's grid.

    `end_is_stated` is whether a label or the user has said that the last age is open or closed.
    `is_mapped` is whether the user chose its column.
    """

    kind: str
    ages: Ages
    years: Years
    values: np.ndarray
    end_is_stated: bool
    is_mapped: bool = False


class _CodedSpans(NamedTuple):
    """A code for each record, and the ages or years that each code stands for."""

    codes: np.ndarray
    spans: tuple[Span, ...]

    def among(self, chosen: Chosen) -> "_CodedSpans":
        """Those of the chosen records, numbered afresh without the spans that none of them has."""
        codes = self.codes[chosen]
        used = np.bincount(codes, minlength=len(self.spans)) > 0
        new_codes = used.cumsum(dtype=np.int16 if len(used) < 2**15 else int) - 1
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
    end_is_stated: bool

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.ages), len(self.years)

    def listed(self) -> np.ndarray:
        """Which cells have a record."""
        listed = np.zeros(self.shape, bool)
        listed.flat[self.cells] = True
        return listed

    def repeated_rows(self, summands: np.ndarray | None) -> np.ndarray:
        """The rows whose cell an earlier one has given. `summands` of one cell are no repeats."""
        labels = {"cell": self.cells, "side": self.year_labels.codes}
        if summands is not None:
            labels["summand"] = summands[self.series.chosen]
        return self.rows[pd.DataFrame(labels).duplicated().to_numpy()]

    def without_mark(self, mark: str) -> np.ndarray:
        """Which records have a year that is not marked so."""
        marks = np.array([span.mark for span in self.year_labels.spans])
        return (marks != mark)[self.year_labels.codes]


def to_blocks(records: MortalityRecords, options: Options, ledger: Ledger) -> list[Block]:
    """Every grid in the records."""
    table, hints = records.table, records.hints
    axes = _spans(records, "age", parse_age), _spans(records, "year", parse_year)
    # Cells are counted before any grid is filled.
    grids: list[_Grid] = []
    n_cells = 0
    for series in split_series(records, hints, options):
        grids.append(_grid(records, series, axes, options))
        n_cells += math.prod(grids[-1].shape)
        _check_size(records, n_cells)

    blocks: list[Block] = []
    n_absent, repeats = 0, []
    summands = summand_codes(records)
    for grid in grids:
        listed = grid.listed()
        if grid.rows[-1] == len(table.lines) - 1:
            _check_end(table, grid, listed, hints)
        blocks += _blocks_on(grid, records, summands, options)
        is_due = listed.any(axis=0) if options.year_width == 1 else slice(None)
        n_absent += int(np.count_nonzero(~listed[:, is_due]))
        if options.year_width is None and (
            doubt := period_doubt(grid.years, grid.year_labels.spans)
        ):
            ledger.cautions += [] if hints.is_hmd else [f"{table.name}: {doubt}"]
        if np.count_nonzero(listed) < len(grid.cells):
            repeats += grid.repeated_rows(summands).tolist()
    ledger.leave_out_rows(table.name, table.row_word, table.lines[repeats], "repeats")
    # Eurostat leaves out the rows of missing values.
    if n_absent and not hints.is_eurostat:
        ledger.cautions.append(
            f"{table.name} has no row for {n_absent:,} cells of its grid; they count as missing."
        )
    return blocks


def _check_size(records: Records, n_cells: int) -> None:
    name, n_records = records.table.name, len(records.rows)
    if n_cells * len(records.values) > MAX_CELLS:
        raise DataError(f"{name} spans more than the limit of {MAX_CELLS:,} cells.")
    limit = max(MAX_SPARSE_CELLS, MAX_CELLS_PER_ROW * n_records)
    if n_cells > limit:
        raise DataError(
            f"{name} has only {n_records:,} rows, yet its ages and years span more than the limit "
            f"of {limit:,} cells for a table of that size. Look for mistyped years, or read fewer "
            "populations."
        )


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
    records: MortalityRecords, series: SeriesRecords, axes: Sequence[_CodedSpans], options: Options
) -> _Grid:
    hints = records.hints
    age_labels, year_labels = (axis.among(series.chosen) for axis in axes)
    starts = np.array([span.first for span in year_labels.spans])
    stray = None if hints.is_eurostat else stray_record(year_labels.codes, age_labels.codes, starts)
    if stray is not None:
        raise DataError(
            f"{records.table.place(records.rows[series.chosen][stray])}: the year "
            f"{starts[year_labels.codes[stray]]} is nearly empty, and apart from the other years "
            f"of {series.population} {series.sex}. Correct it, or delete its rows."
        )
    open_group = options.open_group
    if open_group is None and hints.is_hmd:
        oldest = max(span.first for span in age_labels.spans)
        if oldest == _HMD_OPEN_AGE:
            open_group = True
    unmarked_years = tuple(span._replace(mark="") for span in year_labels.spans)
    try:
        ages, age_positions = age_axis(age_labels.spans, open_group)
        years, year_positions = year_axis(unmarked_years, options.year_width)
    except DataError as error:
        raise DataError(f"{records.table.name}, {series.population}: {error}") from None
    row_starts = (age_positions * len(years)).astype(np.int32)
    return _Grid(
        series,
        ages,
        years,
        cells=row_starts[age_labels.codes] + year_positions.astype(np.int32)[year_labels.codes],
        rows=records.rows[series.chosen],
        year_labels=year_labels,
        notes=(*records.notes, *open_group_note(ages, age_labels.spans, open_group)),
        end_is_stated=open_group is not None or any(span.mark for span in age_labels.spans),
    )


def _check_end(table: Table, grid: _Grid, listed: np.ndarray, hints: Hints) -> None:
    """Refuse a file that stops part of the way through its last year."""
    age, year = divmod(int(grid.cells[-1]), len(grid.years))
    unfinished = not listed[age:, year].all() or not listed[age, year:].all()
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
    return last != "." and len(last.partition(".")[2]) < len(above.partition(".")[2])


def _blocks_on(
    grid: _Grid, records: MortalityRecords, summands: np.ndarray | None, options: Options
) -> Iterator[Block]:
    """The blocks of one series: one for each column of numbers, and two for January counts."""
    series, hints = grid.series, records.hints
    kinds = records.labels.get("kind")
    is_cohort = kinds is not None and kinds.texts[kinds.codes[series.chosen][0]] == "cohort"
    counted_in_january = hints.is_hmd or hints.is_eurostat
    has_counts = {"deaths", "exposure"} <= {measure.quantity for measure in records.values}
    for measure in records.values:
        if summands is not None and has_counts and measure.quantity == "rate":
            continue  # The summed counts give it.
        uses: dict[str, Chosen] = {measure.quantity: slice(None)}
        years, notes = grid.years, grid.notes
        if measure.quantity in (*_DATED_COUNTS, *(["count"] if counted_in_january else [])):
            uses = {quantity: grid.without_mark(mark) for quantity, mark in _MARK_TO_SKIP.items()}
        if measure.quantity == "december_count":
            years = Years(tuple(year + 1 for year in years.starts), years.widths)
            notes += ("the counts of 31 December serve for 1 January of the next year",)
        column = records.columns.get(measure)
        is_mapped = column is not None and any(
            column in matching_columns(records.table.headers, heading)
            for heading in options.columns.values()
        )
        for quantity, used in uses.items():
            values = _fill(grid, records, measure, used, summands)
            key = records.table.name, series.population, measure.sex or series.sex
            kind, axes = "cohort" if is_cohort else hints.kind, (grid.ages, years)
            yield Block(*key, quantity, notes, kind, *axes, values, grid.end_is_stated, is_mapped)


def _fill(
    grid: _Grid, records: Records, measure: Measure, used: Chosen, summands: np.ndarray | None
) -> np.ndarray:
    """The (age, year) values of the used records."""
    series = grid.series
    if summands is not None and measure.quantity not in COUNTS:
        raise DataError(
            f"{records.table.name} holds {measure.quantity}, and only deaths and exposures can be "
            "summed. Use split_by= instead, or delete that column."
        )
    cells, values = grid.cells[used], records.values[measure][series.chosen][used]
    codes = None if summands is None else summands[series.chosen][used]
    try:
        return fill(grid.shape, cells, values, codes)
    except Conflict as conflict:
        earlier, later = conflict.earlier, conflict.later
    age, year = divmod(int(cells[earlier]), len(grid.years))
    text = (
        f"for {series.population} {measure.sex or series.sex}, age {grid.ages.label(age)} in "
        f"{grid.years.starts[year]}: {measure.quantity} is "
        f"{values[earlier]:g} and {values[later]:g}"
    )
    raise conflict_error(records, grid.rows[used][[earlier, later]], text)
