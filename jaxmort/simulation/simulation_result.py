"""What `simulate` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from jaxmort.core.status import SeriesReport
from jaxmort.data.dataset import Names
from jaxmort.data.errors import DataError, warn
from jaxmort.data.grids import read_only
from jaxmort.data.limits import MAX_KEPT_VALUES
from jaxmort.data.tidy_tables import Key, Printable, one_row_each
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.simulation.path_inputs import PathJob
from jaxmort.simulation.path_values import path_values, prepare

NO_DRAWS = 'An integral has no draws. Simulate with sampling="random" for those.'


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Printable):
    """`summary` has year, age, mean, sd, lower, median, upper.

    If `sampling` is "exact", it was integrated, and `paths` served only rows that were too rough.
    """

    _TABLES = ("summary",)

    forecast: Forecast
    measure: str
    kind: str
    paths: int
    seed: int
    level: float
    summary: pd.DataFrame
    _reports: Mapping[Key, SeriesReport]
    _jobs: Sequence[PathJob] = ()
    _kept: list[np.ndarray] = field(default_factory=list)
    _reordered: bool = False
    _errors: Sequence[np.ndarray] = ()
    sampling: str = "random"

    @cached_property
    def status(self) -> pd.DataFrame:
        """A row per series: status, plausible, and notes on that and on its table's closure."""
        return one_row_each((key, series.row()) for key, series in self._reports.items())

    @cached_property
    def errors(self) -> pd.DataFrame:
        """year, age, error: about how far the row's quantiles may be from the model's true ones."""
        rows = self.summary[["population", "sex", "year", "age"]]
        return rows.assign(error=np.concatenate([np.empty(0), *self._errors]))

    @property
    def draws(self) -> np.ndarray:
        """A row per summary row and a column per path. If they were not kept, they are redrawn."""
        if self._reordered:
            warn(
                "The rows of draws are sorted by year and age, like those of summary, and not in "
                "the order that you asked for. draws_frame has their labels."
            )
        return self._draws

    @cached_property
    def draws_frame(self) -> pd.DataFrame:
        """`draws`, indexed by population, sex, year and age."""
        index = pd.MultiIndex.from_frame(self.summary[["population", "sex", "year", "age"]])
        return pd.DataFrame(self._draws, index, pd.RangeIndex(self.paths, name="path"), copy=False)

    @cached_property
    def _draws(self) -> np.ndarray:
        if self.sampling == "exact":
            raise DataError(NO_DRAWS)
        check_kept(len(self.summary), self.paths)
        blocks = self._kept or [path_values(prepare(job), 0, self.paths) for job in self._jobs]
        draws = read_only(blocks[0] if len(blocks) == 1 else np.concatenate(blocks))
        self._kept.clear()
        return draws

    def select(self, population: Names = None, sex: Names = None) -> "Simulation":
        """The simulations of the named series."""
        forecast = self.forecast.select(population, sex)
        reports = {projected.key: self._reports[projected.key] for projected in forecast}
        chosen = [job.key in reports for job in self._jobs]
        rows = np.repeat(chosen, [job.n_rows for job in self._jobs])
        return replace(
            self,
            forecast=forecast,
            summary=self.summary[rows].reset_index(drop=True),
            _reports=reports,
            _jobs=[job for job in self._jobs if job.key in reports],
            _kept=[],
            _errors=list(compress(self._errors, chosen)),
        )

    def _title(self) -> str:
        what = f"{self.kind} {self.measure.replace('_', ' ')}"
        how = "integrated" if self.sampling == "exact" else f"{self.paths:,} paths"
        return f"Simulation of {what}: {how}, {100 * self.level:g}% intervals"

    def _preview(self) -> pd.DataFrame:
        return self.summary


def check_kept(n_rows: int, n_paths: int) -> None:
    """Refuse to hold more draws than the limit."""
    if n_rows * n_paths > MAX_KEPT_VALUES:
        raise DataError(
            f"{n_rows:,} rows by {n_paths:,} paths is past the limit of {MAX_KEPT_VALUES:,} kept "
            "draws. Ask for fewer years, ages or paths; the summary needs no draws."
        )
