"""Rolling-origin backtests of any models."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from inspect import signature

import numpy as np

from jaxmort.core.fitting.model import fitter
from jaxmort.core.status import Failure, SeriesReport, report, status_text
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_HORIZON, MAX_PATHS, MAX_YEAR, MAX_YEAR_SPAN
from jaxmort.data.tidy_tables import Key, one_row_each, tidy
from jaxmort.engine.progress import PROGRESS
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.forecasting.assumptions import Assumptions
from jaxmort.forecasting.forecasts import forecast
from jaxmort.validation.backtest_result import Backtest
from jaxmort.validation.predictions import (
    Fitter,
    ForecastArguments,
    Prediction,
    Request,
    Run,
    Trial,
    age_groups,
    expectancies,
    known_data,
    predict,
)
from jaxmort.validation.scoring import Actual, score, stability

Models = Mapping[str, Fitter | str] | Iterable[Fitter | str] | Fitter | str
_Outcomes = Mapping[Key, Prediction | Failure]
_NO_DATA = Failure.bad_input("no data up to this origin")
_NO_AGES = Failure.bad_input("the models' ages have no group in common with the data")
_STABILITY_COLUMNS = ("model", "year", "n_fits", "log_rate_sd", "e65_range")

_SET_HERE = ("fit", "horizon", "level", "executor")


def backtest(
    data: MortalityData,
    models: Models,
    origins: int | Iterable[int],
    horizon: int = 15,
    window: int | Iterable[int | None] | None = None,
    *,
    level: float = 0.95,
    forecast_options: ForecastArguments | Assumptions | None = None,
    executor: Executor | None = None,
    paths: int | None = None,
) -> Backtest:
    """Fit each model to the data up to each origin, and score its forecast of the years after.

    A reference population is cut to the same years. Series are scored on the ages that all the
    models forecast.

    Args:
        data: Deaths and exposures, for any number of series.
        models: Names, as in `fit`, or a dict from labels to names or to functions of data.
        origins: The last year fitted, or several.
        horizon: The years to score after each origin.
        window: How many years to fit, or a list of such numbers to compare. Default: all.
        level: The coverage of the bands that are scored.
        forecast_options: Further arguments of `forecast`, as a dict or as `Assumptions`.
        executor: Where to run the batch, such as a Dask client. Default: this machine.
        paths: Simulate so many paths for the bands of life expectancy. Default: integrate them.

    Returns:
        A `Backtest`, with `scores`, `ranking` and `stability`. A model that raises is recorded as
        failed in `summary`, and the others go on.

    Examples:
        >>> result = jm.backtest(jm.example(), ["lee-carter"], origins=2005, horizon=5)
        >>> result.scores.year.unique().tolist()
        [2006, 2007, 2008, 2009, 2010]
    """
    data, fitters = check_data(data), _fitters(models)
    origins = checks.wholes("origins", origins, 0, MAX_YEAR)
    horizon, level = checks.whole("horizon", horizon, 1, MAX_HORIZON), checks.level(level)
    paths = None if paths is None else checks.whole("paths", paths, 2, MAX_PATHS)
    lengths: list[int | None] = checks.one_or_more(window)
    windows = {
        0 if length is None else checks.whole("window", length, 3, MAX_YEAR_SPAN)
        for length in lengths
    }
    if not windows:
        raise DataError("window is empty: give a number of years, or None for all.")
    known_options = [name for name in signature(forecast).parameters if name not in _SET_HERE]
    if isinstance(forecast_options, Assumptions):
        forecast_options = forecast_options.changes
    assumptions = checks.mapping("forecast_options", forecast_options, '{"lookback": 30}')
    for name in assumptions:
        checks.choice("forecast option", name, known_options)
    last = max(series.years.starts[-1] for series in data)
    if origins[0] >= last or origins[-1] > last:
        raise DataError(f"The data end in {last}, so an origin must be earlier to be scored.")
    runs = [
        Run(name, origin, length)
        for name in sorted(fitters)
        for origin in origins
        for length in sorted(windows)
    ]
    trials = [Trial(run, fitters[run.model], known_data(data, run)) for run in runs]
    request = Request(origins[-1] + horizon, horizon, level, assumptions, paths)
    attempt = partial(predict, request)
    if executor is None:
        outcomes = _in_turn(attempt, trials)
    else:
        outcomes = run_tasks(attempt, trials, executor, "Backtesting")
    return _scored(data, dict(zip(runs, outcomes, strict=True)), horizon, level)


def _fitters(models: Models) -> dict[str, Fitter]:
    if not isinstance(models, Mapping):
        several: list[str | Fitter] = checks.one_or_more(models)
        by_name = {_name_of(model): model for model in several}
        if len(by_name) < len(several):
            raise DataError("Two models have the same name. Give a dict from names to functions.")
    else:
        by_name = dict(models)
    named = {
        str(name): fitter(model) if isinstance(model, str) else model
        for name, model in by_name.items()
    }
    fitters = {name: model for name, model in named.items() if callable(model)}
    if not fitters or len(fitters) < len(named):
        raise DataError('models must map names to functions of data, as {"lc": jm.lee_carter}.')
    return fitters


def _name_of(model: Models) -> str:
    return model if isinstance(model, str) else getattr(model, "__name__", "model")


def _in_turn(attempt: Callable[[Trial], _Outcomes], trials: list[Trial]) -> Iterator[_Outcomes]:
    """Each fit uses all the cores anyway, and users' functions need not be thread-safe."""
    for done, trial in enumerate(trials, 1):
        yield attempt(trial)
        if (progress := PROGRESS.get()) is not None:
            progress("Backtesting", done, len(trials))


def _scored(
    data: MortalityData, outcomes: Mapping[Run, _Outcomes], horizon: int, level: float
) -> Backtest:
    expectancy_of = expectancies(data)
    last_origin = max(run.origin for run in outcomes)
    scores, summary, disagreement, reports = [], [], [], []
    for series in data:
        by_run = {run: results.get(series.key, _NO_DATA) for run, results in outcomes.items()}
        made = {run: result for run, result in by_run.items() if isinstance(result, Prediction)}
        groups = [
            group
            for group in age_groups(series)
            if all(group in predicted.groups for predicted in made.values())
        ]
        actual = Actual(series, groups, expectancy_of.get(series.key, {}))
        for run, result in by_run.items():
            failure = None
            if isinstance(result, Failure):
                failure = result
            elif not groups:
                failure = _NO_AGES
            else:
                columns = score(actual, result, run.origin, horizon, level)
                scores.append((series.key, {**run._asdict(), **columns}))
            summary.append((series.key, {**run._asdict(), "status": status_text(failure)}))
            reports.append(SeriesReport(f"{series.name} ({run.model}, {run.origin})", failure))
        if groups:
            disagreement += [(series.key, rows) for rows in stability(made, groups, last_origin)]
    report(reports)
    if not any(np.size(columns["year"]) for _, columns in scores):
        raise DataError(
            "No forecast reaches a year with data. Check the origins, and fit one by hand."
        )
    return Backtest(
        tidy(scores), one_row_each(summary), tidy(disagreement, _STABILITY_COLUMNS), level
    )
