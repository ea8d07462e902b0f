"""Tell whether a table of mortality is tidy, by sex or a matrix, and read its records."""

import re

from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import is_age, is_year, squash
from jaxmort.reading.cells import WrongKind, cell_text, holds_figures, is_numeric
from jaxmort.reading.formats.page import TOP_ROWS
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import Roles, check_mapping
from jaxmort.reading.meanings.records import (
    Measure,
    Records,
    melted,
)
from jaxmort.reading.meanings.units import Kind
from jaxmort.reading.mortality.column_roles import (
    ends_in_run_of_ages,
    ends_in_run_of_years,
    roles,
    sex_columns,
    year_columns,
)
from jaxmort.reading.mortality.data_rows import drop_non_data, matrix_of, records_of
from jaxmort.reading.mortality.fields import LIFE_TABLE_COLUMNS, QUANTITIES, RIVALS
from jaxmort.reading.mortality.file_names import Hints
from jaxmort.reading.mortality.life_table_columns import candidates, settle_symbols
from jaxmort.reading.mortality.notation import parse_heading
from jaxmort.reading.options import Options

_NO_RATES = {"e0": "life expectancies", "births": "births", "lexis": "Lexis triangles"}


def lay_out(table: Table, hints: Hints, options: Options, ledger: Ledger) -> Records:
    """Records from a tidy table, one with columns for each sex, or a matrix either way round."""
    if hints.quantity == "improvement" and options.quantity is None and year_columns(table.headers):
        raise WrongKind(
            f"{table.name} holds rates of improvement, judging by its name, and death rates are "
            "needed."
        )
    column_of = _find_roles(table, options)
    across, value_columns = _find_matrix(table, column_of)
    other_content = _NO_RATES.get(hints.quantity or "")
    if ("age" not in column_of and across != "age") or (hints.is_hmd and other_content):
        raise _no_source(
            table, f"it holds {other_content or 'no column of ages'}", not other_content
        )
    # Indicators and units count only where they say what the numbers are.
    unused = ("trajectory", *(() if hints.is_by_indicator else ("indicator", "unit")))
    labels = {role: column for role, column in column_of.items() if role not in unused}
    if across:
        _check_beside_matrix(table, column_of, across, value_columns, ledger)
        matrix = matrix_of(_quantity(table, hints, options), value_columns)
        return melted(records_of(table, labels, matrix, options, ledger), across)
    measures = _measures(table, column_of, hints, options, ledger)
    return records_of(table, labels, measures, options, ledger)


def _no_source(table: Table, why: str, may_be_meant: bool = True) -> WrongKind:
    top = zip(*(map(cell_text, column[:TOP_ROWS]) for column in table.columns), strict=True)
    return WrongKind(
        f"{table.name} is no source of death rates: {why} (columns: {listing(table.headers, 8)}). "
        "Give deaths with exposures, rates or a life table; map other headings with columns=.",
        may_be_meant and holds_figures(top),
    )


def _quantity(table: Table, hints: Hints, options: Options) -> str:
    """What the numbers are, for a table whose headings do not say."""
    said = hints.quantity if hints.quantity in (*QUANTITIES, *LIFE_TABLE_COLUMNS) else None
    # A matrix may say it in its corner.
    corner = parse_heading(table.headers[0]).role
    if corner in ("qx", "lx") and said in (None, "rate"):
        said = corner
    quantity = options.quantity or said
    if quantity is None:
        raise WrongKind(
            f"{table.name} does not say what its numbers are. Put deaths, exposure, mx or qx in "
            'the name of the file or the sheet, or pass quantity="rate" or the like.',
            hints.quantity not in _NO_RATES,
        )
    return quantity


