"""What `basis` and `read_basis` return."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.labels import parse_sex
from jaxmort.data.notes import Note
from jaxmort.data.tidy_tables import Key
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
