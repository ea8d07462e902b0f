"""The choices that carry a fit's indexes into the future."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxmort.data.errors import DataError

# ARIMA's (p, d, q)
Order = tuple[int, int, int]
_HIGHEST_ORDER = (5, 2, 5)


class IndexAssumptions(NamedTuple):
    """Those of `Assumptions` that every series' future is built from."""

    jump_off: str = "fitted"
    drift_uncertainty: bool = True
    lookback: int | None = None
    period_order: Order | None = None
    cohort_order: Order = (1, 1, 0)
    separate_noise: bool = False


def check_order(name: str, order: Sequence[int]) -> Order:
    """An ARIMA order."""
    is_triple = isinstance(order, tuple | list) and len(order) == 3
    if not is_triple or any(
        value not in range(most + 1) for value, most in zip(order, _HIGHEST_ORDER, strict=True)
    ):
        raise DataError(
            f"{name} must be (p, d, q), each from 0 up to {_HIGHEST_ORDER}, not {order!r}."
        )
    p, d, q = map(int, order)
    return p, d, q
