"""Files with a row for each person: their headings, and their columns as checked values."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.errors import DataError, listing, warn
from jaxmort.data.labels import heading_key, parse_sex, squash
from jaxmort.data.readers.cells import Table, cell_text
from jaxmort.data.readers.dates import DATE_ORDERS, read_dates
from jaxmort.data.readers.numbers import read_signed
from jaxmort.data.readers.options import SexCodes, checked_sex_codes
from jaxmort.data.readers.plain import FilePath, frame_table, open_file, read_plain

# The headings that each column may have besides its own name, as `heading_key` gives them.
_OTHER_HEADINGS = {
    "id": "memberid memberno membernumber policyid policyno policynumber",
    "sex": "gender",
    "birth_date": "dateofbirth dob birthday born",
    "amount": "pension annualpension annualamount yearlypension annualbenefit",
    "count": "lives",
    "retirement_age": "pensionage normalretirementage",
    "partner_fraction": "spousefraction reversion",
    "partner_age": "spouseage",
    "partner_birth_date": "partnerdob partnerdateofbirth spousebirthdate spousedob",
    "partner_sex": "partnergender spousesex spousegender",
    "entry_date": "entry dateofentry startdate start",
    "exit_date": "exit dateofexit enddate end",
    "death_date": "dateofdeath dod",
    "died": "death dead deceased status exitreason exitcause cause",
}
_MAY_MATTER = re.compile(
    r"partner|spouse|widow|index|escalat|increase|retire|defer|term|amount|pension|benefit|status",
    re.I,
)
_OTHER_UNIT = re.compile(r"month|week|quarter|daily|days|000|thousand|million|\bp\.?m\b", re.I)
_IN_PERCENT = re.compile(r"%|per ?cent|pct", re.I)


@dataclass(frozen=True)
class Spelling:
    """What the user says of a file that does not say enough. `columns` maps roles to headings."""

    columns: Mapping[str, str] | None = None
    sex_codes: SexCodes | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None


class Form(NamedTuple):
    """The columns of one kind of file, by their type. It needs one of each group in `needed`."""

    texts: tuple[str, ...]
    sexes: tuple[str, ...]
    numbers: tuple[str, ...]
    dates: tuple[str, ...]
    needed: tuple[tuple[str, ...], ...]

    @property
    def roles(self) -> tuple[str, ...]:
        """Every column."""
        return (*self.texts, *self.sexes, *self.numbers, *self.dates)


@dataclass(frozen=True, eq=False)
class People:
    """`frame` has the form's columns under their own names, and any others as they came.

    `places` are the tables that the rows came from, without their cells.
    """

    frame: pd.DataFrame
    places: Sequence[Table]
    sources: Mapping[str, str] = field(default_factory=dict)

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
            row, n_more = int(bad.argmax()), int(bad.sum()) - 1
            told = problem if values is None else problem.format(values[row])
            more = f" ({n_more:,} more like it follow.)" if n_more else ""
            raise DataError(f"{self.place(row)}: {told}{more}")


def read_people(source: FilePath | pd.DataFrame, form: Form, spelling: Spelling) -> People:
    """Every row of a file or a DataFrame, or an error that names the first bad one."""
    checks.choice("decimal", spelling.decimal, (None, ".", ","))
    checks.choice("date_order", spelling.date_order, DATE_ORDERS)
    mapped = _mapped_headings(spelling.columns, form.roles)
    if isinstance(source, pd.DataFrame):
        table = frame_table(source)
        frame = _typed(table, form, mapped, spelling, source).set_axis(source.index)
        return People(frame, [replace(table, columns=[])])

    def is_header(cells: list[str]) -> bool:
        return len(_roles(cells, form.roles, mapped)) > 1

    file, wanted = open_file(source), ", ".join(" or ".join(group) for group in form.needed)
    tables = read_plain(file, is_header, wanted, spelling.encoding, private=True)
    frame = pd.concat(
        [_typed(table, form, mapped, spelling) for table in tables], ignore_index=True
    )
    places = [replace(table, columns=[]) for table in tables]
    return People(frame, places, {file.name: file.sha256})


def _mapped_headings(given: Mapping[str, str] | None, roles: Collection[str]) -> dict[str, str]:
    """The user may map roles to headings, or headings to roles."""
    given = checks.mapping("columns", given, '{"amount": "Rente"}')
    columns = {str(key): str(value) for key, value in given.items()}
    pairs = columns.items()
    if not set(columns) <= set(roles) and set(columns.values()) <= set(roles):
        pairs = {role: heading for heading, role in pairs}.items()
    return {checks.choice("column", role, roles): str(heading) for role, heading in pairs}


def _roles(headers: list[str], roles: Collection[str], mapped: Mapping[str, str]) -> dict[str, str]:
    """The heading of each role that has one. A role's own name wins over its other headings."""
    found = {}
    free = [heading for heading in headers if squash(heading) not in map(squash, mapped.values())]
    for role in roles:
        if role in mapped:
            matches = [heading for heading in headers if squash(heading) == squash(mapped[role])]
        else:
            keys = (squash(role), *_OTHER_HEADINGS.get(role, "").split())
            matches = [heading for key in keys for heading in free if heading_key(heading) == key]
        if matches:
            found[role] = matches[0]
    return found


