"""Monte Carlo of life expectancy, survival, annuities and rates, for any forecast."""

from collections import Counter
from collections.abc import Iterable, Iterator, Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.levels import normal_quantile, shares_of
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.status import Failure, SeriesReport, report, require_some
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_PATHS
from jaxmort.data.notes import Note, caution
from jaxmort.data.rounding import divide_up
from jaxmort.data.tidy_tables import Key, tidy
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.forecasts import as_forecast
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.life_table_rules import RULES
from jaxmort.reading.curves import Interest
from jaxmort.simulation.device_batches import MOST_VALUES
from jaxmort.simulation.integration.lines import integrate
from jaxmort.simulation.measures import Measure, check_measure
from jaxmort.simulation.path_inputs import PathJob, closure_for
from jaxmort.simulation.path_summaries import summarise
from jaxmort.simulation.sampling import PathSummary, Sampling, sampling_error
from jaxmort.simulation.simulation_result import NO_DRAWS, Simulation, check_kept
from jaxmort.tables.lexis_rows import check_ages, check_years, lexis_rows, years_within

_INFINITE = Failure.bad_input(
    "the measure is infinite on some paths; shorten the horizon, or give an annuity a term"
)
_WILD = caution("a few extreme paths dominate the mean and the sd; rely on the quantiles")
_CEILING = caution(
    "the band meets a ceiling and is too narrow, as where some ages improve while others worsen; "
    "fit recent years, or a model that pools populations"
)
TOO_ROUGH = "a measure is too rough to integrate"
# Fewer paths can give a lopsided band by chance.
_PATHS_TO_JUDGE = 200


class _Asked(NamedTuple):
    """The user's choices. None takes every age, the forecast's years or the model's rule."""

    measure: Measure
    starts: tuple[int, ...] | None
    kind: str
    years: tuple[int, ...] | None
    rule: str | None
    n_paths: int
    seed: int
    sampling: str
    other_levels: tuple[float, ...]


def simulate(
    forecast: Forecast | Fit,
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
    interest: Interest | None = None,
    term: int | None = None,
    deferred: int = 0,
    timing: str = "due",
    to_age: int | None = None,
    executor: Executor | None = None,
    frequency: int = 1,
    sampling: str = "random",
    other_levels: Iterable[float] = (),
) -> Simulation:
    """Simulate a measure of a forecast by Monte Carlo, or integrate it over the shocks.

    Args:
        forecast: What `forecast` gives. A fit is forecast on the default assumptions.
        measure: "life_expectancy", "rates", "survival", or an "annuity" of 1 a year.
        age: One age, or several. Default: the youngest that any series has; for "rates", all.
        kind: "period" or "cohort". Default: "cohort" for survival and annuities, and otherwise
            "period".
        years: The years wanted. Default: all that are forecast.
        paths: How many paths.
        seed: With one seed, every measure sees the same paths of rates. Unless the forecast has a
            `correlation`, a series' paths do not depend on the rest of the batch.
        keep_draws: Whether to keep every path's value, in `draws_frame`.
        level: The coverage of the bands. Default: the forecast's.
        rule: How rates become a life table: "un", "coale-demeny" or "constant". Default: the
            model's, which is "un" for data.
        interest: For an annuity, a rate, spot rates for terms 1, 2..., or a curve.
        term: The years to survive, or the most years that an annuity pays. Default: for life.
        deferred: The years before an annuity starts.
        timing: Whether it is paid in advance ("due") or in arrears ("immediate").
        to_age: The age to survive to, in place of `term`.
        executor: Where to run the batch, such as a Dask client. Default: this machine.
        frequency: How many payments a year.
        sampling: "random" draws paths. "exact" integrates, which is quicker and more precise, and
            gives no draws. Only rows that are too rough to integrate then take `paths`.
        other_levels: Further bands, as [0.5, 0.8], in columns such as lower_80 and upper_80.

    Returns:
        A `Simulation`, whose `summary` has the mean, sd and quantiles, and `errors` their
        precision. Rows are sorted by year and age, whatever order they were asked in.

    Examples:
        >>> future = jm.forecast(jm.lee_carter(jm.example()))
        >>> jm.simulate(future, age=65, years=[2040]).summary["median"].round().tolist()
        [22.0, 20.0]
    """
    forecast = as_forecast("forecast", forecast)
    # An iterator can be read only once, and its order is needed too.
    age, years = (list(given) if isinstance(given, Iterator) else given for given in (age, years))
    if age is None and not (isinstance(measure, str) and measure == "rates"):
        age = min((one.series.ages.bounds[0] for one in forecast if one.ok), default=0)
    asked = _Asked(
        measure=check_measure(measure, interest, term, deferred, timing, to_age, frequency),
        kind=_checked_kind(kind, measure),
        rule=checks.choice("rule", rule, (None, *RULES)),
        starts=_checked_starts(age, to_age),
        n_paths=checks.whole("paths", paths, 2, MAX_PATHS),
        seed=checks.seed(seed),
        years=check_years(years),
        sampling=checks.choice("sampling", sampling, ("random", "exact")),
        other_levels=tuple(
            map(checks.level, checks.sequence("other_levels", other_levels, "[0.5, 0.8]"))
        ),
    )
    level = forecast.level if level is None else checks.level(level)
    simulation = _simulate(forecast, asked, level, checks.flag("keep_draws", keep_draws), executor)
    return replace(simulation, _reordered=_is_unsorted(age) or _is_unsorted(years))


