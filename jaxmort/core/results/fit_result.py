"""What every model returns: a `Fit`, with one `SeriesFit` for each series."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from jaxmort.core.options import OptionRecord
from jaxmort.core.results import fit_tables
from jaxmort.core.results.goodness_of_fit import summary_row
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.results.summary_table import SummaryTable
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, Names, pick
from jaxmort.data.tidy_tables import Printable, one_row_each

# What other libraries have as a fit's methods.
_FUNCTIONS = {
    **dict.fromkeys(("forecast", "predict"), "jm.forecast(fit, horizon=50)"),
    **{
        name: f"jm.{name}(fit)"
        for name in ("simulate", "bootstrap", "life_table", "life_expectancy")
    },
    "plot": "jm.plot.draw(fit)",
    "save": 'jm.save(fit, "fit.jaxmort")',
    **dict.fromkeys(("params", "coef"), "fit.by_age, fit.by_year or fit.parameters"),
    **dict.fromkeys(("residuals", "resid"), "fit.fitted, which has the column residual"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Printable):
    """A fitted batch. Tables are built on first access, and hold the series whose status is "ok".

    Every model has summary, by_age, by_year, by_cohort, parameters and fitted; `table_names`
    lists these and its own. `references` are fits to pooled populations that the series lean on;
    auto keeps only their data. An ensemble has its members as `components`.
    """

    _TABLES = ("fitted", "by_age", "by_year", "by_cohort")

    model: str
    parts: tuple[SeriesFit, ...]
    options: OptionRecord = field(default_factory=dict)
    references: tuple[SeriesFit, ...] = ()
    components: Mapping[str, "Fit"] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.parts)

    def __iter__(self) -> Iterator[SeriesFit]:
        return iter(self.parts)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per series: status, years, deviance, n_params, aic, bic, the model's own, notes."""
        return SummaryTable(one_row_each((fitted.key, summary_row(fitted)) for fitted in self))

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
        return MortalityData(tuple(fitted.series for fitted in self))

    @property
    def table_names(self) -> list[str]:
        """Every table, besides the summary, that this fit has."""
        return fit_tables.table_names(self.model, self.parts, self.options)

    def table(self, name: str) -> pd.DataFrame:
        """A table by name. `fit.table("by_age")` is the same as `fit.by_age`.

        Args:
            name: One of `table_names`.

        Returns:
            A DataFrame, with the rows of the series whose status is "ok".

        Examples:
            >>> jm.lee_carter(jm.example()).table("by_age").columns.tolist()
            ['population', 'sex', 'age', 'a', 'b']
        """
        if checks.choice("table", name, self.table_names) not in self._built:
            self._built[name] = fit_tables.build(name, self.model, self.parts, self.options)
        return self._built[name]

    @cached_property
    def _built(self) -> dict[str, pd.DataFrame]:
        return {}

    def select(self, population: Names = None, sex: Names = None) -> "Fit":
        """The fits of the named series."""
        return replace(self, parts=tuple(pick(self.parts, population, sex)))

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or hasattr(Fit, name) or name not in self.table_names:
            advice = f" Write {_FUNCTIONS[name]}." if name in _FUNCTIONS else ""
            raise AttributeError(f"This fit has no attribute or table {name!r}.{advice}")
        return self.table(name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.table_names})

    def _title(self) -> str:
        good = sum(fitted.ok for fitted in self)
        return f"Fit of {self.model}: {good} of {len(self)} series ok"

    def _preview(self) -> pd.DataFrame:
        return self.summary.dropna(axis=1, how="all").iloc[:, :9]


def check_fit(fit: Fit) -> Fit:
    """`fit`, if it is a Fit."""
    return checks.instance("fit", fit, Fit, "a model, such as jm.lee_carter(data)")
