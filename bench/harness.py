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

_BASELINE_SECONDS = 10


@dataclass
class Race:
    """Two ways to one result. `compare` asserts that they agree, and says how closely.

    The ratio is their time over ours, and `floor` the least that is accepted. For a cost it is ours
    over theirs, and the most. `scale` is how many times over the baseline's work ours does, where
    the baseline is too slow to run in full. A workload with several races gives each a `name`.
    A baseline that cannot be run here has its `recorded` seconds instead.
    """

    ours: Callable[[], Any]
    theirs: Callable[[], Any] | None
    compare: Callable[[Any, Any], str]
    floor: float | None = None
    goal: float | None = None
    scale: float = 1
    runs: int = 15
    name: str = ""
    is_cost: bool = False
    recorded: float | None = None


Workload = Callable[[Path], Race | list[Race]]
WORKLOADS: dict[str, Workload] = {}


def workload(name: str) -> Callable[[Workload], Workload]:
    """Register a function of the data folder under this name."""
    return lambda make: WORKLOADS.setdefault(name, make)


def with_tables(fit: jm.Fit) -> jm.Fit:
    """The fit, once the tables of its results are built. A failed series fails the run."""
    statuses, _, _ = fit.summary.status, fit.by_age, fit.by_year
    assert all(part.ok for part in fit), f"a fit failed: {set(statuses) - {'ok'}}"
    return fit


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


def measure(races: list[Race]) -> list[dict[str, Any]]:
    """The first call, then the best of several, in turns. Work that races share is timed once."""
    ours = dict.fromkeys(race.ours for race in races)
    theirs = dict.fromkeys(race.theirs for race in races if race.theirs is not None)
    runs = max(race.runs for race in races)
    first = {work: _timed(work) for work in ours}
    times = {work: [] for work in (*ours, *theirs)}
    if not any(race.is_cost for race in races):
        times |= {work: [_timed(work)[0] for _ in range(runs)] for work in ours}
    peak = max(peak_megabytes(), peak_megabytes(resource.RUSAGE_CHILDREN))
    results = {None: None}
    for _ in range(runs if theirs else 0):
        for work in [work for work in theirs if sum(times[work]) < _BASELINE_SECONDS]:
            seconds, results[work] = _timed(work)
            times[work].append(seconds)
        for work in ours:
            times[work].append(_timed(work)[0])
        if all(sum(times[work]) >= _BASELINE_SECONDS for work in theirs):
            break
    return [
        {
            "name": race.name,
            "cold": first[race.ours][0],
            "warm": min(times[race.ours] or [first[race.ours][0]]),
            "baseline": race.recorded
            if race.theirs is None
            else min(times[race.theirs]) * race.scale,
            "peak": peak,
            "floor": race.floor,
            "goal": race.goal,
            "is_cost": race.is_cost,
            "agreement": race.compare(first[race.ours][1], results[race.theirs]),
        }
        for race in races
    ]
