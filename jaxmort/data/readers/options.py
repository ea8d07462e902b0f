"""What the user says about a file that does not say enough itself."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias, cast

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.labels import parse_sex
from jaxmort.data.limits import MAX_YEAR
from jaxmort.data.readers.cells import cell_text
from jaxmort.data.readers.headings import HEADINGS

# The sex that each code in a file stands for, as {1: "male", 2: "female"}.
SexCodes: TypeAlias = Mapping[int, str] | Mapping[str, str] | Mapping[int | str, str]
Headings: TypeAlias = str | Iterable[str] | None

_OTHER_NAMES = {"mx": "rate", "q": "qx", "l": "lx", "p": "px"}
_QUANTITIES = (None, "deaths", "exposure", "count", "rate", "qx", "px", "lx", *_OTHER_NAMES)


@dataclass(frozen=True)
class Options:
    """The options of `read`, checked. `columns` maps roles to headings."""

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

    @property
    def named_headings(self) -> list[str]:
        """Every heading that the user has named."""
        return [*self.columns.values(), *self.split_by, *self.sum_over]


def make_options(
    columns: Mapping[str, str] | None = None,
    population: str | None = None,
    sex: str | None = None,
    sex_codes: SexCodes | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    open_group: bool | None = None,
    count_date: str = "mid-year",
    quantity: str | None = None,
    year: int | None = None,
    split_by: Headings = None,
    sum_over: Headings = None,
) -> Options:
    """The readers' options, checked. `columns` may map roles to headings, or headings to roles."""
    quantity = checks.choice("quantity", quantity, _QUANTITIES)
    options = Options(
        columns=_headings_by_role(checks.mapping("columns", columns, '{"age": "Alter"}')),
        population=None if population is None else checks.label("population", population),
        sex=None if sex is None else parse_sex(str(sex)),
        sex_codes=checked_sex_codes(sex_codes),
        decimal=checks.choice("decimal", decimal, (None, ".", ",")),
        encoding=checks.encoding(encoding),
        open_group=None if open_group is None else checks.flag("open_group", open_group),
        count_date=checks.choice("count_date", count_date, ("mid-year", "january")),
        quantity=quantity and _OTHER_NAMES.get(quantity, quantity),
        year=None if year is None else checks.whole("year", year, 0, MAX_YEAR),
        split_by=() if split_by is None else checks.labels("split_by", split_by),
        sum_over=() if sum_over is None else checks.labels("sum_over", sum_over),
    )
    if both := set(options.split_by) & set(options.sum_over):
        raise DataError(f"Column {min(both)!r} cannot be both split by and summed over.")
    return options


def checked_sex_codes(sex_codes: SexCodes | None) -> dict[str, str]:
    """The sex of each code, by the code's text."""
    given = cast(Mapping[object, str] | None, sex_codes)
    codes = checks.mapping("sex_codes", given, '{1: "male", 2: "female"}')
    return {cell_text(code): str(name) for code, name in codes.items()}


def _headings_by_role(given: Mapping[str, str]) -> dict[str, str]:
    columns = {str(key): str(value) for key, value in given.items()}
    known_roles = {*HEADINGS, *_OTHER_NAMES}
    if not set(columns) <= known_roles and set(columns.values()) <= known_roles:
        columns = {role: heading for heading, role in columns.items()}
    return {
        checks.choice("column role", _OTHER_NAMES.get(role, role), HEADINGS): heading
        for role, heading in columns.items()
    }
