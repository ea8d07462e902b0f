"""Where the age-period-cohort kernel starts from, and which of its descents wins."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmort.engine.batching import Batched
from jaxmort.kernels.cohort_models import Effects, fit_effects
from jaxmort.models.identifiability import Design

# Yearly trends in log rates that are moved from the period index to the cohort effect.
_COHORT_TRENDS = (-0.04, 0.0, 0.04)
_FIT = Batched(fit_effects, ("at", "at", "a", ("a", ".a", ".t", "at"), None), block=8)
_FIRST_STEPS, _MORE_STEPS, _WITHIN_REACH = 40, 500, 5.0


def best_ends(problems: list[list[tuple[Any, ...]]], executor: Any, **static: Any) -> list[Any]:
    """For each list of starts, the best maximum; failing any, the descent that got furthest.

    All get a few steps. A descent that is by then well behind a finished one is crawling along a
    ridge, and is given up.
    """
    found = iter(
        _FIT([(*item, _FIRST_STEPS) for items in problems for item in items], executor, **static)
    )
    ends = [[next(found) for _ in items] for items in problems]
    going, items = [], []
    for row, own in enumerate(ends):
        to_beat = min((end.value for end in own if not end.status), default=np.inf)
        for column, end in enumerate(own):
            if end.status and end.value < to_beat + _WITHIN_REACH:
                going.append((row, column))
                items.append((*problems[row][column][:3], end.params, _MORE_STEPS))
    for (row, column), end in zip(going, _FIT(items, executor, **static), strict=True):
        ends[row][column] = end._replace(steps=end.steps + _FIRST_STEPS)
    return [
        min(own, key=lambda end: (end.status > 0, np.nan_to_num(end.value, nan=np.inf)))
        for own in ends
    ]


def cold_starts(
    deaths: np.ndarray, exposure: np.ndarray, design: Design, options: Mapping[str, Any]
) -> list[Any]:
    """One start for a linear model, whose likelihood has one maximum; several otherwise.

    With a free b and a cohort effect, a linear trend can pass between period and cohort at almost
    no cost (Hunt and Villegas 2015). The maximum may lie on either side of that ridge.
    """
    ages, years = deaths.shape
    shrunk = (deaths + 0.3) / (
        exposure + 0.3 * (exposure.sum(1) / (deaths.sum(1) + 0.1))[:, None] + 1e-9
    )
    eta = np.log(shrunk if options["link"] == "log" else shrunk / np.maximum(1 - shrunk, 0.01))
    starts = []
    ridge = design.free and design.cohort is not None and options["cohort_trend"]
    for trend in _COHORT_TRENDS if ridge else (0.0,):
        g = np.zeros((ages, years))
        if trend and design.cohort is not None:
            born = np.arange(years) - np.arange(ages)[:, None]
            g = trend * (born - born.mean()) / np.abs(design.cohort).max()
        left = eta if design.cohort is None else eta - design.cohort[:, None] * g
        a = (
            (left * (exposure > 0)).sum(1)
            / np.maximum((exposure > 0).sum(1), 1)
            * design.static_age
        )
        left = left - a[:, None]
        if design.static_age:
            left *= exposure > 0
        b, k = design.period.copy(), np.zeros((len(design.period), years))
        if fixed := design.fixed:
            weighted = b[fixed] * (deaths.sum(1) + 1)
            k[fixed] = np.linalg.solve(weighted @ b[fixed].T, weighted @ left)
        if free := list(design.free):
            vectors, sizes, indexes = np.linalg.svd(left - b.T @ k, full_matrices=False)
            b[free], k[free] = vectors.T[: len(free)], (sizes[:, None] * indexes)[: len(free)]
        starts.append(Effects(a, b, k, g))  # type: ignore[arg-type]
    return starts


def warm_start(part: Any) -> Any:
    """A fit's own estimates."""
    shape = part.shape
    cell = shape.cohort_position(len(shape.years))
    g = np.zeros(cell.shape) if shape.cohort is None else np.nan_to_num(shape.cohort[0])[cell]
    return Effects(shape.level[0], shape.loadings[0].T, np.nan_to_num(shape.index[0].T), g)  # type: ignore[arg-type]
