"""Panels as the plain data that the report's script draws."""

import base64
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.data.text import printable
from jaxmort.reporting.charts.overlays import Role, roles_in
from jaxmort.reporting.charts.panel import Heat, Line, Panel, with_gaps
from jaxmort.reporting.html.explanations import of_chart

Json: TypeAlias = dict[str, object]
# A heat map has a byte for each cell, so that 150 series fit in a small file.
_STEPS, _NO_VALUE = 127, -128


def chart(panel: Panel) -> Json:
    """Arrays are base64 of little-endian float32, and a heat map's cells of int8."""
    return {
        "title": printable(panel.title),
        "explanation": of_chart(panel.title),
        "x": panel.x_label,
        "names": list(map(printable, panel.x_names)),
        "y": panel.y_label,
        "log": panel.log_y,
        "mark": None if panel.mark is None else float(panel.mark),
        "level": panel.level,
        "lines": [
            _line(with_gaps(line, panel), role)
            for line, role in zip(panel.lines, roles_in(panel), strict=True)
        ],
        "heat": panel.heat and _heat(panel.heat),
    }


def packed(values: ArrayLike, dtype: str = "<f4") -> str:
    """Numbers as the report's script unpacks them."""
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values, dtype).tobytes()).decode()


def _line(line: Line, role: Role) -> Json:
    ends = [] if line.lower is None or line.upper is None else [line.lower, line.upper]
    return {
        "x": packed(line.x),
        "y": packed(line.y),
        "label": printable(line.label),
        "colour": line.colour,
        "style": line.style,
        "band": list(map(packed, ends)),
        "inner": [[level, packed(lower), packed(upper)] for level, lower, upper in line.inner],
        "role": role._replace(label=printable(role.label), kind=printable(role.kind)),
    }


def _heat(heat: Heat) -> Json:
    """Steps are finest near the middle of the ramp, and still reach the most distant value."""
    middle = sum(heat.limits) / 2
    apart = np.nan_to_num(heat.values - middle, nan=0, posinf=0, neginf=0)
    reach = float(np.abs(apart).max()) or 1.0
    steps = np.rint(np.copysign(np.sqrt(np.abs(apart) / reach), apart) * _STEPS)
    return {
        "years": packed(heat.years),
        "ages": packed(heat.ages),
        "cells": packed(np.where(np.isfinite(heat.values), steps, _NO_VALUE), "i1"),
        "middle": middle,
        "reach": reach,
        "limits": heat.limits,
        "label": heat.label,
        "ramp": heat.ramp,
    }
