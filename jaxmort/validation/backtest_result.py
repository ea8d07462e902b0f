"""What `backtest` returns."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from jaxmort.core.status import OK
from jaxmort.data.dataset import Names
from jaxmort.data.selecting import chosen_keys
from jaxmort.data.tidy_tables import Printable, of_series

_RANKED = (
    "log_rate_rmse",
    "crps",
    "G2",
    "coverage",
    "coverage_with_noise",
    "e0_error",
    "e65_error",
)
_OF_BANDS = ("e0_coverage", "e0_interval_score", "e65_coverage", "e65_interval_score")
ERRORS = ("e0_bias", "e0_mae", "e65_bias", "e65_mae")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Printable):
    """`scores` has a row per series, model, origin, window and horizon; `summary`, the statuses.

    `stability` is how far each model's forecasts of the same years differ between its fits.
    """

    _TABLES = ("scores",)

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
        """Mean scores over the common cases, best log-rate error first.

        `e0_mae` is the mean absolute error of life expectancy, and `e0_bias` its mean error.
        """
        scores = self.common_scores
        means = scores[list(_RANKED)].abs().groupby(scores["model"]).mean()
        table = means.assign(n_cases=scores.groupby("model").size()).sort_values("log_rate_rmse")
        table = table.join(scores[[*_OF_BANDS, *ERRORS]].groupby(scores["model"]).mean())
        return table.reset_index().assign(rank=range(1, len(table) + 1))[["rank", "model", *table]]

    def select(self, population: Names = None, sex: Names = None) -> "Backtest":
        """The scores of the named series, with the models ranked on those alone."""
        keys, tables = (
            chosen_keys(self.summary, population, sex),
            (self.scores, self.summary, self.stability),
        )
        scores, summary, stability = (of_series(table, keys) for table in tables)
        return replace(self, scores=scores, summary=summary, stability=stability)

    def _title(self) -> str:
        return (
            f"Backtest: {(self.summary['status'] == OK).sum()} of {len(self.summary)} fits scored"
        )

    def _preview(self) -> pd.DataFrame:
        ranking = self.ranking
        shown = ranking.drop(columns=["e0_mae", "e65_mae"])
        return shown.rename(columns={"e0_error": "e0_mae", "e65_error": "e65_mae"})
