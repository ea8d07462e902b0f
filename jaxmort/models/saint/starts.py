"""Where the search for the trend starts. Its likelihood has several local optima."""

from typing import NamedTuple

import numpy as np

from jaxmort.data.series import Series
from jaxmort.kernels.fitting.frailty import BASE_AGE, BASE_YEAR


class _Guess(NamedTuple):
    """The frailty's sd, and the background's share of mortality at the youngest ages."""

    sigma: float
    share: float


_GUESSES = (_Guess(0.15, 0.8), _Guess(0.45, 0.8), _Guess(0.45, 0.3), _Guess(0.6, 0.02))


def cold_starts(series: Series, n_cohort_effects: int) -> list[np.ndarray]:
    """For each guess at sigma and the background, invert eq. 47 roughly and regress the rest."""
    some_years = slice(None, None, max(1, len(series.years) // 12))
    deaths, exposure = (grid[:, some_years] for grid in series.counts)
    rate = (deaths + 0.1) / (exposure + 0.1 * exposure.sum() / deaths.sum())
    x, t = series.ages.middle[:, None], series.years.first[some_years] + 0.5 - BASE_YEAR
    # The log of the individual force is linear in g1, g2, g3, kappa1 and kappa2 (eq. 19).
    columns = np.broadcast_arrays(x, t * x - x * x / 2, x * x / 2 - BASE_AGE * x, 1.0, t)
    design = np.stack(columns, axis=-1).reshape(-1, 5)
    level, slope = _line_at_youngest_ages(deaths, exposure, t)
    starts = []
    for sigma, share in _GUESSES:
        background = share * np.exp(level + slope * t)
        senescent = np.maximum(rate - background, 0.05 * rate)
        individual = np.log(senescent) + sigma**2 * (np.cumsum(senescent, axis=0) - senescent / 2)
        precision = deaths * (senescent / rate) ** 2
        fitted = _regress(design, individual.ravel(), precision.ravel())
        gammas = level + np.log(share), slope
        starts.append(np.concatenate([[sigma], fitted, gammas, np.zeros(n_cohort_effects)]))
    return starts


def _line_at_youngest_ages(deaths: np.ndarray, exposure: np.ndarray, t: np.ndarray) -> np.ndarray:
    young_deaths = deaths[:5].sum(0) + 0.1
    rate, weight = young_deaths / (exposure[:5].sum(0) + 1), np.sqrt(young_deaths)
    design = np.column_stack([np.ones_like(t), t]) * weight[:, None]
    return np.linalg.lstsq(design, weight * np.log(rate))[0]


def _regress(design: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Weighted least squares, on columns that are scaled first, since they differ by 1e4."""
    weighted = design.T * weight
    scale = 1 / np.sqrt(np.einsum("ij,ji->i", weighted, design))
    normal = scale[:, None] * (weighted @ design) * scale + 1e-12 * np.eye(len(scale))
    return scale * np.linalg.solve(normal, scale * (weighted @ target))
