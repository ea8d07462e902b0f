"""Groups of options that several commands share.

Nothing here imports more than Typer, so that --help is instant.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.models import OptionInfo

# Keyword arguments on their way to a function, whose own signature gives them their types.
Arguments = dict[str, Any]


def option(
    panel: str,
    text: str,
    *flags: str,
    metavar: str | None = None,
    envvar: str | None = None,
    min: int | None = None,
    max: int | None = None,
    choices: Iterable[str] = (),
) -> OptionInfo:
    """An option, shown in this panel of the help. A shell completes it from its `choices`."""

    def completions(incomplete: str) -> list[str]:
        return [choice for choice in choices if choice.startswith(incomplete)]

    return typer.Option(
        *flags,
        help=text,
        rich_help_panel=panel,
        metavar=metavar,
        envvar=envvar,
        min=min,
        max=max,
        autocompletion=completions if choices else None,
    )


@dataclass(frozen=True)
class _Paths:
    """What to read."""

    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH", help="Files, folders or zips. Default: the Danish example."),
    ] = None


@dataclass(frozen=True)
class _Selection:
    """Which part of the data to keep."""

    population: Annotated[list[str] | None, option("Data", "Keep this population. Repeatable.")] = (
        None
    )
    sex: Annotated[
        list[str] | None,
        option(
            "Data", "Keep female, male or total. Repeatable.", choices=("female", "male", "total")
        ),
    ] = None
    ages: Annotated[str | None, option("Data", "Keep these ages, as 0:100.")] = None
    years: Annotated[str | None, option("Data", "Keep these years, as 1960:2019.")] = None
    group_ages: Annotated[
        str | None, option("Data", "Sum ages into groups that start at these, as 0,1,5:90:5.")
    ] = None


@dataclass(frozen=True)
class _Unsaid:
    """What the files do not say themselves."""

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
        str, option("Data", "The date of population counts: mid-year, january or december.")
    ] = "mid-year"
    quantity: Annotated[
        str | None, option("Data", "What a matrix holds: deaths, exposure, count, rate, qx or lx.")
    ] = None
    data_year: Annotated[int | None, option("Data", "The year of a table that gives none.")] = None
    split_by: Annotated[
        list[str] | None, option("Data", "Make a population of each label in this column.")
    ] = None
    sum_over: Annotated[list[str] | None, option("Data", "Sum the counts over this column.")] = None
    year_width: Annotated[
        int | None, option("Data", "The years in each period, if years lie 5 or 10 apart.")
    ] = None


# A dataclass has the fields of its last base first.
@dataclass(frozen=True)
class Reading(_Unsaid, _Paths):
    """What to read, and how."""


@dataclass(frozen=True)
class Inputs(Reading, _Unsaid, _Selection, _Paths):
    """What to read, how, and which part of it to keep."""


@dataclass(frozen=True)
class _Writing:
    """Where to write."""

    out: Annotated[Path, option("Output", "The folder to write to.")] = Path("out")
    format: Annotated[
        str, option("Output", "Tables as csv, parquet or xlsx.", choices=("csv", "parquet", "xlsx"))
    ] = "csv"
    details: Annotated[
        int, option("Output", "The most series that have charts in the report.", min=0)
    ] = 200


@dataclass(frozen=True)
class Computing:
    """Where to compute."""

    device: Annotated[str | None, option("Computing", "cpu or gpu. Default: JAX's choice.")] = None
    scheduler: Annotated[
        str | None, option("Computing", "A Dask scheduler's address.", metavar="ADDRESS")
    ] = None
    cache: Annotated[
        bool, option("Computing", "Keep compiled kernels between runs.", envvar="JAXMORT_CACHE")
    ] = True


@dataclass(frozen=True)
class Running(Computing, _Writing):
    """Where to compute, and where to write."""


@dataclass(frozen=True)
class ModelOptions:
    """Arguments of the models, by their names in the library. None leaves the default."""

    method: Annotated[
        str | None, option("Model", "Lee-Carter: poisson, svd or un. Li-Lee: svd or poisson.")
    ] = None
    adjust: Annotated[
        str | None, option("Model", "Lee-Carter, Li-Lee: refit k to deaths, poisson or e0.")
    ] = None
    terms: Annotated[
        int | None, option("Model", "Lee-Carter, BMS, functional models: the number of terms.")
    ] = None
    min_years: Annotated[int | None, option("Model", "BMS: the shortest period.")] = None
    criterion: Annotated[str | None, option("Model", "BMS: chi2 or deviance.")] = None
    choice: Annotated[str | None, option("Model", "BMS: minimum or change-point.")] = None
    reference: Annotated[
        list[str] | None,
        option("Model", "auto, SAINT, Li-Lee: a path (repeatable). SAINT: or paper."),
    ] = None
    reference_population: Annotated[
        list[str] | None, option("Model", "Pool only these of the reference. Repeatable.")
    ] = None
    reference_years: Annotated[
        str | None, option("Model", "The reference's years. Default: --years.")
    ] = None
    shocks: Annotated[
        str | None, option("Model", "auto: let shock years fade, or keep them as any others.")
    ] = None
    min_age: Annotated[int | None, option("Model", "SAINT, APCI: the youngest age fitted.")] = None
    var_mean: Annotated[
        bool | None, option("Model", "SAINT: let the spread keep a mean.", "--var-mean")
    ] = None
    var_centre: Annotated[
        bool | None, option("Model", "SAINT: estimate the VAR about the spread's mean.")
    ] = None
    rising_background: Annotated[
        bool | None, option("Model", "SAINT: let background mortality grow.", "--rising-background")
    ] = None
    group: Annotated[
        str | None, option("Model", "Li-Lee, product-ratio: all, sex or population.")
    ] = None
    intercept: Annotated[
        bool | None, option("Model", "Poisson Li-Lee: give k a constant.", "--intercept")
    ] = None
    max_ar1: Annotated[
        float | None, option("Model", "Poisson Li-Lee: hold k's coefficient under this, as 0.99.")
    ] = None
    max_age: Annotated[
        int | None, option("Model", "The oldest age fitted. Poisson Li-Lee: 90. APCI: 100.")
    ] = None
    smooth: Annotated[bool | None, option("Model", "Functional models: smooth over age first.")] = (
        None
    )
    robust: Annotated[
        bool | None, option("Model", "Functional models: pass over outlying years.", "--robust")
    ] = None
    decay: Annotated[
        float | None, option("Model", "Functional models: how much less each earlier year weighs.")
    ] = None
    smoothing: Annotated[
        str | None, option("Model", "APCI: the smoothing of a, b, k and g, as 7,9,7,7.")
    ] = None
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

    assumptions: Annotated[
        Path | None, option("Forecast", "A file of saved assumptions. Other flags override them.")
    ] = None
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
    separate_noise: Annotated[
        bool, option("Forecast", "Tell sampling noise from the indexes' true volatility.")
    ] = False
    correlation: Annotated[
        str | None, option("Forecast", "Shocks that paths share: independent, sexes or all.")
    ] = None
    long_term_rate: Annotated[
        str | None,
        option(
            "Scenario",
            "Improvement in the end: 0.015; by age, 60=0.015,100=0.005; or by sex, male=0.015.",
        ),
    ] = None
    convergence: Annotated[
        str, option("Scenario", "Years to reach it; may be by age or by sex too.")
    ] = "20"
    cohort_share: Annotated[
        float, option("Scenario", "The share of convergence that runs along cohorts.")
    ] = 0.0
    cohort_convergence: Annotated[
        str | None,
        option("Scenario", "Its years, and those of APCI's cohort part. Default: --convergence."),
    ] = None
    excess_decay: Annotated[
        float | None,
        option(
            "Scenario", "The share of the excluded last year's excess that is left after a year."
        ),
    ] = None
    excess_permanent: Annotated[
        float, option("Scenario", "The share of it that stays for good.")
    ] = 0.0


@dataclass(frozen=True)
class FundOptions:
    """How to read the members, and what they are paid."""

    member_column: Annotated[
        list[str] | None, option("Fund", "Map a heading, as amount=Rente. Repeatable.")
    ] = None
    member_sheet: Annotated[
        list[str] | None, option("Fund", "The members' sheet, in a workbook. Repeatable.")
    ] = None
    ignore: Annotated[
        list[str] | None, option("Fund", "Set this column of the members aside. Repeatable.")
    ] = None
    date_order: Annotated[str | None, option("Fund", "dmy or mdy, if dates do not tell.")] = None
    year: Annotated[
        int | None, option("Fund", "Value on 1 January of this year. Default: after the data.")
    ] = None
    date: Annotated[str | None, option("Fund", "Value on this day, as 2025-09-30.")] = None
    inflation: Annotated[str | None, option("Fund", "A flat rate, or a file of rates by term.")] = (
        None
    )
    interest: Annotated[float | None, option("Fund", "A flat rate. Default: 0.03.")] = None
    curve: Annotated[Path | None, option("Fund", "A file of spot rates, such as EIOPA's.")] = None
    currency: Annotated[str | None, option("Fund", "The curve's column, as Euro.")] = None
    curve_sheet: Annotated[str | None, option("Fund", "The curve's sheet, in a workbook.")] = None
    curve_unit: Annotated[str | None, option("Fund", "Its rates: fraction or percent.")] = None
    term_unit: Annotated[str | None, option("Fund", "Its terms: years or months.")] = None
    frequency: Annotated[int, option("Fund", "Payments a year: 1, 2, 4 or 12.")] = 1
    timing: Annotated[str, option("Fund", "due (in advance) or immediate (in arrears).")] = "due"
    factor: Annotated[
        list[str] | None, option("Fund", "Multiply every q: 0.9, or male=0.9. Repeatable.")
    ] = None


@dataclass(frozen=True)
class StudyOptions:
    """How to read a fund's records, and what to estimate from them."""

    start: Annotated[str | None, option("Study", "The day from which deaths are recorded.")] = None
    end: Annotated[str | None, option("Study", "The day up to which they count.")] = None
    term: Annotated[
        list[str] | None,
        option("Study", "What the factors depend on. Repeatable. Default: sex, age and amount."),
    ] = None
    members: Annotated[
        Path | None, option("Study", "A file of members, to write again with their factors.")
    ] = None
    date: Annotated[
        str | None, option("Study", "The day on which they will be valued. Default: --end.")
    ] = None
    record_column: Annotated[
        list[str] | None, option("Study", "Map a heading, as amount=Rente. Repeatable.")
    ] = None
    record_sheet: Annotated[
        list[str] | None, option("Study", "The records' sheet, in a workbook. Repeatable.")
    ] = None
    ignore: Annotated[
        list[str] | None, option("Study", "Set this column of the records aside. Repeatable.")
    ] = None
    date_order: Annotated[str | None, option("Study", "dmy or mdy, if dates do not tell.")] = None


@dataclass(frozen=True)
class BasisOptions:
    """A given table, in place of data and a model."""

    basis: Annotated[
        list[str] | None,
        option("Basis", "A file of q, in place of --data. Repeatable. For value, also NAME=FILE."),
    ] = None
    scale: Annotated[
        list[Path] | None, option("Basis", "Their rates of improvement. Repeatable.")
    ] = None
    basis_column: Annotated[
        list[str] | None, option("Basis", "Map a heading, as q=Tafel. Repeatable.")
    ] = None
    scale_sign: Annotated[
        str | None, option("Basis", "improvement, or change if a fall is negative.")
    ] = None
    base_year: Annotated[int | None, option("Basis", "The year that the tables are for.")] = None


@dataclass(frozen=True)
class DataByFlag(Inputs):
    """For a command whose argument is some other file."""

    paths: Annotated[
        list[Path] | None,
        option("Data", "Mortality data. Repeatable. Default: the Danish example.", "--data"),
    ] = None
