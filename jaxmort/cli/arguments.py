"""From the text of a command's flags to the arguments of its one library call."""

import shlex
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Annotated

import typer

from jaxmort.cli.option_groups import with_groups
from jaxmort.cli.options import Arguments, ForecastOptions, ModelOptions, option
from jaxmort.cli.parsing import (
    parse_by_age,
    parse_decimals,
    parse_factor,
    parse_files,
    parse_numbers,
    parse_pairs,
    parse_rate_or_file,
    parse_span,
)
from jaxmort.data.errors import DataError


def _names(_: str, given: list[str]) -> list[str]:
    return [name.strip() for item in given for name in item.split(",")]


_PARSERS: dict[str, Callable[..., object]] = {
    **dict.fromkeys(("ages", "years", "reference_years", "gompertz_ages"), parse_span),
    **dict.fromkeys(("group_ages", "exclude_years", "period_order", "cohort_order"), parse_numbers),
    **dict.fromkeys(("long_term_rate", "convergence", "cohort_convergence"), parse_by_age),
    **dict.fromkeys(("column", "sex_code", "member_column"), parse_pairs),
    **dict.fromkeys(("record_column", "basis_column"), parse_pairs),
    "basis": lambda _, given: parse_files(given),
    "inflation": lambda _, given: parse_rate_or_file(given),
    "smoothing": parse_decimals,
    "sex": _names,
    "origins": lambda name, given: parse_numbers(name, ",".join(given)),
    "factor": lambda _, given: parse_factor(given),
}
# A flag that is repeated has a singular name.
_IN_THE_LIBRARY = {
    "column": "columns",
    "sex_code": "sex_codes",
    "member_column": "member_columns",
    "basis_column": "basis_columns",
    "record_column": "record_columns",
    "term": "terms",
    "paths": "data",
    "n_paths": "paths",
    "case": "cases",
}


def flattened(flags: Arguments, *, with_defaults: bool = True) -> Arguments:
    """Each flag by its name, with the groups of them taken apart."""
    flat: Arguments = {}
    for name, value in flags.items():
        if not is_dataclass(value):
            flat[name] = value
            continue
        usual = {field.name: field.default for field in fields(value)}
        flat |= {
            key: set_to
            for key, set_to in vars(value).items()
            if with_defaults or set_to != usual[key]
        }
    return flat


def library_arguments(flags: Arguments) -> Arguments:
    """The flags that were given, parsed and named as the library takes them."""
    given = flattened(flags, with_defaults=False)
    arguments = _parsed({name: value for name, value in given.items() if value not in (None, [])})
    if isinstance(arguments.get("model"), list):
        arguments["models"] = _names("model", arguments.pop("model"))
    if "cases" in arguments:
        shared = flattened(flags) | {
            "model": next(iter(arguments.get("models", ())), "lee-carter"),
            "years": None,
        }
        arguments["cases"] = _cases(arguments["cases"], shared)
    return arguments


def _parsed(flags: Arguments) -> Arguments:
    return {
        _IN_THE_LIBRARY.get(name, name): (
            _PARSERS[name](name, value) if name in _PARSERS and value is not None else value
        )
        for name, value in flags.items()
    }


def _cases(texts: list[str], shared: Arguments) -> dict[str, Arguments]:
    cases: dict[str, Arguments] = {}
    for text in texts:
        name, has_flags, flags = text.partition("=")
        if not has_flags or name.strip() in (*cases, ""):
            raise DataError(
                f"--case {text!r} needs a name of its own and then its options, as "
                "--case 'slow=--long-term-rate 0.01'."
            )
        cases[name.strip()] = _case(name, flags, shared)
    return cases


def _case(name: str, flags: str, shared: Arguments) -> Arguments:
    """The flags of one case, over those of the command."""
    found: Arguments = {}

    @with_groups
    def collect(
        *,
        model: Annotated[str, option("Model", "")] = "",
        years: Annotated[str | None, option("Data", "")] = None,
        model_options: ModelOptions,
        forecast_options: ForecastOptions,
    ) -> None:
        found.update(vars(model_options) | vars(forecast_options), model=model, years=years)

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
    return _parsed({name: None if value == [] else value for name, value in found.items()})
