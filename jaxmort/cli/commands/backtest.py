"""jaxmort backtest: score models' forecasts against the years that followed."""

import jaxmort as jm
from jaxmort.cli.fitters import fitters_for
from jaxmort.cli.options import ForecastOptions, ModelOptions
from jaxmort.cli.outcome import Outcome
from jaxmort.cli.parsing import parse_names, parse_numbers
from jaxmort.cli.session import Session
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.limits import MAX_HORIZON
from jaxmort.reporting.pages import command_pages


def compute(
    session: Session,
    data: MortalityData,
    *,
    model: list[str] | None,
    model_options: ModelOptions,
    origins: list[str] | None,
    horizon: int,
    window: list[int] | None,
    level: float,
    forecast_options: ForecastOptions,
) -> Outcome:
    """Each model's scores, ranking and stability."""
    fitters = fitters_for(session, data, parse_names(model) or ["lee-carter"], model_options)
    if origins:
        origin_years = parse_numbers("origins", ",".join(origins))
    else:
        origin_years = _default_origins(data, horizon)
        listed = ", ".join(map(str, origin_years))
        session.say(f"The origins are {listed}. Pass --origins to choose others.")
    result = jm.backtest(
        data,
        fitters,
        origin_years,
        horizon,
        window or None,
        level=level,
        forecast_options=forecast_options.arguments(),
        executor=session.executor,
    )
    tables = {"scores": result.scores, "ranking": result.ranking, "stability": result.stability}
    return Outcome(
        result.summary, tables, command_pages.backtest_page(result, data, session.details)
    )


def _default_origins(data: MortalityData, horizon: int) -> list[int]:
    """Up to three origins five years apart, the first a whole horizon before the end."""
    last_year = max(series.years.starts[-1] for series in data)
    first_origin = last_year - checks.whole("--horizon", horizon, 1, MAX_HORIZON)
    return list(range(first_origin, last_year, 5))[:3]
