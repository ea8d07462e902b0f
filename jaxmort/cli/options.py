"""Groups of options that several commands share, and the parsing of their values.

Nothing here imports more than Typer, so that --help is instant.
"""

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmort.data.errors import DataError


def option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    """An option, shown in this panel of the help."""
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


@dataclass(frozen=True)
class Inputs:
    """What to read, and which part of it to keep."""

    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[PATH]...", help="Files, folders or zips. Default: the Danish example."
        ),
    ] = None
    population: Annotated[list[str] | None, option("Data", "Keep this population. Repeatable.")] = (
        None
    )
    sex: Annotated[list[str] | None, option("Data", "Keep female, male or total. Repeatable.")] = (
        None
    )
    ages: Annotated[str | None, option("Data", "Keep these ages, as 0:100.")] = None
    years: Annotated[str | None, option("Data", "Keep these years, as 1960:2019.")] = None
    column: Annotated[
        list[str] | None, option("Data", "Map a heading, as age=Alter. Repeatable.")
    ] = None
    sex_code: Annotated[
        list[str] | None, option("Data", "Explain a code, as 1=male. Repeatable.")
    ] = None
    decimal: Annotated[str | None, option("Data", "The decimal mark, if a file is ambiguous.")] = (
        None
    )
    encoding: Annotated[str | None, option("Data", "The text encoding, as cp1250.")] = None
    open_group: Annotated[
        bool | None,
        option(
            "Data",
            "Whether the last age is open, if a file does not say.",
            "--open-group/--closed-group",
        ),
    ] = None
    count_date: Annotated[
        str, option("Data", "The date of population counts: mid-year or january.")
    ] = "mid-year"


@dataclass(frozen=True)
class Running:
    """Where to compute, and where to write."""

    out: Annotated[Path, option("Output", "The folder to write to.")] = Path("out")
    format: Annotated[str, option("Output", "Tables as csv, parquet or xlsx.")] = "csv"
    details: Annotated[
        int, option("Output", "How many series the report draws.", min=0, max=200)
    ] = 6
    device: Annotated[str | None, option("Computing", "cpu or gpu. Default: JAX's choice.")] = None
    scheduler: Annotated[
        str | None, option("Computing", "A Dask scheduler's address.", metavar="ADDRESS")
    ] = None
    cache: Annotated[
        bool, option("Computing", "Keep compiled kernels between runs.", envvar="JAXMORT_CACHE")
    ] = True


@dataclass(frozen=True)
class ModelOptions:
    """Arguments of the models, by their names in the library. None leaves the default."""

    method: Annotated[str | None, option("Model", "Lee-Carter: poisson, svd or un.")] = None
    adjust: Annotated[
        str | None, option("Model", "Lee-Carter, Li-Lee: refit k to deaths, poisson or e0.")
    ] = None
    terms: Annotated[int | None, option("Model", "Lee-Carter, BMS: the number of terms.")] = None
    min_years: Annotated[int | None, option("Model", "BMS: the shortest period.")] = None
    criterion: Annotated[str | None, option("Model", "BMS: chi2 or deviance.")] = None
    choice: Annotated[str | None, option("Model", "BMS: minimum or change-point.")] = None
    reference: Annotated[
        list[str] | None, option("Model", "SAINT: a path (repeatable), or paper.")
    ] = None
    reference_population: Annotated[
        list[str] | None, option("Model", "SAINT: pool only these. Repeatable.")
    ] = None
    reference_years: Annotated[
        str | None, option("Model", "SAINT: the reference's years. Default: --years.")
    ] = None
    var_mean: Annotated[
        bool | None, option("Model", "SAINT: let the spread keep a mean.", "--var-mean")
    ] = None
    group: Annotated[str | None, option("Model", "Li-Lee: all, sex or population.")] = None
    link: Annotated[str | None, option("Model", "Cohort models: log or logit.")] = None
    clip_cohorts: Annotated[
        int | None, option("Model", "Cohort models: corner cohorts to leave out.")
    ] = None
    cohort_trend: Annotated[
        bool | None, option("Model", "RH: allow a linear trend in cohorts.")
    ] = None
    exclude_years: Annotated[
        str | None, option("Model", "Years to give no weight, as 2020:2021.")
    ] = None


@dataclass(frozen=True)
class ForecastOptions:
    """Arguments of `forecast`, by their names in the library."""

    jump_off: Annotated[str, option("Forecast", "Start from the fitted or the observed rates.")] = (
        "fitted"
    )
    drift_uncertainty: Annotated[bool, option("Forecast", "Count the error in the drift.")] = True
    lookback: Annotated[
        int | None, option("Forecast", "Estimate the dynamics from this many last years.")
    ] = None
    period_order: Annotated[
        str | None, option("Forecast", "ARIMA for period indexes, as 1,1,0.")
    ] = None
    cohort_order: Annotated[str, option("Forecast", "ARIMA for cohort effects.")] = "1,1,0"
    parameter_uncertainty: Annotated[
        bool, option("Forecast", "SAINT, Li-Lee: draw the trend and the VAR.")
    ] = False

    def arguments(self) -> dict[str, Any]:
        """As the library takes them."""
        orders = {
            name: numbers(name, getattr(self, name)) for name in ("period_order", "cohort_order")
        }
        return dataclasses.asdict(self) | orders


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show each dataclass parameter of a command to Typer as the options that are its fields."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation
        for name, p in parameters.items()
        if dataclasses.is_dataclass(p.annotation)
    }

    @wraps(command)
    def flattened(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(
                **{own: values.pop(own) for own in inspect.signature(group).parameters}
            )
        command(**values)

    flat = [
        own.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for own in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        )
    ]
    flattened.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return flattened


def _bad(name: str, text: str, example: str) -> DataError:
    return DataError(
        f"--{name.replace('_', '-')} {text!r} is not understood; write it as {example}."
    )


def span(name: str, text: str | None) -> tuple[int, int] | None:
    """lo:hi, inclusive."""
    if text is None:
        return None
    ends = text.replace("-", ":").split(":")
    if len(ends) > 2 or not all(end.strip().isdecimal() and len(end) < 10 for end in ends):
        raise _bad(name, text, "first:last, such as " + ("0:100" if "age" in name else "1960:2019"))
    return int(ends[0]), int(ends[-1])


def numbers(name: str, text: str | None) -> list[int] | None:
    """A list with commas, whose items may be ranges first:last or first:last:step."""
    if text is None:
        return None
    found: list[int] = []
    for item in text.split(","):
        parts = [
            int(part) if part.strip().isdecimal() and len(part) < 6 else -1
            for part in item.split(":")
        ]
        first, last, step = (parts * 2)[:2] + (parts[2:] or [1])[:1]
        if len(parts) > 3 or min(parts) < 0 or last < first or step < 1:
            raise _bad(name, text, "1990,1995 or 1990:2000 or 1990:2000:5")
        found += range(first, last + 1, step)
    return found


def names(given: list[str] | None, known: Any = ()) -> list[str] | None:
    """Repeated options. Each may be a list with commas, unless it is itself a known name."""
    if not given:
        return None
    return [
        name.strip() for item in given for name in ([item] if item in known else item.split(","))
    ]


def pairs(name: str, given: list[str] | None) -> dict[str, str]:
    """Repeated options of the form key=value."""
    for item in given or ():
        if "=" not in item:
            raise _bad(name, item, "key=value")
    return dict(item.split("=", 1) for item in given or ())
