"""Value a fund's pensions."""

from collections.abc import Callable
from functools import partial
from operator import call
from typing import cast

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.grids import read_only
from jaxmort.data.limits import MAX_PATHS
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.reading.curves import Interest
from jaxmort.valuation.best_estimate import BestEstimate, best_estimate, curve_notes, sample_of
from jaxmort.valuation.dates import Day
from jaxmort.valuation.fund import Factors, Fund, fund_from
from jaxmort.valuation.members import Members
from jaxmort.valuation.mortality import Sources
from jaxmort.valuation.risks.cohort_payments import Household, households
from jaxmort.valuation.risks.random_deaths import IdiosyncraticRisk, idiosyncratic_risk
from jaxmort.valuation.risks.trend_paths import PathExcess, trend_excess
from jaxmort.valuation.valuation_result import Valuation

SOLVENCY_LEVEL = 0.995
_SMALL_FUND = 1000


def value(
    members: Members,
    mortality: Sources,
    interest: Interest | None = None,
    year: int | None = None,
    frequency: int = 1,
    timing: str = "due",
    paths: int = 10_000,
    seed: int = 0,
    *,
    date: Day | None = None,
    inflation: Interest | None = None,
    factor: Factors = 1.0,
    chance: bool = False,
    level: float | None = None,
    executor: Executor | None = None,
) -> Valuation:
    """Value a fund's pensions, with their cash flows, sensitivities and spread over paths.

    Series share their shocks, unless the forecast names another `correlation`.

    Args:
        members: A DataFrame or a file, as in `read_portfolio`.
        mortality: A forecast or a basis. Or several by name, for the members' `basis` to choose.
            A fit is forecast on the default assumptions.
        interest: A rate, spot rates for terms 1, 2..., a curve, or a curve's file.
        year: The value is on 1 January of this year. Default: the first of `mortality`.
        frequency: How many payments a year: 1, 2, 4 or 12.
        timing: Whether they are in advance ("due") or in arrears ("immediate").
        paths: How many paths to simulate.
        seed: The seed of the random draws.
        date: The day of the valuation, in place of `year`.
        inflation: A rate or a curve, as `interest`. Pensions with no `indexation` follow it.
        factor: What q is multiplied by: one number, one for each sex, or one for each member.
            What `fit_experience` returns will do too.
        chance: Whether the paths also hold idiosyncratic risk: the randomness of who dies when.
        level: The coverage of the cash flows' bands.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Valuation`, with `summary`, `members`, `membership`, `cash_flows` and `stresses`.

    Examples:
        >>> future = jm.forecast(jm.lee_carter(jm.example()))
        >>> fund = jm.value(jm.example_portfolio(), future, interest=0.03, paths=200)
        >>> (fund.summary.best_estimate / 1e6).round(1).tolist()
        [36.1]
    """
    n_paths, seed = checks.whole("paths", paths, 2, MAX_PATHS), checks.seed(seed)
    level = None if level is None else checks.level(level)
    chance = checks.choice("chance", chance, (False, True))
    fund = fund_from(members, mortality, interest, inflation, year, date, frequency, timing, factor)
    return _valuation(n_paths, seed, chance, level, fund, executor)


def _valuation(
    n_paths: int,
    seed: int,
    chance: bool,
    level: float | None,
    fund: Fund,
    executor: Executor | None = None,
) -> Valuation:
    (estimate, homes), forecasts = _valued(fund, executor), fund.forecasts
    notes, total = [*curve_notes(fund, estimate), *fund.risk_notes], estimate.total
    if forecasts:
        trend = trend_excess(fund, homes, n_paths, seed, executor)
    else:
        trend = PathExcess(np.zeros(n_paths), np.zeros((fund.cohorts.n_years + 1, 1)))
    idiosyncratic = (
        idiosyncratic_risk(fund, estimate, n_paths, seed)
        if chance
        else IdiosyncraticRisk(np.zeros(1), 0.0)
    )
    excess = trend.total + idiosyncratic.excess
    if not np.isfinite(total + excess).all():
        raise DataError("The value is not finite. Check the interest, and the forecast's notes.")
    worst = np.quantile(excess, SOLVENCY_LEVEL)
    row = {
        "best_estimate": total,
        "duration": -estimate.by_spot(fund.assumed.curve).sum() / total if total else 0.0,
        "mean": total + excess.mean(),
        "sd": excess.std(ddof=1),
        "q995": total + worst,
        "es995": total + excess[excess >= worst].mean(),
        "sd_trend": trend.total.std(ddof=1),
        "sd_chance": idiosyncratic.sd,
        "members": np.count_nonzero(np.bincount(fund.people.first_rows)),
        **fund.report(*notes),
    }
    draws, trend_draws = read_only(total + excess), read_only(total + trend.total)
    level = level or (forecasts[0].level if forecasts else 0.95)
    summary, year = pd.DataFrame([row]), fund.assumed.date.year
    again = partial(_valuation, n_paths, seed, chance, level)
    return Valuation(
        summary, year, level, draws, trend_draws, fund, estimate, trend.by_year, homes, again
    )


def _valued(fund: Fund, executor: Executor | None) -> tuple[BestEstimate, list[Household]]:
    """The best estimate, and what the value on any paths is computed from."""
    estimating = partial(best_estimate, fund.book, fund.terms, executor)
    if not fund.forecasts:
        return estimating(), []
    if executor is None and len(fund.book.amount) <= _SMALL_FUND:
        # The wait is for two kernels to compile, which they can do side by side.
        steps: list[Callable[[], object]] = [estimating, partial(households, fund, fund.book, None)]
        return cast(tuple[BestEstimate, list[Household]], tuple(run_tasks(call, steps)))
    estimate = estimating()
    return estimate, households(fund, sample_of(fund.book, estimate), executor)
