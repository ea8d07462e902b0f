"""Pair the blocks of each series: deaths with exposures or population counts, or rates alone."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from jaxmort.data.errors import DataError, by_cause, listing, warn
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.mortality.fields import LIFE_TABLE_COLUMNS, RIVALS
from jaxmort.reading.mortality.series.blocks import Block, Label
from jaxmort.reading.mortality.series.common_grid import (
    NoCommonYears,
    merge,
    mismatch,
    on_common_grid,
)
from jaxmort.reading.mortality.series.life_table_rates import gives_rates, rates_of

# The quantities that deaths can be divided by, and what messages call them.
_DENOMINATORS = {
    "exposure": "exposures",
    "initial_exposure": "exposures",
    "count_start": "population counts",
    "count": "population counts",
}

# The blocks of one series, by quantity.
_Group: TypeAlias = dict[str, Block]
Labelled = TypeVar("Labelled", bound=Label)


class _Exposure(NamedTuple):
    """A series' exposure, the periods that it reaches, and a note if it was derived."""

    values: np.ndarray | None
    periods: slice = slice(None)
    note: str | None = None


def by_series(blocks: Iterable[Labelled]) -> dict[Key, dict[str, list[Labelled]]]:
    """The blocks of each series, by quantity."""
    groups: dict[Key, dict[str, list[Labelled]]] = {}
    for block in blocks:
        group = groups.setdefault((block.population, block.sex), {})
        group.setdefault(block.quantity, []).append(block)
    _adopt_renamed(groups)
    return groups


class Paired(NamedTuple):
    """The series of some whole groups, why others gave none, and (name, how it was treated)."""

    series: list[Series]
    mismatches: list[str]
    treatments: list[tuple[str, str]]


def pair(groups: Iterable[Mapping[str, list[Block]]]) -> Paired:
    """Make a series of each group that is whole."""
    paired = Paired([], [], [])
    for group in filter(is_whole, groups):
        merged = {quantity: reduce(merge, blocks) for quantity, blocks in group.items()}
        try:
            series = _series(merged)
        except NoCommonYears as error:
            paired.mismatches.append(str(error))
            continue
        # The user is told of these once, and not again by each fit.
        paired.treatments.extend((series.name, note.text) for note in series.notes if note.warns)
        paired.series.append(replace(series, notes=tuple(Note(note.text) for note in series.notes)))
    return paired


def report_pairing(
    groups: Collection[Mapping[str, list[Labelled]]],
    paired: Paired,
    named: set[str],
    ledger: Ledger,
) -> None:
    """Tell of what was left out or treated. A `named` file that gives only halves is an error."""
    whole = list(filter(is_whole, groups))
    lone = [next(iter(group.values()))[0] for group in groups if not is_whole(group)]
    of_use = {_file_of(block) for group in whole for blocks in group.values() for block in blocks}
    one_of_each = {(block.source, block.population): block for block in reversed(lone)}
    problems = [_what_is_lacking(block) for block in one_of_each.values()][::-1] + paired.mismatches
    has_series = len(whole) > len(paired.mismatches)
    if problems and (not has_series or set(map(_file_of, lone)) & (named - of_use)):
        raise DataError(" ".join(problems[:2]))
    if problems:
        warn("Left out: " + " ".join(problems[:3]))
    ledger.left_out += [f"Left out: {problem}" for problem in problems]
    if paired.treatments:
        warn(by_cause(paired.treatments) + ".")


def is_whole(group: Mapping[str, object]) -> bool:
    """Whether these quantities give death rates."""
    has_denominator = any(quantity in group for quantity in _DENOMINATORS)
    return "rate" in group or gives_rates(group) or ("deaths" in group and has_denominator)


def _adopt_renamed(groups: dict[Key, dict[str, list[Labelled]]]) -> None:
    """Join lone halves where one's name ends in the other's, as my_AUS and AUS."""
    halves = dict.fromkeys(key for key, group in groups.items() if not is_whole(group))
    for long_name, sex in halves:
        endings = [long_name[separator.end() :] for separator in re.finditer(r"[\W_]", long_name)]
        matches = [name for name in endings if (name, sex) in halves and (name, sex) in groups]
        if not matches:
            continue
        short_name = matches[0]
        adopter = groups[short_name, sex]
        if set(adopter).isdisjoint(groups[long_name, sex]):
            note = f"the file for {long_name} was paired with that for {short_name}"
            for quantity, blocks in groups.pop((long_name, sex)).items():
                adopter[quantity] = [
                    replace(block, population=short_name, notes=(note,)) for block in blocks
                ]


def _file_of(block: Label) -> str:
    return re.split(", (?:sheet|object|series|rows of) ", block.source)[0]


def _what_is_lacking(block: Label) -> str:
    given = _DENOMINATORS.get(block.quantity, block.quantity)
    needed = "exposures or population counts" if block.quantity == "deaths" else "deaths"
    if block.quantity in LIFE_TABLE_COLUMNS:
        given, needed = f"a life table's {block.quantity}", "qx or lx"
    return (
        f"{block.source} gives {given} for {block.population} {block.sex}, and no file "
        f"gives the {needed} to go with them. Add that file, or map its column with columns=."
    )


