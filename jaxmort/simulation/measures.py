"""What a simulation measures on each path."""

from typing import NamedTuple

import numpy as np

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE

# Each measure, and the arguments that apply to it.
MEASURES = {
    "life_expectancy": (),
    "survival": ("term", "to_age"),
    "annuity": ("interest", "term", "deferred"),
    "rates": (),
}


class Measure(NamedTuple):
    """Payments run over the years [begin, end). A survival is to year `end`, or to `to_age`."""

    name: str
    discount: float = 1.0
    begin: float = 0.0
    end: float = np.inf
    to_age: int | None = None


def check_measure(
    name: str,
    interest: float | None,
    term: int | None,
    deferred: int,
    timing: str,
    to_age: int | None,
) -> Measure:
    """The measure that these arguments of `simulate` describe."""
    checks.choice("measure", name, MEASURES)
    given = {"interest": interest, "term": term, "deferred": deferred or None, "to_age": to_age}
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
        rate = checks.number("interest", interest, -0.5, 1, " For 3% a year, write interest=0.03.")
        in_arrears = checks.choice("timing", timing, ("due", "immediate")) == "immediate"
        begin = checks.whole("deferred", deferred, 0, MAX_AGE) + (1.0 if in_arrears else 0.0)
        return Measure(name, discount=1 / (1 + rate), begin=begin, end=begin + span)
    return Measure(name)
