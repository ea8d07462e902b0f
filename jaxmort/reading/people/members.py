"""Read a file or a frame with a row for each person."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError, suggest
from jaxmort.data.labels import squash
from jaxmort.data.notes import Note
from jaxmort.reading.cells import cell_text
from jaxmort.reading.files import FilePath, one_file
from jaxmort.reading.formats.frames import frame_page
from jaxmort.reading.layouts.table import Labels, Table, more_like_it
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import Form, matching_columns, needed_columns
from jaxmort.reading.meanings.money import CURRENCY
from jaxmort.reading.meanings.numbers import MISSING
from jaxmort.reading.meanings.records import (
    Measure,
    Records,
    as_records,
    by_role,
    convert,
    in_standard_units,
)
from jaxmort.reading.meanings.units import Kind, without_units
from jaxmort.reading.options import Options
from jaxmort.reading.people.columns import COVERS, LINKED, YEARLY, key_of
from jaxmort.reading.people.other_columns import check_other_columns
from jaxmort.reading.people.totals import check_sheets, without_totals
from jaxmort.reading.steps import read_records

_FRAME, _INFLATION = "The frame", "inflation"
_AMOUNT = Measure("amount")
_ABOUT_AMOUNTS = re.compile(
    r"amount|pension|benefit|figure|rente|betr[a\u00e4]g|bedrag|montant", re.I
)


@dataclass(frozen=True, eq=False)
class People:
    """`frame` has the form's columns under their own names, and any others as they came.

    `places` are the tables that the rows came from, without their cells. `notes` names all that
    was not read.
    """

    frame: pd.DataFrame
    places: Sequence[Table]
    sources: Mapping[str, str]
    notes: tuple[str, ...]

    @property
    def unused(self) -> list[Note]:
        """The rows and columns that were not used, as a result's `notes` column has them."""
        source = next(iter(self.sources), _FRAME)
        named = (note for note in self.notes if note.startswith(("Rows not", "Columns not")))
        return [Note(note.replace(f" in {source}", "").rstrip(".")) for note in named]

    @cached_property
    def first_rows(self) -> np.ndarray:
        """For each row, the first of its member. Rows with one id are tranches of one pension."""
        rows = np.arange(len(self.frame), dtype=np.int32)
        if "id" not in self.frame:
            return rows
        ids = self.frame["id"]
        codes, distinct = pd.factorize(ids.mask(ids == ""))
        first = np.empty(len(distinct) + 1, np.int32)
        first[codes[::-1]] = rows[::-1]
        return np.where(codes < 0, rows, first[codes])

    def numbers(self, name: str, default: float = np.nan) -> np.ndarray:
        """A column, with the default where it is empty or absent."""
        if name not in self.frame:
            return np.full(len(self.frame), default)
        cells = self.frame[name]
        if cells.dtype.kind not in "fiu":
            cells = cells.astype(object).mask(cells == _INFLATION, LINKED)
        return cells.to_numpy(float, na_value=default)

    def optional(self, name: str, default: float) -> np.ndarray:
        """The same, but with no axis if the column is absent, which spares a large fund's time."""
        return self.numbers(name, default) if name in self.frame else np.array(float(default))

    def labels(self, name: str) -> Labels:
        """A column as coded text, which is "" where it is empty or absent."""
        if name not in self.frame:
            return Labels(np.zeros(len(self.frame), np.int8), [""])
        codes, cells = pd.factorize(self.frame[name], use_na_sentinel=False)
        return Labels(codes, [cell_text(cell) for cell in cells])

    def dates(self, name: str) -> np.ndarray:
        """A column as days; NaT where it is empty or absent."""
        if name not in self.frame:
            return np.full(len(self.frame), "NaT", "datetime64[D]")
        return self.frame[name].to_numpy().astype("datetime64[D]")

    def of_rows(self, is_kept: np.ndarray) -> "People":
        """Some of the rows, which keep their places in their source."""
        ends = np.cumsum([len(table.lines) for table in self.places])[:-1]
        kept = zip(self.places, np.split(is_kept, ends), strict=True)
        places = [replace(table, lines=table.lines[rows]) for table, rows in kept]
        return replace(self, frame=self.frame[is_kept], places=places)

    def place(self, row: int) -> str:
        """Where the row at this position stands in its source."""
        for table in self.places:
            if row < len(table.lines):
                break
            row -= len(table.lines)
        return table.place(row)

    def refuse(self, bad: np.ndarray, problem: str, values: np.ndarray | None = None) -> None:
        """Stop at the first row that is marked. `problem` may show its value, as {:g}."""
        if bad.any():
            row = int(bad.argmax())
            told = problem if values is None else problem.format(values[row])
            raise DataError(f"{self.place(row)}: {told}{more_like_it(bad)}")


