"""Tell how a table of mortality data is laid out, and which columns hold what."""

from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import heading_key, is_age
from jaxmort.data.readers.cells import NotMortalityData, Table
from jaxmort.data.readers.headers import Roles, roles, sex_columns, year_columns
from jaxmort.data.readers.names import Hints
from jaxmort.data.readers.numbers import is_numeric
from jaxmort.data.readers.options import Options
from jaxmort.data.readers.records import QUANTITIES, Measure, Records, as_records, melt

_NO_RATES = {"e0": "life expectancies", "births": "births", "lexis": "Lexis triangles"}


def lay_out(table: Table, hints: Hints, options: Options) -> Records:
    """Records from a tidy table, one with a column for each sex, or a wide matrix."""
    column_of = _find_roles(table, options)
    years_across = [] if "year" in column_of else year_columns(table.headers)
    if years_across and "age" not in column_of:
        # A matrix has its ages just before the years, often under no heading.
        before_years = years_across[0] - 1
        if before_years >= 0 and before_years not in column_of.values():
            column_of["age"] = before_years
    ages_across = [column for column, header in enumerate(table.headers) if is_age(header)]

    has_ages = "age" in column_of or ("year" in column_of and len(ages_across) > 1)
    other_content = _NO_RATES.get(hints.quantity or "")
    if not has_ages or (hints.is_hmd and other_content):
        raise _no_source(table, f"it holds {other_content or 'no column of ages'}")
    if "age" not in column_of:
        return melt(table, column_of, "age", ages_across, _quantity(table, hints), options)
    if years_across:
        return melt(table, column_of, "year", years_across, _quantity(table, hints), options)
    if "year" not in column_of:
        raise _no_source(table, "it has no column of years")
    return as_records(table, column_of, _measures(table, column_of, hints), options)


def _no_source(table: Table, why: str) -> NotMortalityData:
    return NotMortalityData(
        f"{table.name} is no source of death rates: {why} (columns: {listing(table.headers, 8)}). "
        "Give deaths with exposures, rates or a life table; map other headings with columns=."
    )


def _quantity(table: Table, hints: Hints) -> str:
    """What the numbers are, for a table whose headings do not say."""
    if hints.quantity is None or hints.quantity not in QUANTITIES:
        raise NotMortalityData(
            f"{table.name} does not say what its numbers are. Put deaths, exposure or mx in the "
            "name of the file or the sheet."
        )
    return hints.quantity


def _find_roles(table: Table, options: Options) -> Roles:
    """The roles by heading, corrected where a heading has two meanings."""
    column_of = roles(table.headers, options.columns)
    keys = [heading_key(header) for header in table.headers]

    def guessed_from(role: str, word: str) -> bool:
        return role in column_of and keys[column_of[role]] == word and role not in options.columns

    if "lx" in keys or ("qx" in keys and "rate" in column_of and "deaths" not in column_of):
        # In a life table, dx and ex are not deaths and exposures.
        for role, word in (("deaths", "dx"), ("exposure", "ex")):
            if guessed_from(role, word):
                del column_of[role]
    if guessed_from("population", "population") and _population_is_count(table, column_of):
        heading = table.headers[column_of["population"]]
        column_of = roles(table.headers, {"count": heading, **options.columns})
    for role, column in column_of.items():
        if keys.count(keys[column]) > 1 and role != "weight" and "lx" not in keys:
            raise DataError(f"{table.name} has two columns for {role}. Remove or rename one.")
    return column_of


def _population_is_count(table: Table, column_of: Roles) -> bool:
    """Whether the column headed "population" counts people, rather than naming or coding places."""
    texts = table.labels(column_of["population"]).texts
    sample = texts[:50]
    mostly_numbers = len([text for text in sample if is_numeric(text)]) > len(sample) / 2
    too_varied_for_codes = len(texts) > len(table.lines) / 20
    needs_count = "exposure" not in column_of and "rate" not in column_of
    return mostly_numbers and (too_varied_for_codes or needs_count)


def _measures(table: Table, column_of: Roles, hints: Hints) -> dict[Measure, int]:
    """The columns of numbers in a table that has a row for each age and year."""
    by_sex = sex_columns(table.headers)
    # A lone heading "m" is the death rate, not males.
    m_is_rate = by_sex == {"male": column_of.get("rate")}
    if "sex" not in column_of and ("female" in by_sex or "male" in by_sex) and not m_is_rate:
        quantity = _quantity(table, hints)
        return {Measure(quantity, sex): column for sex, column in by_sex.items()}

    keys = [heading_key(header) for header in table.headers]
    measures = {Measure(role): column_of[role] for role in QUANTITIES if role in column_of}
    if not measures and "value" in keys:
        measures[Measure(_quantity(table, hints))] = keys.index("value")
    if all(measure.quantity == "weight" for measure in measures):
        if "qx" in keys:
            raise _no_source(table, "qx are probabilities, not central rates")
        raise _no_source(table, "it has no column of deaths, exposures or rates")
    return measures
