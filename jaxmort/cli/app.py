"""The commands and their options. Each makes one call to `runs`, which is imported only then."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

from jaxmort._version import __version__
from jaxmort.cli.help_pages import Command, Commands
from jaxmort.cli.option_groups import with_groups
from jaxmort.cli.options import (
    Arguments,
    BasisOptions,
    Computing,
    DataByFlag,
    ForecastOptions,
    FundOptions,
    Inputs,
    ModelOptions,
    Reading,
    Running,
    StudyOptions,
    option,
)
from jaxmort.core.catalog import MODELS

app = typer.Typer(
    cls=Commands,
    help="Model and forecast human mortality. With no PATH, a command runs on Danish example data.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Level = Annotated[float, option("Forecast", "The coverage of intervals.")]
Paths = Annotated[
    int | None, option("Forecast", "Simulate so many paths. Default: integrate.", "--paths")
]
Rule = Annotated[str | None, option("Life table", "un, coale-demeny or constant.")]
Extend = Annotated[
    str | None,
    option(
        "Life table",
        "Close old ages by kannisto, coherent-kannisto, coale-kisker or li-vaupel. "
        "In life-table, also by a law, such as beard.",
    ),
]
ExtendTo = Annotated[int, option("Life table", "The age to extend to.")]

PoolYears = Annotated[int | None, option("Smoothing", "Sum the years into periods of this length.")]
Ungroup = Annotated[bool, option("Smoothing", "Split age groups into single ages.", "--ungroup")]
Standard = Annotated[
    list[Path] | None, option("Smoothing", "For TOPALS: a large population's path. Repeatable.")
]
_SMOOTHERS = (
    "pspline, whittaker, topals, or a law: gompertz, makeham, gamma-gompertz, beard, kannisto, "
    "siler or heligman-pollard."
)


def _model(more: str) -> OptionInfo:
    return option("Model", f"One of {', '.join(MODELS)}. {more}", choices=MODELS)


def _run(command: str, function: str, arguments: Arguments) -> None:
    # Imported here so that --help loads no numerical library.
    from jaxmort.cli.running import run

    run(function, arguments, _flags_of(command))


def _flags_of(command: str) -> list[str]:
    parameters = vars(typer.main.get_command(app))["commands"][command].params
    return [flag for one in parameters for flag in (*one.opts, *one.secondary_opts)]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxmort {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command(cls=Command)
@with_groups
def forecast(
    inputs: Inputs,
    *,
    model: Annotated[str, _model("We recommend auto.")] = "lee-carter",
    model_options: ModelOptions,
    horizon: Annotated[int, option("Forecast", "Years to forecast.")] = 50,
    n_paths: Paths = None,
    seed: Annotated[int, option("Forecast", "The seed of every random draw.")] = 0,
    level: Level = 0.95,
    bootstrap: Annotated[int, option("Forecast", "Bootstrap replicates; 0 for none.")] = 0,
    forecast_options: ForecastOptions,
    rule: Rule = None,
    extend: Extend = None,
    extend_to: ExtendTo = 130,
    write_scale: Annotated[
        bool, option("Output", "Also write the yearly improvement in q.", "--write-scale")
    ] = False,
    resume: Annotated[
        bool, option("Output", "Carry on from where a run was stopped.", "--resume")
    ] = False,
    running: Running,
) -> None:
    """Fit a model, forecast rates and simulate life expectancy."""
    _run("forecast", "run_forecasts", locals())


@app.command(cls=Command)
@with_groups
def compare(
    inputs: Inputs,
    *,
    model: Annotated[list[str] | None, _model("Repeatable. Default: auto and lee-carter.")] = None,
    case: Annotated[
        list[str] | None,
        option("Model", "A name and its own options, as 'slow=--long-term-rate 0.01'. Repeatable."),
    ] = None,
    model_options: ModelOptions,
    horizon: Annotated[int, option("Forecast", "Years to forecast.", min=1)] = 50,
    age: Annotated[int, option("Forecast", "The age of the annuity and of the cohorts.")] = 65,
    interest: Annotated[float, option("Forecast", "The annuity's rate of interest.")] = 0.03,
    n_paths: Paths = None,
    seed: Annotated[int, option("Forecast", "The seed of every random draw.")] = 0,
    level: Level = 0.95,
    forecast_options: ForecastOptions,
    running: Running,
) -> None:
    """Compare models, windows or scenarios on life expectancy and annuity values."""
    _run("compare", "run_comparison", locals())


@app.command(cls=Command)
@with_groups
def value(
    members: Annotated[
        Path | None, typer.Argument(help="A CSV or a workbook. Default: a made-up fund.")
    ] = None,
    *,
    fund_options: FundOptions,
    capital: Annotated[
        list[str] | None,
        option("Risk", "standard, run-off, one-year or none. Repeatable. Default: all that apply."),
    ] = None,
    n_paths: Annotated[int, option("Risk", "Paths to simulate.", "--paths")] = 10_000,
    refits: Annotated[
        int | None, option("Risk", "Refit so many one-year paths. Default: the highest of 1,000.")
    ] = None,
    chance: Annotated[bool, option("Risk", "Add chance in who dies.", "--chance")] = False,
    seed: Annotated[int, option("Risk", "The seed of every random draw.")] = 0,
    level: Annotated[float, option("Risk", "The coverage of the cash flows' bands.")] = 0.95,
    inputs: DataByFlag,
    model: Annotated[str | None, _model("Default: auto.")] = None,
    model_options: ModelOptions,
    forecast_options: ForecastOptions,
    basis_options: BasisOptions,
    running: Running,
) -> None:
    """Value a pension fund, with its cash flows and its longevity capital."""
    _run("value", "run_valuation", locals())


@app.command(cls=Command)
@with_groups
def experience(
    records: Annotated[
        Path | None, typer.Argument(help="A CSV or a workbook. Default: made-up records.")
    ] = None,
    *,
    study_options: StudyOptions,
    level: Annotated[float, option("Study", "The coverage of intervals.")] = 0.95,
    inputs: DataByFlag,
    model: Annotated[str | None, _model("Default: auto.")] = None,
    model_options: ModelOptions,
    forecast_options: ForecastOptions,
    basis_options: BasisOptions,
    running: Running,
) -> None:
    """Compare a fund's deaths with a basis, and estimate factors on it."""
    _run("experience", "run_experience", locals())


