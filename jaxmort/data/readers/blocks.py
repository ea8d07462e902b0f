"""Gather records into one age-by-year grid for each series and quantity."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.axes import age_axis, open_group_note, year_axis
from jaxmort.data.errors import DataError, warn
from jaxmort.data.grids import Ages, Years
from jaxmort.data.labels import Span, parse_age, parse_sex, parse_year
from jaxmort.data.limits import MAX_CELLS
from jaxmort.data.readers.cells import Options
from jaxmort.data.readers.names import Hints
from jaxmort.data.readers.records import Labels, Records

UNNAMED = "unnamed"


@dataclass(frozen=True)
class Block:
    """One quantity of one series, from one source. `listed` marks the cells that had a row."""

    source: str
    population: str
    sex: str
    kind: str
    quantity: str
    ages: Ages
    years: Years
    values: np.ndarray
    listed: np.ndarray
    notes: tuple[str, ...] = ()


def parsed(records: Records, role: str, parse: Callable[[str], Any]) -> list[Any]:
    """Each distinct label, parsed; an error names the first row that has the bad one."""
    labels, values = records.labels[role], []
    for code, text in enumerate(labels.texts):
        try:
            values.append(parse(text))
        except DataError as error:
            row = int(records.rows[(labels.codes == code).argmax()])
            place = records.table.place(row, labels.column)
            where = f"{records.table.name}, header" if labels.column is None else place
            raise DataError(f"{where}: {error}") from None
    return values


def split_series(
    records: Records, hints: Hints, options: Options
) -> Iterator[tuple[str, str, slice | np.ndarray]]:
    """The population, sex and records of each series."""

    spellings: dict[str, str] = {}

    def name(text: str) -> str:
        if not text:
            raise DataError(
                "the population is empty; name it. (pandas reads Namibia's code NA as missing "
                "unless it is given keep_default_na=False.)"
            )
        # Spellings that look alike are one population, under the first of them.
        tidy = " ".join(unicodedata.normalize("NFC", text).split())
        return spellings.setdefault(tidy.replace("\u2019", "'"), tidy)

    def sex(text: str) -> str:
        return parse_sex(options.sex_codes.get(text, text))

    defaults = {
        "population": (name, options.population or hints.population or UNNAMED),
        "sex": (sex, options.sex or hints.sex or "total"),
    }
    combined, names = np.zeros(1, int), []
    for role, (parse, default) in defaults.items():
        if role in records.labels:
            codes, uniques = pd.factorize(np.array(parsed(records, role, parse), dtype=object))
            combined = combined * len(uniques) + codes[records.labels[role].codes]
            names.append(list(uniques))
        else:
            names.append([default])
    if len(names[0]) * len(names[1]) == 1:
        yield names[0][0], names[1][0], slice(None)
        return
    order = np.argsort(combined, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(combined[order])) + 1):
        first, second = divmod(int(combined[rows[0]]), len(names[1]))
        yield names[0][first], names[1][second], rows


def to_blocks(records: Records, hints: Hints, options: Options) -> list[Block]:
    """Every grid in the records."""
    table, blocks, cells = records.table, [], 0
    age_codes, age_spans = _spans(records, "age", parse_age)
    year_codes, year_spans = _spans(records, "year", parse_year)
    for population, sex, rows in split_series(records, hints, options):
        who = f"{table.name}, {population}"
        own_ages, age_at = _present(age_spans, age_codes[rows])
        own_years, year_at = _present(year_spans, year_codes[rows])
        open_group = options.open_group
        if (
            open_group is None
            and hints.is_hmd
            and max(own_ages, key=lambda s: s.first).first == 110
        ):
            open_group = True
        try:
            ages, age_rows = age_axis(own_ages, open_group)
            years, year_columns = year_axis(tuple(span._replace(mark="") for span in own_years))
        except DataError as error:
            raise DataError(f"{who}: {error}") from None
        if (cells := cells + len(ages) * len(years) * len(records.values)) > MAX_CELLS:
            raise DataError(f"{table.name} spans more than the limit of {MAX_CELLS:,} cells.")
        cell = age_rows[age_at] * len(years) + year_columns[year_at]
        listed = np.zeros((len(ages), len(years)), bool)
        listed.flat[cell] = True
        source_rows = records.rows[rows]
        if source_rows[-1] == len(table.lines) - 1:
            _check_end(records, hints, listed, int(cell[-1]))
        kind = records.labels.get("kind")
        is_cohort = kind is not None and kind.texts[kind.codes[rows][0]] == "cohort"
        notes = open_group_note(ages, own_ages, open_group)
        blank = Block(
            table.name, population, sex, "cohort" if is_cohort else hints.kind, "", ages, years,
            np.full(listed.shape, np.nan), listed, notes,
        )  # fmt: skip
        marks = np.array([span.mark for span in own_years])
        for (quantity, column_sex), values in records.values.items():
            block = replace(blank, quantity=quantity, sex=column_sex or sex)
            # A population count is dated 1 January; at a border change it has two values.
            january = quantity == "count" and (hints.is_hmd or options.count_date == "january")
            sides = {"count_start": "-", "count_end": "+"} if january else {quantity: None}
            for name, other_side in sides.items():
                use = slice(None) if other_side is None else (marks != other_side)[year_at]
                grid = _fill(block, records, source_rows[use], cell[use], values[rows][use])
                blocks.append(replace(block, quantity=name, values=grid))
    if absent := sum({id(b.listed): int((~b.listed).sum()) for b in blocks}.values()):
        warn(f"{table.name} has no row for {absent:,} cells of its grid; they count as missing.")
    return blocks


def _spans(records: Records, role: str, parse: Callable[[str], Span]) -> tuple[Any, list[Span]]:
    """Codes and spans, with the ends that a width column or HMDHFDplus's open flag gives."""
    codes, spans = records.labels[role].codes, parsed(records, role, parse)
    widths = records.labels.get(f"{role}_width")
    if widths is None and role == "age" and (flags := records.labels.get("open")) is not None:
        texts = ["inf" if text.lower() in ("true", "1") else "" for text in flags.texts]
        widths = Labels(flags.codes, texts)
    if widths is None:
        return codes, spans
    codes, pairs = pd.factorize(codes.astype(np.int64) * len(widths.texts) + widths.codes)
    sized = []
    for pair in pairs:
        span, width = spans[pair // len(widths.texts)], widths.texts[pair % len(widths.texts)]
        if width.lower() in ("inf", "-1"):
            span = Span(span.first, None, "+")
        elif width.isascii() and width.isdigit() and 0 < int(width[:4]) <= 150:
            span = Span(span.first, span.first + int(width) - 1)
        sized.append(span)
    return codes, sized


def _present(spans: list[Span], codes: np.ndarray) -> tuple[tuple[Span, ...], np.ndarray]:
    used = np.bincount(codes, minlength=len(spans)) > 0
    return tuple(spans[at] for at in np.flatnonzero(used)), (used.cumsum() - 1)[codes]


def _check_end(records: Records, hints: Hints, listed: np.ndarray, last_cell: int) -> None:
    """Refuse a file that stops part of the way through its last year."""
    table = records.table
    age, year = divmod(last_cell, listed.shape[1])
    unfinished = not listed[age:, year].all() or not listed[age, year:].all()
    cut_number = False
    if hints.is_hmd and not table.ends_cleanly and len(table.lines) > 1:
        before, last = (str(cell).partition(".")[2] for cell in table.columns[-1][-2:])
        cut_number = table.delimiter == " " and len(last) < len(before)
        cut_number &= str(table.columns[-1][-1]) != "."
    if cut_number or (unfinished and (hints.is_hmd or not table.ends_cleanly)):
        raise DataError(
            f"{table.place(-1)}: the file stops before its last year is complete, so it looks "
            "truncated. Fetch it again, or remove the unfinished year."
        )


def _fill(
    block: Block, records: Records, rows: np.ndarray, cell: np.ndarray, values: np.ndarray
) -> np.ndarray:
    grid = block.values.copy()
    grid.ravel()[cell] = values
    if len(cell) > block.listed.sum():
        stored = grid.ravel()[cell]
        clash = (stored != values) & ~(np.isnan(stored) & np.isnan(values))
        if clash.any():
            first = int(clash.argmax())
            other = int(np.flatnonzero(cell == cell[first])[-1])
            age, year = divmod(int(cell[first]), len(block.years))
            table = records.table
            raise DataError(
                f"{table.place(rows[first])} and {table.row_word} {table.lines[rows[other]]}: "
                f"conflicting duplicates for {block.population} {block.sex}, age "
                f"{block.ages.label(age)} in {block.years.starts[year]}: {block.quantity} is "
                f"{values[first]:g} and {values[other]:g}. Keep one row for each cell."
            )
    return grid
