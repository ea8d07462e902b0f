"""Choose one of the many parameter sets that give the same fitted rates.

Cohort effects lose every polynomial in birth year that the other terms can absorb. With an a(x),
each k sums to 0. Estimated age functions sum to 1, and their k are orthogonal to the others.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from jaxmort.models.shape import cohort_positions

_HIGHEST_DEGREE = 4


@dataclass(frozen=True, eq=False)
class Design:
    """A declaration evaluated on some ages. Rows of `period` that are `free` hold no meaning."""

    period: np.ndarray
    cohort: np.ndarray | None
    static_age: bool
    free: tuple[int, ...]

    @property
    def fixed(self) -> list[int]:
        """The terms whose age function is given."""
        return [term for term in range(len(self.period)) if term not in self.free]


@lru_cache(maxsize=128)
def _absorbable(design: Design, years: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each power of birth year that the other terms reproduce: it, and the a and k that do."""
    assert design.cohort is not None
    ages, loadings = len(design.cohort), design.period[design.fixed]
    born = np.linspace(-1, 1, ages + years - 1)
    cell = cohort_positions(ages, years)
    found = []
    for degree in range(_HIGHEST_DEGREE + 1):
        surface = design.cohort[:, None] * born[cell] ** degree
        a = surface.mean(axis=1) * design.static_age
        k = np.linalg.pinv(loadings.T) @ (surface - a[:, None])
        if np.abs(surface - a[:, None] - loadings.T @ k).max() > 1e-10 * np.abs(surface).max():
            break
        found.append((born**degree, a, k))
    return found


def identify(
    design: Design, a: np.ndarray, b: np.ndarray, k: np.ndarray, g: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None, int]:
    """The constrained (a, b, k, g), and how many constraints that took. NaN marks no estimate."""
    a, b, k, fixed, free = a.copy(), b.copy(), k.copy(), design.fixed, list(design.free)
    years, count = ~np.isnan(k[0]), len(free) * len(b)
    if g is not None and (moves := _absorbable(design, len(years))):
        powers, levels, indexes = map(np.array, zip(*moves, strict=True))
        amounts = np.linalg.lstsq(powers.T[~np.isnan(g)], g[~np.isnan(g)])[0]
        g, a, count = g - amounts @ powers, a + amounts @ levels, count + len(moves)
        k[fixed] += np.tensordot(amounts, indexes, 1)
    if design.static_age:
        mean = k[:, years].mean(axis=1)
        a, k, count = a + mean @ b, k - mean[:, None], count + len(b)
    if free:
        overlap = np.linalg.lstsq(k[free][:, years].T, k[fixed][:, years].T)[0]
        b[free] += overlap @ b[fixed]
        k[fixed] -= overlap.T @ k[free]
        left, size, right = np.linalg.svd(b[free].T @ k[free][:, years], full_matrices=False)
        for at, term in enumerate(free):
            total = left[:, at].sum()
            scale = total if abs(total) > 1e-6 else np.sign(left[np.abs(left[:, at]).argmax(), at])
            b[term], k[term, years] = left[:, at] / scale, size[at] * right[at] * scale
    return a, b, k, g, count
