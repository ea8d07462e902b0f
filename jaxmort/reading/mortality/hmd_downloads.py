"""Choose what to read from an HMD download, which holds each population many times."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from jaxmort.reading.files import File
from jaxmort.reading.mortality.file_names import Hints, Resolution, name_hints


class Choice(NamedTuple):
    """The files to read, and those that are not needed."""

    wanted: list[File]
    passed_over: list[File]


class _Route(IntEnum):
    """The ways to a population's death rates, best first. The last two fall short of them."""

    DEATHS_AND_EXPOSURES = 0
    DEATHS_AND_COUNTS = 1
    RATES_AND_EXPOSURES = 2
    RATES_AND_COUNTS = 3
    RATES = 4
    LIFE_TABLES = 5
    LONE_DEATHS = 6
    LONE_EXPOSURES = 7


_PAIRS = tuple(route for route in _Route if route < _Route.RATES)
_LONE = (_Route.LONE_DEATHS, _Route.LONE_EXPOSURES)
_ROUTES_OF_QUANTITY = {
    "deaths": (_Route.DEATHS_AND_EXPOSURES, _Route.DEATHS_AND_COUNTS, _Route.LONE_DEATHS),
    "exposure": (_Route.DEATHS_AND_EXPOSURES, _Route.RATES_AND_EXPOSURES, _Route.LONE_EXPOSURES),
    "count": (_Route.DEATHS_AND_COUNTS, _Route.RATES_AND_COUNTS),
    "rate": (_Route.RATES_AND_EXPOSURES, _Route.RATES_AND_COUNTS, _Route.RATES),
}


class _Offer(NamedTuple):
    """A set of tables that go together. The fields are in order of weight, and lowest is best."""

    is_cohort: bool
    route: _Route
    resolution: Resolution


class _HmdFile(NamedTuple):
    file: File
    hints: Hints


def choose_hmd(files: list[File]) -> Choice:
    """Split found files into those to read and those to pass over.

    The finest deaths and exposures win, then deaths with population counts, then rates, then life
    tables; period data win over cohort data.
    """
    wanted = []
    by_population: dict[str | tuple[str, ...], list[_HmdFile]] = {}
    for file in files:
        hints = name_hints(file.parts)
        if file.named or not hints.is_hmd:
            wanted.append(file)
        else:
            folder = file.parts[:-1]
            by_population.setdefault(hints.population or folder, []).append(_HmdFile(file, hints))
    for candidates in by_population.values():
        wanted += [candidate.file for candidate in _best_of(candidates)]
    wanted_names = {file.name for file in wanted}
    return Choice(wanted, [file for file in files if file.name not in wanted_names])


def _best_of(candidates: list[_HmdFile]) -> list[_HmdFile]:
    """The files to read for one population."""
    offers: dict[_Offer, list[_HmdFile]] = {}
    for candidate in candidates:
        hints = candidate.hints
        for route in _routes(hints):
            offer = _Offer(hints.kind != "period", route, hints.resolution)
            offers.setdefault(offer, []).append(candidate)
    complete = [offer for offer, members in offers.items() if _gives_rates(offer.route, members)]
    if complete:
        return offers[min(complete)]
    # Lone deaths or exposures are read together, so that their grids can be compared.
    return [member for offer in offers if offer.route in _LONE for member in offers[offer]]


def _routes(hints: Hints) -> Iterable[_Route]:
    """The routes that a file can be part of."""
    # Of HMD's file names, only those of life tables give a sex.
    if hints.sex:
        return (_Route.LIFE_TABLES,)
    return _ROUTES_OF_QUANTITY.get(hints.quantity or "", ())


def _gives_rates(route: _Route, members: list[_HmdFile]) -> bool:
    if route in _PAIRS:
        return len({member.hints.quantity for member in members}) == 2
    return route not in _LONE