def _without_rivals(group: _Group) -> _Group:
    """A column that the user has mapped wins over its rivals in other files too."""
    for quantity, chosen in group.items():
        rivals = RIVALS.get("count" if quantity == "count_start" else quantity, set())
        losing = [name for name in rivals if name in group and not group[name].is_mapped]
        if chosen.is_mapped and losing:
            notes = [
                f"the mapped column was used instead of the {name} of {group[name].source}"
                for name in losing
            ]
            kept = {name: block for name, block in group.items() if name not in losing}
            return _without_rivals(
                kept | {quantity: replace(chosen, notes=(*chosen.notes, *sorted(notes)))}
            )
    return group


def _with_rates(group: _Group) -> _Group:
    """A life table's columns give way to counts and to rates, and otherwise become rates."""
    table = {name: block for name, block in group.items() if name in LIFE_TABLE_COLUMNS}
    others = {name: block for name, block in group.items() if name not in table}
    if is_whole(others):
        return others
    lead = next(name for name in LIFE_TABLE_COLUMNS if name in table)
    table, notes = on_common_grid(table, lead)
    rates = rates_of(table)
    return others | {"rate": replace(rates, notes=(*rates.notes, *notes))}


def _series(group: _Group) -> Series:
    """The series that a whole group makes, on the axes of its deaths or else of its rates."""
    group = _with_rates(_without_rivals(group))
    group, cautions = on_common_grid(group, "deaths" if "deaths" in group else "rate")
    lead = group["deaths"] if "deaths" in group else group["rate"]
    values = {quantity: block.values for quantity, block in group.items()}
    notes = [note for block in group.values() for note in block.notes]

    exposure = _exposure(lead, group)
    if exposure.note:
        cautions.append(exposure.note)
    deaths, rate = values.get("deaths"), values.get("rate")
    if deaths is None and exposure.values is not None and rate is not None:
        deaths = np.where(exposure.values == 0, 0.0, rate * exposure.values)
        notes.append("deaths were taken as rate times exposure")
    person_years = exposure.values
    if rate is not None and (deaths is None or person_years is None or np.isnan(deaths).all()):
        deaths = person_years = None
    elif rate is not None and deaths is not None and person_years is not None:
        # Counts win; a rate stands in only where a cell has neither count.
        stand_in = np.where(np.isnan(deaths) & np.isnan(person_years), rate, np.nan)
        rate = None if np.isnan(stand_in).all() else stand_in
    weight = None
    if "weight" in values:
        weight = np.nan_to_num(values["weight"], nan=1.0)
        notes.append("the cells are weighted by the weight column")

    series = Series(
        lead.population,
        lead.sex,
        lead.ages,
        lead.years,
        deaths=deaths,
        exposure=person_years,
        given_rate=rate,
        weight=weight,
        kind=lead.kind,
        notes=(*map(Note, dict.fromkeys(notes)), *map(caution, cautions)),
    )
    return series.window(columns=exposure.periods)


def _exposure(lead: Block, group: _Group) -> _Exposure:
    """Central exposure as given, or else from initial exposure or population counts."""
    if "exposure" in group:
        return _Exposure(group["exposure"].values)
    if "initial_exposure" in group:
        return _from_initial(lead, group["initial_exposure"])
    if "count" in group:
        note = "exposure was taken as the population count, read as mid-year"
        return _Exposure(group["count"].values, note=note)
    if "count_start" in group:
        exposure = _from_january(lead, group["count_start"], group["count_end"])
        # Rates stand by themselves in the years that the counts do not reach.
        return exposure if lead.quantity == "deaths" else exposure._replace(periods=slice(None))
    return _Exposure(None)


def _from_initial(lead: Block, initial: Block) -> _Exposure:
    """Those who die are exposed for half the year."""
    if lead.quantity == "deaths":
        central = initial.values - lead.values / 2
    else:
        central = initial.values / (1 + lead.values / 2)
    if (central < 0).any():
        age, year = np.argwhere(central < 0)[0]
        raise DataError(
            f"{initial.source}: the initial exposure at age {lead.ages.label(age)} in "
            f"{lead.years.starts[year]} is under half the deaths. Correct it."
        )
    return _Exposure(central, note="exposure was taken as initial exposure less half the deaths")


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
        raise NoCommonYears(str(mismatch(deaths, start)))
    note = "exposure was taken as the mean population on 1 January and a year later"
    lacking = [
        year for at, year in enumerate(deaths.years.starts) if not covered[0] <= at <= covered[-1]
    ]
    if lacking and deaths.quantity == "deaths":
        note += (
            f", and {listing(lacking)} left out for lack of a population count on one of those "
            "dates"
        )
    return _Exposure(exposure, slice(covered[0], covered[-1] + 1), note)
