"""From the tables of files and frames to blocks, with an account of all that was not read."""

from collections.abc import Iterator
from dataclasses import replace

from jaxmort.data.errors import DataError, suggest
from jaxmort.data.readers import eurostat, names
from jaxmort.data.readers.blocks import Block, to_blocks
from jaxmort.data.readers.cells import NotMortalityData, Table
from jaxmort.data.readers.headers import matching_columns
from jaxmort.data.readers.indicators import by_indicator
from jaxmort.data.readers.layouts import lay_out
from jaxmort.data.readers.ledger import Ledger
from jaxmort.data.readers.options import Options
from jaxmort.data.readers.records import Records, with_label

# The year of a table that gives none: no real year, so that it cannot pass for one.
NO_YEAR = 0
# Splitting by this names populations after the sheets of a workbook, or the objects of an R file.
BY_SHEET = "sheet"


class Undated(NotMortalityData):
    """A table that says no year. It is read only if nothing else is."""


def blocks_in(
    tables: list[Table], hints: names.Hints, options: Options, ledger: Ledger
) -> list[Block]:
    """The blocks of one file. If it has none, the first table's refusal is raised."""
    blocks: list[Block] = []
    refusals: list[tuple[str, NotMortalityData]] = []
    for table in tables:
        ledger.headings += table.headers
        own = Ledger()
        try:
            blocks += list(_blocks_of(table, names.with_title(hints, table.title), options, own))
            ledger.add(own)
        except NotMortalityData as error:
            refusals.append((table.name, error))
    if refusals and not blocks:
        errors = [error for _, error in refusals]
        raise next((error for error in errors if isinstance(error, Undated)), errors[-1])
    for name, refusal in refusals:
        ledger.refuse(name, str(refusal), refusal.holds_figures)
    return blocks


def _blocks_of(
    table: Table, hints: names.Hints, options: Options, ledger: Ledger
) -> Iterator[Block]:
    if eurostat.is_eurostat(table):
        table, hints = eurostat.tidied(table, hints, ledger)
    for part, own_hints in by_indicator(table, hints, options, ledger):
        # Rows of several indicators have each said what they are.
        own_options = options if part.name == table.name else replace(options, quantity=None)
        records = lay_out(part, own_hints, own_options, ledger)
        ledger.cautions += [f"{table.name}: {doubt}. Check that." for doubt in own_hints.doubts]
        own_hints = replace(own_hints, population=_population(records, own_hints, options))
        if "year" not in records.labels:
            records, own_hints = _dated(records, own_hints, options)
        yield from to_blocks(records, own_hints, options, ledger)


def _population(records: Records, hints: names.Hints, options: Options) -> str | None:
    """The name for records that give none."""
    if BY_SHEET in options.split_by and records.table.title:
        sheet, _, _ = records.table.title.partition("\n")
        return names.word_hints(sheet).population or hints.population
    quantities = {measure.quantity for measure in records.columns}
    says_all = "rate" in quantities or {"deaths", "exposure"} <= quantities
    is_converted = any(scale != 1 for scale in records.scales.values())
    return (
        hints.whole_name or hints.population if says_all and not is_converted else hints.population
    )


def _dated(records: Records, hints: names.Hints, options: Options) -> tuple[Records, names.Hints]:
    """Give a table without years the user's, or the one in its name or title."""
    if options.year:
        return with_label(records, "year", str(options.year)), hints
    if hints.year:
        note = f"the year {hints.year} was taken from the table's name or title"
        population = names.without_year(hints.population or "", hints.year)
        dated = with_label(replace(records, notes=(note,)), "year", hints.year)
        return dated, replace(hints, population=population)
    if options.year is None:
        raise Undated(
            f"{records.table.name} has no column of years. Add one, or put the year in its name, "
            "or pass year=."
        )
    note = f"the table gives no year, so it has the year {NO_YEAR}; pass year= to date it"
    return with_label(replace(records, notes=(note,)), "year", str(NO_YEAR)), hints


def check_headings_were_found(options: Options, ledger: Ledger) -> None:
    """A heading that the user names must be in some table."""
    known = list(filter(None, dict.fromkeys(ledger.headings)))
    for heading in options.named_headings:
        if known and heading != BY_SHEET and not matching_columns(known, heading):
            raise DataError(
                f"There is no column with the heading {heading!r}. {suggest(heading, known)}"
            )