def _positions(table: Table, form: Form, mapped: Mapping[str, str]) -> dict[str, int]:
    headings = _roles(table.headers, form.roles, mapped)
    for group in (*((role,) for role in mapped), *form.needed):
        if not any(role in headings for role in group):
            wanted = " or ".join(mapped.get(role, role) for role in group)
            raise DataError(
                f"{table.name} has no column {wanted}; it has {listing(table.headers, 12)}. Rename "
                f"one, or map it: columns={{{group[0]!r}: ...}}."
            )
    keys = list(map(heading_key, table.headers))
    for role, heading in headings.items():
        if table.headers.count(heading) > 1 or (
            role not in mapped and keys.count(heading_key(heading)) > 1
        ):
            raise DataError(f"{table.name} has two columns named {heading!r}. Keep one.")
        if role in form.numbers and _OTHER_UNIT.search(heading):
            raise DataError(
                f"{table.name}: {heading!r} is in other units. Give whole amounts a year, and ages "
                "and terms in years."
            )
    unused = [heading for heading in table.headers if heading not in headings.values()]
    if doubtful := [heading for heading in unused if _may_matter(heading, form.roles)]:
        warn(
            f"{table.name}: the column {listing(map(repr, doubtful))} is not used. If it should "
            f"be, give it one of the names {', '.join(form.roles)}."
        )
    return {role: table.headers.index(heading) for role, heading in headings.items()}


def _may_matter(heading: str, roles: Collection[str]) -> bool:
    if heading in (*_OTHER_HEADINGS, "indexation", "term") and heading not in roles:
        return False  # It belongs to another kind of file.
    near = difflib.get_close_matches(squash(heading), list(map(squash, roles)), cutoff=0.85)
    return bool(near or _MAY_MATTER.search(heading))


def _typed(
    table: Table,
    form: Form,
    mapped: Mapping[str, str],
    spelling: Spelling,
    given: pd.DataFrame | None = None,
) -> pd.DataFrame:
    at = _positions(table, form, mapped)
    numbers, dates = (
        [at[role] for role in kind if role in at] for kind in (form.numbers, form.dates)
    )
    values: dict[int, np.ndarray] = {}
    values |= zip(numbers, read_signed(table, numbers, spelling.decimal), strict=True)
    values |= zip(dates, read_dates(table, dates, spelling.date_order), strict=True)
    values |= {at[role]: _sexes(table, at[role], spelling) for role in form.sexes if role in at}
    for column in numbers:
        if _IN_PERCENT.search(table.headers[column]):
            values[column] = values[column] / _percent_divisor(table, column)
    role_of = {column: role for role, column in at.items()}
    columns: dict[str, np.ndarray | list[str]] = {}
    for column, heading in enumerate(table.headers):
        name = role_of.get(column, heading)
        if column not in role_of and (name in columns or name in form.roles or not name):
            name = f"{heading} (column {column + 1})".strip()
        if column in values:
            columns[name] = values[column]
        elif given is not None:
            columns[name] = given.iloc[:, column].array
        elif heading or any(table.columns[column]):
            columns[name] = list(map(cell_text, table.columns[column]))
    return pd.DataFrame(columns)


def _percent_divisor(table: Table, column: int) -> np.ndarray:
    """Under a heading in per cent, a cell that says so itself has been divided already."""
    codes, texts, *_ = table.labels(column)
    return np.array([1 if text.endswith("%") else 100 for text in texts])[codes]


def _sexes(table: Table, column: int, spelling: Spelling) -> np.ndarray:
    """None where a cell is empty."""
    codes = {code.casefold(): sex for code, sex in checked_sex_codes(spelling.sex_codes).items()}
    labels, sexes = table.labels(column), []
    for code, text in enumerate(labels.texts):
        try:
            sexes.append(parse_sex(str(codes.get(text.casefold(), text))) if text else None)
        except DataError as error:
            raise DataError(f"{table.place(labels.first_with(code), column)}: {error}") from None
    return np.array(sexes, object)[labels.codes]


def check_ids(people: People) -> None:
    """No id may stand on two rows. An empty one is no id."""
    if "id" in people.frame:
        ids = people.frame["id"]
        repeated = (ids.duplicated() & ids.notna() & (ids != "")).to_numpy(bool)
        if repeated.any():
            again = ids.iloc[repeated.argmax()]
            first = people.place(int(ids.isin([again]).argmax())).rpartition(", ")[2]
            people.refuse(
                repeated, f"the id {str(again)!r} is on {first} too. Keep one, or rename it."
            )
