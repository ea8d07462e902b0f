"""The capital that a fund needs against its members' living longer."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.dataset import Names
from jaxmort.data.errors import DataError, muted
from jaxmort.data.grids import read_only
from jaxmort.data.limits import MAX_PATHS, MAX_REPLICATES
from jaxmort.data.notes import Note, caution
from jaxmort.data.tidy_tables import Printable
from jaxmort.engine.tasks import Executor
from jaxmort.reading.curves import Interest
from jaxmort.valuation.best_estimate import BestEstimate, best_estimate, curve_notes, sample_of
from jaxmort.valuation.dates import Day
from jaxmort.valuation.fund import Factors, Fund, fund_from
from jaxmort.valuation.members import Members
from jaxmort.valuation.mortality import Sources
from jaxmort.valuation.risks.cohort_payments import Household, households
from jaxmort.valuation.risks.one_year import one_year_excess
from jaxmort.valuation.risks.trend_paths import trend_excess
from jaxmort.valuation.valuation_result import Valuation
from jaxmort.valuation.valuing import SOLVENCY_LEVEL

METHODS = ("standard", "run-off", "one-year")
# The usual and the greatest number of paths.
_PATHS = {"run-off": (10_000, MAX_PATHS), "one-year": (2000, MAX_REPLICATES)}
STANDARD_STRESS, _LEAST_IN_TAIL = 0.2, 5


@dataclass(frozen=True, eq=False, repr=False)
class Capital(Printable):
    """`summary` is one row: method, best_estimate, stressed, capital, share, se, paths, plausible
    and notes.

    `share` is of the best estimate, and `se` is the capital's Monte Carlo error. `draws` has the
    value on each path; the standard stress has none.
    """

    _TABLES = ("summary",)

    summary: pd.DataFrame
    draws: np.ndarray
    _fund: Fund
    _asked: "Asked"

    def select(self, population: Names = None, sex: Names = None) -> "Capital":
        """The capital of the members of this sex and population, if they stood alone."""
        with muted():  # The whole fund's warnings have been given.
            fund = self._fund.select(population, sex)
            return _capital(fund, best_estimate(fund.book, fund.terms), self._asked, None)

    def _title(self) -> str:
        return "Longevity capital"

    def _preview(self) -> pd.DataFrame:
        return self.summary.iloc[:, :7]


class Asked(NamedTuple):
    """The user's choices. With `screens`, a one-year view refits only the paths that matter."""

    method: str
    n_paths: int
    seed: int
    stress: float = STANDARD_STRESS
    level: float = SOLVENCY_LEVEL
    screens: bool = False


def longevity_capital(
    members: Members,
    mortality: Sources,
    interest: Interest | None = None,
    year: int | None = None,
    method: str = "standard",
    *,
    date: Day | None = None,
    inflation: Interest | None = None,
    frequency: int = 1,
    timing: str = "due",
    paths: int | None = None,
    seed: int = 0,
    factor: Factors = 1.0,
    stress: float = STANDARD_STRESS,
    level: float = SOLVENCY_LEVEL,
    executor: Executor | None = None,
) -> Capital:
    """How far the value of a fund may exceed its best estimate.

    Args:
        members: A DataFrame or a file, as in `read_portfolio`.
        mortality: A forecast or a basis, or several by name.
        interest: A rate, spot rates for terms 1, 2..., a curve, or a curve's file.
        year: The value is on 1 January of this year. Default: the first of `mortality`.
        method: "standard" lowers every q for good. "run-off" takes a high point of the value over
            paths. "one-year" draws next year's deaths on each path, refits the model, and takes
            that point of the new values.
        date: The day of the valuation, in place of `year`.
        inflation: A rate or a curve, as in `value`.
        frequency: How many payments a year: 1, 2, 4 or 12.
        timing: Whether they are in advance ("due") or in arrears ("immediate").
        paths: How many paths. Default: 10,000 for "run-off" and 2,000 for "one-year".
        seed: The seed of the random draws.
        factor: What q is multiplied by: one number, one for each sex, or one for each member.
        stress: The share by which "standard" lowers q.
        level: The point of the distribution that the other methods take.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Capital`, whose `summary` has the amount, its share and its Monte Carlo error.

    Examples:
        >>> future = jm.forecast(jm.lee_carter(jm.example()))
        >>> capital = jm.longevity_capital(jm.example_portfolio(), future, interest=0.03)
        >>> capital.summary.share.round(2).tolist()
        [0.09]
    """
    method, level, seed = (
        checks.choice("method", method, METHODS),
        checks.level(level),
        checks.seed(seed),
    )
    stress = checks.number("stress", stress, 0, 1, " For 20%, write 0.2.")
    usual_paths, most_paths = _PATHS.get(method, _PATHS["run-off"])
    n_paths = checks.whole("paths", usual_paths if paths is None else paths, 2, most_paths)
    fund = fund_from(members, mortality, interest, inflation, year, date, frequency, timing, factor)
    asked = Asked(method, n_paths, seed, stress, level)
    return _capital(fund, best_estimate(fund.book, fund.terms, executor), asked, executor)


