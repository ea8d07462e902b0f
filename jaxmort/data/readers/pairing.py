"""Pair the blocks of each series: deaths with exposures or population counts, or rates alone."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxmort.data.errors import DataError, by_cause, warn
from jaxmort.data.grids import Ages
from jaxmort.data.notes import Note
from jaxmort.data.readers.blocks import Block
from jaxmort.data.readers.merging import merge, mismatch
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key

# The quantities that deaths can be divided by, and what messages call them.
_DENOMINATORS = {
    "exposure": "exposures",
    "count_start": "population counts",
    "count": "population counts",
}

# The blocks of one series, by quantity.
_Group: TypeAlias = dict[str, Block]


class Paired(NamedTuple):
    """The series, and notes on those that were left out."""

    series: list[Series]
    notes: list[str]


class _Exposure(NamedTuple):
    """A series' exposure, the periods that it reaches, and a note if it was derived."""

    values: np.ndarray | None
    periods: slice = slice(None)
    note: str | None = None


class _Grids(NamedTuple):
    deaths: np.ndarray | None
    exposure: np.ndarray | None
    rate: np.ndarray | None


def pair(blocks: Iterable[Block], named: set[str]) -> Paired:
    """Make series of the blocks. A lone half in a `named` file is an error."""
    groups = _by_series(blocks)
    _adopt_renamed(groups)
    series = [_series(group) for group in groups.values() if _is_whole(group)]

    lone = [next(iter(group.values())) for group in groups.values() if not _is_whole(group)]
    problems = list(dict.fromkeys(map(_what_is_lacking, lone)))
    if problems:
        if not series or any(_file_of(block) in named for block in lone):
            raise DataError(" ".join(problems[:2]))
        warn("Left out: " + " ".join(problems[:3]))
    check_plausible(series)
    _warn_of_counts_as_exposure(series)
    return Paired(series, [f"Left out: {problem}" for problem in problems])


def check_plausible(batch: Iterable[Series]) -> None:
    """Warn of rates that no human population has."""
    doubts = []
    for series in batch:
        # Past 90, true rates can be this high.
        n_younger = max(1, int(series.ages.lower.searchsorted(90)))
        rates = series.rate[:n_younger]
        n_high, n_positive = np.count_nonzero(rates > 1.5), np.count_nonzero(rates > 0)
        if series.deaths is not None and n_high > 0.9 * n_positive:
            doubts.append((series.name, "deaths exceed exposures, so the columns look swapped"))
        elif n_high > 0.1 * n_positive:
            doubts.append(
                (series.name, "rates look per 1,000 or per 100,000; give them per person")
            )
    if doubts:
        warn(by_cause(doubts) + ".")


def _by_series(blocks: Iterable[Block]) -> dict[Key, _Group]:
    groups: dict[Key, _Group] = {}
    for block in blocks:
        group = groups.setdefault((block.population, block.sex), {})
        earlier = group.get(block.quantity)
        group[block.quantity] = block if earlier is None else merge(earlier, block)
    return groups


def _is_whole(group: _Group) -> bool:
    has_denominator = any(quantity in group for quantity in _DENOMINATORS)
    return "rate" in group or ("deaths" in group and has_denominator)


def _adopt_renamed(groups: dict[Key, _Group]) -> None:
    """Join lone halves where one's name ends in the other's, as my_AUS and AUS."""
    halves = [key for key, group in groups.items() if not _is_whole(group)]
    for long_name, sex in halves:
        endings = [long_name[separator.end() :] for separator in re.finditer(r"[\W_]", long_name)]
        matches = [name for name in endings if (name, sex) in halves and (name, sex) in groups]
        if not matches:
            continue
        short_name = matches[0]
        adopter = groups[short_name, sex]
        if set(adopter).isdisjoint(groups[long_name, sex]):
            note = f"the file for {long_name} was paired with that for {short_name}"
            for quantity, block in groups.pop((long_name, sex)).items():
                adopter[quantity] = replace(block, population=short_name, notes=(note,))


def _file_of(block: Block) -> str:
    file_name, _, _ = block.source.partition(", sheet")
    return file_name


