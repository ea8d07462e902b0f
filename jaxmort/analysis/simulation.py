"""Monte Carlo of life expectancy, survival, annuities and rates, for any forecast."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis import quantiles
from jaxmort.analysis.forecasting import Forecast, SeriesForecast
from jaxmort.analysis.lexis_rows import check_ages, check_years, lexis_rows, years_within
from jaxmort.analysis.path_inputs import Measure, table_of
from jaxmort.analysis.path_values import DEVICE_BLOCK, Job, path_values
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.grids import read_only
from jaxmort.data.limits import MAX_AGE, MAX_KEPT_VALUES, MAX_PATHS
from jaxmort.data.tables import Key, Printable, one_row_each, tidy
from jaxmort.engine.tasks import cores, run_tasks
from jaxmort.kernels.survival import RULES
from jaxmort.models.fitting import Caution, Refusal, report
from jaxmort.models.result import OK

MEASURES = ("life_expectancy", "survival", "annuity", "rates")
CHUNK_VALUES = 2**23
_STATISTICS = ("mean", "sd", "lower", "median", "upper")
_INFINITE = "the measure is infinite on some paths; shorten the horizon, or give an annuity a term"
_WILD = Caution("a few extreme paths dominate the mean and the sd; rely on the quantiles")
Shares = tuple[float, float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Printable):
    """`summary` has year, age, mean, sd, lower, median, upper."""

    forecast: Forecast
    measure: str
    kind: str
    paths: int
    seed: int
    level: float
    summary: pd.DataFrame
    _statuses: Mapping[Key, Mapping[str, str]]
    _jobs: Sequence[tuple[Key, Job]] = ()
    _kept: list[np.ndarray] = field(default_factory=list)

    @cached_property
    def status(self) -> pd.DataFrame:
        """A row per series: status, and notes on how its table was closed."""
        return one_row_each(self._statuses.items())

    @cached_property
    def draws(self) -> np.ndarray:
        """A row per summary row and a column per path. If they were not kept, they are redrawn."""
        _check_kept(len(self.summary), self.paths)
        kept = self._kept or [path_values(job, 0, self.paths) for _, job in self._jobs]
        draws = read_only(kept[0] if len(kept) == 1 else np.concatenate(kept))
        self._kept.clear()
        return draws

    def select(
        self, population: str | Iterable[str] | None = None, sex: str | Iterable[str] | None = None
    ) -> "Simulation":
        """The simulations of the named series."""
        forecast = self.forecast.select(population, sex)
        statuses = {part.key: self._statuses[part.key] for part in forecast}
        jobs = [(key, job) for key, job in self._jobs if key in statuses]
        sizes = [len(job.rows.year) for _, job in self._jobs]
        rows = np.repeat([key in statuses for key, _ in self._jobs], sizes)
        summary = self.summary[rows].reset_index(drop=True)
        return replace(
            self, forecast=forecast, summary=summary, _statuses=statuses, _jobs=jobs, _kept=[]
        )

    def _title(self) -> str:
        what = f"{self.kind} {self.measure.replace('_', ' ')}"
        return f"Simulation of {what}: {self.paths:,} paths, {100 * self.level:g}% intervals"

    def _preview(self) -> pd.DataFrame:
        return self.summary


def simulate(
    forecast: Forecast,
    measure: str = "life_expectancy",
    age: int | Iterable[int] | None = None,
    kind: str | None = None,
    years: int | Iterable[int] | None = None,
    paths: int = 10_000,
    seed: int = 0,
    *,
    keep_draws: bool = False,
    level: float | None = None,
    rule: str | None = None,
    interest: float | None = None,
    term: int | None = None,
    deferred: int = 0,
    timing: str = "due",
    to_age: int | None = None,
    executor: Any = None,
) -> Simulation:
    """Simulate a measure at each `age` (default 0; for "rates", all) in each of `years`.

    "survival" is to `to_age`, or over `term` years. An "annuity" pays 1 a year at `interest`, "due"
    or "immediate", after `deferred` years, for life or for `term` years. `kind` defaults to
    "cohort" for those two, and to "period" otherwise. With one seed, every measure sees the same
    paths of rates, and a series' paths do not depend on the rest of the batch.
    """
    forecast = checks.instance("forecast", forecast, Forecast, "jm.forecast(fit)")
    what = _measure(
        checks.choice("measure", measure, MEASURES), interest, term, deferred, timing, to_age
    )
    kind = kind or ("cohort" if measure in ("survival", "annuity") else "period")
    checks.choice("kind", kind, ("period",) if measure == "rates" else ("period", "cohort"))
    checks.choice("rule", rule, (None, *RULES))
    starts = None if age is None and measure == "rates" else check_ages(0 if age is None else age)
    if to_age is not None and starts and to_age <= starts[-1]:
        raise DataError(f"to_age must be above the starting age {starts[-1]}, not {to_age}.")
    paths, seed, asked = (
        checks.whole("paths", paths, 2, MAX_PATHS),
        checks.seed(seed),
        check_years(years),
    )
    level = forecast.level if level is None else checks.level(level)
    if not (good := [part for part in forecast if part.status == OK]):
        raise DataError(f"Every series failed; the first: {forecast.parts[0].status}.")

    status: dict[Key, str] = {part.key: part.status for part in forecast}
    notes: dict[Key, tuple[str, ...]] = {}
    jobs: list[tuple[Key, Job]] = []
    for part in good:
        try:
            own, notes[part.key] = _jobs(part, what, starts, kind, asked, paths, rule, seed)
            jobs += [(part.key, job) for job in own]
        except DataError as error:
            status[part.key] = Refusal(error)
    if keep_draws:
        _check_kept(sum(len(job.rows.year) for _, job in jobs), paths)
    shares = (0.5 - level / 2, 0.5, 0.5 + level / 2)
    results = list(_run([job for _, job in jobs], paths, shares, bool(keep_draws), executor))
    for (key, _), (described, _) in zip(jobs, results, strict=True):
        if not np.isfinite(described).all():
            status[key] = Refusal(_INFINITE)
        elif _has_wild_tails(described, level):
            notes[key] += (_WILD,) * (_WILD not in notes[key])
    report((part.fit.series.name, status[part.key], notes.get(part.key, ())) for part in good)
    done: list[tuple[Any, ...]] = [
        (key, job, *result)
        for (key, job), result in zip(jobs, results, strict=True)
        if status[key] == OK
    ]
    summary = tidy(
        (
            key,
            {
                "year": job.rows.year,
                "age": job.rows.age,
                **dict(zip(_STATISTICS, found.T, strict=True)),
            },
        )
        for key, job, found, _ in done
    )
    table = {
        key: {"status": str(text), "notes": "; ".join(notes.get(key, ()))}
        for key, text in status.items()
    }
    kept = [values for *_, values in done if values is not None]
    return Simulation(
        forecast, measure, kind, paths, seed, level, summary, table, [one[:2] for one in done], kept
    )


def _measure(
    name: str, interest: Any, term: Any, deferred: Any, timing: str, to_age: Any
) -> Measure:
    given = {"interest": interest, "term": term, "deferred": deferred or None, "to_age": to_age}
    allowed = {"annuity": ("interest", "term", "deferred"), "survival": ("term", "to_age")}.get(
        name, ()
    )
    if stray := [key for key, value in given.items() if value is not None and key not in allowed]:
        raise DataError(f"{stray[0]} does not apply to the measure {name!r}.")
    span = np.inf if term is None else float(checks.whole("term", term, 1, MAX_AGE))
    if name == "survival":
        if (term is None) == (to_age is None):
            raise DataError("Survival needs one of to_age and term, as to_age=85.")
        return Measure(name, end=span, to_age=to_age and checks.whole("to_age", to_age, 1, MAX_AGE))
    if name != "annuity":
        return Measure(name)
    rate = checks.number("interest", interest, -0.5, 1, " For 3% a year, write interest=0.03.")
    late = checks.choice("timing", timing, ("due", "immediate")) == "immediate"
    begin = float(checks.whole("deferred", deferred, 0, MAX_AGE) + late)
    return Measure(name, 1 / (1 + rate), begin, begin + span)


def _has_wild_tails(described: np.ndarray, level: float) -> bool:
    """Whether any row's sd is far above what its quantiles imply."""
    mean, sd, lower, _, upper = described.T
    implied = (upper - lower) / (2 * NormalDist().inv_cdf(0.5 + level / 2))
    return bool((sd > 3 * implied + 1e-3 * np.abs(mean)).any())


