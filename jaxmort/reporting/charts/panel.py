"""What a chart shows, apart from how it is drawn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# Okabe and Ito's colours, and ramps that stay ordered under every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#6b7280"
SEQUENTIAL = ("#fde725", "#5ec962", "#21918c", "#3b528b", "#440154")
DIVERGING = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
NO_DATA = "#c9ccd1"
# Lengths of ink and of gap, in widths of the line. The first is solid.
DASHES = ((), (4, 2), (1, 1.5), (5, 1.5, 1, 1.5), (8, 2), (4, 1.5, 1, 1.5, 1, 1.5), (2, 4), (8, 5))

# The labels of the usual axes.
AGE = "Age (years)"
YEAR = "Year"
BORN = "Year of birth"
RATE = "Deaths per person-year"


# A fan has these bands inside its own.
INNER_LEVELS = (0.8, 0.5)


class Band(NamedTuple):
    """An interval with this coverage, around each point of a line."""

    level: float
    lower: ArrayLike
    upper: ArrayLike


class Line(NamedTuple):
    """A "line", "dashed" or "thin" line, or "points", with an optional band.

    The style "estimates" is for points that each have an interval of their own.
    An overlay numbers the `dash` of a line, and sets the `entry` that the legend has for it.
    """

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str = COLOURS[0]
    style: str = "line"
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    dash: int = 0
    entry: str | None = None
    inner: Sequence[Band] = ()


class Heat(NamedTuple):
    """Values as (age, year), on cells with these edges."""

    years: np.ndarray
    ages: np.ndarray
    values: np.ndarray
    label: str
    limits: tuple[float, float]
    ramp: tuple[str, ...]


class Panel(NamedTuple):
    """One chart. `mark` is an x for a vertical rule, and `level` the coverage of its bands.

    `dash_key` says what each pattern of dashes stands for. `x_names` name the positions 0, 1...
    """

    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line] = ()
    heat: Heat | None = None
    log_y: bool = False
    mark: float | None = None
    level: float | None = None
    dash_key: Sequence[str] = ()
    x_names: Sequence[str] = ()


def colour(number: int) -> str:
    """The palette, in a cycle."""
    return COLOURS[number % len(COLOURS)]


def with_gaps(line: Line, panel: Panel) -> Line:
    """The line, broken where it skips years, so that it does not run through those left out."""
    if panel.x_label != YEAR or line.style == "points":
        return line
    years = np.asarray(line.x, float)
    steps = np.diff(years)
    is_yearly = len(steps) > 1 and steps.min() >= 1
    if not is_yearly or steps.max() == steps.min():
        return line
    after = np.flatnonzero(steps > 1.5 * np.sort(steps)[(len(steps) - 1) // 2]) + 1

    def broken(values: ArrayLike) -> np.ndarray:
        return np.insert(np.asarray(values, float), after, np.nan)

    lower, upper = (end if end is None else broken(end) for end in (line.lower, line.upper))
    inner = [Band(level, broken(low), broken(high)) for level, low, high in line.inner]
    return line._replace(x=broken(years), y=broken(line.y), lower=lower, upper=upper, inner=inner)
