"""All of a fund's streams of payments. Those that differ only in their amounts are valued once."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd

from jaxmort.engine.compiler import call
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.kernels.lives.pensions import Increase, Streams, Terms
from jaxmort.valuation.benefits import NEAR, Benefits

Output = TypeVar("Output")
BLOCK = 128
_MIXING = np.uint64(0x9E3779B97F4A7C15)


class Block(NamedTuple):
    """Streams of one frequency that a kernel takes at once, and how many years the longest has."""

    streams: Streams
    size: int
    frequency: int
    n_years: int

    def filled(self) -> Streams:
        """With every column at the block's size. The streams that fill it have no amount."""
        spare = self.size - len(self.streams.amount)

        def at_size(column: np.ndarray) -> np.ndarray:
            if not column.ndim:
                return np.full(self.size, column)
            return np.pad(column, (0, spare), "edge") if spare else column

        amount = np.append(self.streams.amount, np.zeros(spare))
        return jax.tree.map(at_size, self.streams)._replace(amount=amount)


class Book(NamedTuple):
    """Distinct streams, in order of their frequency and then of the years that they have left."""

    benefits: Benefits
    years_left: np.ndarray

    @property
    def amount(self) -> np.ndarray:
        """Each stream's, summed over all who have it."""
        return np.asarray(self.benefits.streams.amount)

    def changed(self, **columns: np.ndarray | Increase) -> "Book":
        """With other values in some columns of the streams."""
        streams = Streams._make((self.benefits.streams._asdict() | columns).values())
        return self._replace(benefits=self.benefits._replace(streams=streams))

    def at(self, positions: np.ndarray) -> "Book":
        """Some of the streams, whose positions must rise."""
        return Book(self.benefits.at(positions), self.years_left[positions])

    def until(self, time: float) -> "Book":
        """Only the payments that a valuation at that time no longer counts."""
        streams, frequency, in_arrears, _ = self.benefits
        made = np.ceil((time - streams.phase) * frequency + np.where(in_arrears, NEAR, -NEAR))
        return self.changed(stop=np.minimum(streams.stop, made))

    def blocks(self, size: int = BLOCK) -> list[Block]:
        """In order."""
        frequency = np.broadcast_to(self.benefits.frequency, len(self.years_left))
        ends = [0, *(1 + np.flatnonzero(np.diff(frequency))), len(frequency)]
        spans = [
            slice(start, min(start + size, stop))
            for first, stop in pairwise(ends)
            for start in range(first, stop, size)
        ]
        return [
            Block(
                self.benefits.at(span).streams,
                size,
                int(frequency[span.start]),
                int(self.years_left[span].max()),
            )
            for span in spans
        ]

    def run(
        self, kernel: Callable[..., Output], terms: Terms, executor: Executor | None
    ) -> Iterator[tuple[int, Output]]:
        """For each block, the number of its streams and what a kernel of `pensions` gives."""
        return run_tasks(partial(_on_block, kernel, terms), self.blocks(), executor, "Valuing")


def _on_block(kernel: Callable[..., Output], terms: Terms, block: Block) -> tuple[int, Output]:
    return len(block.streams.amount), call(kernel, terms, block.filled(), frequency=block.frequency)


class Claims(NamedTuple):
    """Each benefit that is owed: its member's row, its place in the book, and one life's amount."""

    row: np.ndarray
    stream: np.ndarray
    amount: np.ndarray


