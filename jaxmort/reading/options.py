"""What the user says about a file that does not say enough itself."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias, cast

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
_QUANTITIES = (None, "deaths", "exposure", "count", "rate", "qx", "px", "lx", *_OTHER_NAMES)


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
    sheet: str | None = None

    @property
    def named_headings(self) -> list[str]:
        """Every heading that the user has named."""
        named = (*self.columns.values(), *self.split_by, *self.sum_over)
        return [heading for heading in named if heading != BY_SHEET]


def make_options(
    roles: Collection[str] = (),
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
    date_order: str | None = None,
    sheet: str | None = None,
) -> Options:
    """`columns` may map these `roles` to headings, or headings to them."""
    codes = checks.mapping(
        "sex_codes", cast(Mapping[object, str], sex_codes), '{1: "male", 2: "female"}'
    )
    quantity = checks.choice("quantity", quantity, _QUANTITIES)
    options = Options(
        columns=_headings_by_role(checks.mapping("columns", columns, '{"age": "Alter"}'), roles),
        population=None if population is None else checks.label("population", population),
        sex=None if sex is None else parse_sex(str(sex)),
        sex_codes={cell_text(code): str(name) for code, name in codes.items()},
        decimal=checks.choice("decimal", decimal, (None, ".", ",")),
        encoding=checks.encoding(encoding),
        open_group=None if open_group is None else checks.flag("open_group", open_group),
        count_date=checks.choice("count_date", count_date, ("mid-year", "january")),
        quantity=quantity and _OTHER_NAMES.get(quantity, quantity),
        year=None if year is None else checks.whole("year", year, 0, MAX_YEAR),
        split_by=() if split_by is None else checks.labels("split_by", split_by),
        sum_over=() if sum_over is None else checks.labels("sum_over", sum_over),
        date_order=checks.choice("date_order", date_order, (None, "dmy", "mdy")),
        sheet=None if sheet is None else checks.label("sheet", sheet),
    )
    if both := set(options.split_by) & set(options.sum_over):
        raise DataError(f"Column {min(both)!r} cannot be both split by and summed over.")
    return options


def _headings_by_role(given: Mapping[str, str], roles: Collection[str]) -> dict[str, str]:
    columns = {str(key): str(value) for key, value in given.items()}
    known = {*roles, *(name for name, role in _OTHER_NAMES.items() if role in roles)}
    if not set(columns) <= known and set(columns.values()) <= known:
        columns = {role: heading for heading, role in columns.items()}
    return {
        checks.choice("column role", _OTHER_NAMES.get(role, role), roles): heading
        for role, heading in columns.items()
    }
