"""Merge two sources of the same quantity for one series."""

import re
from dataclasses import replace

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.grids import Years
from jaxmort.data.series import join_years
from jaxmort.reading.mortality.series.blocks import Block

_MOVING_AVERAGE_YEARS = 3
_BY_SHEET = ' If each is a population, pass split_by="sheet".'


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