def _check_kept(rows: int, paths: int) -> None:
    if rows * paths > MAX_KEPT_VALUES:
        raise DataError(
            f"{rows:,} rows by {paths:,} paths is past the limit of {MAX_KEPT_VALUES:,} kept "
            "draws. Ask for fewer years, ages or paths; the summary needs no draws."
        )


def _jobs(
    part: SeriesForecast,
    measure: Measure,
    starts: Any,
    kind: str,
    asked: Any,
    paths: int,
    rule: Any,
    seed: int,
) -> tuple[list[Job], tuple[str, ...]]:
    """The series' rows in groups that fit in memory, and a note on how its table is closed."""
    outlook, series = part.members or part.central, part.fit.series
    assert outlook is not None
    closure, ages = table_of(outlook, measure)
    starts = starts or (series.ages if closure is None else ages).bounds
    years = part.years if asked is None else years_within(asked, series.years, True)
    rows = lexis_rows(ages, series.years, starts, years, kind)
    most = 128 if paths <= 2**24 else 16
    size = -(-len(rows.year) // -(-len(rows.year) // most))
    groups = (rows.part(slice(at, at + size)) for at in range(0, len(rows.year), size))
    jobs = [
        Job(outlook, own, measure, series.sex, rule or outlook.shape.rule, seed) for own in groups
    ]
    return jobs, () if closure is None else (closure.note,)


def _chunk_size(job: Job) -> int:
    return min(CHUNK_VALUES // len(job.rows.year) // DEVICE_BLOCK * DEVICE_BLOCK, 2**20)


def _run(jobs: list[Job], paths: int, shares: Shares, keep: bool, executor: Any) -> Iterator[Any]:
    """For each job, its statistics and, if kept, its draws."""
    if all(paths <= _chunk_size(job) for job in jobs):
        yield from run_tasks(partial(_at_once, paths, shares, keep), jobs, executor, "Simulating")
        return
    for job in jobs:
        size = _chunk_size(job)
        first = partial(_chunk, job, shares, None, keep)
        ((brackets, *pilot),) = run_tasks(first, [(0, min(size, paths))], executor)
        spans = [(at, min(size, paths - at)) for at in range(size, paths, size)]
        rest = run_tasks(
            partial(_chunk, job, shares, brackets, keep), spans, executor, "Simulating"
        )
        tallies, values = zip(pilot, *(result[1:] for result in rest), strict=True)
        yield quantiles.combine(tallies, brackets, shares), np.hstack(values) if keep else None


def _at_once(paths: int, shares: Shares, keep: bool, job: Job) -> tuple[np.ndarray, Any]:
    values = path_values(job, 0, paths)
    kept = values.copy() if keep else None
    pieces = np.array_split(values, min(cores(), len(values)))
    return np.vstack(list(run_tasks(partial(_describe, shares), pieces))), kept


def _describe(shares: Shares, values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return quantiles.describe(values, shares)


def _chunk(job: Job, shares: Shares, brackets: Any, keep: bool, span: tuple[int, int]) -> tuple:
    values = path_values(job, *span)
    with np.errstate(all="ignore"):
        brackets = brackets or quantiles.bracket(values, shares)
        return brackets, quantiles.tally(values, brackets), values if keep else None