@app.command(cls=Command)
@with_groups
def inspect(reading: Reading) -> None:
    """Show what each column of these files is read as, and what is left out."""
    from jaxmort.cli import inspecting

    inspecting.inspect(reading, _flags_of("inspect"))


@app.command("life-table", cls=Command)
@with_groups
def life_table(
    inputs: Inputs,
    *,
    kind: Annotated[str, option("Life table", "period or cohort.")] = "period",
    age: Annotated[
        int | None, option("Life table", "The starting age. Default: the first.")
    ] = None,
    rule: Rule = None,
    extend: Extend = None,
    extend_to: ExtendTo = 130,
    level: Annotated[
        float | None, option("Life table", "Add an interval of this coverage, as 0.95.")
    ] = None,
    pool_years: PoolYears = None,
    ungroup: Ungroup = False,
    smooth: Annotated[str | None, option("Smoothing", _SMOOTHERS)] = None,
    standard: Standard = None,
    running: Running,
) -> None:
    """Compute life tables from observed rates."""
    _run("life-table", "run_life_tables", locals())


@app.command(cls=Command)
@with_groups
def smooth(
    inputs: Inputs,
    *,
    method: Annotated[str, option("Smoothing", _SMOOTHERS)] = "pspline",
    over: Annotated[str, option("Smoothing", "age, or both for age and year together.")] = "age",
    penalty: Annotated[
        list[float] | None,
        option("Smoothing", "The weight on roughness. Repeat it for years. Default: the best."),
    ] = None,
    criterion: Annotated[str | None, option("Smoothing", "What chooses it: bic or reml.")] = None,
    standard: Standard = None,
    pool_years: PoolYears = None,
    ungroup: Ungroup = False,
    running: Running,
) -> None:
    """Smooth death rates, or fit a law of mortality to them."""
    _run("smooth", "run_smoothing", locals())


@app.command(cls=Command)
@with_groups
def decompose(
    inputs: Inputs,
    *,
    against: Annotated[
        str | None,
        option("Comparison", "A sex or a population to compare with. Default: an earlier year."),
    ] = None,
    first_year: Annotated[
        int | None, option("Comparison", "The year to compare with. Default: the first.")
    ] = None,
    second_year: Annotated[
        int | None, option("Comparison", "The year to explain. Default: the last.")
    ] = None,
    age: Annotated[
        int | None, option("Comparison", "The age of the life expectancy. Default: the first.")
    ] = None,
    method: Annotated[str, option("Comparison", "arriaga or horiuchi.")] = "arriaga",
    pool_years: PoolYears = None,
    running: Running,
) -> None:
    """Split a gap in life expectancy by age, and measure the inequality of lifespans."""
    _run("decompose", "run_decomposition", locals())