def _what_is_lacking(block: Block) -> str:
    given = _DENOMINATORS.get(block.quantity, block.quantity)
    needed = "exposures or population counts" if block.quantity == "deaths" else "deaths"
    return (
        f"{block.source} gives {given} for {block.population}, and no file gives the {needed} "
        "to go with them. Add that file, or map its column with columns=."
    )


def _warn_of_counts_as_exposure(batch: list[Series]) -> None:
    conversions = [
        (series.name, note.text)
        for series in batch
        for note in series.notes
        if "population" in note.text
    ]
    if conversions:
        warn(by_cause(conversions) + ".")


def _series(group: _Group) -> Series:
    """The series that a whole group makes, on the axes of its deaths or else of its rates."""
    lead = group["deaths"] if "deaths" in group else group["rate"]
    ages = _shared_ages(lead, group)
    values = {quantity: block.values for quantity, block in group.items()}
    notes = [note for block in group.values() for note in block.notes]

    exposure = _exposure(group)
    if exposure.note:
        notes.append(exposure.note)
    deaths, rate = values.get("deaths"), values.get("rate")
    if deaths is None and exposure.values is not None and rate is not None:
        deaths = np.where(exposure.values == 0, 0.0, rate * exposure.values)
        notes.append("deaths were taken as rate times exposure")
    grids = _prefer_counts(deaths, exposure.values, rate)
    weight = None
    if "weight" in values:
        weight = np.nan_to_num(values["weight"], nan=1.0)
        notes.append("the weight column weighs the cells")

    series = Series(
        lead.population,
        lead.sex,
        ages,
        lead.years,
        deaths=grids.deaths,
        exposure=grids.exposure,
        given_rate=grids.rate,
        weight=weight,
        kind=lead.kind,
        notes=tuple(map(Note, dict.fromkeys(notes))),
    )
    return series.window(columns=exposure.periods)


def _shared_ages(lead: Block, group: _Group) -> Ages:
    """The ages of blocks that must share a grid. The last group is open if it is in any of them."""
    for quantity, block in group.items():
        # January counts run a year further than deaths.
        years_match = block.years == lead.years or quantity.startswith("count_")
        if block.ages.bounds != lead.ages.bounds or block.kind != lead.kind or not years_match:
            raise mismatch(lead, block)
    if any(block.ages.is_open for block in group.values()):
        return Ages(lead.ages.bounds, None)
    return lead.ages


def _exposure(group: _Group) -> _Exposure:
    """Exposure as given, or else from population counts where there are deaths to divide."""
    if "exposure" in group:
        return _Exposure(group["exposure"].values)
    if "deaths" in group and "count" in group:
        note = "exposure was taken as the population count, read as mid-year"
        return _Exposure(group["count"].values, note=note)
    if "deaths" in group and "count_start" in group:
        return _from_january(group["deaths"], group["count_start"], group["count_end"])
    return _Exposure(None)


def _from_january(deaths: Block, start: Block, end: Block) -> _Exposure:
    """Person-years by the trapezoid rule, for the periods that the counts reach."""
    yearly = (start.values[:, :-1] + end.values[:, 1:]) / 2
    exposure = np.full(deaths.values.shape, np.nan)
    covered = []
    for period, width in enumerate(deaths.years.widths):
        first = deaths.years.starts[period] - start.years.starts[0]
        if start.years.step == 1 and first >= 0 and first + width <= yearly.shape[1]:
            exposure[:, period] = yearly[:, first : first + width].sum(axis=1)
            covered.append(period)
    if not covered:
        raise mismatch(deaths, start)
    note = "exposure was taken as the mean population on 1 January and a year later"
    return _Exposure(exposure, slice(covered[0], covered[-1] + 1), note)


def _prefer_counts(
    deaths: np.ndarray | None, exposure: np.ndarray | None, rate: np.ndarray | None
) -> _Grids:
    """Counts win; a rate stands in only where a cell has neither count."""
    if rate is None:
        return _Grids(deaths, exposure, rate=None)
    if deaths is None or exposure is None or np.isnan(deaths).all():
        return _Grids(deaths=None, exposure=None, rate=rate)
    stand_in = np.where(np.isnan(deaths) & np.isnan(exposure), rate, np.nan)
    return _Grids(deaths, exposure, rate=None if np.isnan(stand_in).all() else stand_in)
