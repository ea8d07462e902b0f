"""From the age and year labels of one series to its axes, with absent ones filled in."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years, commonest, years_from_widths
from jaxmort.data.labels import Span
from jaxmort.data.limits import MAX_YEAR_SPAN


class AgeAxis(NamedTuple):
    """The age groups, and the position among them of each label."""

    ages: Ages
    positions: np.ndarray


class YearAxis(NamedTuple):
    """The periods, and the position among them of each label."""

    years: Years
    positions: np.ndarray


class _Periods(NamedTuple):
    """The width of each labelled period by its first year, and the years from one to the next."""

    widths: dict[int, int]
    step: int


@lru_cache(maxsize=256)
def age_axis(spans: tuple[Span, ...], open_group: bool | None) -> AgeAxis:
    """The axis that these age labels lie on.

    Unless `open_group` or a label says, the last age is closed among single ages and open among
    grouped ones that are given by lower bound alone.
    """
    if _ends_are_excluded(spans):
        spans = tuple(span._replace(last=span.last and span.last - 1) for span in spans)
    spans = tuple(_settle_over(span, spans) if span.mark == ">" else span for span in spans)
    has_ranges = any(span.last is not None and span.last > span.first for span in spans)
    groups = _distinct_groups(spans, has_ranges)
    _check_no_overlap(groups)
    starts = [group.first for group in groups]
    if has_ranges:
        ends = [group.last + 1 for group in groups[:-1] if group.last is not None]
        bounds = sorted({*starts, *ends})
    else:
        bounds = _fill_gaps(starts)

    oldest = groups[-1]
    width_below = bounds[-1] - bounds[-2] if len(bounds) > 1 else 1
    if open_group is None:
        open_group = bool(oldest.mark) or (oldest.last is None and width_below > 1)
    end = oldest.first + width_below if oldest.last is None else oldest.last + 1
    ages = Ages(tuple(bounds), None if open_group else end)
    return AgeAxis(ages, ages.lower.searchsorted([span.first for span in spans]))


def _ends_are_excluded(spans: tuple[Span, ...]) -> bool:
    """The US life tables write 0-1, 1-5, 5-10: each group ends where the next one starts."""
    groups = sorted(set(spans), key=lambda span: span.first)
    return len(groups) > 2 and all(one.last == next_.first for one, next_ in pairwise(groups))


def _settle_over(span: Span, spans: tuple[Span, ...]) -> Span:
    """People write both "over 84" and "over 85" for 85+. The group below tells which."""
    named_age = span.first - 1
    ends = [other.last or other.first for other in spans if not other.mark]
    starts_there = named_age not in ends and (named_age - 1 in ends or named_age % 5 == 0)
    return Span(named_age if starts_there else span.first, mark="+")


def open_group_note(
    ages: Ages, spans: tuple[Span, ...], open_group: bool | None
) -> tuple[str, ...]:
    """A note, if the last group is open although nothing said so."""
    if ages.is_open and open_group is None and not any(span.mark for span in spans):
        return (f"the last age group was taken as open, {ages.label(-1)}",)
    return ()


def _distinct_groups(spans: tuple[Span, ...], has_ranges: bool) -> list[Span]:
    """Each age group once, youngest first. Among ranges such as 1-4, a bare 0 is one year wide."""
    groups = set()
    for span in spans:
        if not span.mark and span._replace(mark="+") in spans:
            # An edited file may have lost the plus sign of 110+ in some rows.
            continue
        is_bare = span.last is None and not span.mark
        groups.add(span._replace(last=span.first) if has_ranges and is_bare else span)
    return sorted(groups, key=lambda group: (group.first, group.last or 0, group.mark))


def _check_no_overlap(groups: list[Span]) -> None:
    for group, following in pairwise(groups):
        if group.mark or following.first <= (group.last or group.first):
            raise DataError(
                f"the age groups {_show(group)} and {_show(following)} overlap; keep one set of "
                "groups, and write each with its last age included, as in 5-9."
            )


def _show(span: Span) -> str:
    return f"{span.first}{span.mark}" if span.last is None else f"{span.first}-{span.last}"


def _fill_gaps(starts: list[int]) -> list[int]:
    """Groups do not narrow with age, so a jump wider than a later one hides absent groups."""
    gaps = np.diff(starts)
    # After single ages, a short last jump skips some ages rather than starting wider groups.
    if len(gaps) > 2 and gaps[-2] == 1 and gaps[-1] < 5:
        gaps[-1] = 1
    narrowest_from_here = np.minimum.accumulate(gaps[::-1])[::-1]
    bounds = [starts[-1]]
    for (start, following), width in zip(pairwise(starts), narrowest_from_here, strict=True):
        if (following - start) % width == 0:
            bounds.extend(range(start, following, width))
        else:
            bounds.append(start)
    return sorted(bounds)


@lru_cache(maxsize=256)
def year_axis(spans: tuple[Span, ...], width: int | None = None) -> YearAxis:
    """The axis that these year labels lie on. `width` is the years that each bare one names."""
    last_years: dict[int, int | None] = {}
    for span in spans:
        if last_years.setdefault(span.first, span.last) != span.last:
            raise DataError(f"two different periods start in {span.first}; keep one time step.")
    starts = sorted(last_years)
    if starts[-1] - starts[0] > MAX_YEAR_SPAN:
        raise DataError(
            f"the years run from {starts[0]} to {starts[-1]}, past the limit of {MAX_YEAR_SPAN} "
            "years; correct the mistyped year."
        )
    if all(last is None for last in last_years.values()):
        widths, step = _bare_periods(starts, width)
    else:
        widths, step = _ranged_periods(last_years)

    usual_width = commonest(widths.values())
    for start, following in pairwise(starts):
        for absent in range(start + step, following, step):
            widths[absent] = usual_width
    years = years_from_widths(widths)
    # The first period may be short, so the gap after it is not checked.
    if (np.diff(years.first)[1:] != step).any():
        raise DataError("the periods are unevenly spaced; use periods of one length.")
    return YearAxis(years, years.first.searchsorted([span.first for span in spans]))


def period_doubt(years: Years, spans: tuple[Span, ...]) -> str | None:
    """A warning, if bare years were taken to name longer periods."""
    if years.step == 1 or any(span.last is not None for span in spans):
        return None
    return (
        f"its years lie {years.step} apart, and were read as periods of {years.step} years. If "
        f"they are single years, pass year_width=1; if not, year_width={years.step}."
    )


def _bare_periods(starts: list[int], width: int | None) -> _Periods:
    """Bare years five or ten apart name periods; any other spacing is single years with gaps."""
    spacing = math.gcd(*np.diff(starts).tolist())
    step = width or (spacing if spacing in (5, 10) else 1)
    return _Periods(dict.fromkeys(starts, step), step)


def _ranged_periods(last_years: dict[int, int | None]) -> _Periods:
    # The UN writes 1950-1955 for five years, HMD 1950-1954.
    ends_are_excluded = all((last or 0) - first in (5, 10) for first, last in last_years.items())
    widths = {}
    for first, last in last_years.items():
        difference = (last or first) - first
        widths[first] = difference if ends_are_excluded else difference + 1
    step = max(widths.values())
    # Moving averages are equally wide, and start closer together than their width.
    gaps = np.diff(sorted(last_years)).tolist()
    if gaps and len(set(widths.values())) == 1:
        step = min(step, *gaps)
    return _Periods(widths, step)
