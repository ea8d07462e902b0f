"""Rolling-origin backtests of any models."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasting import forecast
from jaxmort.analysis.life_tables import life_expectancy
from jaxmort.analysis.outlook import Assumptions
from jaxmort.analysis.scoring import AGES, Prediction, age_groups, score
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import MUTED, DataError, muted
from jaxmort.data.limits import MAX_HORIZON, MAX_YEAR, MAX_YEAR_SPAN
from jaxmort.data.series import Series
from jaxmort.data.tables import Key, Printable, one_row_each, tidy
from jaxmort.engine.tasks import PROGRESS, run_tasks
from jaxmort.models.catalog import fitter
from jaxmort.models.cutoff import KNOWN_YEARS
from jaxmort.models.fitting import Refusal, report
from jaxmort.models.result import OK, Fit, check_fit

Fitter = Callable[[MortalityData], Fit]
_RANKED = (
    "log_rate_rmse",
    "crps",
    "G2",
    "coverage",
    "coverage_with_noise",
    "e0_error",
    "e65_error",
)


class _Run(NamedTuple):
    """One model at one origin. A window of 0 grows from each series' first year."""

    model: str
    origin: int
    window: int


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Printable):
    """`scores` has a row per series, model, origin, window and horizon; `summary`, the statuses.

    `stability` is how far each model's forecasts of the same years differ between its fits.
    """

    scores: pd.DataFrame
    summary: pd.DataFrame
    stability: pd.DataFrame
    level: float

    @cached_property
    def common_scores(self) -> pd.DataFrame:
        """The scores of the cases that every scored model completed."""
        case = self.scores.groupby(["population", "sex", "origin", "window", "year"])["model"]
        return self.scores[case.transform("size") == self.scores["model"].nunique()]

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """Mean scores over the common cases, best log-rate error first. Errors are absolute."""
        scores = self.common_scores
        means = scores[list(_RANKED)].abs().groupby(scores["model"]).mean()
        table = means.assign(n_cases=scores.groupby("model").size()).sort_values("log_rate_rmse")
        return table.reset_index().assign(rank=range(1, len(table) + 1))[["rank", "model", *table]]

    def _title(self) -> str:
        return (
            f"Backtest: {(self.summary['status'] == OK).sum()} of {len(self.summary)} fits scored"
        )

    def _preview(self) -> pd.DataFrame:
        return self.ranking


def backtest(
    data: MortalityData,
    models: Mapping[str, Fitter | str] | Iterable[str],
    origins: int | Iterable[int],
    horizon: int = 15,
    window: int | Iterable[int | None] | None = None,
    *,
    level: float = 0.95,
    forecast_options: Mapping[str, Any] | None = None,
    executor: Any = None,
) -> Backtest:
    """Fit each model to the data up to each origin, and score its forecast of the years after.

    A model is a function of data, or a name as on the command line. `window` is the years fitted
    (None: all), or a list of them to compare. A reference population is cut to the same years.
    Series are scored on the ages that all the models forecast.
    """
    data, fitters = check_data(data), _fitters(models)
    origins = checks.wholes("origins", origins, 0, MAX_YEAR)
    horizon, level = checks.whole("horizon", horizon, 1, MAX_HORIZON), checks.level(level)
    windows = {
        0 if one is None else checks.whole("window", one, 3, MAX_YEAR_SPAN)
        for one in (window if isinstance(window, Iterable) else [window])
    }
    for name in forecast_options or ():
        checks.choice(
            "forecast option", name, (*Assumptions._fields, "parameter_uncertainty", "seed")
        )
    last = max(one.years.starts[-1] for one in data)
    if origins[0] >= last or origins[-1] > last:
        raise DataError(f"The data end in {last}, so an origin must be earlier to be scored.")
    runs = [
        _Run(name, origin, own)
        for name in sorted(fitters)
        for origin in origins
        for own in sorted(windows)
    ]
    # Every fit is carried to one last year, so that their forecasts can be compared.
    predict = partial(_predict, origins[-1] + horizon, dict(forecast_options or {}))
    units = [(fitters[run.model], _known(data, run), run) for run in runs]
    results = (
        run_tasks(predict, units, executor, "Backtesting") if executor else _in_turn(predict, units)
    )
    outcomes = dict(zip(runs, results, strict=True))
    seen, z = _expectancies(data), NormalDist().inv_cdf(0.5 + level / 2)
    scores, summary, stability = [], [], []
    for series in data:
        own = {
            run: found.get(series.key, Refusal("no data up to this origin"))
            for run, found in outcomes.items()
        }
        made = {run: one for run, one in own.items() if isinstance(one, Prediction)}
        groups = [g for g in age_groups(series) if all(g in one.groups for one in made.values())]
        for run, one in own.items():
            if isinstance(one, Prediction) and not groups:
                one = Refusal("the models' ages have no group in common with the data")
            if isinstance(one, Prediction):
                found = score(
                    series, seen.get(series.key, {}), one, groups, run.origin + horizon, z
                )
                scores.append(
                    (series.key, run._asdict() | {"horizon": found["year"] - run.origin} | found)
                )
            summary.append(
                (series.key, run._asdict() | {"status": one if isinstance(one, str) else OK})
            )
        if groups:
            stability += [
                (series.key, columns) for columns in _stability(made, groups, origins[-1])
            ]
    report(
        (f"{' '.join(key)} ({row['model']}, {row['origin']})", row["status"], ())
        for key, row in summary
    )
    if not any(len(columns["year"]) for _, columns in scores):
        raise DataError(
            "No forecast reaches a year with data. Check the origins, and fit one by hand."
        )
    columns = ("model", "year", "n_fits", "log_rate_sd", "e65_range")
    return Backtest(tidy(scores), one_row_each(summary), tidy(stability, columns), level)


