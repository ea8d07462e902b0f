"""From the age and year labels of one series to its axes, with absent ones filled in."""

from collections import Counter
from functools import lru_cache
from itertools import pairwise

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years
from jaxmort.data.labels import Span
from jaxmort.data.limits import MAX_YEAR_SPAN


def _show(span: Span) -> str:
    return f"{span.first}{span.mark}" if span.last is None else f"{span.first}-{span.last}"


@lru_cache(maxsize=256)
def age_axis(spans: tuple[Span, ...], open_group: bool | None) -> tuple[Ages, np.ndarray]:
    """The axis, and the position on it of each label.

    Unless `open_group` or a label says, the last age is closed among single ages and open among
    grouped ones that are given by lower bound alone.
    """
    ranged = any(span.last is not None and span.last > span.first for span in spans)
    sized = {
        span._replace(last=span.first) if ranged and span.last is None and not span.mark else span
        for span in spans
        # An edited file may have lost the plus sign of 110+ in some rows.
        if span.mark or span._replace(mark="+") not in spans
    }
    ordered = sorted(sized, key=lambda span: (span.first, span.last or 0, span.mark))
    for one, following in pairwise(ordered):
        if one.mark or following.first <= (one.last or one.first):
            raise DataError(
                f"the age groups {_show(one)} and {_show(following)} overlap; keep one set of "
                "groups, and write each with its last age included, as in 5-9."
            )
    starts = [span.first for span in ordered]
    if ranged:
        after = {span.last + 1 for span in ordered[:-1] if span.last is not None}
        bounds = sorted({*starts, *after})
    else:
        bounds = _fill_gaps(starts)
    top = ordered[-1]
    width = bounds[-1] - bounds[-2] if len(bounds) > 1 else 1
    if open_group is None:
        open_group = bool(top.mark) or (top.last is None and width > 1)
    end = top.first + width if top.last is None else top.last + 1
    ages = Ages(tuple(bounds), None if open_group else end)
    return ages, ages.lower.searchsorted([span.first for span in spans])


def open_group_note(
    ages: Ages, spans: tuple[Span, ...], open_group: bool | None
) -> tuple[str, ...]:
    """A note, if the last group is open although nothing said so."""
    assumed = ages.is_open and open_group is None and not any(span.mark for span in spans)
    return (f"the last age group was taken as open, {ages.label(-1)}",) * assumed


def _fill_gaps(starts: list[int]) -> list[int]:
    """Groups do not narrow with age, so a jump wider than a later one hides absent groups."""
    gaps = np.diff(starts)
    if len(gaps) > 2 and gaps[-2] == 1 and gaps[-1] < 5:
        gaps[-1] = 1
    widths = np.minimum.accumulate(gaps[::-1])[::-1]
    bounds = starts[-1:]
    for (start, following), width in zip(pairwise(starts), widths, strict=True):
        bounds += [start] if (following - start) % width else range(start, following, width)
    return sorted(bounds)


@lru_cache(maxsize=256)
def year_axis(spans: tuple[Span, ...]) -> tuple[Years, np.ndarray]:
    """The axis, and the position on it of each label."""
    lasts: dict[int, int | None] = {}
    for span in spans:
        if lasts.setdefault(span.first, span.last) != span.last:
            raise DataError(f"two different periods start in {span.first}; keep one time step.")
    starts = sorted(lasts)
    if starts[-1] - starts[0] > MAX_YEAR_SPAN:
        raise DataError(
            f"the years run from {starts[0]} to {starts[-1]}, past the limit of {MAX_YEAR_SPAN} "
            "years; correct the mistyped year."
        )
    gaps = np.diff(starts).tolist()
    if all(last is None for last in lasts.values()):
        step = int(np.gcd.reduce(gaps)) if gaps else 1
        # Bare years five or ten apart name periods; any other spacing is single years with gaps.
        step = step if step in (5, 10) else 1
        widths = dict.fromkeys(starts, step)
    else:
        # The UN writes 1950-1955 for five years, HMD 1950-1954.
        shared_ends = all((last or 0) - first in (5, 10) for first, last in lasts.items())
        widths = {
            first: (last or first) - first + (not shared_ends) for first, last in lasts.items()
        }
        step = max(widths.values())
        if gaps and len(set(widths.values())) == 1:
            step = min(step, *gaps)
    usual = Counter(widths.values()).most_common(1)[0][0]
    for start, following in pairwise(starts):
        widths |= dict.fromkeys(range(start + step, following, step), usual)
    years = Years(tuple(sorted(widths)), tuple(widths[start] for start in sorted(widths)))
    if (np.diff(years.first)[1:] != step).any():
        raise DataError("the periods are unevenly spaced; use periods of one length.")
    return years, years.first.searchsorted([span.first for span in spans])
