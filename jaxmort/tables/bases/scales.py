"""Yearly rates of improvement, and how they carry a base table forward."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.notes import Note
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.bases.table_set import TableSet, serving

YEARS_SHOWN = 150


@dataclass(frozen=True, eq=False, repr=False)
class Scale(TableSet):
    """`improvement` in a year is the share by which q is lower than in the year before."""

    _VALUE = "improvement"


def improved(table: AgeYearTable, scale: Scale, base_year: int | None) -> AgeYearTable:
    """The table up to its base year, and by the scale from then on."""
    if base_year is None and table.years is None:
        raise DataError(f"A scale needs the base_year of {table.name}: the year that its q is for.")
    base_year = table.years[-1] if base_year is None and table.years else base_year or 0
    if table.is_held_in(base_year):
        raise DataError(
            f"{table.name} ends before the base_year, {base_year}. Choose an earlier base_year."
        )
    rates = _scale_for(table, scale)
    if rates.first_year is not None and rates.first_year > base_year + 1:
        raise DataError(
            f"The scale starts in {rates.first_year}, and is needed from {base_year + 1}, the year "
            "after the base_year."
        )
    notes = [Note(f"improved by {rates.name} from {base_year}")]
    if rates.ages[0] > table.ages[0] or rates.ages[-1] < table.ages[-1]:
        span = f"{rates.ages[0]}-{rates.ages[-1]}"
        notes.append(Note(f"outside ages {span} the scale is that of the nearest age"))
    first_shown = base_year if table.years is None else min(table.years[0], base_year)
    going_on = replace(
        table,
        in_any_years=partial(_improved_in, table, rates, base_year),
        earliest=base_year if table.first_year is None else table.first_year,
        notes=(*table.notes, *notes),
        doubt=table.doubt or rates.doubt,
    )
    return going_on.showing(range(first_shown, base_year + YEARS_SHOWN + 1))


def _scale_for(table: AgeYearTable, scale: Scale) -> AgeYearTable:
    """Populations need to match only where the scale has one of that name."""
    by_key = {rates.key: rates for rates in scale}
    population = table.population if any(name == table.population for name, _ in by_key) else None
    try:
        return by_key[serving(list(by_key), population, table.sex)]
    except DataError as error:
        raise DataError(f"No scale for {table.name}: {error}") from None


def _improved_in(
    table: AgeYearTable, rates: AgeYearTable, base_year: int, years: range
) -> np.ndarray:
    q = table.during(range(min(years[0], base_year), base_year + 1))
    if years[-1] > base_year:
        rows = np.clip(np.array(table.ages) - rates.ages[0], 0, len(rates.ages) - 1)
        left = np.cumprod(1 - rates.during(range(base_year + 1, years[-1] + 1))[rows], axis=1)
        q = np.hstack([q, still_closed(q[:, -1:], q[:, -1:] * left)])
    start = max(years[0] - base_year, 0)
    return q[:, start : start + len(years)]


def still_closed(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Changed probabilities, at most 1. A 1 at the last age ends the table, and stays."""
    after = np.minimum(after, 1)
    after[-1] = np.where(before[-1] == 1, 1, after[-1])
    return after
