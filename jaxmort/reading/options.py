"""What the user says about a file that does not say enough itself."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.labels import parse_sex
from jaxmort.data.limits import MAX_YEAR
from jaxmort.reading.cells import cell_text

# The sex that each code in a file stands for, as {1: "male", 2: "female"}.
SexCodes: TypeAlias = Mapping[int, str] | Mapping[str, str] | Mapping[int | str, str]
Headings: TypeAlias = str | Iterable[str] | None

# Splitting by this names populations after the sheets of a workbook, or the objects of an R file.
BY_SHEET = "sheet"
_OTHER_NAMES = {"mx": "rate", "q": "qx", "l": "lx", "p": "px"}
_QUANTITIES = ("deaths", "exposure", "count", "rate", "qx", "px", "lx", *_OTHER_NAMES)


@dataclass(frozen=True)
class Options:
    """The options of every reader, checked. `columns` maps roles to headings."""

    columns: Mapping[str, str] = field(default_factory=dict)
    population: str | None = None
    sex: str | None = None
    sex_codes: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None
    open_group: bool | None = None
    count_date: str = "mid-year"
    quantity: str | None = None
    year: int | None = None
    split_by: tuple[str, ...] = ()
    sum_over: tuple[str, ...] = ()
    date_order: str | None = None
    sheet: tuple[str, ...] = ()
    year_width: int | None = None
    ignore: tuple[str, ...] = ()

    @property
    def named_headings(self) -> list[str]:
        """Every heading that the user has named."""
        named = (*self.columns.values(), *self.split_by, *self.sum_over)
        return [heading for heading in named if heading != BY_SHEET]


def make_options(roles: Collection[str], arguments: Mapping[str, Any]) -> Options:
    """The options among a reader's arguments, checked. None leaves an option's default.

    `columns` may map these `roles` to headings, or headings to them.
    """
    by_role = partial(_headings_by_role, roles=roles)
    checkers: dict[str, Callable[..., Any]] = _CHECKS | {"columns": by_role}
    given = {name: arguments[name] for name in checkers if arguments.get(name) is not None}
    options = Options(**{name: checkers[name](name, value) for name, value in given.items()})
    if both := set(options.split_by) & set(options.sum_over):
        raise DataError(f"Column {min(both)!r} cannot be both split by and summed over.")
    return options


def _headings_by_role(
    name: str, given: Mapping[str, str], roles: Collection[str]
) -> dict[str, str]:
    given = checks.mapping(name, given, '{"age": "Alter"}')
    columns = {str(key): str(value) for key, value in given.items()}
    known = {*roles, *(other for other, role in _OTHER_NAMES.items() if role in roles)}
    if not set(columns) <= known and set(columns.values()) <= known:
        columns = {role: heading for heading, role in columns.items()}
    return {
        checks.choice(
            "column role", role if role in roles else _OTHER_NAMES.get(role, role), roles
        ): heading
        for role, heading in columns.items()
    }


def _sex_codes(name: str, given: Mapping[object, str]) -> dict[str, str]:
    codes = checks.mapping(name, given, '{1: "male", 2: "female"}')
    return {cell_text(code): str(sex) for code, sex in codes.items()}


# Each takes an option's name and whatever the user gave, and returns the field of `Options`.
_CHECKS: dict[str, Callable[..., Any]] = {
    "population": checks.label,
    **dict.fromkeys(("split_by", "sum_over", "sheet", "ignore"), checks.labels),
    "year_width": partial(checks.choice, options=(1, 5, 10)),
    "sex": lambda _, sex: parse_sex(str(sex)),
    "sex_codes": _sex_codes,
    "decimal": partial(checks.choice, options=(".", ",")),
    "encoding": lambda _, encoding: checks.encoding(encoding),
    "open_group": checks.flag,
    "count_date": partial(checks.choice, options=("mid-year", "january", "december")),
    "quantity": lambda name, word: _OTHER_NAMES.get(checks.choice(name, word, _QUANTITIES), word),
    "year": partial(checks.whole, low=0, high=MAX_YEAR),
    "date_order": partial(checks.choice, options=("dmy", "mdy")),
}
