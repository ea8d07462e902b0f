"""What a simulation measures on each path."""

from typing import NamedTuple

import numpy as np

from jaxmort.data import checks
from jaxmort.data.curve import Curve
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE
from jaxmort.reading.curves import Interest, check_interest

# Each measure, and the arguments that apply to it.
MEASURES = {
    "life_expectancy": (),
    "survival": ("term", "to_age"),
    "annuity": ("interest", "term", "deferred", "frequency"),
    "rates": (),
}
# An open group has no end, but nobody in it lives this long.
_YEARS_PAID = 2 * MAX_AGE


class Measure(NamedTuple):
    """Payments run over the years [begin, end). A survival is to year `end`, or to `to_age`.

    `by_year` is for payments that are not yearly at one rate, as in the kernels' `Rows`.
    """

    name: str
    discount: float = 1.0
    begin: float = 0.0
    end: float = np.inf
    to_age: int | None = None
    by_year: np.ndarray | None = None


def check_measure(
    name: str,
    interest: Interest | None,
    term: int | None,
    deferred: int,
    timing: str,
    to_age: int | None,
    frequency: int = 1,
) -> Measure:
    """The measure that these arguments of `simulate` describe."""
    checks.choice("measure", name, MEASURES)
    deferred = 0 if deferred is None else checks.whole("deferred", deferred, 0, MAX_AGE)
    given = {"interest": interest, "term": term, "deferred": deferred or None, "to_age": to_age}
    given["frequency"] = None if check_frequency(frequency) == 1 else frequency
    for argument, value in given.items():
        if value is not None and argument not in MEASURES[name]:
            raise DataError(f"{argument} does not apply to the measure {name!r}.")
    span = np.inf if term is None else float(checks.whole("term", term, 1, MAX_AGE))
    if name == "survival":
        if (term is None) == (to_age is None):
            raise DataError("Survival needs one of to_age and term, as to_age=85.")
        to_age = None if to_age is None else checks.whole("to_age", to_age, 1, MAX_AGE)
        return Measure(name, end=span, to_age=to_age)
    if name == "annuity":
        curve, in_arrears = check_interest(interest), is_in_arrears(timing)
        wait = deferred
        if frequency > 1 or len(curve.spot) > 1:
            by_year = _values_by_year(curve, int(frequency), in_arrears)
            years = np.arange(len(by_year))[:, None]
            return Measure(name, by_year=by_year * (years >= wait) * (years < wait + span))
        begin = wait + (1.0 if in_arrears else 0.0)
        return Measure(name, discount=1 / (1 + curve.spot.item()), begin=begin, end=begin + span)
    return Measure(name)


def check_frequency(frequency: int) -> int:
    """The number of payments a year."""
    return checks.choice("frequency", checks.whole("frequency", frequency, 1, 365), (1, 2, 4, 12))


def is_in_arrears(timing: str) -> bool:
    """Whether payments end their periods, and do not start them."""
    return checks.choice("timing", timing, ("due", "immediate")) == "immediate"


def _values_by_year(curve: Curve, frequency: int, in_arrears: bool) -> np.ndarray:
    """Deaths are uniform within a year, so survival is a line from 1 to that of the whole year."""
    within = (np.arange(frequency) + in_arrears) / frequency
    discount = curve.discount(np.arange(_YEARS_PAID)[:, None] + within) / frequency
    return np.column_stack([discount @ (1 - within), discount @ within])