def _fitters(models: Any) -> dict[str, Fitter]:
    if not isinstance(models, Mapping):
        single = isinstance(models, str) or not isinstance(models, Iterable)
        several = [models] if single else list(models)
        models = {
            one if isinstance(one, str) else getattr(one, "__name__", "model"): one
            for one in several
        }
        if len(models) < len(several):
            raise DataError("Two models have the same name. Give a dict from names to functions.")
    fitters = {
        str(name): fitter(one) if isinstance(one, str) else one for name, one in models.items()
    }
    if not fitters or not all(map(callable, fitters.values())):
        raise DataError('models must map names to functions of data, as {"lc": jm.lee_carter}.')
    return fitters


def _in_turn(predict: Callable[[Any], Any], units: list[Any]) -> Iterable[Any]:
    """Each fit uses all the cores anyway, and users' functions need not be thread-safe."""
    for done, unit in enumerate(units, 1):
        yield predict(unit)
        if (progress := PROGRESS.get()) is not None:
            progress("Backtesting", done, len(units))


def _span(run: _Run) -> tuple[int, int]:
    return (run.origin - run.window + 1 if run.window else 0), run.origin


def _known(data: MortalityData, run: _Run) -> list[Series]:
    """Each series' periods that were over by the end of the origin."""
    kept = []
    for one in data:
        over = one.years.first[one.years.first + np.array(one.years.widths) - 1 <= run.origin]
        if len(over) and (part := one.between(years=(_span(run)[0], int(over[-1])))) is not None:
            kept.append(part)
    return kept


def _predict(
    last_year: int, options: dict[str, Any], unit: tuple[Fitter, list[Series], _Run]
) -> dict[Key, Any]:
    function, series, run = unit

    def inside() -> dict[Key, Any]:
        KNOWN_YEARS.set(_span(run))
        MUTED.set(True)
        PROGRESS.set(None)
        fit = check_fit(function(MortalityData(tuple(series))))
        if any(part.series.years.starts[-1] > run.origin for part in (*fit.parts, *fit.references)):
            raise DataError(
                "the model used data from after the origin; fit the data that it is given"
            )
        future = forecast(
            fit, last_year - min(part.series.years.starts[-1] for part in fit), **options
        )
        expectancies = _expectancies(future)
        return {
            part.key: Prediction.of(part, expectancies.get(part.key, {}))
            if part.status == OK
            else part.status
            for part in future
        }

    try:
        return copy_context().run(inside) if series else {}
    except DataError as error:
        return {one.key: Refusal(str(error).rstrip(".")) for one in series}


def _expectancies(source: Any) -> dict[Key, dict[int, np.ndarray]]:
    """e0 and e65 in every default year, for the series whose tables have those ages."""
    found: dict[Key, dict[int, np.ndarray]] = {}
    for age in AGES:
        with muted(), suppress(DataError):
            for key, rows in life_expectancy(source, age).groupby(["population", "sex"])["ex"]:
                found.setdefault(key, {})[age] = rows.to_numpy()
    return found


def _stability(
    made: dict[_Run, Prediction], groups: list[Any], after: int
) -> Iterable[dict[str, Any]]:
    """Section 4.2.2 of Jarner and Kryger (2011), as numbers."""
    for model in sorted({run.model for run in made}):
        own = [one for run, one in made.items() if run.model == model]
        years = np.array(
            sorted(year for year in set.intersection(*(set(p.years) for p in own)) if year > after)
        )
        if len(own) < 2 or not len(years):
            continue
        columns = [np.isin(one.years, years) for one in own]
        logs = np.log([one.rates(groups)[:, at] for one, at in zip(own, columns, strict=True)])
        e65 = [
            one.expectancy.get(65, np.full(len(at), np.nan))[at]
            for one, at in zip(own, columns, strict=True)
        ]
        spread = np.sqrt(logs.var(axis=0, ddof=1).mean(axis=0))
        yield {
            "model": model,
            "year": years,
            "n_fits": len(own),
            "log_rate_sd": spread,
            "e65_range": np.ptp(e65, axis=0),
        }
