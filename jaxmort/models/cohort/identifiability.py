"""Choose one of the many parameter sets that give the same fitted rates.

Cohort effects lose every polynomial in birth year that the other terms can absorb. With an a(x),
each k sums to 0. Estimated age functions sum to 1, and their k are orthogonal to the others.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.core.shape import Shape, cohort_positions
from jaxmort.models.cohort.declarations import Design

_HIGHEST_DEGREE = 4


class Parameters(NamedTuple):
    """NaN marks a year or a cohort without an estimate."""

    a: np.ndarray  # (age,)
    b: np.ndarray  # (term, age)
    k: np.ndarray  # (term, year)
    g: np.ndarray | None  # (cohort,)


class Identified(NamedTuple):
    """The constrained parameters, and how many constraints that took."""

    parameters: Parameters
    n_constraints: int


class _Absorbable(NamedTuple):
    """A power of birth year, and the a and the fixed terms' k that reproduce its effect."""

    power: np.ndarray
    a: np.ndarray
    k: np.ndarray


@lru_cache(maxsize=128)
def _absorbable(design: Design, n_years: int) -> list[_Absorbable]:
    assert design.cohort is not None
    n_ages, loadings = len(design.cohort), design.period[design.fixed]
    born = np.linspace(-1, 1, n_ages + n_years - 1)
    cell = cohort_positions(n_ages, n_years)
    moves = []
    for degree in range(_HIGHEST_DEGREE + 1):
        surface = design.cohort[:, None] * born[cell] ** degree
        a = surface.mean(axis=1) if design.static_age else np.zeros(n_ages)
        k = np.linalg.pinv(loadings.T) @ (surface - a[:, None])
        if np.abs(surface - a[:, None] - loadings.T @ k).max() > 1e-10 * np.abs(surface).max():
            break
        moves.append(_Absorbable(born**degree, a, k))
    return moves


def absorbed_degree(shape: Shape) -> int:
    """The highest power of birth year that the constraints took out of a fit; -1 if none."""
    if shape.cohort_loading is None:
        return -1
    design = Design(shape.loadings[0].T, shape.cohort_loading, bool(shape.level.any()), free=())
    # A few years show which powers can be absorbed as well as all of them do.
    return len(_absorbable.__wrapped__(design, 2 * _HIGHEST_DEGREE)) - 1


def identify(
    design: Design, parameters: Parameters, cohort_weight: np.ndarray | None = None
) -> Identified:
    """Apply the constraints, with the fitted rates unchanged."""
    a, b, k, g = parameters.a, parameters.b.copy(), parameters.k.copy(), parameters.g
    years, n_constraints = ~np.isnan(k[0]), 0
    moves = [] if g is None else _absorbable(design, len(years))
    if g is not None and moves:
        powers, known = np.array([move.power for move in moves]), ~np.isnan(g)
        root = np.ones(len(g)) if cohort_weight is None else np.sqrt(cohort_weight)
        amounts = np.linalg.lstsq((powers * root).T[known], (g * root)[known])[0]
        g = g - amounts @ powers
        a = a + amounts @ np.array([move.a for move in moves])
        k[design.fixed] += np.tensordot(amounts, np.array([move.k for move in moves]), 1)
        n_constraints += len(moves)
    if design.static_age:
        mean = k[:, years].mean(axis=1)
        a, k = a + mean @ b, k - mean[:, None]
        n_constraints += len(b)
    if design.free:
        _identify_free_terms(design, b, k, years)
        n_constraints += len(design.free) * len(b)
    return Identified(Parameters(a, b, k, g), n_constraints)


def _identify_free_terms(design: Design, b: np.ndarray, k: np.ndarray, years: np.ndarray) -> None:
    """Changes b and k in place."""
    fixed, free = design.fixed, list(design.free)
    overlap = np.linalg.lstsq(k[free][:, years].T, k[fixed][:, years].T)[0]
    b[free] += overlap @ b[fixed]
    k[fixed] -= overlap.T @ k[free]
    by_age, sizes, by_year = np.linalg.svd(b[free].T @ k[free][:, years], full_matrices=False)
    for term, loading, size, index in zip(free, by_age.T, sizes, by_year, strict=False):
        total = loading.sum()
        scale = total if abs(total) > 1e-6 else np.sign(loading[np.abs(loading).argmax()])
        b[term], k[term, years] = loading / scale, size * index * scale