def _is_unsorted(given: int | Iterable[int] | None) -> bool:
    """Whether rows, which rise and never repeat, come in another order than these values."""
    if not isinstance(given, Iterable) or isinstance(given, Set):
        return False
    return bool((np.diff(list(given)) <= 0).any())


def _checked_kind(kind: str | None, measure: str) -> str:
    if kind is None:
        kind = "cohort" if measure in ("survival", "annuity") else "period"
    return checks.choice("kind", kind, ("period",) if measure == "rates" else ("period", "cohort"))


def _checked_starts(age: int | Iterable[int] | None, to_age: int | None) -> tuple[int, ...] | None:
    starts = None if age is None else check_ages(age)
    if starts and to_age is not None and to_age <= max(starts):
        raise DataError(f"to_age must be above the starting age {max(starts)}, not {to_age}.")
    return starts


def _simulate(
    forecast: Forecast, asked: _Asked, level: float, keep_draws: bool, executor: Executor | None
) -> Simulation:
    require_some((projected.series.name, projected.status) for projected in forecast)
    failures = {projected.key: projected.failure for projected in forecast}
    notes: dict[Key, list[Note]] = {projected.key: [] for projected in forecast}
    jobs = []
    for projected in (projected for projected in forecast if projected.ok):
        try:
            jobs += _jobs(projected, asked)
        except DataError as error:
            failures[projected.key] = Failure.bad_input(error)
        else:
            closure = closure_for(projected.uncertain, asked.measure)
            notes[projected.key] += [] if closure is None else [Note(closure.note)]
    is_exact = asked.sampling == "exact"
    if keep_draws and is_exact:
        raise DataError(NO_DRAWS)
    if keep_draws:
        check_kept(sum(job.n_rows for job in jobs), asked.n_paths)
    sampling = Sampling(asked.n_paths, shares_of(level), keep_draws, asked.other_levels)
    summaries = (integrate if is_exact else summarise)(jobs, sampling, executor)
    results, n_rough = list(zip(jobs, summaries, strict=True)), Counter[Key]()
    for job, result in results:
        n_rough[job.key] += result.n_rough
        if not np.isfinite(result.statistics).all():
            failures[job.key] = _INFINITE
        elif _has_wild_tails(result, level):
            notes[job.key].append(_WILD)
        elif asked.measure.name == "life_expectancy" and _meets_a_ceiling(result, asked):
            notes[job.key].append(_CEILING)
    for key, count in (+n_rough).items():
        rows = f"{count} of its rows, which come from {asked.n_paths:,} random paths"
        notes[key].append(Note(f"{TOO_ROUGH} in {rows}"))
    reports = {
        projected.key: SeriesReport(
            projected.series.name,
            failures[projected.key],
            notes[projected.key],
            projected.verdict.doubt,
        )
        for projected in forecast
    }
    report(reports[projected.key] for projected in forecast if projected.ok)
    results = [(job, result) for job, result in results if failures[job.key] is None]
    summary = tidy(
        (
            job.key,
            {"year": job.rows.year, "age": job.rows.age, **result.columns(asked.other_levels)},
        )
        for job, result in results
    )
    return Simulation(
        forecast,
        asked.measure.name,
        asked.kind,
        asked.n_paths,
        asked.seed,
        level,
        summary,
        _reports=reports,
        _jobs=[job for job, _ in results],
        _errors=[
            sampling_error(result, sampling) if result.error is None else result.error
            for _, result in results
        ],
        sampling=asked.sampling,
        _kept=[result.draws for _, result in results if result.draws is not None],
    )


def _jobs(forecast: SeriesForecast, asked: _Asked) -> list[PathJob]:
    """The series' rows, in equal groups that fit in memory."""
    future, series = forecast.uncertain, forecast.series
    closure = closure_for(future, asked.measure)
    ages = future.shape.ages if closure is None else closure.ages
    starts = asked.starts or (series.ages if future.extension is None else ages).bounds
    years = forecast.years if asked.years is None else years_within(asked.years, series.years, True)
    rows = lexis_rows(ages, series.years, starts, years, asked.kind)
    n_rows, most_rows = len(rows.year), 128 if asked.n_paths <= 2**24 else 16
    if SETTINGS.get().whole_batch and asked.sampling == "random":
        most_rows = min(most_rows, max(1, MOST_VALUES // asked.n_paths))
    n_groups = divide_up(n_rows, most_rows)
    size = divide_up(n_rows, n_groups)
    groups = (rows.subset(slice(start, start + size)) for start in range(0, n_rows, size))
    rule = asked.rule or future.shape.rule
    return [
        PathJob(forecast.key, future, group, asked.measure, rule, asked.seed) for group in groups
    ]


def _has_wild_tails(result: PathSummary, level: float) -> bool:
    """Whether any row's sd is far above what its quantiles imply."""
    columns = result.columns()
    implied_sd = (columns["upper"] - columns["lower"]) / (2 * normal_quantile(level))
    return bool((columns["sd"] > 3 * implied_sd + 1e-3 * np.abs(columns["mean"])).any())


def _meets_a_ceiling(result: PathSummary, asked: _Asked) -> bool:
    """Whether any row's band reaches under a quarter as far above its median as below it."""
    columns = result.columns()
    above, below = columns["upper"] - columns["median"], columns["median"] - columns["lower"]
    can_judge = asked.sampling == "exact" or asked.n_paths >= _PATHS_TO_JUDGE
    return can_judge and bool((below > 4 * above + 0.01).any())
