"""The two axes of a series: age groups and periods."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike


def read_only(values: ArrayLike, dtype: type = float) -> np.ndarray:
    """`values` as an array that cannot be written to."""
    array: np.ndarray = np.asarray(values, dtype=dtype).view()
    array.flags.writeable = False
    return array


def commonest(widths: Iterable[int]) -> int:
    """The width that occurs most often; the earliest of them in a tie."""
    counts = Counter(widths)
    return max(counts, key=lambda width: counts[width])


@dataclass(frozen=True)
class Ages:
    """Adjoining age groups. `end` is where the last one stops, or None if it is open."""

    bounds: tuple[int, ...]
    end: int | None

    def __len__(self) -> int:
        return len(self.bounds)

    @property
    def is_open(self) -> bool:
        """Whether the last group has no upper bound."""
        return self.end is None

    @property
    def last_closed(self) -> int:
        """The oldest age that is not in an open group."""
        return (self.bounds[-1] if self.end is None else self.end) - 1

    @cached_property
    def lower(self) -> np.ndarray:
        """The lower bound of each group."""
        return read_only(self.bounds, int)

    @cached_property
    def widths(self) -> np.ndarray:
        """The width of each group in years; infinite for an open group."""
        return read_only(np.diff(self.lower, append=np.inf if self.end is None else self.end))

    @cached_property
    def is_single(self) -> bool:
        """Whether every closed group is one year wide."""
        return bool(np.all((self.widths == 1) | np.isinf(self.widths)))

    @cached_property
    def step(self) -> int:
        """The width of the last closed group, at most five: the width of any group added above."""
        closed = self.widths[np.isfinite(self.widths)]
        return int(min(closed[-1], 5)) if len(closed) else 1

    @cached_property
    def middle(self) -> np.ndarray:
        """The middle of each group; an open group counts as one more of the usual width."""
        return read_only(self.lower + np.where(np.isinf(self.widths), self.step, self.widths) / 2)

    def part(self, start: int, stop: int) -> "Ages":
        """The groups at positions start to stop - 1."""
        return Ages(self.bounds[start:stop], self.bounds[stop] if stop < len(self) else self.end)

    def extended(self, to: int) -> "Ages":
        """These groups, continued to an open group at `to` or the first bound past it."""
        first = self.bounds[-1] + self.step if self.end is None else self.end
        if self.end is None and self.bounds[-1] >= to:
            return Ages(self.bounds[: int(np.searchsorted(self.lower, to)) + 1], None)
        return Ages((*self.bounds, *range(first, max(to, first) + self.step, self.step)), None)

    def label(self, position: int | np.integer) -> str:
        """A group as people write it: 7, 1-4 or 110+."""
        lower, width = self.bounds[position], self.widths[position]
        if np.isinf(width):
            return f"{lower}+"
        return str(lower) if width == 1 else f"{lower}-{lower + int(width) - 1}"

    def __str__(self) -> str:
        last = f"{self.bounds[-1]}+" if self.end is None else self.end - 1
        text = f"{self.bounds[0]}-{last}"
        return text if self.is_single else f"{text} in {len(self)} groups"


@dataclass(frozen=True)
class Years:
    """Periods, each named by its first year. The first and the last may be short."""

    starts: tuple[int, ...]
    widths: tuple[int, ...]

    @classmethod
    def annual(cls, first: int, last: int) -> "Years":
        """Single years from first to last, inclusive."""
        return cls(tuple(range(first, last + 1)), (1,) * (last - first + 1))

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def first(self) -> np.ndarray:
        """The first year of each period."""
        return read_only(self.starts, int)

    @cached_property
    def step(self) -> int:
        """Years from one period to the next."""
        if len(self) == 1:
            return self.widths[0]
        counts = Counter(np.diff(self.first).tolist())
        return max(counts, key=lambda gap: (counts[gap], gap))

    @cached_property
    def times(self) -> np.ndarray:
        """The middle of each period, in steps: what time series are measured against."""
        return read_only((self.first + np.array(self.widths) / 2) / self.step)

    def part(self, start: int, stop: int) -> "Years":
        """The periods at positions start to stop - 1."""
        return Years(self.starts[start:stop], self.widths[start:stop])

    @lru_cache(maxsize=1024)  # noqa: B019 - axes are small, and many series share one
    def extended(self, steps: int) -> "Years":
        """These periods and `steps` full ones after them."""
        begin = self.starts[-1] + self.step
        future = range(begin, begin + steps * self.step, self.step)
        width = max(self.step, commonest(self.widths))
        return Years((*self.starts, *future), self.widths + (width,) * steps)

    def position(self, years: np.ndarray) -> np.ndarray:
        """The period that holds each year: -1 before the first, and on in steps after the last."""
        after = np.maximum(years - self.starts[-1], 0) // self.step
        return np.searchsorted(self.first, years, side="right") - 1 + after

    def __str__(self) -> str:
        text = f"{self.starts[0]}-{self.starts[-1] + self.widths[-1] - 1}"
        return text if self.step == 1 else f"{text} in steps of {self.step}"


def years_from_widths(widths: Mapping[int, int]) -> Years:
    """The periods in order, from the width of each by its first year."""
    starts = tuple(sorted(widths))
    return Years(starts, tuple(widths[start] for start in starts))
