"""Cut any result down to one series at a time, for drawing."""

from collections.abc import Iterator
from typing import Any

from jaxmort.analysis.simulation import Simulation
from jaxmort.data.dataset import MortalityData, pick
from jaxmort.data.errors import DataError
from jaxmort.models.result import OK

MOST_SERIES = 12


def each_series(item: Any, population: Any, sex: Any) -> Iterator[tuple[str, Any]]:
    """The name of each chosen series that has a result, and `item` with that series alone."""
    if isinstance(item, Simulation):
        keys = set(zip(item.summary["population"], item.summary["sex"], strict=True))
        parts = [part for part in item.forecast if part.key in keys]
    elif isinstance(item, MortalityData):
        parts = list(item)  # type: ignore[arg-type]
    elif hasattr(item, "parts"):
        parts = [part for part in item.parts if part.status == OK]
    else:
        raise DataError(f"A {type(item).__name__} cannot be drawn; pass data or a jaxmort result.")
    if not parts:
        raise DataError("Every series failed, so there is nothing to draw; see the summary.")
    chosen = pick(parts, population, sex)
    if population is None:
        chosen = [part for part in chosen if part.key[0] == chosen[0].key[0]]
    if len(chosen) > MOST_SERIES:
        raise DataError(f"A figure holds up to {MOST_SERIES} series: choose fewer.")
    for part in chosen:
        yield f"{part.key[0]}, {part.key[1]}", item.select(*part.key)
