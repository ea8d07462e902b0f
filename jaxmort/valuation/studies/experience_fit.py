"""What `fit_experience` returns, and the factor that it gives each member."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.dataset import Names
from jaxmort.data.errors import DataError
from jaxmort.data.tidy_tables import Printable
from jaxmort.reading.people.members import People
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.valuation.dates import Day, ValuationDate, valuation_date
from jaxmort.valuation.members import OLDEST_AGE, Members, check_members, exact_ages
from jaxmort.valuation.mortality import Mortality, sex_numbers
from jaxmort.valuation.studies.terms import Term

# The net interest at which a level factor gives a pension the value that the fit does.
_NET_INTEREST = 0.02
_N_LEVELS, _LOG_FACTORS = 33, np.linspace(-4, 2.99, 350)


@dataclass(frozen=True, eq=False, repr=False)
class ExperienceFit(Printable):
    """`coefficients` has term, group, factor, lower, upper, and the factor's log with its se.

    `by_term` has the actual, expected and fitted deaths in bands of each term. `summary` is one
    row: lives, exposure, actual, expected, ratio and notes.
    """

    _TABLES = ("coefficients",)

    summary: pd.DataFrame
    coefficients: pd.DataFrame
    by_term: pd.DataFrame
    level: float
    _terms: tuple[Term, ...]
    _mortality: Mortality
    _end: ValuationDate
    _records: People
    _again: Callable[[People], "ExperienceFit"]

    @property
    def terms(self) -> list[str]:
        """Their names."""
        return [term.name for term in self._terms]

    def factors(
        self, members: Members, date: Day | None = None, *, for_life: bool = True
    ) -> pd.Series:
        """The factor on each member's q, for `value` on the basis that the study used.

        Args:
            members: A DataFrame or a file, as in `value`, with a column for each term.
            date: The day of the valuation. Default: the end of the study.
            for_life: Give the one factor that values the pension as the fit does, whose own factor
                changes as the member ages. With False, give that on the death rate at today's age.

        Returns:
            A Series with the members' index, for their column `factor` or for `value(factor=)`.

        Examples:
            >>> basis = jm.basis(jm.lee_carter(jm.example()))
            >>> study = {"start": "2008-01-01", "end": "2012-12-31"}
            >>> fit = jm.fit_experience(jm.example_records(), basis, **study)
            >>> fit.factors(jm.example_portfolio(3)).round(1).tolist()
            [0.7, 1.0, 0.8]
        """
        day = self._end if date is None else valuation_date(None, date)
        people, for_life = self._people(members), checks.flag("for_life", for_life)
        return pd.Series(self._on(people, day, for_life), people.frame.index, name="factor")

    def select(self, population: Names = None, sex: Names = None) -> "ExperienceFit":
        """The same regression, fitted to the records of this sex and population alone."""
        return self._again(self._mortality.select(self._records, population, sex))

    def _people(self, members: Members) -> People:
        """The members, whose columns for this fit's terms are kept whatever they look like."""
        people = check_members(members, kept=self.terms)
        for name in self.terms:
            if name != "age" and name not in people.frame:
                raise DataError(
                    f"The members have no column {name!r}, which the fit needs. Add it."
                )
        return people

    def _on(self, people: People, date: ValuationDate, for_life: bool = True) -> np.ndarray:
        """The factors of members who have been read."""
        date = date if date.day else self._end
        member = people.first_rows  # A life goes by its whole pension, and not by one tranche.
        whole_pension = np.bincount(member, people.numbers("amount"))[member]
        people = replace(people, frame=people.frame.assign(amount=whole_pension))
        estimates = self.coefficients.groupby("term", sort=False)["estimate"]
        log_factor = np.full(len(people.frame), self.coefficients["estimate"][0])
        by_age = np.zeros(OLDEST_AGE + 2)
        for term in (term for term in self._terms if term.labels):
            coefficients = estimates.get_group(term.name).to_numpy()[-len(term.labels) :]
            if term.name == "age":
                by_age = term.regressors(np.arange(len(by_age))) @ coefficients
            else:
                log_factor += term.regressors(term.values(people)) @ coefficients
        for term in (term for term in self._terms if not term.labels):
            term.values(people)  # A study of men alone says nothing of women.
        ages = exact_ages(people, "", date)
        log_factors = log_factor + by_age[ages.astype(int)]
        if for_life:
            numbers, chosen = self._mortality.choices(people, sex_numbers(people, "sex"))
            tables = [self._mortality.table(choice.key, choice.name) for choice in chosen]
            whole = np.round(ages).astype(int)
            waits = np.maximum(np.round(people.numbers("retirement_age", 0)) - whole, 0).astype(int)
            kinds = pd.DataFrame({"table": numbers, "age": whole, "wait": waits})
            for (number, age, wait), rows in kinds.groupby([*kinds]).indices.items():
                if age in tables[number].ages[: -wait - 1]:
                    q = _cohort_q(tables[number], age, date.year)
                    ahead = by_age[np.minimum(age + np.arange(len(q)), OLDEST_AGE)]
                    log_factors[rows] = _level_for_life(q, ahead, wait, log_factor[rows])
        return np.exp(log_factors)[member]

    def _title(self) -> str:
        return f"Factors on the basis: {100 * self.level:g}% intervals"

    def _preview(self) -> pd.DataFrame:
        return self.coefficients


def _cohort_q(table: AgeYearTable, age: int, year: int) -> np.ndarray:
    """Up to the age before the table's last."""
    years, first = np.arange(table.ages[-1] - age), max(year, table.first_year or 0)
    return table.during(range(first, first + len(years)))[age - table.ages[0] + years, years]


def _level_for_life(q: np.ndarray, by_age: np.ndarray, wait: int, logs: np.ndarray) -> np.ndarray:
    """The log of the factor on q that does what these log factors and `by_age` do to the rates."""
    times = np.arange(1, len(q) + 1)
    paid = (times >= wait) / (1 + _NET_INTEREST) ** times

    def annuity(dying: np.ndarray) -> np.ndarray:
        return np.cumprod(1 - np.minimum(dying, 1), axis=1) @ paid

    levels = np.linspace(logs.min(), logs.max() + 1e-9, _N_LEVELS)
    rates = np.exp(levels[:, None] + by_age) * q / (1 - q / 2)
    wanted, given = annuity(rates / (1 + rates / 2)), annuity(np.exp(_LOG_FACTORS)[:, None] * q)
    return np.interp(logs, levels, np.interp(-wanted, -given, _LOG_FACTORS))
