"""The functions that a curve is a sum of, each set with its penalty on roughness."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.data.rounding import round_up
from jaxmort.kernels.graduation.curves import Basis
from jaxmort.kernels.graduation.penalised import Roughness

_DEGREE = 3
_SECOND_DIFFERENCE, _FIRST_DIFFERENCE = (1.0, -2.0, 1.0), (1.0, -1.0, 0.0)


class Functions(NamedTuple):
    """`values` is (point, function). Row i of `differences` weighs coefficients i to i + 2."""

    values: np.ndarray
    differences: np.ndarray

    def with_ends_apart(self, first: bool, last: bool) -> "Functions":
        """With a point before or after the others, which has a free coefficient of its own."""
        margin = int(first), int(last)
        values = np.pad(self.values, (margin, margin))
        values[0, 0] += first
        values[-1, -1] += last
        return Functions(values, np.pad(self.differences, (margin, (0, 0))))

    def padded(self, n_points: int, n_functions: int) -> "Functions":
        """With points and functions that are 0 throughout."""
        more_points, more = n_points - len(self.values), n_functions - len(self.differences)
        values = np.pad(self.values, ((0, more_points), (0, more)))
        return Functions(values, np.pad(self.differences, ((0, more), (0, 0))))

    def penalty(self) -> np.ndarray:
        """D'D"""
        return Roughness.square_of(self.differences)

    def for_kernels(self) -> Basis:
        """Only the values that are not 0."""
        is_used = self.values != 0
        widest = int(is_used.sum(axis=0).max())
        support = _windows(is_used.T, widest if widest == 1 else round_up(widest, 4))
        functions = _windows(is_used, int(is_used.sum(axis=1).max()))
        count, n_bands = len(support), max(functions.shape[1], 3)
        longer = np.pad(self.values, ((0, 0), (0, n_bands)))
        own = np.arange(count)[:, None]
        values = self.values[support, own]
        overlaps = np.stack([values * longer[support, own + band] for band in range(n_bands)], 1)
        heights = np.take_along_axis(self.values, functions, axis=1)
        return Basis(support, values, overlaps, functions, heights, Roughness.of(self.differences))


def _windows(is_used: np.ndarray, width: int) -> np.ndarray:
    """For each row, adjoining positions that take in all that it uses."""
    width = min(width, is_used.shape[1])
    first = np.minimum(is_used.argmax(axis=1), is_used.shape[1] - width)
    return (first[:, None] + np.arange(width)).astype(np.int32)


def _differences(count: int, weights: tuple[float, ...]) -> np.ndarray:
    rows = np.tile(weights, (count, 1))
    rows[count + 1 - np.count_nonzero(weights) :] = 0
    return rows


@lru_cache(maxsize=256)
def b_splines(x: tuple[float, ...], n_intervals: int) -> Functions:
    """Cubic splines on equal intervals, over the range of x widened by 1% at each end."""
    margin = 0.01 * (x[-1] - x[0])
    place = (np.array(x) - x[0] + margin) / (x[-1] - x[0] + 2 * margin) * n_intervals
    # On evenly spaced knots, each spline is one bell, moved along by an interval.
    distance = np.abs(place[:, None] + 1 - np.arange(n_intervals + _DEGREE))
    values = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    return Functions(values, _differences(n_intervals + _DEGREE, _SECOND_DIFFERENCE))


@lru_cache(maxsize=256)
def points(x: tuple[float, ...]) -> Functions:
    """A coefficient for each point. Where spacing is uneven, a straight line is still free."""
    gaps = np.diff(x) / np.median(np.diff(x))
    before, after = 1 / gaps[:-1], 1 / gaps[1:]
    rows = np.column_stack([before, -before - after, after])
    rows /= np.sqrt((gaps[:-1] + gaps[1:]) / 2)[:, None]
    return Functions(np.eye(len(x)), np.pad(rows, ((0, 2), (0, 0))))


def broken_line(x: np.ndarray, knots: np.ndarray) -> Functions:
    """Straight between the knots. The coefficients are its heights, and steps are penalised."""
    values = np.column_stack([np.interp(x, knots, one) for one in np.eye(len(knots))])
    return Functions(values, _differences(len(knots), _FIRST_DIFFERENCE))