def _find_roles(table: Table, options: Options) -> Roles:
    """The roles by heading, corrected where a heading has two meanings."""
    check_mapping(table.name, table.headers, options.columns)
    column_of = roles(table.headers, options.columns)
    headings = [parse_heading(header) for header in table.headers]
    is_guess = "population" in column_of and "population" not in options.columns
    if is_guess and headings[column_of["population"]].key == "population":
        heading = table.headers[column_of["population"]]
        if _population_is_count(table, column_of):
            column_of = roles(table.headers, {"count": heading, **options.columns})
    # Case tells lx from Lx, and in a life table dx from Dx.
    in_life_table = "lx" in column_of or any(parsed.role == "lx" for parsed in headings)
    kinds = [(parsed.key, parsed.sex, parsed.symbol * in_life_table) for parsed in headings]
    in_use = {column for column, parsed in enumerate(headings) if parsed.sex and parsed.role}
    for column in sorted(in_use | set(column_of.values())):
        role = headings[column].role
        twins = [other for other, kind in enumerate(kinds) if kind == kinds[column]]
        twins = [other for other in twins if other == column or not headings[other].is_derived]
        is_exempt = role in (None, "weight", "value", "indicator", "unit", *options.columns)
        is_exempt |= role == "lx" and "qx" in column_of  # It too may be lx and Lx in capitals.
        # The user has chosen among blocks that repeat, and their other columns are not read.
        is_settled = role in QUANTITIES and bool(options.columns.keys() & QUANTITIES)
        if len(twins) > 1 and is_settled and role not in options.columns:
            column_of = {name: at for name, at in column_of.items() if at != column}
        # A life table in capitals has DX twice, and the commutation column is the later one.
        may_commute = in_life_table and headings[column].symbol in ("D", "M")
        if len(twins) > 1 and not is_exempt and not may_commute and not is_settled:
            raise _repeated(table, role, twins)
    return column_of


def _repeated(table: Table, role: str | None, twins: list[int]) -> DataError:
    return DataError(
        f"{table.name} has two columns for {role}: "
        f"{listing(repr(table.headers[twin]) for twin in twins)}. If they are for the two sexes, "
        f"say so in a row above them. Or choose one with columns=, by its heading or as "
        f"'column {twins[-1] + 1}'."
    )


def _population_is_count(table: Table, column_of: Roles) -> bool:
    """Whether the column headed "population" counts people, rather than naming or coding places."""
    piece = next(table.pieces(column_of["population"]))
    sample = piece.texts[:50]
    mostly_numbers = len([text for text in sample if is_numeric(text)]) > len(sample) / 2
    too_varied_for_codes = len(piece.texts) > len(piece.codes) / 20
    needs_count = not column_of.keys() & {"exposure", "rate", "qx", "lx"}
    return mostly_numbers and (too_varied_for_codes or needs_count)


def _find_matrix(table: Table, column_of: Roles) -> tuple[str | None, list[int]]:
    """The role that runs across a matrix, and its columns. The other one joins `column_of`."""
    years = year_columns(table.headers)
    ages = [column for column, header in enumerate(table.headers) if is_age(header)]
    # The corner may name either axis, or neither.
    if years and ("year" not in column_of or ends_in_run_of_years(table.headers)):
        across, down, columns = "year", "age", years
    elif len(ages) > 1 and ("age" not in column_of or ends_in_run_of_ages(table.headers)):
        across, down, columns = "age", "year", ages
    else:
        return None, []
    if across in column_of and down in column_of:
        return None, []
    corner = columns[0] - 1
    if down not in column_of and corner >= 0:
        claims = [role for role, column in column_of.items() if column == corner]
        texts = next(table.pieces(corner)).texts
        fits = down == "age" or sum(len(t) > 3 and is_year(t) for t in texts) > len(texts) / 2
        if fits and set(claims) <= {across, *QUANTITIES}:
            for role in claims:
                del column_of[role]
            column_of[down] = corner
    if down not in column_of:
        return None, []
    return across, columns


