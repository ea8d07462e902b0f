"""Put the records of one series into its grid, and find those that repeat a cell or stray."""

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.labels import is_age, is_year
from jaxmort.reading.cells import cell_text
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.meanings.records import Records
from jaxmort.reading.mortality.fields import COUNTS

_FAR_STEPS = 5
_WIDEST_STEP = 10


class Conflict(Exception):
    """Two records, by their positions, give one cell different values."""

    def __init__(self, earlier: int, later: int) -> None:
        self.earlier, self.later = earlier, later


def fill(
    shape: tuple[int, int], cells: np.ndarray, values: np.ndarray, summands: np.ndarray | None
) -> np.ndarray:
    """The (age, year) grid. `cells` are positions in it when flat; `summands` of one are added."""
    size = shape[0] * shape[1]
    if summands is None:
        return _one_value_each(size, cells, values).reshape(shape)
    keys, slots = np.unique(summands.astype(np.int64) * size + cells, return_inverse=True)
    sums = np.bincount(keys % size, _one_value_each(len(keys), slots, values), size)
    return np.where(np.bincount(cells, minlength=size) > 0, sums, np.nan).reshape(shape)


def _one_value_each(size: int, slots: np.ndarray, values: np.ndarray) -> np.ndarray:
    filled = np.full(size, np.nan)
    filled[slots] = values
    if np.count_nonzero(~np.isnan(filled)) == len(slots):  # Each has a cell to itself.
        return filled
    stored = filled[slots]
    overwritten = (stored != values) & ~(np.isnan(stored) & np.isnan(values))
    if overwritten.any():
        earlier = int(overwritten.argmax())
        raise Conflict(earlier, int(np.flatnonzero(slots == slots[earlier])[-1]))
    return filled


def conflict_error(records: Records, rows: np.ndarray, cell: str) -> DataError:
    """The error for two rows of one cell. It names a column that tells them apart, if one does."""
    table = records.table
    where = f"{table.place(rows[0])} and {table.row_word} {table.lines[rows[1]]}"
    column = _telling_column(table, rows, set(records.columns.values()))
    if column is None:
        return DataError(f"{where}: conflicting duplicates {cell}. Keep one row for each cell.")
    heading = table.headers[column]
    first, second = (cell_text(table.columns[column][row]) for row in rows)
    can_sum = any(measure.quantity in COUNTS for measure in records.values)
    summing = f'sum_over="{heading}" to sum over it, or ' if can_sum else ""
    return DataError(
        f"{where}: two rows {cell}. They differ in column {heading!r}, as {first!r} and "
        f'{second!r}. Pass {summing}split_by="{heading}" to split by it into populations.'
    )


def _telling_column(table: Table, rows: np.ndarray, measured: set[int]) -> int | None:
    """Of the columns of labels in which the rows differ, that with fewest; words before codes."""
    telling = []
    for column, cells in enumerate(table.columns):
        differs = cell_text(cells[rows[0]]) != cell_text(cells[rows[1]])
        heading = table.headers[column]
        if column in measured or not differs or not heading or is_age(heading) or is_year(heading):
            continue
        n_labels = len(table.labels(column).texts)
        if n_labels * 2 <= len(table.lines) or not table.has_numbers(column):
            telling.append((n_labels, table.has_numbers(column), column))
    return min(telling)[-1] if telling else None


def stray_record(years: np.ndarray, ages: np.ndarray, starts: np.ndarray) -> int | None:
    """The first record of a nearly empty run of years, far from the rest or missing from them.

    `years` and `ages` are a code for each record, and `starts` is the year of each code.
    """
    distinct, position_of_code = np.unique(starts, return_inverse=True)
    gaps = np.diff(distinct)
    if len(gaps) == 0 or gaps.max() == 1:
        return None
    step = min(np.sort(gaps)[(len(gaps) - 1) // 2], _WIDEST_STEP) if len(gaps) > 1 else 1
    positions = position_of_code[years]
    n_records = np.bincount(positions)
    run_of_year = np.append(0, np.cumsum(gaps > step))
    is_thin = np.bincount(run_of_year, n_records) * 4 <= n_records.max()
    is_stray = is_thin[run_of_year]
    in_rest = ~is_stray[positions]
    years_with_age = np.bincount(ages[in_rest], minlength=int(ages.max()) + 1)
    for record in np.flatnonzero(~in_rest):
        distance = np.abs(distinct[~is_stray] - distinct[positions[record]]).min()
        # The row's age is absent from just one other year: that is where it belongs.
        fills_a_hole = years_with_age[ages[record]] == np.count_nonzero(~is_stray) - 1
        if distance >= _FAR_STEPS * step or fills_a_hole:
            return int(record)
    return None
