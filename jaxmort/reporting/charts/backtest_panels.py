"""The charts of a backtest."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.dataset import Names, pick
from jaxmort.data.errors import DataError, listing
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.reporting.charts.observed import observed_points
from jaxmort.reporting.charts.overlays import overlaid
from jaxmort.reporting.charts.panel import GREY, YEAR, Line, Panel, colour
from jaxmort.reporting.charts.table_charts import Arrays, arrays_by_series, arrays_of
from jaxmort.validation.backtest_result import Backtest
from jaxmort.validation.predictions import SCORED_AGES

_X_LABELS = {"horizon": "Years ahead", "year": YEAR}
_YEARS_BEFORE = 15


class _Scored(NamedTuple):
    """A series of a backtest, as `pick` takes it."""

    key: Key


class _Score(NamedTuple):
    """A column of a table, whose absolute values are averaged by model and `x`."""

    table: Arrays
    column: str
    title: str
    y_label: str
    x: str = "horizon"


def first_look(
    item: Backtest | Mapping[str, Backtest], population: Names, sex: Names, ages: Sequence[int]
) -> list[Panel]:
    """Mean scores over the named series, or over all. Several backtests are overlaid."""
    if unscored := set(ages) - set(SCORED_AGES):
        raise DataError(
            f"A backtest scores life expectancy at {listing(SCORED_AGES)}, not at {min(unscored)}."
        )
    if not isinstance(item, Mapping):
        return mean_scores(item, population, sex, ages)
    if not item:
        raise DataError("The dict of results is empty. Name at least one.")
    return overlaid(
        {str(name): mean_scores(result, population, sex, ages) for name, result in item.items()}
    )


def mean_scores(
    result: Backtest, population: Names = None, sex: Names = None, ages: Sequence[int] = (65,)
) -> list[Panel]:
    """Mean scores by horizon, with those of life expectancy at these ages."""
    checks.instance("result", result, Backtest, "jm.backtest")
    scored = result.summary[KEY_COLUMNS].drop_duplicates().itertuples(index=False, name=None)
    keys = [series.key for series in pick(map(_Scored, scored), population, sex)]
    scores, stability = (
        arrays_of(table[pd.MultiIndex.from_frame(table[KEY_COLUMNS]).isin(keys)])
        if len(table)
        else {}
        for table in (result.common_scores, result.stability)
    )
    return _scores(scores, stability, _models(result), result.level, ages)


def of_each_series(result: Backtest, history: Mapping[Key, Arrays]) -> Callable[[Key], list[Panel]]:
    """The charts of any series. `history` has its observed life expectancy, by year and age."""
    scores, stability = arrays_by_series(result.common_scores), arrays_by_series(result.stability)
    every_score, models = arrays_by_series(result.scores), _models(result)

    def panels_of(key: Key) -> list[Panel]:
        if key not in every_score:
            return []
        outcomes = (
            _outcome(every_score[key], age, models, history.get(key), result.level)
            for age in SCORED_AGES
        )
        errors = _scores(scores.get(key, {}), stability.get(key, {}), models, result.level)
        return [*filter(None, outcomes), *errors]

    return panels_of


def _models(result: Backtest) -> list[str]:
    return sorted(set(result.scores["model"]))


def _outcome(
    scores: Arrays, age: int, models: list[str], history: Arrays | None, level: float
) -> Panel | None:
    """Each forecast of life expectancy, and what happened. Those of the first origin have bands."""
    forecast, lines = scores[f"e{age}_forecast"], []
    if np.isnan(forecast).all():
        return None
    runs = list(zip(scores["model"], scores["origin"], scores["window"], strict=True))
    named = set()
    for model, origin, window in dict.fromkeys(runs):
        rows = np.array([run == (model, origin, window) for run in runs])
        line = Line(scores["year"][rows], forecast[rows], "", colour(models.index(model)))
        if model not in named:
            lower, upper = (scores[f"e{age}_{end}"][rows] for end in ("lower", "upper"))
            line = line._replace(label=model, lower=lower, upper=upper)
            named.add(model)
        lines.append(line)
    years = scores["year"]
    scored = Line(years, forecast - scores[f"e{age}_error"], "Observed", GREY, "points")
    lines += observed_points(history, age, since=years.min() - _YEARS_BEFORE) or [scored]
    title = f"Forecast and observed life expectancy at {age}"
    return Panel(title, YEAR, "Years", lines, level=level)


def _scores(
    scores: Arrays, stability: Arrays, models: list[str], level: float, ages: Sequence[int] = (65,)
) -> list[Panel]:
    coverage, years = f"Coverage of {100 * level:g}% bands", "Mean absolute error (years)"
    names = {f"e{age}": f"life expectancy at {age}" for age in ages}
    shown = [
        _Score(scores, "log_rate_rmse", "Error in log rates", "Root mean square"),
        *(_Score(scores, f"{e}_error", f"Error in {name}", years) for e, name in names.items()),
        _Score(scores, "crps", "CRPS of log rates", "Mean score (lower is better)"),
        _Score(scores, "coverage_with_noise", f"{coverage}, with Poisson noise", "Share of cells"),
        *(
            _Score(scores, f"{e}_coverage", f"{coverage}, {name}", "Share of forecasts")
            for e, name in names.items()
        ),
        _Score(stability, "log_rate_sd", "Disagreement between fits", "Sd of log rates", "year"),
    ]
    known = [score for score in shown if score.table and pd.notna(score.table[score.column]).any()]
    return [_panel(score, models, level) for score in known]


def _panel(score: _Score, models: list[str], level: float) -> Panel:
    values, lines = np.abs(score.table[score.column].astype(float)), []
    for number, model in enumerate(models):
        rows = (score.table["model"] == model) & ~np.isnan(values)
        x, group = np.unique(score.table[score.x][rows], return_inverse=True)
        means = np.bincount(group, values[rows]) / np.bincount(group)
        lines.append(Line(x, means, model, colour(number)))
    if "coverage" in score.column:
        ends = [score.table[score.x].min(), score.table[score.x].max()]
        lines.append(Line(ends, [level, level], f"Nominal {100 * level:g}%", GREY, "dashed"))
    return Panel(score.title, _X_LABELS[score.x], score.y_label, lines)
