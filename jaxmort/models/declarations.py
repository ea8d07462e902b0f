"""The age-period-cohort models, each declared by its age functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

AgeFunction = Callable[[np.ndarray], Any]


@dataclass(frozen=True)
class CohortModel:
    """link(x, t) = a(x) + sum_i period[i](x) k_i(t) + cohort(x) g(t - x)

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
    one = np.ones_like
    return {
        "cbd": CohortModel([one, _centred], static_age=False),
        "apc": CohortModel([one], one),
        "rh": CohortModel(["free"], one),
        "m6": CohortModel([one, _centred], one, static_age=False),
        "m7": CohortModel([one, _centred, _quadratic], one, static_age=False),
        "m8": CohortModel([one, _centred], lambda x: xc - x, static_age=False),
        "plat": CohortModel(
            [one, lambda x: -_centred(x), lambda x: np.maximum(-_centred(x), 0)], one
        ),
    }
