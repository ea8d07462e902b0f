"""Bring the sources of one series to one grid, where that loses nothing that could be used."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years, years_from_widths
from jaxmort.data.series import join_years
from jaxmort.reading.mortality.fields import COUNTS
from jaxmort.reading.mortality.series.blocks import Block

_MOVING_AVERAGE_YEARS = 3
_BY_SHEET = ' If each is a population, pass split_by="sheet".'
# January counts run a year further than deaths.
_JANUARY_COUNTS = ("count_start", "count_end")
_SUMMABLE = (*COUNTS, *_JANUARY_COUNTS)


class NoCommonYears(DataError):
    """The sources of one series do not overlap in time. The other series are read without it."""


def merge(first: Block, second: Block) -> Block:
    """One quantity from two sources, which may cover different years but must agree."""
    if first.ages != second.ages or first.kind != second.kind:
        raise mismatch(first, second)
    years = _years_of_both(first, second)
    values = np.full((len(first.ages), len(years)), np.nan)
    for block in (first, second):
        columns = years.first.searchsorted(block.years.first)
        conflicts = np.abs(values[:, columns] - block.values) > 0
        if conflicts.any():
            age, year = np.argwhere(conflicts)[0]
            raise DataError(
                f"{first.source} and {second.source} hold conflicting duplicates: "
                f"{first.quantity} for {first.population} {first.sex}, "
                f"age {first.ages.label(age)} in {block.years.starts[year]}. Read only one of them."
                + (_BY_SHEET if re.search(", (sheet|object) ", second.source) else "")
            )
        values[:, columns] = np.where(np.isnan(block.values), values[:, columns], block.values)
    return replace(first, years=years, values=values)


def on_common_grid(group: Mapping[str, Block], lead: str) -> tuple[dict[str, Block], list[str]]:
    """The blocks on the ages and years that they share, and notes on what that took."""
    blocks, age_notes = _on_shared_ages(group, group[lead])
    blocks, year_notes = _on_shared_years(blocks, blocks[lead])
    return blocks, age_notes + year_notes


def _on_shared_ages(group: Mapping[str, Block], lead: Block) -> tuple[dict[str, Block], list[str]]:
    """The last group is open if it is in any block. Counts are summed to the lowest open age."""
    bounds = min((block.ages.bounds for block in group.values()), key=len)
    all_open = all(block.ages.is_open and block.end_is_stated for block in group.values())
    any_open = any(block.ages.is_open for block in group.values())
    ages = Ages(bounds, None) if any_open else lead.ages
    blocks, notes = {}, []
    for quantity, block in group.items():
        values = block.values
        if block.ages.bounds != bounds:
            goes_on = block.ages.bounds[: len(bounds)] == bounds
            if not (goes_on and all_open and quantity in _SUMMABLE):
                others = [other for other in group.values() if other.ages.bounds == bounds]
                raise mismatch(lead, others[0] if block is lead else block)
            values = np.add.reduceat(values, np.arange(len(bounds)))
            notes = [f"ages were summed from {bounds[-1]}, where one source has its open group"]
        if block.kind != lead.kind:
            raise mismatch(lead, block)
        blocks[quantity] = replace(block, ages=ages, values=values)
    return blocks, notes


def _on_shared_years(group: dict[str, Block], lead: Block) -> tuple[dict[str, Block], list[str]]:
    tied = {quantity: block for quantity, block in group.items() if quantity not in _JANUARY_COUNTS}
    if all(block.years == lead.years for block in tied.values()):
        return group, []
    shared = set(zip(lead.years.starts, lead.years.widths, strict=True))
    for block in tied.values():
        shared &= set(zip(block.years.starts, block.years.widths, strict=True))
        if block.years.step != lead.years.step:
            raise mismatch(lead, block)
        if not shared:
            raise NoCommonYears(str(mismatch(lead, block)))
    years = years_from_widths(dict(shared))
    for quantity, block in tied.items():
        columns = block.years.first.searchsorted(years.first)
        group[quantity] = replace(block, years=years, values=block.values[:, columns])
    spans = " and ".join(f"{quantity} {block.years}" for quantity, block in tied.items())
    return group, [f"only the common years {years} were kept, of {spans}"]


def mismatch(first: Block, second: Block) -> DataError:
    """The error for two blocks of one series that lie on different grids."""
    return DataError(
        f"The grids do not match for {first.population} {first.sex}: "
        f"{_describe(first)} against {_describe(second)}. "
        "Give files with the same age groups, and with years in common."
    )


def _describe(block: Block) -> str:
    return f"{block.source} ({block.kind}, ages {block.ages}, years {block.years})"


def _years_of_both(first: Block, second: Block) -> Years:
    if _is_moving_average(first.years) and _is_moving_average(second.years):
        given = first.years.starts + second.years.starts
        starts = tuple(range(min(given), max(given) + 1))
        return Years(starts, (_MOVING_AVERAGE_YEARS,) * len(starts))
    try:
        return join_years([first.years, second.years])
    except DataError:
        raise mismatch(first, second) from None


def _is_moving_average(years: Years) -> bool:
    """Whether these are three-year periods a year apart, as on the sheets of the ONS workbook."""
    return set(years.widths) == {_MOVING_AVERAGE_YEARS} and (len(years) == 1 or years.step == 1)
