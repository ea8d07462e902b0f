"""The charts of a backtest."""

from typing import NamedTuple

import pandas as pd

from jaxmort.data import checks
from jaxmort.data.tidy_tables import Key
from jaxmort.reporting.charts import YEAR, Panel
from jaxmort.reporting.table_charts import lines_by, rows_of_series
from jaxmort.validation.backtest_result import Backtest

_X_LABELS = {"horizon": "Years ahead", "year": YEAR}


class _Score(NamedTuple):
    """A column of a table, whose absolute values are averaged by model and `x`."""

    table: pd.DataFrame
    column: str
    title: str
    y_label: str
    x: str = "horizon"


def mean_scores(result: Backtest, key: Key | None = None) -> list[Panel]:
    """Mean scores by horizon, over all series or for one."""
    checks.instance("result", result, Backtest, "jm.backtest")
    scores, stability = result.common_scores, result.stability
    if key is not None:
        scores, stability = rows_of_series(scores, key), rows_of_series(stability, key)
    shown = [
        _Score(scores, "log_rate_rmse", title="Error in log rates", y_label="Root mean square"),
        _Score(
            scores,
            "e65_error",
            title="Error in life expectancy at 65",
            y_label="Mean absolute error (years)",
        ),
        _Score(scores, "crps", title="CRPS of log rates", y_label="Mean score (lower is better)"),
        _Score(
            scores,
            "coverage_with_noise",
            title=f"Coverage of {100 * result.level:g}% bands, with Poisson noise",
            y_label="Share of cells",
        ),
        _Score(
            scores,
            "e65_coverage",
            title=f"Coverage of {100 * result.level:g}% bands, life expectancy at 65",
            y_label="Share of forecasts",
        ),
        _Score(
            stability,
            "log_rate_sd",
            title="Disagreement between fits",
            y_label="Standard deviation of log rates",
            x="year",
        ),
    ]
    models = sorted(set(result.scores["model"]))
    return [_panel(score, models) for score in shown if score.table[score.column].notna().any()]


def _panel(score: _Score, models: list[str]) -> Panel:
    table = score.table
    means = table[score.column].abs().groupby([table["model"], table[score.x]]).mean()
    lines = lines_by(means.reset_index(), "model", models, x=score.x, y=score.column)
    return Panel(score.title, _X_LABELS[score.x], score.y_label, lines)
