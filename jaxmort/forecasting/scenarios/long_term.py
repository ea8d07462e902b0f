"""Improvement that converges from today's rates to long-term ones.

Today's rate keeps the weight h(u) = 1 - 3u^2 + 2u^3, where u is the share of the period gone.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.labels import parse_sex
from jaxmort.data.limits import MAX_AGE, MAX_HORIZON
from jaxmort.data.series import SEXES

_ByAge: TypeAlias = "float | Mapping[int, float] | pd.Series | pd.DataFrame"
# One number or a table by age; or one of those for each sex.
ByAge: TypeAlias = "_ByAge | Mapping[str, _ByAge]"
USUAL_CONVERGENCE = 20
_TAPER_AGES = (85, 110)
# Cohorts take nothing with them from childhood, when other things drive their mortality.
_YOUNGEST_COHORT_AGE = 20


class AgeCurve(NamedTuple):
    """Straight lines between some ages, and flat beyond them."""

    ages: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, ages: np.ndarray) -> np.ndarray:
        """The value at each age."""
        return np.interp(ages, self.ages, self.values)


class LongTerm(NamedTuple):
    """One sex's long-term rates, and the years that they take to reach along ages and cohorts."""

    rate: AgeCurve
    period: AgeCurve
    cohort_period: AgeCurve
    cohort_share: float

    def improvement(
        self, ages: np.ndarray, elapsed: np.ndarray, rates: np.ndarray, today: np.ndarray
    ) -> np.ndarray:
        """Yearly rates as (age, year), so many years after `today`'s.

        At each age they start from `rates`, which may change with the years. Each cohort leaves
        the rate that it has today, for the long-term one of the age that it will then have.
        """
        age, final = ages[:, None], self.rate.at(ages)[:, None]
        by_age = final + (rates - final) * _weight(elapsed / self.period.at(age))
        if not self.cohort_share:
            return by_age
        age_today = np.maximum(age - elapsed, np.minimum(age, max(_YOUNGEST_COHORT_AGE, ages[0])))
        period = self.cohort_period.at(age_today)
        goal = np.where(elapsed <= period, self.rate.at(age_today + period), final)
        # A cohort that is too young today starts from the rate that it has on coming of age.
        years_to_wait = elapsed - (age - age_today)
        row = np.minimum(ages.searchsorted(age_today), len(ages) - 1)
        on_entry = rates[row, np.minimum(elapsed.searchsorted(years_to_wait), rates.shape[1] - 1)]
        start = np.where(years_to_wait > 1e-9, on_entry, np.interp(age_today, ages, today))
        by_cohort = goal + (start - goal) * _weight(elapsed / period)
        return by_age + self.cohort_share * (by_cohort - by_age)

    def run_off(self, ages: np.ndarray, elapsed: np.ndarray, today: np.ndarray) -> np.ndarray:
        """What is left, as (age, year), of an improvement that each cohort has today of its own."""
        age_today = ages[:, None] - elapsed
        left = _weight(elapsed / self.cohort_period.at(age_today))
        return np.interp(age_today, ages, today, left=0) * left

    def __str__(self) -> str:
        is_tapered = self.rate.ages == _TAPER_AGES and not self.rate.values[-1]
        goal = f"{100 * self.rate.values[0]:g}% a year" if is_tapered else "the given rates"
        return f"improvement converges to {goal}"


def _weight(share_gone: np.ndarray) -> np.ndarray:
    u = np.minimum(share_gone, 1)
    return 1 - 3 * u**2 + 2 * u**3


def check_long_term(
    rate: "ByAge | None",
    convergence: ByAge,
    cohort_share: float,
    cohort_convergence: "ByAge | None",
    has_cohort_part: bool = False,
) -> Mapping[str, LongTerm] | None:
    """The assumption for each sex that has one; None if there is no long-term rate."""
    share = checks.share("cohort_share", cohort_share)
    periods = _by_sex("convergence", convergence)
    if cohort_convergence is not None and not share and not (has_cohort_part and rate is not None):
        needed = "long_term_rate" if has_cohort_part else "cohort_share above 0"
        raise DataError(f"cohort_convergence needs a {needed}. Give that too.")
    if rate is None:
        if share or any(period.values != (USUAL_CONVERGENCE,) for period in periods.values()):
            raise DataError("convergence and cohort_share need a long_term_rate. Give that too.")
        return None
    rates, along_cohorts = _by_sex("long_term_rate", rate), periods
    if cohort_convergence is not None:
        along_cohorts = _by_sex("cohort_convergence", cohort_convergence)
    return {
        sex: LongTerm(rates[sex], periods[sex], along_cohorts[sex], share)
        for sex in rates.keys() & periods.keys() & along_cohorts.keys()
    }


def as_plain(name: str, given: ByAge) -> ByAge:
    """The same, with each table as a dict."""
    if isinstance(given, pd.DataFrame) and "sex" in given:
        given = {sex: rows.drop(columns="sex") for sex, rows in given.groupby("sex")}
    if isinstance(given, Mapping) and given and all(isinstance(key, str) for key in given):
        return {parse_sex(str(sex)): as_plain(name, by_age) for sex, by_age in given.items()}
    if isinstance(given, Mapping | pd.Series | pd.DataFrame):
        ages, values = _curve(name, given)
        return dict(zip(map(int, ages), values, strict=True))
    return np.asarray(given).item()


def for_sex(by_sex: Mapping[str, LongTerm], sex: str) -> LongTerm:
    """DataError if the sex has none."""
    if sex not in by_sex:
        raise DataError(f"the long-term assumptions are given by sex, and not for {sex}; add it")
    return by_sex[sex]


def _by_sex(name: str, given: ByAge) -> dict[str, AgeCurve]:
    if isinstance(given, Mapping) and given and all(isinstance(key, str) for key in given):
        return {parse_sex(str(sex)): _curve(name, by_age) for sex, by_age in given.items()}
    if isinstance(given, pd.DataFrame) and "sex" in given:
        by_sex = given.groupby("sex")
        return {parse_sex(str(sex)): _curve(name, rows.drop(columns="sex")) for sex, rows in by_sex}
    return dict.fromkeys(SEXES, _curve(name, given))


def _curve(name: str, given: ByAge) -> AgeCurve:
    def checked(value: float) -> float:
        if name == "long_term_rate":
            return checks.number(name, value, -0.1, 0.1, " For 1.5% a year, write 0.015.")
        return checks.number(name, value, 0, MAX_HORIZON, " It is a number of years.")

    if isinstance(given, pd.DataFrame):
        if "age" not in given or given.shape[1] != 2:
            raise DataError(
                f"A table of {name} needs an age column and one other, and may have sex."
            )
        given = given.set_index("age").iloc[:, 0]
    if not isinstance(given, Mapping | pd.Series):
        value = checked(given)
        return (
            AgeCurve(_TAPER_AGES, (value, 0))
            if name == "long_term_rate"
            else AgeCurve((0,), (value,))
        )
    table = pd.Series(given, dtype=object)
    points = sorted(
        (checks.whole(f"An age of {name}", age, 0, MAX_AGE), checked(value))
        for age, value in table.items()
    )
    if not points or len(dict(points)) < len(points):
        raise DataError(f"A table of {name} needs at least one age, and each age once.")
    return AgeCurve(*zip(*points, strict=True))
