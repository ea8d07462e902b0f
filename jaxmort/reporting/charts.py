"""What a chart shows, apart from how it is drawn."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# Okabe and Ito's colours, and ramps that stay ordered under every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#6b7280"
SEQUENTIAL = ("#fde725", "#5ec962", "#21918c", "#3b528b", "#440154")
DIVERGING = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
NO_DATA = "#c9ccd1"


class Line(NamedTuple):
    """A "line", "dashed" or "thin" line, or "points", with an optional band."""

    x: Any
    y: Any
    label: str = ""
    colour: str = COLOURS[0]
    style: str = "line"
    lower: Any = None
    upper: Any = None


class Heat(NamedTuple):
    """Values as (age, year), on cells with these edges."""

    years: np.ndarray
    ages: np.ndarray
    values: np.ndarray
    label: str
    limits: tuple[float, float]
    ramp: tuple[str, ...]


class Panel(NamedTuple):
    """One chart. `mark` is an x at which to draw a vertical rule."""

    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line] = ()
    heat: Heat | None = None
    log_y: bool = False
    mark: float | None = None


def colour(number: int) -> str:
    """The palette, in a cycle."""
    return COLOURS[number % len(COLOURS)]


def printable(text: object) -> str:
    """Text from users' files, without control characters that a terminal would act on."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]", " ", str(text))