def read_people(source: FilePath | pd.DataFrame, form: Form, options: Options) -> People:
    """Every row of a file or a DataFrame, or an error that names the first bad one."""
    given, ledger = source if isinstance(source, pd.DataFrame) else None, Ledger()
    origin = one_file(source) if given is None else frame_page(_FRAME, given, first_row=None)
    meaning = partial(_people_in, form=form, is_file=given is None)
    set_aside = () if given is None else tuple(given.attrs.get("ignore", ()))
    set_aside = tuple(name for name in set_aside if name not in form.fields)
    all_options = replace(options, ignore=(*options.ignore, *set_aside))
    found = read_records(origin, form, meaning, all_options, ledger)
    for heading in options.ignore:
        if not any(matching_columns(records.table.headers, heading) for records in found):
            raise DataError(
                f"There is no column {heading!r} to ignore. {suggest(heading, ledger.headings)}"
            )
    if given is not None and len(found[0].rows) < len(given):
        given = given.iloc[found[0].rows]
    frames = [_frame(records, form, given) for records in found]
    if len(found) > 1 and not options.sheet:
        sheets = [records.table.sheet or records.table.name for records in found]
        ledger.cautions.append(check_sheets(origin.name, sheets, frames))
    frame = pd.concat(frames, ignore_index=True)
    places = [replace(records.table, columns=[]) for records in found]
    frame = frame if given is None else frame.set_axis(given.index)
    return People(frame, places, ledger.sources, ledger.close())


def _people_in(
    table: Table, options: Options, ledger: Ledger, form: Form, is_file: bool
) -> list[Records]:
    """Their `rows` are their positions among those that the table came with."""
    ignored = {at for heading in options.ignore for at in matching_columns(table.headers, heading)}
    keys = [None if at in ignored else key_of(text) for at, text in enumerate(table.headers)]
    column_of = needed_columns(table, form, options.columns, keys)
    kept = without_totals(table, column_of, options, ledger)
    check_other_columns(table, form, column_of, options, ledger, is_file=is_file)
    coded = {role: column for role, column in column_of.items() if role != "id"}
    records = in_standard_units(as_records(table, form, by_role(coded), options), form)
    if "id" in column_of:  # Ids hardly repeat, so they are not coded.
        records.labels["id"] = Labels(np.empty(0, int), [], column_of["id"])
    if _AMOUNT in records.values:
        _check_amounts(records, form, is_mapped="amount" in options.columns)
    for measure, (unit, factor) in records.units.items():
        if unit.kind is not Kind.PER:
            monthly = (measure, unit.size) == (_AMOUNT, 12)
            records.cautions.append(
                f"{records.place(measure)} is in {unit.words!r}, and was multiplied by {factor:g}."
                + (" If it is also paid monthly, pass frequency=12." if monthly else "")
            )
    return [replace(records, rows=kept)]


def _check_amounts(records: Records, form: Form, *, is_mapped: bool) -> None:
    """Take a unit from the title, and refuse a bracket in the heading that is not understood."""
    heading = records.table.headers[records.columns[_AMOUNT]]
    rest, stated = without_units(heading)
    brackets = " ".join(re.findall(r"[(\[]([^)\]]*)", rest))
    remark = re.sub(
        r"\b(in|at|as|of|total|current)\b", "", YEARLY.sub("", CURRENCY.sub("", brackets))
    )
    if (word := re.search(r"[^\W\d_]+", remark)) and not is_mapped:
        raise DataError(
            f"{records.place(_AMOUNT)}: {word[0]!r} may be a unit, and is not understood. If these "
            f"are whole amounts a year, map it: columns={{'amount': {heading!r}}}. If not, convert "
            "them."
        )
    for line in records.table.title.splitlines():
        for unit in without_units(line)[1]:
            if any(unit.kind is other.kind for other in stated):
                continue
            if unit.kind is Kind.TIMES and (_ABOUT_AMOUNTS.search(line) or CURRENCY.search(line)):
                convert(records, form, _AMOUNT, unit)
                stated.append(unit)
            elif unit.kind is Kind.TIME and _ABOUT_AMOUNTS.search(line):
                records.cautions.append(
                    f"{records.table.name}: its title says {unit.words!r}, but the amounts were "
                    "read as yearly. If they are not, say so in their heading."
                )


def _frame(records: Records, form: Form, given: pd.DataFrame | None) -> pd.DataFrame:
    """The form's columns under their roles, and the others as they came: in a file, as text."""
    table = records.table
    columns: dict[str, np.ndarray | Sequence[str]] = {}
    measure_at = {column: measure for measure, column in records.columns.items()}
    role_at = {labels.column: role for role, labels in records.labels.items()}
    for column, heading in enumerate(table.headers):
        name = role_at.get(column, heading)
        if column not in role_at and (name in columns or name in form.fields or not name):
            name = f"{heading} (column {column + 1})".strip()
        if measure := measure_at.get(column):
            columns[measure.quantity] = values = records.values[measure]
            if LINKED in form.fields[measure.quantity].named.values() and LINKED in values:
                columns[measure.quantity] = np.where(
                    values == LINKED, _INFLATION, values.astype(object)
                )
        elif name == "partner_cover" and column in role_at:
            covers = records.parsed(name, _cover)
            columns[name] = np.array(covers, object)[records.labels[name].codes]
        elif given is not None:
            columns[name] = given.iloc[:, column].array
        elif heading or column in role_at or any(table.labels(column).texts):
            columns[name] = table.texts(column)
    return pd.DataFrame(columns, copy=False)


def _cover(text: str) -> str:
    if (cover := COVERS.get("" if text.lower() in MISSING else squash(text))) is None:
        raise DataError(f'{text[:40]!r} is no partner_cover. Write "always" or "after-retirement".')
    return cover
