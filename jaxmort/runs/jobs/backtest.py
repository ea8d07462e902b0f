"""Score models' forecasts against the years that followed."""

from collections.abc import Sequence

import jaxmort as jm
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, Names
from jaxmort.data.errors import listing
from jaxmort.data.limits import MAX_HORIZON
from jaxmort.reporting.pages import command_pages
from jaxmort.runs.context import Context
from jaxmort.runs.fitters import assumptions, fitters_for, has_counts
from jaxmort.runs.loading import split_names
from jaxmort.runs.outcome import Outcome

_USUAL_MODELS = ["lee-carter", "auto", "bms"]


def compute(
    context: Context,
    data: MortalityData,
    *,
    models: Names,
    origins: Sequence[int] | None,
    horizon: int,
    window: int | Sequence[int] | None,
    level: float,
    paths: int | None,
) -> Outcome:
    """Each model's scores, ranking and stability."""
    fitters = fitters_for(
        context, has_counts(data), split_names(models) or _USUAL_MODELS, context.options
    )
    if models is None:
        context.say(f"The models are {listing(_USUAL_MODELS)}. Pass model= to choose others.")
    if origins is None:
        origins = _default_origins(data, horizon)
        listed = ", ".join(map(str, origins))
        context.say(f"The origins are {listed}. Pass origins= to choose others.")
    result = jm.backtest(
        data,
        fitters,
        origins,
        horizon,
        window,
        level=level,
        paths=paths,
        forecast_options=assumptions(context.options),
        executor=context.executor,
    )
    tables = {"scores": result.scores, "ranking": result.ranking, "stability": result.stability}
    return Outcome(
        result.summary, tables, command_pages.backtest_page(result, data, context.details)
    )


def _default_origins(data: MortalityData, horizon: int) -> list[int]:
    """Up to three origins five years apart, the first a whole horizon before the end."""
    last_year = max(series.years.starts[-1] for series in data)
    first_origin = last_year - checks.whole("horizon", horizon, 1, MAX_HORIZON)
    return list(range(first_origin, last_year, 5))[:3]
