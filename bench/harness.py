"""What a workload is, and how it is timed."""

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jaxmort as jm

WORKLOADS: dict[str, Callable[[Path], "Race"]] = {}


@dataclass
class Race:
    """Two ways to one result. `compare` asserts that they agree, and says how closely.

    `scale` is how many times over the baseline's work ours does, where the baseline is too slow
    to run in full.
    """

    ours: Callable[[], Any]
    theirs: Callable[[], Any] | None
    compare: Callable[[Any, Any], str]
    floor: float | None = None
    goal: float | None = None
    scale: float = 1
    runs: int = 15


def workload(name: str) -> Callable[[Callable[[Path], Race]], Callable[[Path], Race]]:
    """Register a function of the data folder under this name."""
    return lambda make: WORKLOADS.setdefault(name, make)


@cache
def hmd(folder: Path) -> jm.MortalityData:
    """Every HMD population."""
    return jm.read(folder / "hmd")


def hundred(folder: Path, ages: tuple[int, int] = (0, 100)) -> jm.MortalityData:
    """The first 100 series that cover 1960-2019."""
    data = hmd(folder).select(ages=ages, years=(1960, 2019))
    return jm.MortalityData(tuple(one for one in data if len(one.years) == 60)[:100])


def peak_megabytes(who: int = resource.RUSAGE_SELF) -> float:
    """The most memory that this process has held."""
    return resource.getrusage(who).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def measure(race: Race) -> dict[str, Any]:
    """The first call, then the best of several on each side, in turns."""
    cold, ours = _timed(race.ours)
    warm = [_timed(race.ours)[0] for _ in range(race.runs)]
    peak = max(peak_megabytes(), peak_megabytes(resource.RUSAGE_CHILDREN))
    baseline, theirs = [], None
    while race.theirs is not None and len(baseline) < race.runs and sum(baseline) < 10:
        seconds, theirs = _timed(race.theirs)
        baseline.append(seconds)
        warm.append(_timed(race.ours)[0])
    return {
        "cold": cold,
        "warm": min(warm or [cold]),
        "baseline": min(baseline) * race.scale if baseline else None,
        "peak": peak,
        "floor": race.floor,
        "goal": race.goal,
        "agreement": race.compare(ours, theirs),
    }
