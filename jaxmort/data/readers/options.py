"""What the user says about a file that does not say enough itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from jaxmort.data import checks
from jaxmort.data.labels import HEADINGS, parse_sex
from jaxmort.data.readers.cells import cell_text

# The sex that each code in a file stands for, as {1: "male", 2: "female"}.
SexCodes: TypeAlias = Mapping[int, str] | Mapping[str, str] | Mapping[int | str, str]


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


def make_options(
    columns: Mapping[str, str] | None,
    population: str | None = None,
    sex: str | None = None,
    sex_codes: SexCodes | None = None,
    open_group: bool | None = None,
    count_date: str = "mid-year",
) -> Options:
    """The readers' options, checked. `columns` may map roles to headings, or headings to roles."""
    return Options(
        columns=_headings_by_role(dict(columns or {})),
        population=None if population is None else str(population),
        sex=None if sex is None else parse_sex(str(sex)),
        sex_codes={cell_text(code): str(name) for code, name in (sex_codes or {}).items()},
        open_group=open_group,
        count_date=checks.choice("count_date", count_date, ("mid-year", "january")),
    )


def _headings_by_role(columns: dict[str, str]) -> dict[str, str]:
    known_roles = set(HEADINGS)
    if not set(columns) <= known_roles and set(columns.values()) <= known_roles:
        columns = {role: heading for heading, role in columns.items()}
    return {
        checks.choice("column role", role, HEADINGS): str(heading)
        for role, heading in columns.items()
    }