def capital_beside(valuation: Valuation, asked: Asked, executor: Executor | None) -> Capital:
    """For a fund that is valued already. A run-off takes the valuation's own paths."""
    on_paths = valuation.trend_draws - valuation._estimate.total
    return _capital(
        valuation._fund, valuation._estimate, asked, executor, on_paths, valuation._homes
    )


def _capital(
    fund: Fund,
    estimate: BestEstimate,
    asked: Asked,
    executor: Executor | None,
    on_paths: np.ndarray | None = None,
    homes: list[Household] | None = None,
) -> Capital:
    method, n_paths, seed, stress, level, screens = asked
    total, notes = estimate.total, curve_notes(fund, estimate)
    if method == "standard":
        excess, capital, error = np.empty(0), _standard(fund, estimate, stress, executor), 0.0
    elif not fund.forecasts:
        raise DataError(f"The {method} method needs paths, which a basis lacks. Give a forecast.")
    else:
        if homes is None:
            homes = households(fund, sample_of(fund.book, estimate), executor)
        notes += fund.risk_notes
        if method == "run-off" and on_paths is not None:
            excess = on_paths
        elif method == "run-off":
            excess = trend_excess(fund, homes, n_paths, seed, executor).total
        else:
            # The quantile and its error rest on fewer than these.
            n_highest = round(2 * (1 - level) * n_paths) + 2 if screens else None
            excess, more_notes = one_year_excess(fund, homes, n_paths, seed, executor, n_highest)
            notes += more_notes + _drift_notes(excess, total)
        capital, error = _quantile(excess, level)
        notes += _few_paths_notes(len(excess), level)
    if not np.isfinite(total + capital):
        raise DataError("The value is not finite. Check the interest, and the forecast's notes.")
    row = {
        "method": method,
        "best_estimate": total,
        "stressed": total + capital,
        "capital": capital,
        "share": capital / total if total else 0.0,
        "se": error,
        "paths": len(excess),
        **fund.report(*notes),
    }
    return Capital(pd.DataFrame([row]), read_only(total + excess), fund, asked)


def _standard(
    fund: Fund, estimate: BestEstimate, stress: float, executor: Executor | None
) -> float:
    """Only the members whose value rises are stressed."""
    q = np.where(fund.terms.q < 1, (1 - stress) * fund.terms.q, fund.terms.q)
    stressed = best_estimate(fund.book, fund.terms._replace(q=q), executor)
    rises = np.bincount(fund.people.first_rows, fund.by_row(stressed.annuity - estimate.annuity))
    return float(np.maximum(rises, 0).sum())


def _quantile(values: np.ndarray, level: float) -> tuple[float, float]:
    """With its standard error, from the quantiles one binomial sd to each side."""
    sd = np.sqrt(level * (1 - level) / len(values))
    below, point, above = np.quantile(values, np.clip([level - sd, level, level + sd], 0, 1))
    return float(point), float(above - below) / 2


def _drift_notes(excess: np.ndarray, total: float) -> list[Note]:
    """A model that believes its own forecast values the fund as highly next year, on average."""
    mean, sd = excess.mean(), excess.std()
    if abs(mean) <= sd * max(0.25, 4 / np.sqrt(len(excess))):
        return []
    drift = f"refitting moves the value by {mean / total:+.2%} on average"
    return [caution(f"{drift}, which the one-year capital includes")]


def _few_paths_notes(n_paths: int, level: float) -> list[Note]:
    needed = round(_LEAST_IN_TAIL / (1 - level))
    too_few = f"{n_paths:,} paths are too few for a {level:.1%} point; take {needed:,} or more"
    return [caution(too_few)] if n_paths < 0.9 * needed else []
