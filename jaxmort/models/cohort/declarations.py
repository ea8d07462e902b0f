"""The age-period-cohort models, each declared by its age functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages

AgeFunction = Callable[[np.ndarray], ArrayLike]


@dataclass(frozen=True)
class CohortModel:
    """`link(x, t) = a(x) + sum_i period[i](x) k_i(t) + cohort(x) g(t - x)`

    An age function takes the array of ages; "free" in `period` has it estimated. `static_age`
    says whether there is an a(x). The identifying constraints are worked out from these.
    """

    period: Sequence[AgeFunction | str]
    cohort: AgeFunction | None = None
    static_age: bool = True


def _centred(x: np.ndarray) -> np.ndarray:
    return x - x.mean()


def _quadratic(x: np.ndarray) -> np.ndarray:
    return _centred(x) ** 2 - x.var()


def standard_models(xc: float) -> dict[str, CohortModel]:
    """Cairns et al. (2006, 2009); Renshaw and Haberman (2006); Plat (2009)."""
    flat = np.ones_like
    return {
        "cbd": CohortModel([flat, _centred], static_age=False),
        "apc": CohortModel([flat], flat),
        "rh": CohortModel(["free"], flat),
        "m6": CohortModel([flat, _centred], flat, static_age=False),
        "m7": CohortModel([flat, _centred, _quadratic], flat, static_age=False),
        "m8": CohortModel([flat, _centred], lambda x: xc - x, static_age=False),
        "plat": CohortModel(
            [flat, lambda x: -_centred(x), lambda x: np.maximum(-_centred(x), 0)], flat
        ),
    }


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


def evaluate(model: CohortModel, free: tuple[int, ...], ages: Ages) -> Design:
    """The age functions at the lower bound of each age group."""
    x = ages.lower.astype(float)
    cohort = None if model.cohort is None else _on_ages(model.cohort, x)
    period = np.array([_on_ages(term, x) for term in model.period])
    design = Design(period, cohort, model.static_age, free)
    fixed = period[design.fixed]
    if len(x) <= len(period) or (len(fixed) and np.linalg.matrix_rank(fixed) < len(fixed)):
        raise DataError(f"the age functions are not independent over ages {ages}; give more ages")
    return design


def _on_ages(function: AgeFunction | str, x: np.ndarray) -> np.ndarray:
    values = checks.floats("an age function's result", function(x) if callable(function) else 1)
    if values.shape not in ((), x.shape) or not np.isfinite(values).all():
        raise DataError("each age function must give one finite number for each age")
    return values + np.zeros_like(x)
