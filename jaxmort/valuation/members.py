"""A fund's members, from a file or a DataFrame, checked row by row."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.labels import heading_key
from jaxmort.reading.files import FilePath
from jaxmort.reading.meanings.forms import Field, Holds
from jaxmort.reading.options import Headings, Options, SexCodes, make_options
from jaxmort.reading.people.columns import INCREASES, LINKED, MEMBERS
from jaxmort.reading.people.members import People, read_people
from jaxmort.valuation.dates import ValuationDate, exact_age

Members: TypeAlias = pd.DataFrame | FilePath | People
OLDEST_AGE = 130
_OF_ONE_LIFE = (
    *("population", "sex", "age", "birth_date", "count"),
    *("basis", "factor", "age_rating", "duration"),
    *("partner_age", "partner_birth_date", "partner_sex", "partner_probability"),
    *("partner_basis", "partner_factor", "partner_age_rating"),
)
# The lowest and the highest value of each column, and what to say of any other.
_RANGES = {
    "age": (0, OLDEST_AGE, "is impossible"),
    "partner_age": (0, OLDEST_AGE, "is impossible"),
    "retirement_age": (0, OLDEST_AGE, "is impossible"),
    **dict.fromkeys(
        ("amount", "lump_sum", "death_benefit"), (0, 1e18, "is negative, or too large")
    ),
    "count": (0, 1e12, "is negative, or too large"),
    "term": (1e-9, 1000, "is no number of years; leave it empty for a pension for life"),
    "guarantee": (0, 50, "is no number of years; write 60 months as 5"),
    "duration": (0, OLDEST_AGE, "is no number of years"),
    **dict.fromkeys(INCREASES, (-0.2, 0.25, "is no yearly rate; write 2% a year as 0.02")),
    **dict.fromkeys(
        ("partner_fraction", "partner_probability"), (0, 1, "is not from 0 to 1; write 60% as 0.6")
    ),
    **dict.fromkeys(
        ("factor", "partner_factor"),
        (1e-4, 20, "is not from 0.0001 to 20; for 80% of the table, write 0.8"),
    ),
    **dict.fromkeys(("age_rating", "partner_age_rating"), (-50, 50, "is too many years")),
}


def read_portfolio(
    path: FilePath,
    *,
    columns: Mapping[str, str] | None = None,
    sex_codes: SexCodes | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    sheet: Headings = None,
    ignore: Headings = None,
) -> pd.DataFrame:
    r"""Read a fund's members. A bad row is refused by its number.

    Args:
        path: A CSV, a workbook or Parquet. Its columns are sex, age or birth_date, and amount (a
            year). Further ones describe the benefits, the partner and the table; the manual's page
            on valuation lists them. Any other is kept as text, but refused if it would change the
            value. A member may have a row for each tranche, under one id.
        columns: The heading for each role, as `{"sex": "Køn"}`.
        sex_codes: What numeric codes mean, as `{1: "male", 2: "female"}`.
        decimal: "." or ",", where 1,234 could be either.
        encoding: The encoding of text that is not UTF-8, as "cp1250".
        date_order: "dmy" or "mdy", for dates that do not tell.
        sheet: The sheet of a workbook, or several to add up.
        ignore: The headings of columns to set aside, which would otherwise be used or refused.

    Returns:
        A DataFrame for `value`. Its `attrs["notes"]` names all that was not read.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("members.csv").write_text("sex,age,amount\nF,67,12000\nM,71,9500\n")
        >>> jm.read_portfolio("members.csv").sex.tolist()
        ['female', 'male']
    """
    options = make_options(MEMBERS.fields, locals())
    people = check_members(path, options)
    # The columns that are kept as text have been judged here, and `value` lets them pass.
    others = [name for name in people.frame if name not in MEMBERS.fields]
    people.frame.attrs |= {"notes": people.notes, "ignore": tuple(others)}
    return people.frame


def check_members(
    members: Members, options: Options | None = None, kept: Sequence[str] = ()
) -> People:
    """All that can be checked without a valuation date. Columns that are `kept` are not judged."""
    if isinstance(members, People):
        return members
    others = {name: Field(Holds.LABEL, heading_key(name)) for name in kept}
    form = MEMBERS._replace(fields={**others, **MEMBERS.fields})
    people = read_people(members, form, options or Options())
    people.refuse(
        people.frame["sex"].isna().to_numpy(), "sex is empty. Fill it, or delete the row."
    )
    people.refuse(np.isnan(people.numbers("amount")), "amount is empty. Write 0 if there is none.")
    check_ranges(people, _RANGES)
    _check_benefits(people)
    people.refuse(~_has_age(people, ""), "there is no age and no birth_date. Give one.")
    people.refuse(
        (people.numbers("partner_fraction") > 0) & ~_has_age(people, "partner_"),
        "there is a partner_fraction, but no partner_age or partner_birth_date. Give one.",
    )
    _check_ids(people)
    return people


def check_ranges(people: People, names: Iterable[str]) -> None:
    """Refuse the first row that has an impossible value in one of these columns."""
    for name in (name for name in names if name in people.frame):
        (lowest, highest, problem), values = _RANGES[name], people.numbers(name)
        is_outside = (values < lowest) | (values > highest)
        if MEMBERS.fields[name].named:
            is_outside &= values != LINKED
        people.refuse(is_outside, f"{name} {{:g}} {problem}.", values)


def _check_benefits(people: People) -> None:
    frequency = people.optional("frequency", 1)
    people.refuse(
        ~np.isin(frequency, (1, 2, 4, 12)), "frequency {:g} is not 1, 2, 4 or 12.", frequency
    )
    people.refuse(
        (people.optional("lump_sum", 0) > 0) & np.isnan(people.numbers("retirement_age")),
        "there is a lump_sum, but no retirement_age at which it is paid. Give one.",
    )
    for when in ("indexation", "deferred"):
        people.refuse(
            people.optional(f"{when}_floor", np.nan) > people.optional(f"{when}_cap", np.nan),
            f"{when}_floor is above {when}_cap. Correct one.",
        )
    people.refuse(
        (people.optional("partner_probability", 0) > 0)
        & np.isnan(people.numbers("partner_fraction")),
        "there is a partner_probability, but no partner_fraction. Give one; 0 for no pension.",
    )


def _has_age(people: People, whose: str) -> np.ndarray:
    return ~np.isnan(people.numbers(f"{whose}age")) | ~np.isnat(people.dates(f"{whose}birth_date"))


def exact_ages(people: People, whose: str, date: ValuationDate) -> np.ndarray:
    """Of the members or, with "partner_", of their partners. A birth date wins over an age."""
    stated, born = people.numbers(f"{whose}age"), people.dates(f"{whose}birth_date")
    if np.isnat(born).all():
        return stated
    if date.day is None:
        raise DataError(
            'Birth dates need the year or the day of the valuation, as date="2025-09-30".'
        )
    codes, days = pd.factorize(born)
    age = np.append(exact_age(days, np.array(date.day, "datetime64[D]")), np.nan)[codes]
    people.refuse(
        (age < 0) | (age > OLDEST_AGE),
        f"{whose}birth_date gives the impossible age {{:.1f}} on {date}.",
        age,
    )
    people.refuse(
        np.abs(age - stated) > 1,
        f"{whose}birth_date gives the age {{:.1f}} on {date}, and {whose}age another. "
        "Correct one, or drop that column.",
        age,
    )
    return np.where(codes < 0, stated, age)


def example_portfolio(size: int = 200, seed: int = 0) -> pd.DataFrame:
    """A made-up fund: pensions in payment and deferred, some indexed, many with a partner.

    Args:
        size: How many members.
        seed: The seed of the random draws.

    Returns:
        A DataFrame with the columns of `read_portfolio`.

    Examples:
        >>> len(jm.example_portfolio(50))
        50
    """
    size = checks.whole("size", size, 1, 10_000_000)
    rng = np.random.default_rng(checks.seed(seed))
    age, is_male = np.round(40 + 62 * rng.beta(2.2, 2.6, size), 2), rng.random(size) < 0.55
    has_partner = rng.random(size) < np.interp(age, (65, 100), (0.65, 0.1))
    partner_age = np.round(age + np.where(is_male, -2, 2) + rng.normal(0, 3, size).clip(-9, 9), 2)
    return pd.DataFrame(
        {
            "id": np.arange(1, size + 1),
            "sex": np.where(is_male, "male", "female"),
            "age": age,
            "amount": np.round(rng.lognormal(9.4, 0.6, size), -1),
            "retirement_age": 67.0,
            "indexation": rng.choice([0, 0.02], size),
            "partner_fraction": 0.6 * has_partner,
            "partner_age": np.where(has_partner, partner_age, np.nan),
            "partner_sex": np.where(has_partner, np.where(is_male, "female", "male"), ""),
        }
    )


def _check_ids(people: People) -> None:
    """The rows of one id must be of one person, and differ in more than their amounts."""
    first, frame = people.first_rows, people.frame
    if not (is_repeat := first != np.arange(len(first))).any():
        return
    is_wrong = _as_codes(frame.drop(columns="amount")).duplicated().to_numpy() & is_repeat
    why = "Keep one; or, if they are tranches, tell them apart in a column tranche."
    sheets = np.repeat(range(len(people.places)), [len(table.lines) for table in people.places])
    if (
        not is_wrong.any()
        and "tranche" not in frame
        and (is_wrong := sheets != sheets[first]).any()
    ):
        why = "Keep one, or name one sheet with sheet=."
    for name in (name for name in _OF_ONE_LIFE if name in frame and not is_wrong.any()):
        is_needed = (people.numbers("partner_fraction", 0) > 0) | ("partner" not in name)
        codes = pd.Series(pd.factorize(frame[name], use_na_sentinel=False)[0]).where(is_needed)
        is_wrong = (codes.notna() & (codes != codes.groupby(first).transform("first"))).to_numpy()
        why = f"Its {name} differs there, so they are no tranches of one pension. Rename one."
    if is_wrong.any():
        row = int(is_wrong.argmax())
        earlier = people.place(int(first[row])).split(", ", 1)[-1]
        people.refuse(is_wrong, f"the id {str(frame['id'].iloc[row])!r} is on {earlier} too. {why}")


def _as_codes(frame: pd.DataFrame) -> pd.DataFrame:
    """Cells may be of any kind, lists too."""
    columns = (cells.astype(str) if cells.dtype == object else cells for _, cells in frame.items())
    return pd.DataFrame(dict(enumerate(pd.factorize(cells)[0] for cells in columns)))
