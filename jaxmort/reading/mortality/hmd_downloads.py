"""Choose what to read from an HMD download, which holds each population many times."""

from jaxmort.reading.files import File
from jaxmort.reading.mortality.file_names import Hints, name_hints

# The sets of tables that give a population's death rates, best first.
_ROUTES = (
    *({"deaths", "exposure"}, {"deaths", "count"}),
    *({"rate", "exposure"}, {"rate", "count"}, {"rate"}, {"life table"}),
)


def choose_hmd(files: list[File]) -> list[File]:
    """The files to read, of those that were found.

    The finest deaths and exposures win, then deaths with population counts, then rates, then life
    tables; period data win over cohort data.
    """
    wanted = []
    by_population: dict[str | tuple[str, ...], list[tuple[File, Hints]]] = {}
    for file in files:
        hints = name_hints(file.parts)
        if file.named or not hints.is_hmd:
            wanted.append(file)
        else:
            by_population.setdefault(hints.population or file.parts[:-1], []).append((file, hints))
    return wanted + [file for tables in by_population.values() for file in _best_of(tables)]


def _best_of(tables: list[tuple[File, Hints]]) -> list[File]:
    """The files to read for one population."""
    # By whether it is for cohorts, by route and by resolution: the lowest is best.
    offers: dict[tuple[bool, int, tuple[int, int]], list[tuple[File, str | None]]] = {}
    for file, hints in tables:
        # Of HMD's file names, only those of life tables give a sex.
        holds = "life table" if hints.sex else hints.quantity
        for rank in (rank for rank, route in enumerate(_ROUTES) if holds in route):
            offer = hints.kind != "period", rank, hints.resolution
            offers.setdefault(offer, []).append((file, holds))
    for (_, rank, _), members in sorted(offers.items()):
        if {holds for _, holds in members} == _ROUTES[rank]:
            return [file for file, _ in members]
    # Lone deaths or exposures are read together, so that their grids can be compared.
    return [file for file, hints in tables if hints.quantity in ("deaths", "exposure")]
