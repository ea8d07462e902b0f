"""Split a table whose rows say what their numbers are, as the UN's portal and Eurostat's do."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import Roles
from jaxmort.reading.meanings.units import split_unit
from jaxmort.reading.mortality.column_roles import roles
from jaxmort.reading.mortality.fields import QUANTITIES
from jaxmort.reading.mortality.file_names import Hints
from jaxmort.reading.mortality.notation import parse_heading, with_plain_symbols
from jaxmort.reading.options import Options

# The first that matches decides. The capitals are Eurostat's codes.
_PHRASES = {
    "margin": r"(?i:margin of error|standard error|confidence)",
    "ex": r"(?i:expectan|expectation)|LIFEXP",
    "other": r"\bn?[TSa]x\b|TOTPYLIVED|(?i:total person|growth|density|change|births\b(?!\)))",
    "qx": r"(?i:probability of (dying|death))|\bn?qx\b|PROBDEATH",
    "px": r"(?i:probability of surviv)|\bn?px\b|PROBSURV",
    "lx": r"(?i:survivors|left alive)|\blx\b",
    "Lx": r"(?i:person.years lived)|\bn?Lx\b|PYLIVED",
    "dx": r"(?i:number dying)|NUMBERDYING",
    "rate": r"(?i:(death|mortality) ?rate)|\bn?mx\b",
    "deaths": r"(?i:\bdeaths\b)",
    "exposure": r"(?i:\bexposure)",
    "count": r"(?i:^(total |mid-year )?population\b)",
}


def by_indicator(
    table: Table, hints: Hints, options: Options, ledger: Ledger
) -> Iterator[tuple[Table, Hints]]:
    """A table for each indicator and unit, with what they say. Any other table comes back whole."""
    column_of = roles(table.headers, options.columns)
    columns = [column_of[role] for role in ("indicator", "unit") if role in column_of]
    if not columns or not _needs_indicator(table, column_of):
        yield table, hints
        return
    first, last = table.labels(columns[0]), table.labels(columns[-1])
    pairs = first.codes.astype(np.int32) * len(last.texts) + last.codes
    distinct = np.unique(pairs)
    quantities = _quantities(first.texts if "indicator" in column_of else [""] * len(first.texts))
    for pair in distinct:
        indicator, unit = first.texts[pair // len(last.texts)], last.texts[pair % len(last.texts)]
        quantity = quantities[pair // len(last.texts)]
        if len(first.texts) == 1 or "indicator" not in column_of:
            quantity = options.quantity or quantity or hints.quantity
        rows = replace(table)
        if len(distinct) > 1:
            rows.name = f"{table.name}, rows of {indicator!r}"
            rows.keep(pairs == pair)
        if len(distinct) > 1 and quantity in (None, "other", "margin"):
            ledger.refuse(rows.name, "they are not deaths, exposures or rates.", quantity is None)
            continue
        stated_unit = split_unit(unit)[1] or split_unit(indicator)[1]
        yield (
            rows,
            replace(hints, quantity=quantity, unit=stated_unit or hints.unit, is_by_indicator=True),
        )


def _needs_indicator(table: Table, column_of: Roles) -> bool:
    """Whether the headings leave open what the numbers are. A "rate" may be a q."""
    if column_of.keys() & QUANTITIES == {"rate"} and "indicator" in column_of:
        return "qx" in _quantities(table.labels(column_of["indicator"]).texts)
    return not column_of.keys() & QUANTITIES


def _quantities(indicators: list[str]) -> list[str | None]:
    """Beside other columns of a life table, dx and ex are not deaths and exposures."""
    quantities = list(map(_quantity, indicators))
    in_life_table = bool({"qx", "lx"} & set(quantities))
    for position, indicator in enumerate(indicators):
        symbol = re.search(r"\bn?([de]x)\b", with_plain_symbols(indicator))
        if symbol and (in_life_table or "(x" in indicator):
            quantities[position] = symbol[1]
    return quantities


def _quantity(indicator: str) -> str | None:
    heading = parse_heading(indicator)
    if heading.role in QUANTITIES and heading.symbol != "L" and "error" not in indicator:
        return heading.role
    text, _ = split_unit(with_plain_symbols(indicator))
    return next((name for name, phrase in _PHRASES.items() if re.search(phrase, text)), None)