def book_of(
    kinds: list[Benefits], lives: np.ndarray, years_left: np.ndarray
) -> tuple[Book, Claims]:
    """`lives` is how many each row stands for, and `years_left` has a value for each cohort."""
    rows = [np.flatnonzero(np.broadcast_to(kind.streams.amount, len(lives))) for kind in kinds]
    if not any(map(len, rows)):
        rows[0] = np.arange(len(lives))  # A fund that owes nothing is still a fund.
    pieces = [
        _simplified(kind if len(owed) == len(lives) else kind.at(owed))
        for kind, owed in zip(kinds, rows, strict=True)
        if len(owed)
    ]
    owed = jax.tree.map(partial(_joined, [len(one) for one in rows if len(one)]), *pieces)
    row = np.concatenate(rows, dtype=np.int32)
    amount = np.broadcast_to(owed.streams.amount, len(row))
    owed = owed._replace(streams=owed.streams._replace(amount=np.array(0.0)))
    group, example = _groups(jax.tree.leaves(owed), len(row))
    streams, frequency = owed.streams, owed.frequency
    left = np.maximum(years_left[streams.member.cohort], years_left[streams.partner.cohort])
    left = np.minimum(left, np.ceil(streams.stop / frequency)).astype(int)
    rank = (frequency * (years_left.max() + 1) - left) * len(years_left) + streams.member.cohort
    order = np.argsort(np.broadcast_to(rank, len(row))[example], kind="stable")
    left = left.astype(np.int16)
    del rank, rows
    place = np.empty(len(order), np.int32)
    place[order] = np.arange(len(order))
    book = Book(owed.at(example[order]), np.broadcast_to(left, len(row))[example[order]])
    claims = Claims(row, place[group], amount)
    return book.changed(amount=np.bincount(claims.stream, amount * lives[row])), claims


def _simplified(benefits: Benefits) -> Benefits:
    """A partner who is paid nothing is not followed, so that such streams can be merged."""
    streams = benefits.streams
    if (is_alone := streams.if_widowed == 0).any():
        partner = jax.tree.map(partial(np.where, is_alone), streams.member, streams.partner)
        benefits = benefits._replace(streams=streams._replace(partner=partner))
    return jax.tree.map(np.asarray, benefits)


def _joined(lengths: list[int], *columns: np.ndarray) -> np.ndarray:
    """One column from each kind of benefit, with no axis if it has just one value."""
    first = columns[0].flat[0]
    if all((column == first).all() for column in columns):
        return np.array(first)
    if len(columns) == 1:
        return columns[0]
    return np.concatenate(list(map(np.broadcast_to, columns, lengths)))


def _groups(columns: list[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row, which rows that are alike share; and a row of each number."""
    varying, mixed = [column for column in columns if column.ndim], np.zeros(count, np.uint64)
    for column in varying:
        mixed ^= column.astype(float).view(np.uint64)
        mixed ^= mixed >> np.uint64(29)
        mixed *= _MIXING
    group, distinct = pd.factorize(mixed)
    example = np.zeros(len(distinct), int)
    example[group] = np.arange(count)
    # Rows that share a hash by chance are parted again.
    merged = np.flatnonzero(example[group] != np.arange(count))
    is_unlike, alike = np.zeros(len(merged), bool), example[group[merged]]
    for column in varying:
        is_unlike |= column[merged] != column[alike]
    group[merged[is_unlike]] = len(example) + np.arange(is_unlike.sum())
    return group, np.append(example, merged[is_unlike])


def weighted_sample(sizes: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions of at most so many items, and how many each stands for.

    All are taken if they are few enough. Otherwise the large ones are, and the rest at even steps
    through their summed sizes, so that the sample follows the order of the items.
    """
    if len(sizes) <= most:
        return np.arange(len(sizes)), np.ones(len(sizes))
    sizes = sizes + max(1e-9 * sizes.mean(), 1e-300)
    is_large = np.zeros(len(sizes), bool)
    while True:
        step = sizes[~is_large].sum() / (most - is_large.sum())
        if not (sizes[~is_large] > step).any():
            break
        is_large |= sizes > step
    share = np.minimum(sizes / step, 1)
    passed = np.floor(np.cumsum(np.where(is_large, 0, share)) + 0.5)
    chosen = np.flatnonzero(is_large | (np.diff(passed, prepend=0) > 0))
    return chosen, 1 / share[chosen]
