"""Reference populations, which reach a model other than as the data that a backtest cuts."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import TypeVar

from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError, by_cause, warn
from jaxmort.data.series import Series

Usable = TypeVar("Usable")

# Inclusive (first, last) of the starting years of periods; None outside a backtest.
KNOWN_YEARS: ContextVar[tuple[int, int] | None] = ContextVar("known_years", default=None)


def reference_series(
    reference: MortalityData,
    exclude_years: Iterable[int] | None,
    usable: Callable[[Series], Usable],
) -> list[Usable]:
    """Each series on the years that may be known, as `usable` gives it. Refusals are warned of."""
    members, refusals = [], []
    for series in check_data(reference, "reference").with_weights(None, exclude_years):
        if (known := series.between(years=KNOWN_YEARS.get())) is None:
            continue
        try:
            members.append(usable(known))
        except DataError as error:
            refusals.append((series.name, str(error)))
    if not members:
        raise DataError(f"The reference has no usable series in these years. {by_cause(refusals)}")
    if refusals:
        warn(f"Left out of the reference: {by_cause(refusals)}.")
    return members
