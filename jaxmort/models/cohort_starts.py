"""Where the age-period-cohort kernel starts from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmort.kernels.cohort_models import Effects
from jaxmort.models.identifiability import Design

# Yearly trends in log rates that are moved from the period index to the cohort effect.
_COHORT_TRENDS = (-0.04, 0.0, 0.04)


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