def _check_beside_matrix(
    table: Table, column_of: Roles, across: str, columns: list[int], ledger: Ledger
) -> None:
    """A column among a matrix's own whose heading cannot be read must not leave a gap unseen."""
    taken = {*columns, *column_of.values()}
    for column in range(columns[0] - 1, len(table.headers)):
        heading = table.headers[column]
        if column < 0 or column in taken or not table.has_numbers(column):
            continue
        is_before = column < columns[0]
        looks_like_one = re.search(r"(?<![a-z])\d|\d{2}|infant|birth", heading, re.IGNORECASE)
        if looks_like_one or columns[0] < column < columns[-1]:
            example = "7, 1-4 or 85+" if across == "age" else "2019 or 2015-2019"
            raise DataError(
                f"{table.name}: column {column + 1}, {heading!r}, holds figures, but its heading "
                f"is no {across}. Write it as {example}, or delete the column."
            )
        if not is_before and squash(heading) not in ("total", "all", "allages", "sum"):
            ledger.cautions.append(
                f"{table.name}: column {heading!r} was left out, as its heading is no {across}."
            )


def _measures(
    table: Table, column_of: Roles, hints: Hints, options: Options, ledger: Ledger
) -> dict[Measure, int]:
    """The columns of numbers in a table that has a row for each age and year."""
    by_sex = sex_columns(table.headers)
    # A lone heading "m" is the death rate, not males.
    m_is_rate = by_sex == {"male": column_of.get("rate")}
    is_mapped = bool(options.columns.keys() & column_of.keys() & {*QUANTITIES, "value"})
    if "sex" not in column_of and by_sex.keys() - {"total"} and not m_is_rate and not is_mapped:
        for whose, column in by_sex.items():
            if table.headers.count(heading := table.headers[column]) > 1:
                raise _repeated(table, whose, [table.headers.index(heading), column])
        quantity = _quantity(table, hints, options)
        return {Measure(quantity, sex): column for sex, column in by_sex.items()}

    found = candidates(table, column_of)
    if possible := [column for of_sex in found.values() for column in of_sex.values()]:
        drop_non_data(table, column_of, possible, ledger)
    measures: dict[Measure, int] = {}
    for sex, of_sex in found.items():
        settled = settle_symbols(table, dict(of_sex), sex, column_of["age"], options)
        measures |= {Measure(quantity, sex): column for quantity, column in settled.items()}
    measures = _without_rivals(measures, column_of, options)
    if "value" in column_of and (not measures or "value" in options.columns):
        measures = {Measure(_quantity(table, hints, options)): column_of["value"]}
    _check_notation(table, {measure.quantity for measure in measures}, options)
    if all(measure.quantity == "weight" for measure in measures):
        raise _no_source(table, "it has no column of deaths, exposures, rates, q or l")
    return {_as_named(table, m, column, hints, options): column for m, column in measures.items()}


def _without_rivals(
    measures: dict[Measure, int], column_of: Roles, options: Options
) -> dict[Measure, int]:
    """What the user has mapped wins over all that would otherwise be read in its place."""
    chosen = options.columns.keys() & column_of.keys() & set(QUANTITIES)
    rivals = {rival for role in chosen for rival in RIVALS.get(role, ())} - chosen
    return {measure: at for measure, at in measures.items() if measure.quantity not in rivals}


def _check_notation(table: Table, quantities: set[str], options: Options) -> None:
    """Refuse select rates, and logarithms if the table has nothing better."""
    select = [text for text in table.headers if re.search(r"(?i)\bq\[x\]|^ultimate\b", text)]
    if select and "qx" in quantities and "qx" not in options.columns:
        raise DataError(
            f"{table.name} has select and ultimate rates ({listing(map(repr, select))}). Choose "
            "one column as qx with columns=."
        )
    if quantities & {"rate", "qx", "lx"} or len(quantities & {"deaths", "exposure", "count"}) > 1:
        return
    for header in table.headers:
        heading = parse_heading(header)
        if heading.role in QUANTITIES and heading.unit and heading.unit.kind is Kind.LOG:
            raise DataError(f"{table.name}, column {header!r} holds logarithms. Give the values.")


def _as_named(
    table: Table, measure: Measure, column: int, hints: Hints, options: Options
) -> Measure:
    """Actuaries call q a rate too. The file's name or the user may say which is meant."""
    heading = parse_heading(table.headers[column])
    is_vague = measure.quantity == "rate" and heading.is_any_rate
    is_q = (options.quantity or hints.quantity) == "qx" and "rate" not in options.columns
    return measure._replace(quantity="qx") if is_vague and is_q else measure
