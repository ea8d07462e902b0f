"""What a table of mortality means, by its headings, its file's name and its title."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxmort.reading.cells import WrongKind
from jaxmort.reading.layouts.table import Labels, Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.records import Records
from jaxmort.reading.mortality.conversions import convert_units
from jaxmort.reading.mortality.dated_tables import by_year
from jaxmort.reading.mortality.eurostat import is_eurostat, tidied
from jaxmort.reading.mortality.file_names import Hints, with_title, without_year, word_hints
from jaxmort.reading.mortality.indicators import by_indicator
from jaxmort.reading.mortality.outer_labels import add_outer_labels
from jaxmort.reading.mortality.tidy_or_matrix import lay_out
from jaxmort.reading.options import BY_SHEET, Options

# The year of a table that gives none: no real year, so that it cannot pass for one.
NO_YEAR = 0


class Undated(WrongKind):
    """A table that says no year. It is read only if nothing else is."""

    came_close = True


@dataclass(kw_only=True)
class MortalityRecords(Records):
    """Records, with what their file's name and title say, and any note on their year."""

    hints: Hints
    notes: tuple[str, ...] = ()


def mortality_in(
    table: Table, options: Options, ledger: Ledger, *, hints: Hints
) -> Iterator[MortalityRecords]:
    """The records of each indicator in a table. `hints` are those of its file's name."""
    add_outer_labels(table, options, ledger)
    hints = with_title(hints, table.title)
    if is_eurostat(table):
        table, hints = tidied(table, hints, ledger)
    table, hints = by_year(table, hints, options, ledger)
    for rows, told in by_indicator(table, hints, options, ledger):
        # Rows of several indicators have each said what they are.
        chosen = options if rows.name == table.name else replace(options, quantity=None)
        records = lay_out(rows, told, chosen, ledger)
        convert_units(records, told, options, ledger)
        ledger.cautions += [f"{table.name}: {doubt}. Check that." for doubt in told.doubts]
        told = replace(told, population=_population(records, told, options))
        yield _dated(MortalityRecords(**vars(records), hints=told), options)


def _population(records: Records, hints: Hints, options: Options) -> str | None:
    """The name for records that give none."""
    if BY_SHEET in options.split_by and records.table.title:
        sheet, _, _ = records.table.title.partition("\n")
        return word_hints(sheet).population or hints.population
    quantities = {measure.quantity for measure in records.columns}
    says_all = "rate" in quantities or {"deaths", "exposure"} <= quantities
    return (says_all and not records.units and hints.whole_name) or hints.population


def _dated(records: MortalityRecords, options: Options) -> MortalityRecords:
    """Give a table without years the user's, or the one in its name or title."""
    hints, year = records.hints, str(options.year or records.hints.year or NO_YEAR)
    if "year" in records.labels:
        return records
    if hints.year and not options.year:
        records.notes = (f"the year {year} was taken from the table's name or title",)
        records.hints = replace(hints, population=without_year(hints.population or "", year))
    elif options.year is None:
        raise Undated(
            f"{records.table.name} has no column of years. Add one, or put the year in its name, "
            "or pass year=."
        )
    elif options.year == NO_YEAR:
        records.notes = (
            f"the table gives no year, so it was labelled {year}; pass year= to date it",
        )
    records.labels["year"] = Labels(np.zeros(len(records.rows), np.int8), [year])
    return records
