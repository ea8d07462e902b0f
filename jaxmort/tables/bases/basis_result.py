"""What `basis` and `read_basis` return."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.labels import parse_sex
from jaxmort.data.notes import Note
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key, tidy
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.bases.scales import still_closed
from jaxmort.tables.bases.table_set import TableSet

# One for all, or one for each sex, or for each (population, sex).
Factor: TypeAlias = float | Mapping[str, float] | Mapping[Key, float]


@dataclass(frozen=True, eq=False, repr=False)
class Basis(TableSet):
    """q is the probability of dying within a year from exactly this age, in that calendar year.

    Nobody outlives the last age. A basis from a model or a scale goes on past the years it shows.
    """

    _VALUE = "q"

    def scaled(self, factor: Factor) -> "Basis":
        """Multiply every q by a factor, up to 1. A table that ends in a q of 1 still does.

        Args:
            factor: One number, as 0.8 for 80% of the table. Or a mapping with one for each sex, or
                for each (population, sex).

        Returns:
            A new `Basis`.

        Examples:
            >>> table = jm.basis([0.01, 0.02, 1.0], ages=[65, 66, 67])
            >>> table.scaled(0.8).frame.q.round(3).tolist()
            [0.008, 0.016, 1.0]
        """
        return replace(self, tables=tuple(scaled(one, factor_for(factor, one.key)) for one in self))

    @cached_property
    def select_rates(self) -> pd.DataFrame:
        """age (at selection), duration (whole years since), q: in each table's first year."""
        by_series = []
        for table in (table for table in self if table.select is not None):
            row, duration = np.nonzero(np.isfinite(shares := np.asarray(table.select)))
            q = shares[row, duration] * table.values[row, 0]
            ages = table.ages[0] + row - duration
            by_series.append((table.key, {"age": ages, "duration": duration, "q": q}))
        rates = tidy(by_series, ["age", "duration", "q"])
        return rates.sort_values([*KEY_COLUMNS, "age", "duration"], ignore_index=True)

    def unisex(self, male_share: float = 0.5) -> "Basis":
        """Blend each population's two sexes into one table, which then serves both.

        Args:
            male_share: The weight of the men's q, at every age and in every year.

        Returns:
            A new `Basis`, whose sex is "total".

        Examples:
            >>> from pathlib import Path
            >>> _ = Path("q.csv").write_text("age,male,female\\n65,0.02,0.01\\n66,1,1\\n")
            >>> jm.read_basis("q.csv").unisex(0.6).frame.q.round(3).tolist()
            [0.016, 1.0]
        """
        share, by_key = checks.share("male_share", male_share), {one.key: one for one in self}
        tables = []
        for name in dict(by_key.keys()):
            if (name, "male") not in by_key or (name, "female") not in by_key:
                raise DataError(f"{name} needs a male and a female table to blend. Read both.")
            tables.append(_blended(by_key[name, "male"], by_key[name, "female"], share))
        return replace(self, tables=tuple(tables))


def _blended(men: AgeYearTable, women: AgeYearTable, share: float) -> AgeYearTable:
    if (men.ages, men.years, men.select_years) != (women.ages, women.years, women.select_years):
        raise DataError(f"The sexes of {men.population} must have the same ages and years.")

    def blend(male: np.ndarray, female: np.ndarray) -> np.ndarray:
        return female + share * (male - female)

    def in_any_years(years: range) -> np.ndarray:
        return blend(men.during(years), women.during(years))

    values, select = blend(men.values, women.values), None
    if men.select is not None and women.select is not None:
        rates = blend(men.select * men.values[:, :1], women.select * women.values[:, :1])
        select = rates / np.maximum(values[:, :1], 1e-300)
    notes = dict.fromkeys([*men.notes, *women.notes, Note(f"q is {share:.0%} male")])
    return replace(
        men,
        sex="total",
        values=values,
        in_any_years=in_any_years if men.in_any_years or women.in_any_years else None,
        notes=tuple(notes),
        doubt=men.doubt or women.doubt,
        select=select,
    )


def factor_for(factor: Factor, key: Key) -> float:
    """The factor on one series."""
    given: float | None
    if isinstance(factor, Mapping):
        named = {
            parse_sex(name) if isinstance(name, str) else name: value
            for name, value in factor.items()
        }
        if (given := named.get(key, named.get(key[1]))) is None:
            raise DataError(f"There is no factor for {' '.join(key)}. Add one; 1 changes nothing.")
    else:
        given = factor
    return checks.number("factor", given, 0, 20, " For 80% of the table, write 0.8.")


def scaled(table: AgeYearTable, factor: float) -> AgeYearTable:
    """One table's q times the factor."""
    if factor == 1:
        return table
    noted = replace(table, notes=(*table.notes, Note(f"q is scaled by {factor:.4g}")))
    return noted.changed(lambda q: still_closed(q, q * factor))
