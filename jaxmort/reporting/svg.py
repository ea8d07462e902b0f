"""Lay a panel out for the report's SVG template.

Matplotlib takes about 0.1 s a chart, which for a report is longer than the whole forecast.
"""

import base64
import io
import math
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageColor

from jaxmort.reporting.charts import NO_DATA, Heat, Line, Panel

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 380, 250, 58, 366, 8, 210


class Mark(TypedDict):
    """A line and its band, as SVG paths."""

    label: str
    colour: str
    style: str
    path: str
    band: str


class Layout(TypedDict):
    """A panel as the template takes it. A tick is a coordinate and its text."""

    panel: Panel
    box: dict[str, int]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    marks: list[Mark]
    rule: float | None
    picture: str | None


class _Axis(NamedTuple):
    low: float
    high: float
    start: float
    stop: float
    log: bool = False

    def place(self, values: ArrayLike) -> np.ndarray:
        values = _scaled(values, self.log)
        return self.start + (values - self.low) / (self.high - self.low) * (self.stop - self.start)

    def ticks(self, whole: bool = False) -> list[tuple[float, str]]:
        if self.log and self.high - self.low >= 0.8:
            powers = np.arange(
                math.floor(self.low), self.high + 1, math.ceil((self.high - self.low) / 7)
            )
            values = np.outer(
                10.0**powers, [1] if self.high - self.low > 2.2 else [1, 2, 5]
            ).ravel()
        else:
            low, high = (10**self.low, 10**self.high) if self.log else (self.low, self.high)
            unit = 10 ** math.floor(math.log10((high - low) / 7))
            step = next(unit * m for m in (1, 2, 5, 10) if unit * m >= (high - low) / 7)
            if whole:
                step = max(step, 1)
            values = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
        inside = (_scaled(values, self.log) >= self.low) & (_scaled(values, self.log) <= self.high)
        return [(round(float(self.place(v)), 1), f"{v + 0:.6g}") for v in values[inside]]


def _scaled(values: ArrayLike, log: bool) -> np.ndarray:
    values = np.asarray(values, float)
    return np.log10(np.where(values > 0, values, np.nan)) if log else values


def _axis(
    arrays: Sequence[ArrayLike | None], start: float, stop: float, margin: float, log: bool = False
) -> _Axis:
    values = np.concatenate(
        [np.empty(0), *(_scaled(x, log).ravel() for x in arrays if x is not None)]
    )
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    pad = margin * (high - low) if high - low > 1e-9 * max(abs(low), 1e-30) else 1.0
    return _Axis(low - pad, high + pad, start, stop, log)


def _path(x: np.ndarray, y: np.ndarray, joined: bool) -> str:
    known = np.isfinite(y)
    fresh = ~np.append(False, known[:-1]) | (not joined)
    return "".join(
        f"M{a:.1f} {b:.1f}h0" if start else f"L{a:.1f} {b:.1f}"
        for a, b, start in zip(
            x[known].tolist(), y[known].tolist(), fresh[known].tolist(), strict=True
        )
    )


def _mark(line: Line, across: _Axis, up: _Axis) -> Mark:
    x, band = across.place(line.x), ""
    style = "points" if len(x) == 1 else line.style
    if line.lower is not None and line.upper is not None:
        edge = np.append(up.place(line.lower), up.place(line.upper)[::-1])
        band = _path(np.append(x, x[::-1]), edge, True)
    path = _path(x, up.place(line.y), style != "points")
    return {"label": line.label, "colour": line.colour, "style": style, "path": path, "band": band}


def _picture(heat: Heat) -> str:
    """One pixel for each year and year of age."""
    share = (heat.values - heat.limits[0]) / (heat.limits[1] - heat.limits[0])
    stops = np.array([ImageColor.getrgb(colour) for colour in heat.ramp])
    positions = np.linspace(0, 1, len(stops))
    pixels = np.stack([np.interp(share, positions, channel) for channel in stops.T], -1)
    pixels[np.isnan(share)] = ImageColor.getrgb(NO_DATA)
    pixels = pixels.repeat(np.diff(heat.ages), axis=0).repeat(np.diff(heat.years), axis=1)
    picture = io.BytesIO()
    Image.fromarray(pixels[::-1].astype(np.uint8)).save(picture, "png")
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def lay_out(panel: Panel) -> Layout:
    """The coordinates of everything in the panel."""
    heat = panel.heat
    if heat is not None:
        across, up = _axis([heat.years], LEFT, RIGHT, 0), _axis([heat.ages], BOTTOM, TOP, 0)
    else:
        across = _axis([line.x for line in panel.lines], LEFT, RIGHT, 0.01)
        heights = [y for line in panel.lines for y in (line.y, line.lower, line.upper)]
        up = _axis(heights, BOTTOM, TOP, 0.04, panel.log_y)
    return {
        "panel": panel,
        "box": {
            "width": WIDTH,
            "height": HEIGHT,
            "left": LEFT,
            "right": RIGHT,
            "top": TOP,
            "bottom": BOTTOM,
        },
        "x_ticks": across.ticks(whole=True),
        "y_ticks": up.ticks(),
        "marks": [_mark(line, across, up) for line in panel.lines],
        "rule": None if panel.mark is None else round(float(across.place(panel.mark)), 1),
        "picture": None if heat is None else _picture(heat),
    }
