"""Models, windows or scenarios side by side."""

from collections.abc import Mapping

import jaxmort as jm
from jaxmort.core.status import require_some
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, Names
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_HORIZON
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.reporting.pages.command_pages import comparison_page
from jaxmort.reporting.statuses import named_statuses
from jaxmort.runs.context import Arguments, Context, with_assumptions
from jaxmort.runs.fitters import assumptions, fitters_for, has_counts
from jaxmort.runs.loading import split_names
from jaxmort.runs.outcome import Outcome
from jaxmort.simulation.comparison import UNLESS_ROUGH

_USUAL_MODELS = ["auto", "lee-carter"]
_EXAMPLE = '{"slow": {"long_term_rate": 0.01}}'


def compute(
    context: Context,
    data: MortalityData,
    *,
    models: Names,
    cases: Mapping[str, Arguments] | None,
    horizon: int,
    age: int,
    interest: float,
    paths: int | None,
    seed: int,
    level: float,
) -> Outcome:
    """A forecast for each model, and then for each case, which starts from the first model."""
    cases = checks.mapping("cases", cases, _EXAMPLE)
    names = split_names(models) or ([] if cases else _USUAL_MODELS)
    changes = {name: {"model": name} for name in names}
    for name, case in cases.items():
        if name in changes:
            raise DataError(f"The case {name!r} has the name of a model. Give it another.")
        changes[name] = checks.mapping(f"The case {name!r}", case, _EXAMPLE)
    shared = context.options | {"model": next(iter(names), "lee-carter")}
    horizon = checks.whole("horizon", horizon, 1, MAX_HORIZON)
    last_year = max(series.years.starts[-1] for series in data) + horizon
    futures = {}
    for name, changed in changes.items():
        with context.audience.about(name):
            futures[name] = _forecast(context, data, name, shared | changed, last_year, seed, level)
    result = jm.compare(
        futures,
        age,
        interest,
        None,
        UNLESS_ROUGH if paths is None else paths,
        seed,
        level=level,
        executor=context.executor,
    )
    page = comparison_page(result, interest, context.details)
    return Outcome(result.status, {"comparison": result.frame}, page)


def _forecast(
    context: Context,
    data: MortalityData,
    name: str,
    case: Arguments,
    last_year: int,
    seed: int,
    level: float,
) -> Forecast:
    options = {option: value for option, value in case.items() if value is not None}
    try:
        options = with_assumptions(options)
        window, model = data.select(years=options.pop("years", None)), options.pop("model")
        fit = fitters_for(context, has_counts(data), [model], options)[model](
            window, executor=context.executor
        )
        require_some(named_statuses(fit.summary))
        horizon = last_year - max(series.years.starts[-1] for series in window)
        return jm.forecast(
            fit, horizon, level, seed=seed, executor=context.executor, **assumptions(options)
        )
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
