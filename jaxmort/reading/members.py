"""Files with a row for each person: a fund's members, and the records of its experience."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import squash
from jaxmort.data.notes import Note
from jaxmort.reading.files import FilePath, one_file
from jaxmort.reading.formats.frames import frame_page
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.layouts.table import Table, more_like_it
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import Field, Form, Holds, find_columns, needed_columns
from jaxmort.reading.meanings.records import (
    Records,
    as_records,
    by_role,
    in_standard_units,
)
from jaxmort.reading.meanings.units import Kind, Units
from jaxmort.reading.options import Options
from jaxmort.reading.steps import read_records

_number, _date = partial(Field, Holds.NUMBER), partial(Field, Holds.DATE)
_FRAME = "The frame"
_SHARE: Units = {Kind.PER: -1}
_OF_ANYONE = {
    "id": Field(Holds.LABEL, "id memberid memberno membernumber policyid policyno policynumber"),
    "population": Field(Holds.LABEL, "population"),
    "sex": Field(Holds.SEX, "sex gender"),
    "birth_date": _date("birthdate dateofbirth dob birthday born"),
    "amount": _number("amount pension annualpension annualamount yearlypension annualbenefit"),
}
_OF_MEMBERS = {
    "age": _number("age"),
    "count": _number("count lives"),
    "retirement_age": _number("retirementage pensionage normalretirementage"),
    "term": _number("term"),
    "indexation": _number("indexation", _SHARE),
    "partner_fraction": _number("partnerfraction spousefraction reversion", _SHARE),
    "partner_age": _number("partnerage spouseage"),
    "partner_birth_date": _date(
        "partnerbirthdate partnerdob partnerdateofbirth spousebirthdate spousedob"
    ),
    "partner_sex": Field(Holds.SEX, "partnersex partnergender spousesex spousegender"),
}
_OF_RECORDS = {
    "entry_date": _date("entrydate entry dateofentry startdate start"),
    "exit_date": _date("exitdate exit dateofexit enddate end"),
    "death_date": _date("deathdate dateofdeath dod"),
    "died": Field(Holds.LABEL, "died death dead deceased status exitreason exitcause cause"),
}
_MAY_MATTER = re.compile(
    r"partner|spouse|widow|index|escalat|increase|retire|defer|term|amount|pension|benefit|status",
    re.I,
)


def _form(fields: Mapping[str, Field], *needed: tuple[str, ...]) -> Form:
    def is_header(cells: Sequence[str], options: Options) -> bool:
        return len(find_columns(cells, fields, options.columns)) > 1

    wanted = ", ".join(" or ".join(group) for group in needed)
    advice = "Convert other units to whole amounts a year, and to ages and terms in years."
    return Form(
        fields, Layout(wanted, "Name its columns so.", is_header), advice, needed, private=True
    )


MEMBERS = _form(_OF_ANYONE | _OF_MEMBERS, ("sex",), ("age", "birth_date"), ("amount",))
RECORDS = _form(
    _OF_ANYONE | _OF_RECORDS, ("sex",), ("birth_date",), ("entry_date",), ("died", "death_date")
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

    def numbers(self, name: str, default: float = np.nan) -> np.ndarray:
        """A column, with the default where it is empty or absent."""
        if name not in self.frame:
            return np.full(len(self.frame), default)
        return self.frame[name].to_numpy(float, na_value=default)

    def dates(self, name: str) -> np.ndarray:
        """A column as days; NaT where it is empty or absent."""
        if name not in self.frame:
            return np.full(len(self.frame), "NaT", "datetime64[D]")
        return self.frame[name].to_numpy().astype("datetime64[D]")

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
    found = read_records(origin, form, meaning, options, ledger)
    frame = pd.concat([_frame(records, form, given) for records in found], ignore_index=True)
    places = [replace(records.table, columns=[]) for records in found]
    frame = frame if given is None else frame.set_axis(given.index)
    return People(frame, places, ledger.sources, ledger.close())


def _people_in(
    table: Table, options: Options, ledger: Ledger, form: Form, is_file: bool
) -> list[Records]:
    column_of = needed_columns(table, form, options.columns)
    doubtful = [
        repr(heading or f"column {column + 1}")
        for column, heading in enumerate(table.headers)
        if column not in column_of.values()
        and heading not in (_OF_MEMBERS | _OF_RECORDS).keys() - form.fields.keys()
        and (_may_matter(heading, form.fields) or (is_file and table.has_numbers(column)))
    ]
    if doubtful:
        ledger.cautions.append(
            f"{table.name}: the column {listing(doubtful)} is not used. If it should be, give it "
            f"one of the names {', '.join(form.fields)}."
        )
    return [in_standard_units(as_records(table, form, by_role(column_of), options), form)]


def _may_matter(heading: str, roles: Collection[str]) -> bool:
    near = difflib.get_close_matches(squash(heading), list(map(squash, roles)), cutoff=0.85)
    return bool(near or _MAY_MATTER.search(heading))


def _frame(records: Records, form: Form, given: pd.DataFrame | None) -> pd.DataFrame:
    """The form's columns under their roles, and the others as they came: in a file, as text."""
    table, columns = records.table, {}
    measure_at = {column: measure for measure, column in records.columns.items()}
    role_at = {labels.column: role for role, labels in records.labels.items()}
    for column, heading in enumerate(table.headers):
        name = role_at.get(column, heading)
        if column not in role_at and (name in columns or name in form.fields or not name):
            name = f"{heading} (column {column + 1})".strip()
        if measure := measure_at.get(column):
            columns[measure.quantity] = records.values[measure]
        elif given is not None:
            columns[name] = given.iloc[:, column].array
        elif any((labels := records.labels.get(name) or table.labels(column)).texts) or heading:
            columns[name] = np.array(labels.texts, object)[labels.codes].tolist()
    return pd.DataFrame(columns)
