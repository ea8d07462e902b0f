"""Bring the blocks of one series to one grid, where that loses nothing that could be used."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxmort.data.grids import Ages, years_from_widths
from jaxmort.reading.mortality.fields import COUNTS
from jaxmort.reading.mortality.series.blocks import Block
from jaxmort.reading.mortality.series.merging import NoCommonYears, mismatch

# January counts run a year further than deaths.
_JANUARY_COUNTS = ("count_start", "count_end")
_SUMMABLE = (*COUNTS, *_JANUARY_COUNTS)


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
