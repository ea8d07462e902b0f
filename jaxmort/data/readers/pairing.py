"""Pair the blocks of each series: deaths with exposures or population counts, or rates alone."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from jaxmort.data.errors import DataError, by_cause, warn
from jaxmort.data.grids import Ages
from jaxmort.data.readers.blocks import Block
from jaxmort.data.series import Series, join_years

_WORDS = {"exposure": "exposures", "count_start": "population counts", "count": "population counts"}


def pair(blocks: Iterable[Block], named: set[str]) -> tuple[list[Series], list[str]]:
    """The series, and notes on those left out. A lone half in a `named` file is an error."""
    groups: dict[tuple[str, str], dict[str, Block]] = {}
    for block in blocks:
        group = groups.setdefault((block.population, block.sex), {})
        known = group.get(block.quantity)
        group[block.quantity] = block if known is None else _merge(known, block)
    _adopt_renamed(groups)
    series, lone = [], []
    for group in groups.values():
        if (one := _series(group)) is not None:
            series.append(one)
            continue
        block = next(iter(group.values()))
        need = "exposures or population counts" if block.quantity == "deaths" else "deaths"
        problem = (
            f"{block.source} gives {_WORDS.get(block.quantity, block.quantity)} for "
            f"{block.population}, and no file gives the {need} to go with them. Add that file, "
            "or map its column with columns=."
        )
        lone.append((block.source.split(", sheet")[0] in named, problem))
    problems = list(dict.fromkeys(problem for _, problem in lone))
    if problems and (not series or any(is_named for is_named, _ in lone)):
        raise DataError(" ".join(problems[:2]))
    if problems:
        warn("Left out: " + " ".join(problems[:3]))
    check_plausible(series)
    if converted := [(one.name, n) for one in series for n in one.notes if "population" in n]:
        warn(by_cause(converted) + ".")
    return series, [f"Left out: {problem}" for problem in problems]


def check_plausible(series: Iterable[Series]) -> None:
    """Warn of rates that no human population has."""
    doubts = []
    for one in series:
        rates = one.rate[: max(1, int(one.ages.lower.searchsorted(90)))]
        high, known = (rates > 1.5).sum(), (rates > 0).sum()
        if one.deaths is not None and high > 0.9 * known:
            doubts.append((one.name, "deaths exceed exposures, so the columns look swapped"))
        elif high > 0.1 * known:
            doubts.append((one.name, "rates look per 1,000 or per 100,000; give them per person"))
    if doubts:
        warn(by_cause(doubts) + ".")


def _is_whole(group: dict[str, Block]) -> bool:
    return "rate" in group or ("deaths" in group and bool(set(group) & set(_WORDS)))


def _adopt_renamed(groups: dict[tuple[str, str], dict[str, Block]]) -> None:
    """Join lone halves where one's name ends in the other's, as my_AUS and AUS."""
    halves = [key for key, group in groups.items() if not _is_whole(group)]
    for long, sex in halves:
        suffixes = [(long[at.end() :], sex) for at in re.finditer(r"[\W_]", long)]
        short = next((key for key in suffixes if key in halves and key in groups), None)
        if short and (long, sex) in groups and not set(groups[short]) & set(groups[long, sex]):
            note = f"the file for {long} was paired with that for {short[0]}"
            for quantity, block in groups.pop((long, sex)).items():
                groups[short][quantity] = replace(block, population=short[0], notes=(note,))


def _mismatch(one: Block, other: Block) -> DataError:
    sides = (f"{b.source} ({b.kind}, ages {b.ages}, years {b.years})" for b in (one, other))
    return DataError(
        f"The grids do not match for {one.population} {one.sex}: {' against '.join(sides)}. "
        "Give files of one release, with the same age groups and years; one may be truncated."
    )


def _merge(one: Block, other: Block) -> Block:
    """One quantity from two sources, which may cover different years but must agree."""
    if one.ages != other.ages or one.kind != other.kind:
        raise _mismatch(one, other)
    try:
        years = join_years([one.years, other.years]) if not _rolling(one, other) else None
    except DataError:
        raise _mismatch(one, other) from None
    if years is None:
        starts = range(
            min(one.years.starts[0], other.years.starts[0]),
            max(one.years.starts[-1], other.years.starts[-1]) + 1,
        )
        years = replace(one.years, starts=tuple(starts), widths=one.years.widths[:1] * len(starts))
    values = np.full((len(one.ages), len(years)), np.nan)
    for block in (one, other):
        at = years.first.searchsorted(block.years.first)
        clash = np.abs(values[:, at] - block.values) > 0
        if clash.any():
            age, year = np.argwhere(clash)[0]
            raise DataError(
                f"{one.source} and {other.source} hold conflicting duplicates: {one.quantity} for "
                f"{one.population} {one.sex}, age {one.ages.label(age)} in "
                f"{block.years.starts[year]}. Read only one of them."
            )
        values[:, at] = np.where(np.isnan(block.values), values[:, at], block.values)
    return replace(one, years=years, values=values)


def _rolling(one: Block, other: Block) -> bool:
    """Whether these are moving averages, a year apart, as on the sheets of the ONS workbook."""
    widths = {*one.years.widths, *other.years.widths}
    return widths == {3} and all(len(b.years) == 1 or b.years.step == 1 for b in (one, other))


def _series(group: dict[str, Block]) -> Series | None:
    if not _is_whole(group):
        return None
    lead = group.get("deaths") or group["rate"]
    grids, ages = {}, lead.ages
    notes: list[str] = []
    for quantity, block in group.items():
        same_years = block.years == lead.years or quantity.startswith("count_")
        if block.ages.bounds != ages.bounds or block.kind != lead.kind or not same_years:
            raise _mismatch(lead, block)
        ages = Ages(ages.bounds, None) if block.ages.is_open else ages
        grids[quantity] = block.values
        notes += block.notes
    deaths, exposure, rate = (grids.get(name) for name in ("deaths", "exposure", "rate"))
    columns = slice(None)
    if deaths is not None and exposure is None and "count" in grids:
        exposure = grids["count"]
        notes.append("exposure was taken as the population count, read as mid-year")
    elif deaths is not None and exposure is None and "count_start" in grids:
        exposure, columns = _from_january(lead, group["count_start"], group["count_end"])
        notes.append("exposure was taken as the mean population on 1 January and a year later")
    if deaths is None and exposure is not None and rate is not None:
        deaths = np.where(exposure == 0, 0.0, rate * exposure)
        notes.append("deaths were taken as rate times exposure")
    if deaths is None or exposure is None or (rate is not None and np.isnan(deaths).all()):
        deaths = exposure = None
    elif rate is not None:
        # Counts win; a rate stands in only where a cell has neither count.
        rate = np.where(np.isnan(deaths) & np.isnan(exposure), rate, np.nan)
        rate = None if np.isnan(rate).all() else rate
    weight = np.nan_to_num(grids["weight"], nan=1.0) if "weight" in grids else None
    notes += ["the weight column weighs the cells"] * (weight is not None)
    return Series(
        lead.population, lead.sex, ages, lead.years, deaths, exposure, rate, weight, lead.kind,
        tuple(dict.fromkeys(notes)),
    ).window(columns=columns)  # fmt: skip


def _from_january(deaths: Block, start: Block, end: Block) -> tuple[np.ndarray, slice]:
    """Person-years by the trapezoid rule, and the periods for which the counts reach."""
    yearly = (start.values[:, :-1] + end.values[:, 1:]) / 2
    exposure = np.full(deaths.values.shape, np.nan)
    covered = []
    for at, (year, width) in enumerate(zip(deaths.years.starts, deaths.years.widths, strict=True)):
        first = year - start.years.starts[0]
        if start.years.step == 1 and first >= 0 and first + width <= yearly.shape[1]:
            exposure[:, at] = yearly[:, first : first + width].sum(axis=1)
            covered.append(at)
    if not covered:
        raise _mismatch(deaths, start)
    return exposure, slice(covered[0], covered[-1] + 1)