@app.command(cls=Command)
@with_groups
def backtest(
    inputs: Inputs,
    *,
    model: Annotated[
        list[str] | None, _model("Repeatable. Default: lee-carter, auto and bms.")
    ] = None,
    model_options: ModelOptions,
    origins: Annotated[
        list[str] | None,
        option(
            "Forecast", "Last years fitted, as 1990,1995 or 1990:2000:5.", "--origins", "--origin"
        ),
    ] = None,
    horizon: Annotated[int, option("Forecast", "Years to score after each origin.")] = 15,
    window: Annotated[
        list[int] | None, option("Forecast", "Years fitted. Repeatable. Default: all.")
    ] = None,
    level: Level = 0.95,
    n_paths: Paths = None,
    forecast_options: ForecastOptions,
    running: Running,
) -> None:
    """Score models' forecasts against the years that followed."""
    _run("backtest", "run_backtests", locals())


@app.command("old-age", cls=Command)
@with_groups
def old_age(
    inputs: Inputs,
    *,
    start_age: Annotated[int, option("Model", "The first age fitted.")] = 85,
    end_age: Annotated[int, option("Model", "The last age fitted.")] = 98,
    plateau: Annotated[
        float | None, option("Model", "Default: 0.75 for females, 0.65 for males.")
    ] = None,
    max_age: Annotated[int, option("Model", "The age that the surface goes to.")] = 120,
    running: Running,
) -> None:
    """Estimate cohort mortality at the oldest ages (Li and Vaupel)."""
    _run("old-age", "run_old_age", locals())


@app.command(cls=Command)
@with_groups
def linearity(
    inputs: Inputs,
    *,
    gompertz_ages: Annotated[str, option("Model", "The ages of the Gompertz line.")] = "40:89",
    adjust: Annotated[str, option("Model", "Refit k to none, deaths, poisson or e0.")] = "none",
    running: Running,
) -> None:
    """Compare the linearity of life expectancy and of k (Tuljapurkar and Li)."""
    _run("linearity", "run_linearity", locals())


@app.command(cls=Command)
@with_groups
def project(
    inputs: Inputs,
    *,
    e0: Annotated[
        list[Path], option("Projection", "A file of target life expectancies. Repeatable.")
    ],
    rotation: Annotated[str, option("Projection", "robust, gradual or none.")] = "robust",
    jump_off: Annotated[str, option("Projection", "observed, fitted or mean.")] = "observed",
    infant_prior: Annotated[
        float | None, option("Projection", "m(0) at the end. Default: CD-West's.")
    ] = None,
    method: Annotated[
        str, option("Projection", "Lee-Carter's estimator: un, svd or poisson.")
    ] = "un",
    extend_to: Annotated[int, option("Projection", "The age that Kannisto's curve goes to.")] = 130,
    level: Annotated[
        float, option("Projection", "The coverage of intervals over trajectories.")
    ] = 0.95,
    family: Annotated[
        str | None,
        option(
            "Projection",
            "Start from the last table alone, and decline as CD-West or another model family.",
        ),
    ] = None,
    running: Running,
) -> None:
    """Project rates to given life expectancies (Li and Gerland)."""
    _run("project", "run_projections", locals())


@app.command(cls=Command)
@with_groups
def replay(
    record: Annotated[Path, typer.Argument(help="A run.json, or its folder.")],
    *,
    out: Annotated[
        Path | None, option("Output", "The folder to write to. Default: the record's.")
    ] = None,
    computing: Computing,
) -> None:
    """Run a job again from its run.json, if its inputs are unchanged."""
    _run("replay", "replay", locals())


def main() -> None:
    """The entry point."""
    # A name that the terminal cannot show must not end a finished run.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # Each core has a block of work already, and threads for small matrices only get in its way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a million objects that stay; scanning them, now and at exit, costs half a second.
    gc.set_threshold(200_000)
    # A thread whose kernel has returned would otherwise wait 5 ms for the interpreter, each time.
    sys.setswitchinterval(2e-4)
    try:
        app(prog_name="jaxmort")
    finally:
        gc.freeze()
