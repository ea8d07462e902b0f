"""Each law of mortality: its hazard, its parameters' bounds, and where its fits start."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.data import checks
from jaxmort.data.errors import DataError, suggest
from jaxmort.data.series import Counts
from jaxmort.kernels.graduation import hazards
from jaxmort.kernels.graduation.law_fit import Hazard

# A value of each parameter, for all the curves or for each.
Start = tuple[np.ndarray | float, ...]


class Parameter(NamedTuple):
    """One that is `logged` is moved, and has its interval, on the scale of its log."""

    name: str
    lowest: float
    highest: float
    logged: bool = False


class Rough(NamedTuple):
    """For each curve: a line a exp(bx) through its adult rates, its first rate, and a low one."""

    a: np.ndarray
    b: np.ndarray
    first: np.ndarray
    low: np.ndarray


class Law(NamedTuple):
    """`usual_from` is its first age, if the data begin in childhood and no ages are chosen.

    Its hazard takes the middle of an age group, less `origin`; or less the first age, if None.
    """

    hazard: Hazard
    parameters: tuple[Parameter, ...]
    starts: Callable[[Rough], list[Start]]
    usual_from: int = 0
    origin: float | None = None
    needs_childhood: bool = False


def _level(name: str, highest: float = 1e3) -> Parameter:
    return Parameter(name, 1e-30, highest, logged=True)


def _siler_starts(rough: Rough) -> list[Start]:
    a, b, first, low = rough
    return [(first * np.exp(fall / 2), fall, low / 2, a, b) for fall in (0.8, 3.0)]


def _heligman_pollard_starts(rough: Rough) -> list[Start]:
    a, b, first, low = rough
    # The term for childhood is A at age 1. B then sets it to the infants' rate at age 0.
    at_one, power = np.clip(first / 10, 1e-5, 0.2), 0.12
    shift = (np.log(np.clip(first, 2e-4, 0.5)) / np.log(at_one)) ** (1 / power)
    humps = (12.0, 21.0), (3.0, 27.0), (1.2, 39.0), (20.0, 39.0)
    return [(at_one, shift, power, 2 * low, *hump, a, np.exp(b)) for hump in humps]


_A, _B = _level("a"), Parameter("b", 1e-6, 2)
LAWS = {
    "gompertz": Law(hazards.gompertz, (_A, _B), lambda line: [(line.a, line.b)], usual_from=50),
    "makeham": Law(
        hazards.makeham,
        (_A, _B, Parameter("c", 0, 10)),
        lambda line: [(line.a, line.b, 0.0), (line.a / 3, 1.2 * line.b, line.low)],
        usual_from=30,
    ),
    "gamma-gompertz": Law(
        hazards.gamma_gompertz,
        (_A, _B, Parameter("s", 0, 100)),
        lambda line: [(line.a, line.b, 0.0), (line.a, 1.4 * line.b, 0.3)],
        usual_from=80,
    ),
    "beard": Law(
        hazards.beard,
        (_A, _B, Parameter("k", 0, 1e3)),
        lambda line: [(line.a, line.b, 0.0), (line.a, 1.4 * line.b, 2.0)],
        usual_from=80,
    ),
    "kannisto": Law(
        hazards.kannisto,
        (_A, _B),
        lambda line: [(line.a, line.b), (line.a, 1.5 * line.b)],
        usual_from=80,
    ),
    "siler": Law(
        hazards.siler,
        (
            *(_level("a1"), Parameter("b1", 1e-3, 10, logged=True), Parameter("c", 0, 10)),
            *(_level("a2"), Parameter("b2", 1e-6, 2)),
        ),
        _siler_starts,
        needs_childhood=True,
    ),
    "heligman-pollard": Law(
        hazards.heligman_pollard,
        (
            *(_level("A", 1), _level("B", 1), Parameter("C", 1e-4, 1, logged=True)),
            *(Parameter("D", 0, 1), Parameter("E", 1, 50, True), Parameter("F", 15, 40, True)),
            *(_level("G"), Parameter("H", 1, 3)),
        ),
        _heligman_pollard_starts,
        origin=0.5,
        needs_childhood=True,
    ),
}


def rough_line(counts: Counts, x: np.ndarray, age: np.ndarray) -> Rough:
    """By least squares, weighted by deaths. Children hardly count, where there are adults."""
    deaths, exposure = counts
    rate = (deaths + 0.1) / np.where(exposure > 0, exposure, np.inf)
    weight = deaths * np.where(age >= 45, 1, 1e-6)[:, None]
    weight /= weight.sum(axis=0)
    log_rate, centred = np.log(np.maximum(rate, 1e-12)), x[:, None] - x @ weight
    spread = np.maximum((weight * centred**2).sum(axis=0), 1e-9)
    slope = np.clip((weight * centred * log_rate).sum(axis=0) / spread, 0.02, 0.2)
    level = np.exp((weight * log_rate).sum(axis=0) - slope * (x @ weight))
    young = slice(len(x) // 12, len(x) // 5 + 1)
    low = (deaths[young].sum(axis=0) + 0.5) / (exposure[young].sum(axis=0) + 100)
    return Rough(level, slope, np.maximum(rate[0], low), low)


def users_law(
    hazard: Hazard,
    start: Mapping[str, float] | None,
    bounds: Mapping[str, tuple[float, float]] | None,
) -> Law:
    """A parameter that starts above 0 stays above 0, unless it is given bounds."""
    _, *arguments = inspect.signature(hazard).parameters.values() or [None]
    given = checks.mapping("start", start, '{"a": 0.0001, "b": 0.1}')
    limits = checks.mapping("bounds", bounds, '{"b": (0, 1)}')
    names = [argument.name for argument in arguments if argument]
    if not names:
        raise DataError("A hazard takes the age, and then its parameters: def hazard(age, a, b).")
    for name in (*given, *limits):
        if name not in names:
            raise DataError(f"The hazard has no parameter {name!r}. {suggest(str(name), names)}")
    parameters, values = [], []
    for argument in filter(None, arguments):
        name, value = argument.name, given.get(argument.name, argument.default)
        if value is argument.empty:
            raise DataError(f"The hazard's {name} needs a value to start from. Give it in start.")
        values.append(checks.number(f"The start of {name}", value, -np.inf, np.inf))
        if name in limits:
            ends = checks.floats(f"The bounds of {name}", limits[name])
            if ends.shape != (2,) or not ends[0] <= value <= ends[1]:
                raise DataError(
                    f"The bounds of {name} must be a pair (low, high) with its starting value "
                    "between them."
                )
            parameters.append(Parameter(name, *ends))
        else:
            parameters.append(_level(name, 1e30) if value > 0 else Parameter(name, -1e30, 1e30))
    starts = [tuple(factor * value for value in values) for factor in (1, 0.7, 1.3)]
    # A new function each time, since a compiled one would not see a change in what it refers to.
    return Law(partial(hazard), tuple(parameters), lambda rough: list(starts), origin=0)
