"""What every model returns: a `Fit`, with one `SeriesFit` for each series."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, pick
from jaxmort.data.series import Series
from jaxmort.data.tables import Columns, Key, Printable, one_row_each, tidy
from jaxmort.models.shape import Shape

OK = "ok"


@dataclass(frozen=True, eq=False)
class Replicates:
    """The bootstrap refits that succeeded: their numbers, shapes, and named parameters."""

    numbers: np.ndarray
    shape: Shape | None
    parameters: np.ndarray | None


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """One series' estimates. `stats` joins the summary; `tables` are the model's own columns.

    A failed series has its cause as `status`, and no shape. Where the estimates are too poorly
    determined to extrapolate, forecasts and bootstraps use `stand_in`, and the notes say so.
    """

    series: Series
    shape: Shape | None = None
    status: str = OK
    notes: tuple[str, ...] = ()
    stats: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Columns] = field(default_factory=dict)
    replicates: Replicates | None = None
    stand_in: "SeriesFit | None" = None

    @property
    def key(self) -> Key:
        """(population, sex)"""
        return self.series.key


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Printable):
    """A fitted batch. Tables are built on first access, and hold the series whose status is "ok".

    Every model has summary, by_age, by_year, by_cohort, parameters and fitted; `table_names`
    lists these and its own. `references` are fits to pooled populations that the series lean on.
    """

    model: str
    parts: tuple[SeriesFit, ...]
    options: Mapping[str, Any] = field(default_factory=dict)
    references: tuple[SeriesFit, ...] = ()

    def __len__(self) -> int:
        return len(self.parts)

    def __iter__(self) -> Iterator[SeriesFit]:
        return iter(self.parts)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per series: status, years, deviance, n_params, aic, bic, the model's own, notes."""
        from jaxmort.models.statistics import summary_row

        return one_row_each((part.key, summary_row(part)) for part in self)

    @property
    def by_age(self) -> pd.DataFrame:
        """age, a, b"""
        return self.table("by_age")

    @property
    def by_year(self) -> pd.DataFrame:
        """year and the period indexes, for the years that have data"""
        return self.table("by_year")

    @property
    def by_cohort(self) -> pd.DataFrame:
        """cohort (year less age) and its effect"""
        return self.table("by_cohort")

    @property
    def parameters(self) -> pd.DataFrame:
        """name, estimate, se, lower, upper (95%)"""
        return self.table("parameters")

    @property
    def fitted(self) -> pd.DataFrame:
        """year, age, rate, residual, observed, weight. A cell without weight has no residual."""
        return self.table("fitted")

    @property
    def data(self) -> MortalityData:
        """The data that were fitted."""
        return MortalityData(tuple(part.series for part in self))

    @property
    def table_names(self) -> list[str]:
        """Every table, besides the summary, that this fit has."""
        from jaxmort.models.fit_tables import table_names

        return table_names(self)

    def table(self, name: str) -> pd.DataFrame:
        """A table by name."""
        from jaxmort.models.fit_tables import EMPTY, columns_of

        built = self.__dict__.setdefault("_built", {})
        if checks.choice("table", name, self.table_names) not in built:
            found = ((part.key, columns_of(self, part, name)) for part in self if part.status == OK)
            built[name] = tidy(((key, own) for key, own in found if own), EMPTY.get(name, ()))
        return built[name]

    def select(
        self, population: str | Iterable[str] | None = None, sex: str | Iterable[str] | None = None
    ) -> "Fit":
        """The fits of the named series."""
        return replace(self, parts=tuple(pick(self.parts, population, sex)))

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or hasattr(Fit, name) or name not in self.table_names:
            raise AttributeError(f"This fit has no attribute or table {name!r}.")
        return self.table(name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.table_names})

    def _title(self) -> str:
        good = sum(part.status == OK for part in self)
        return f"Fit of {self.model}: {good} of {len(self)} series ok"

    def _preview(self) -> pd.DataFrame:
        return self.summary.dropna(axis=1, how="all").iloc[:, :9]


def check_fit(fit: object) -> Fit:
    """`fit`, if it is a Fit."""
    return checks.instance("fit", fit, Fit, "a model, such as jm.lee_carter(data)")
