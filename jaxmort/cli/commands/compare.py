"""jaxmort compare: models, windows or scenarios side by side."""

import shlex
from typing import Annotated, NamedTuple

import typer

import jaxmort as jm
from jaxmort.cli.fitters import fitters_for
from jaxmort.cli.option_groups import with_groups
from jaxmort.cli.options import Arguments, ForecastOptions, ModelOptions, option
from jaxmort.cli.outcome import Outcome
from jaxmort.cli.parsing import parse_names, parse_span
from jaxmort.cli.session import Session
from jaxmort.core.status import require_some
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.reporting.pages.command_pages import comparison_page
from jaxmort.reporting.statuses import named_statuses

_USUAL_MODELS = ["auto", "lee-carter"]


class _Case(NamedTuple):
    """What may differ between the forecasts."""

    model: str
    years: str | None
    model_options: ModelOptions
    forecast_options: ForecastOptions


def compute(
    session: Session,
    data: MortalityData,
    *,
    model: list[str] | None,
    case: list[str] | None,
    model_options: ModelOptions,
    forecast_options: ForecastOptions,
    horizon: int,
    age: int,
    interest: float,
    n_paths: int,
    seed: int,
    level: float,
) -> Outcome:
    """A forecast for each --model, and then for each --case, which starts from the first model."""
    models = parse_names(model) or (["lee-carter"] if case else _USUAL_MODELS)
    shared = {**vars(model_options), **vars(forecast_options), "model": models[0]}
    cases = {name: _Case(name, None, model_options, forecast_options) for name in models}
    if case and not model:
        cases = {}
    for text in case or ():
        name, has_flags, flags = text.partition("=")
        if not has_flags or name.strip() in (*cases, ""):
            raise DataError(
                f"--case {text!r} needs a name of its own and then its options, as "
                "--case 'slow=--long-term-rate 0.01'."
            )
        cases[name.strip()] = _parsed(name, flags, shared)
    last_year = max(series.years.starts[-1] for series in data) + horizon
    futures = {}
    for name, own in cases.items():
        with session.about(name):
            futures[name] = _forecast(session, data, name, own, last_year, seed)
    result = jm.compare(
        futures, age, interest, None, n_paths, seed, level=level, executor=session.executor
    )
    page = comparison_page(result, interest, session.details)
    return Outcome(result.status, {"comparison": result.frame}, page)


def _parsed(name: str, flags: str, shared: Arguments) -> _Case:
    """The flags of one case, over those of the command."""
    found = []

    @with_groups
    def collect(
        *,
        model: Annotated[str, option("Model", "")] = "",
        years: Annotated[str | None, option("Data", "")] = None,
        model_options: ModelOptions,
        forecast_options: ForecastOptions,
    ) -> None:
        found.append(_Case(model, years, model_options, forecast_options))

    parser = typer.Typer(add_completion=False)
    parser.command(add_help_option=False)(collect)
    try:
        parser(shlex.split(flags), standalone_mode=False, default_map=shared)
    except Exception as error:  # Typer does not export the base class of its parser's errors.
        reason = getattr(error, "format_message", error.__str__)().rstrip(".")
        raise DataError(
            f"--case {name}: {reason}. A case takes --model, --years, and the options of the "
            "Model, Forecast and Scenario panels."
        ) from None
    return found[0]


def _forecast(
    session: Session, data: MortalityData, name: str, case: _Case, last_year: int, seed: int
) -> Forecast:
    try:
        window = data.select(years=None if case.years is None else parse_span("years", case.years))
        fit = fitters_for(session, data, [case.model], case.model_options)[case.model](
            window, executor=session.executor
        )
        require_some(named_statuses(fit.summary))
        horizon = last_year - max(series.years.starts[-1] for series in window)
        return jm.forecast(
            fit, horizon, seed=seed, executor=session.executor, **case.forecast_options.arguments()
        )
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
