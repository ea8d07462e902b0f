"""Records from the rows that are data. Notes, totals and rows of unknown age are named."""

import numpy as np

from jaxmort.data.errors import DataError, warn
from jaxmort.data.labels import TOTALS, is_age, is_year, squash
from jaxmort.reading.cells import WrongKind, cell_text, is_numeric
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import Holds, Roles, matching_columns
from jaxmort.reading.meanings.records import Measure, Records, as_records, by_role
from jaxmort.reading.meanings.units import split_unit
from jaxmort.reading.mortality.column_roles import MORTALITY
from jaxmort.reading.mortality.dated_tables import keep_whole_years
from jaxmort.reading.mortality.fields import FIELDS
from jaxmort.reading.options import Options

SPLIT_BY, SUMMED_OVER = "split by", "summed over"
_TOTAL_PARTS = {*TOTALS, "both", "bothsexes", "allcauses", "combined"}
_UNKNOWN_AGES = {
    "unk",
    "unknown",
    "notstated",
    "ns",
    "unbekannt",
    "inconnu",
    "onbekend",
    "uoplyst",
    "noconsta",
}


def records_of(
    table: Table, labels: Roles, columns: dict[Measure, int], options: Options, ledger: Ledger
) -> Records:
    """Columns to split by or to sum over become labels in the roles "split by 0" and the like."""
    drop_non_data(table, labels, [*columns.values()], ledger)
    further = {
        f"{use} {number}": matches[0]
        for use, headings in ((SPLIT_BY, options.split_by), (SUMMED_OVER, options.sum_over))
        for number, heading in enumerate(headings)
        if (matches := matching_columns(table.headers, heading))
    }
    parts = keep_whole_years(table, labels, options, ledger)
    if parts is not None:
        further = {role: at for role, at in further.items() if at != parts.column}
        further[f"{SUMMED_OVER} {len(options.sum_over)}"] = parts.column
        if any(measure.quantity == "deaths" for measure in columns):
            columns = {measure: at for measure, at in columns.items() if measure.quantity != "rate"}
    for role, column in further.items():
        codes, texts, *_ = table.labels(column)
        is_total = np.array([squash(text) in _TOTAL_PARTS for text in texts])
        if role.startswith(SUMMED_OVER) and is_total.any() and not is_total.all():
            ledger.leave_out_rows(
                table.name, table.row_word, table.lines[is_total[codes]], "totals"
            )
            table.keep(~is_total[codes])
            parts = parts and parts._replace(n_in_year=parts.n_in_year[~is_total[codes]])
            heading, label = table.headers[column], texts[is_total.argmax()]
            warn(f"{table.name}: rows whose {heading} is {label!r} were left out of the sum.")
    taken = {*columns.values(), *further.values()}
    for role in ("age", "year"):
        if labels.get(role) in taken:
            where = f"{table.name}: column {table.headers[labels[role]]!r}"
            raise DataError(
                f"{where} has the {role}s, and cannot be used for anything else. Name another "
                "column."
            )
    free = {role: at for role, at in labels.items() if at not in taken}
    labels = {role: at for role, at in free.items() if FIELDS[role].holds is Holds.LABEL}
    records = as_records(table, MORTALITY, by_role(labels | further) | columns, options)
    for measure in records.values:
        if parts and measure.quantity == "count":  # People are counted anew in each part of a year.
            records.values[measure] = records.values[measure] / parts.n_in_year
    return records


def matrix_of(quantity: str, columns: list[int]) -> dict[Measure, int]:
    """The columns of a matrix, as `records_of` takes them."""
    return {Measure(quantity, name=str(column)): column for column in columns}


def drop_non_data(table: Table, column_of: Roles, value_columns: list[int], ledger: Ledger) -> None:
    """Drop notes, repeated headers, and rows that total other rows."""

    def cell(row: int, column: int) -> str:
        return cell_text(table.columns[column][row])

    left_out: dict[str, list[int]] = {"unknown age": [], "totals": [], "notes": []}
    for row in np.flatnonzero(_suspect_rows(table, column_of)).tolist():
        age = squash(cell(row, column_of["age"])) if "age" in column_of else None
        if age in _UNKNOWN_AGES:
            left_out["unknown age"].append(row)
        elif age in TOTALS or squash(cell(row, 0)) in TOTALS:
            left_out["totals"].append(row)
        # A row with numbers is data, and stays so that its bad label is reported.
        elif not any(is_numeric(cell(row, column)) for column in value_columns):
            left_out["notes"].append(row)
    dropped = [row for rows in left_out.values() for row in rows]
    if 0 in dropped:  # A row under the headings may give their units.
        for column in value_columns:
            if split_unit(cell(0, column))[1]:
                table.headers[column] += f" ({cell(0, column).strip('()[]')})"
    if left_out["unknown age"]:
        warn(f"{table.name}: {len(left_out['unknown age'])} rows of unknown age were left out.")
    if len(dropped) == len(table.lines):
        raise WrongKind(f"{table.name} has no rows with an age and a year.")
    for reason, rows in left_out.items():
        ledger.leave_out_rows(table.name, table.row_word, table.lines[rows], reason)
    if dropped:
        table.keep(np.bincount(dropped, minlength=len(table.lines)) == 0)


def _suspect_rows(table: Table, column_of: Roles) -> np.ndarray:
    """Which rows have an age or year that cannot be read, or are marked as totals."""
    suspect = np.zeros(len(table.lines), bool)
    for role, is_valid in (("age", is_age), ("year", is_year)):
        if role in column_of:
            labels = table.labels(column_of[role])
            suspect |= np.array([not is_valid(text) for text in labels.texts])[labels.codes]
    # CDC WONDER marks its totals in a first column of notes.
    if table.headers[0] == "Notes":
        suspect |= np.asarray(table.columns[0]) == "Total"
    return suspect
