"""Value a fund's pensions."""

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.grids import read_only
from jaxmort.data.limits import MAX_PATHS
from jaxmort.data.notes import Note
from jaxmort.engine.tasks import Executor
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.reading.curves import Interest
from jaxmort.tables.bases.basis_result import Factor
from jaxmort.valuation.best_estimate import best_estimate, curve_notes
from jaxmort.valuation.fund import fund_of
from jaxmort.valuation.members import Members, life_numbers
from jaxmort.valuation.mortality import Source
from jaxmort.valuation.risks.random_deaths import IdiosyncraticRisk, idiosyncratic_risk
from jaxmort.valuation.risks.trend_paths import PathExcess, trend_excess
from jaxmort.valuation.valuation_result import Valuation

SOLVENCY_LEVEL = 0.995
_NO_TREND_RISK = Note("a basis has no paths, so trend risk is left out; value on a forecast for it")


def value(
    members: Members,
    mortality: Source,
    interest: Interest | None = None,
    year: int | None = None,
    frequency: int = 1,
    timing: str = "due",
    paths: int = 10_000,
    seed: int = 0,
    *,
    factor: Factor = 1.0,
    chance: bool = False,
    level: float | None = None,
    executor: Executor | None = None,
) -> Valuation:
    """Value a fund's pensions, with their cash flows, sensitivities and spread over paths.

    Series share their shocks, unless the forecast names another `correlation`.

    Args:
        members: A DataFrame or a file, as in `read_portfolio`.
        mortality: A forecast or a basis.
        interest: A rate, spot rates for terms 1, 2..., a curve, or a curve's file.
        year: The value is on 1 January of this year. Default: the first of `mortality`.
        frequency: How many payments a year: 1, 2, 4 or 12.
        timing: Whether they are in advance ("due") or in arrears ("immediate").
        paths: How many paths to simulate.
        seed: The seed of the random draws.
        factor: What every q is multiplied by. It may be given by sex.
        chance: Whether the paths also hold idiosyncratic risk: the randomness of who dies when.
        level: The coverage of the cash flows' bands.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Valuation`, with `summary`, `members`, `cash_flows` and `sensitivities`.

    Examples:
        >>> future = jm.forecast(jm.lee_carter(jm.example()))
        >>> fund = jm.value(jm.example_portfolio(), future, interest=0.03, paths=200)
        >>> (fund.summary.best_estimate / 1e6).round(1).tolist()
        [36.2]
    """
    n_paths, seed = checks.whole("paths", paths, 2, MAX_PATHS), checks.seed(seed)
    usual_level = mortality.level if isinstance(mortality, Forecast) else 0.95
    level = usual_level if level is None else checks.level(level)
    chance = checks.choice("chance", chance, (False, True))
    fund = fund_of(members, mortality, interest, year, frequency, timing, factor)
    estimate = best_estimate(fund, executor)
    notes, total = curve_notes(fund, estimate), estimate.total
    if isinstance(mortality, Forecast):
        trend = trend_excess(fund, mortality, n_paths, seed, executor)
    else:
        trend = PathExcess(np.zeros(n_paths), np.zeros((fund.n_years, 1)))
        notes.append(_NO_TREND_RISK)
    idiosyncratic = (
        idiosyncratic_risk(fund, estimate, n_paths, seed, executor)
        if chance
        else IdiosyncraticRisk(np.zeros(1), 0.0)
    )
    excess = trend.total + idiosyncratic.excess
    if not np.isfinite(total + excess).all():
        raise DataError("The value is not finite. Check the interest, and the forecast's notes.")
    worst = np.quantile(excess, SOLVENCY_LEVEL)
    row = {
        "best_estimate": total,
        "duration": -estimate.by_spot.sum() / total if total else 0.0,
        "mean": total + excess.mean(),
        "sd": excess.std(ddof=1),
        "q995": total + worst,
        "es995": total + excess[excess >= worst].mean(),
        "sd_trend": trend.total.std(ddof=1),
        "sd_chance": idiosyncratic.sd,
        "members": len(np.unique(life_numbers(fund.people))),
        **fund.report(*notes),
    }
    draws, trend_draws = read_only(total + excess), read_only(total + trend.total)
    return Valuation(
        pd.DataFrame([row]), fund.year, level, draws, trend_draws, fund, estimate, trend.by_year
    )
