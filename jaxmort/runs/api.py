"""All that the commands do, as functions. Nothing here imports JAX before a job has started."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from jaxmort.data import checks
from jaxmort.data.dataset import Names
from jaxmort.engine.tasks import Executor
from jaxmort.reading.files import FilePath
from jaxmort.reading.targets import Targets
from jaxmort.runs.carrying_out import carry_out, expecting
from jaxmort.runs.context import BasisFiles, Data
from jaxmort.runs.output import Run
from jaxmort.runs.record import call_in

if TYPE_CHECKING:
    from jaxmort.tables.bases.basis_result import Factor
    from jaxmort.valuation.dates import Day

# Each is checked by the function that it is passed on to.
Option: TypeAlias = Any


def run_forecasts(
    data: Data = None,
    out: FilePath = "out",
    model: str = "lee-carter",
    *,
    horizon: int = 50,
    level: float = 0.95,
    paths: int | None = None,
    seed: int = 0,
    bootstrap: int = 0,
    rule: str | None = None,
    extend: str | None = None,
    extend_to: int = 130,
    write_scale: bool = False,
    resume: bool = False,
    executor: Executor | None = None,
    **options: Option,
) -> Run:
    """Read, fit, forecast, and write the rates and life expectancies with a report.

    The series go through in blocks, so any number of them fits in memory.

    Args:
        data: Files, folders and zips, or `MortalityData`. Default: the Danish example.
        out: The folder to write to.
        model: The name of a model, as in `fit`. We recommend "auto".
        horizon: The years to forecast.
        level: The coverage of intervals.
        paths: Simulate so many paths. Default: integrate, which is quicker and more precise.
        seed: The seed of every random draw.
        bootstrap: The number of bootstrap replicates; 0 for none.
        rule: The rule for a(x), as in `life_table`.
        extend: The method that closes the oldest ages, as in `extend_ages`.
        extend_to: The age that it goes to.
        write_scale: Also write the yearly improvement in q.
        resume: Carry on from where a run into `out` was stopped. Its inputs and options must be the
            same.
        executor: A Dask client, or a `concurrent.futures` executor, whose workers then read and
            write for themselves. Default: this machine's cores.
        **options: For the data: `population`, `sex`, `ages`, `years`, `group_ages`, and those of
            `read`. For the output: `format` ("csv", "parquet" or "xlsx") and `details`, the most
            series that have charts. Then those of the model and of `forecast`, whose `assumptions`
            may be a file. A `reference` may be a path, of which `reference_population` and
            `reference_years` choose a part.

    Returns:
        A `Run`. Its tables are rates, q, indexes, life_expectancy, cohort_life_expectancy and the
        model's parameters.

    Examples:
        >>> run = jm.run_forecasts(jm.example(), "out", horizon=10, sex="male", years=(1990, 2012))
        >>> run.summary.status.tolist(), run.files[0]
        (['ok'], 'summary.csv')
    """
    return carry_out("forecast", locals())


def run_comparison(
    data: Data = None,
    out: FilePath = "out",
    models: Names = None,
    *,
    cases: Mapping[str, Mapping[str, Option]] | None = None,
    horizon: int = 50,
    age: int = 65,
    interest: float = 0.03,
    level: float = 0.95,
    paths: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    **options: Option,
) -> Run:
    """Compare models, windows or scenarios on life expectancy and annuity values.

    Args:
        data: Files, folders and zips, or `MortalityData`. Default: the Danish example.
        out: The folder to write to.
        models: Their names. Default: auto and Lee-Carter, or none if there are cases.
        cases: Further forecasts by name, each with its own `model`, `years` or other options.
        horizon: The years to forecast.
        age: The age of the annuity and of the cohorts.
        interest: The annuity's rate of interest.
        level: The coverage of intervals.
        paths: Simulate so many paths. Default: integrate.
        seed: The seed of every random draw.
        executor: A Dask client, or a `concurrent.futures` executor.
        **options: As in `run_forecasts`.

    Returns:
        A `Run`. Its tables are summary and comparison.

    Examples:
        >>> cases = {"all": {}, "recent": {"years": (1995, 2012)}}
        >>> jm.run_comparison(cases=cases, sex="male", horizon=5).summary.forecast.tolist()
        ['all', 'recent']
    """
    return carry_out("compare", locals())


def run_backtests(
    data: Data = None,
    out: FilePath = "out",
    models: Names = None,
    *,
    origins: Sequence[int] | None = None,
    horizon: int = 15,
    window: int | Sequence[int] | None = None,
    level: float = 0.95,
    paths: int | None = None,
    executor: Executor | None = None,
    **options: Option,
) -> Run:
    """Score models' forecasts against the years that followed.

    Args:
        data: Files, folders and zips, or `MortalityData`. Default: the Danish example.
        out: The folder to write to.
        models: Their names. Default: lee-carter, auto and bms.
        origins: The last years fitted. Default: up to three, five years apart.
        horizon: The years to score after each origin.
        window: The number of years fitted, or several. Default: all.
        level: The coverage of intervals.
        paths: Simulate so many paths for the bands of life expectancy. Default: integrate.
        executor: A Dask client, or a `concurrent.futures` executor.
        **options: As in `run_forecasts`.

    Returns:
        A `Run`. Its tables are scores, ranking and stability.

    Examples:
        >>> jm.run_backtests(origins=[2005], horizon=5, sex="male").summary.model.tolist()
        ['auto', 'bms', 'lee-carter']
    """
    return carry_out("backtest", locals())


def run_life_tables(
    data: Data = None,
    out: FilePath = "out",
    *,
    kind: str = "period",
    age: int | None = None,
    rule: str | None = None,
    extend: str | None = None,
    extend_to: int = 130,
    pool_years: int | None = None,
    ungroup: bool = False,
    smooth: str | None = None,
    standard: Data = None,
    level: float | None = None,
    executor: Executor | None = None,
    **options: Option,
) -> Run:
    """Write the life tables of observed rates.

    Args:
        data: Files, folders and zips, or `MortalityData`. Default: the Danish example.
        out: The folder to write to.
        kind: "period" or "cohort".
        age: The starting age. Default: the first.
        rule: The rule for a(x), as in `life_table`.
        extend: The method that closes the oldest ages, as in `extend_ages`, or a law's name.
        extend_to: The age that it goes to.
        pool_years: Sum the years into periods of this length first.
        ungroup: Whether to split age groups into single ages.
        smooth: Smooth the rates by a method of `run_smoothing`.
        standard: The files or the data of a large population, to smooth by TOPALS.
        level: The coverage of an interval for life expectancy. Default: none.
        executor: A Dask client, or a `concurrent.futures` executor.
        **options: Those of `run_forecasts` for the data and the output.

    Returns:
        A `Run`. Its tables are life_table and life_expectancy.

    Examples:
        >>> jm.run_life_tables(years=(2012, 2012)).summary.ex.round(1).tolist()
        [82.0, 78.1]
    """
    return carry_out("life-table", locals())


def run_smoothing(
    data: Data = None,
    out: FilePath = "out",
    method: str = "pspline",
    *,
    over: str = "age",
    penalty: float | Sequence[float] | None = None,
    criterion: str | None = None,
    standard: Data = None,
    pool_years: int | None = None,
    ungroup: bool = False,
    executor: Executor | None = None,
    **options: Option,
) -> Run:
    """Write smoothed death rates, with their intervals.

    Args:
        data: Files, folders and zips, or `MortalityData`. Default: the Danish example.
        out: The folder to write to.
        method: "pspline" or "whittaker", as in `smooth`; "topals"; or a law's name, as in `law`.
        over: "age", or "both" for age and year together.
        penalty: The weight on roughness, as in `smooth`. Default: the best by `criterion`.
        criterion: "bic" or "reml".
        standard: For TOPALS, the files or the data of a large population.
        pool_years: Sum the years into periods of this length first.
        ungroup: Whether to split age groups into single ages first.
        executor: A Dask client, or a `concurrent.futures` executor.
        **options: Those of `run_forecasts` for the data and the output.

    Returns:
        A `Run`. Its tables are rates and the parameters.

    Examples:
        >>> "rates.csv" in jm.run_smoothing(years=(2012, 2012)).files
        True
    """
    return carry_out("smooth", locals())


def run_decomposition(
    data: Data = None,
    out: FilePath = "out",
    *,
    against: str | None = None,
    first_year: int | None = None,
    second_year: int | None = None,
    age: int | None = None,
    method: str = "arriaga",
    pool_years: int | None = None,
    executor: Executor | None = None,
    **options: Option,
) -> Run:
    """Write which ages make life expectancies differ, and how unequal lifespans are.

    Args:
        data: Files, folders and zips, or `MortalityData`. Default: the Danish example.
        out: The folder to write to.
        against: A sex or a population to compare the other series with. Default: each series is
            compared with itself in an earlier year.
        first_year: The year to compare with. Default: the first; with `against`, `second_year`.
        second_year: The year to explain. Default: the last.
        age: The age of the life expectancy. Default: the first.
        method: "arriaga" or "horiuchi".
        pool_years: Sum the years into periods of this length first.
        executor: A Dask client, or a `concurrent.futures` executor.
        **options: Those of `run_forecasts` for the data and the output.

    Returns:
        A `Run`. Its tables are contributions and inequality.

    Examples:
        >>> jm.run_decomposition(against="male").summary.gap.round(1).tolist()
        [4.0]
    """
    return carry_out("decompose", locals())


def run_old_age(
    data: Data = None,
    out: FilePath = "out",
    *,
    start_age: int = 85,
    end_age: int = 98,
    plateau: float | None = None,
    max_age: int = 120,
    executor: Executor | None = None,
    **options: Option,
) -> Run:
    """Estimate cohort mortality at the oldest ages, by `li_vaupel`.

    Args:
        data: Files, folders and zips, or `MortalityData`. Default: the Danish example.
        out: The folder to write to.
        start_age: The first age fitted.
        end_age: The last age fitted.
        plateau: The rate that mortality levels off at. Default: 0.75 for females, 0.65 for males.
        max_age: The age that the surface goes to.
        executor: A Dask client, or a `concurrent.futures` executor.
        **options: Those of `run_forecasts` for the data and the output.

    Returns:
        A `Run`. Its tables are rates and the parameters.

    Examples:
        >>> "rates.csv" in jm.run_old_age(sex="female").files
        True
    """
    return carry_out("old-age", locals())


def run_linearity(
    data: Data = None,
    out: FilePath = "out",
    *,
    gompertz_ages: tuple[int, int] = (40, 89),
    adjust: str = "none",
    executor: Executor | None = None,
    **options: Option,
) -> Run:
    """Compare how straight life expectancy and k are over time, by `linearity`.

    Args:
        data: Files, folders and zips, or `MortalityData`. Default: the Danish example.
        out: The folder to write to.
        gompertz_ages: The ages of the Gompertz line.
        adjust: Refit k to "none", "deaths", "poisson" or "e0".
        executor: A Dask client, or a `concurrent.futures` executor.
        **options: Those of `run_forecasts` for the data and the output.

    Returns:
        A `Run`. Its tables are gains and the parameters.

    Examples:
        >>> "gains.csv" in jm.run_linearity(sex="female").files
        True
    """
    return carry_out("linearity", locals())


def run_projections(
    data: Data = None,
    out: FilePath = "out",
    *,
    e0: FilePath | Sequence[FilePath] | Targets,
    rotation: str = "robust",
    jump_off: str = "observed",
    infant_prior: float | None = None,
    method: str = "un",
    extend_to: int = 130,
    level: float = 0.95,
    family: str | None = None,
    executor: Executor | None = None,
    **options: Option,
) -> Run:
    r"""Project rates to given life expectancies, with and without Li and Gerland's rotation.

    Args:
        data: Files, folders and zips, or `MortalityData`. Default: the Danish example.
        out: The folder to write to.
        e0: The targets: their files, or what `read_e0` gives.
        rotation: "robust", "gradual" or "none".
        jump_off: "observed", "fitted" or "mean".
        infant_prior: m(0) at the end. Default: CD-West's.
        method: Lee-Carter's estimator: "un", "svd" or "poisson".
        extend_to: The age that Kannisto's curve goes to.
        level: The coverage of intervals over trajectories.
        family: Start from the last life table alone, with the pattern of decline of this family of
            model life tables. Default: fit the data's own, if they have three years or more.
        executor: A Dask client, or a `concurrent.futures` executor.
        **options: Those of `run_forecasts` for the data and the output.

    Returns:
        A `Run`. Its tables are rates, rates_unrotated, life_expectancy and parameters_by_age.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("goals.csv").write_text("country,year,female,male\nDenmark,2050,87,84\n")
        >>> run = jm.run_projections(e0="goals.csv", group_ages=[0, 1, *range(5, 99, 5)])
        >>> run.summary.e0.round(1).tolist()
        [87.0, 84.0]
    """
    return carry_out("project", locals())


def run_valuation(
    members: FilePath | pd.DataFrame | None = None,
    data: Data = None,
    out: FilePath = "out",
    *,
    model: str | None = None,
    basis: BasisFiles | None = None,
    scale: FilePath | Sequence[FilePath] | None = None,
    base_year: int | None = None,
    interest: float | None = None,
    curve: FilePath | None = None,
    currency: str | None = None,
    curve_sheet: str | None = None,
    year: int | None = None,
    date: "Day | None" = None,
    inflation: float | FilePath | None = None,
    frequency: int = 1,
    timing: str = "due",
    factor: "Factor" = 1.0,
    capital: Names = None,
    chance: bool = False,
    level: float = 0.95,
    paths: int = 10_000,
    refits: int | None = None,
    seed: int = 0,
    member_columns: Mapping[str, str] | None = None,
    member_sheet: Names = None,
    ignore: Names = None,
    basis_columns: Mapping[str, str] | None = None,
    scale_sign: str | None = None,
    curve_unit: str | None = None,
    term_unit: str | None = None,
    date_order: str | None = None,
    executor: Executor | None = None,
    **options: Option,
) -> Run:
    """Value a pension fund, and write its cash flows and its longevity capital.

    Args:
        members: A file or a DataFrame, as in `value`. Default: a made-up fund.
        data: Files, folders and zips, or `MortalityData`. Default: the Danish example.
        out: The folder to write to.
        model: The name of the model. Default: auto.
        basis: Files of q, in place of data and a model. They may have names, for members' `basis`.
        scale: Files of their rates of improvement.
        base_year: The year that those q are for.
        interest: A flat rate. Default: 0.03.
        curve: A file of spot rates, in place of a flat rate.
        currency: The curve's column.
        curve_sheet: The curve's sheet, in a workbook.
        year: Value on 1 January of this year. Default: the first after the data.
        date: The day of the valuation, in place of `year`.
        inflation: A flat rate, or a file of rates by term.
        frequency: Payments a year.
        timing: "due" (in advance) or "immediate" (in arrears).
        factor: Multiplies every q, as in `value`.
        capital: "standard", "run-off", "one-year", several, or "none". Default: all that apply.
        chance: Add the risk of who dies when.
        level: The coverage of the cash flows' bands.
        paths: How many paths to simulate.
        refits: The paths of the one-year view, each refitted. Default: 1,000, of which only those
            that could set the capital are refitted.
        seed: The seed of every random draw.
        member_columns: The members' heading for each role, as `{"amount": "Rente"}`.
        member_sheet: The members' sheet in a workbook, or several to add up.
        ignore: The headings of members' columns to set aside.
        basis_columns: The `columns` of `read_basis`.
        scale_sign: The `sign` of `read_scale`.
        curve_unit: The `unit` of `read_curve`.
        term_unit: The `term_unit` of `read_curve`.
        date_order: "dmy" or "mdy", for dates that do not tell.
        executor: A Dask client, or a `concurrent.futures` executor.
        **options: As in `run_forecasts`. `data_year` is the `year` of `read`.

    Returns:
        A `Run`. Its tables are summary, members, membership, cash_flows, stresses, sensitivities,
        capital and basis.

    Examples:
        >>> run = jm.run_valuation(jm.example_portfolio(9), model="lee-carter", capital="standard")
        >>> "capital.csv" in run.files
        True
    """
    return carry_out("value", locals())


def run_experience(
    records: FilePath | pd.DataFrame | None = None,
    data: Data = None,
    out: FilePath = "out",
    *,
    start: "Day | None" = None,
    end: "Day | None" = None,
    terms: Names = None,
    members: FilePath | pd.DataFrame | None = None,
    date: "Day | None" = None,
    model: str | None = None,
    basis: FilePath | Sequence[FilePath] | None = None,
    scale: FilePath | Sequence[FilePath] | None = None,
    base_year: int | None = None,
    level: float = 0.95,
    record_columns: Mapping[str, str] | None = None,
    record_sheet: Names = None,
    ignore: Names = None,
    basis_columns: Mapping[str, str] | None = None,
    scale_sign: str | None = None,
    date_order: str | None = None,
    executor: Executor | None = None,
    **options: Option,
) -> Run:
    """Compare a fund's deaths with a basis, and estimate the factors that a valuation needs.

    Args:
        records: A file or a DataFrame, as in `experience`. Default: made-up records.
        data: Files, folders and zips, or `MortalityData`. Default: the Danish example.
        out: The folder to write to.
        start: The day from which deaths are recorded.
        end: The day up to which they count.
        terms: Those of `fit_experience`. Default: sex, age, and amount if the records have it.
        members: A fund's members, which are written again with a column `factor`.
        date: The day on which they are to be valued. Default: the end of the study.
        model: The name of the model whose rates are expected. Default: auto.
        basis: Files of q, in place of data and a model.
        scale: Files of their rates of improvement.
        base_year: The year that those q are for.
        level: The coverage of the intervals.
        record_columns: The records' heading for each role, as `{"amount": "Rente"}`.
        record_sheet: The records' sheet in a workbook, or several to add up.
        ignore: The headings of the records' columns to set aside.
        basis_columns: The `columns` of `read_basis`.
        scale_sign: The `sign` of `read_scale`.
        date_order: "dmy" or "mdy", for dates that do not tell.
        executor: A Dask client, or a `concurrent.futures` executor.
        **options: As in `run_forecasts`.

    Returns:
        A `Run`. Its tables are summary, by_age, by_year, coefficients, by_term and members.

    Examples:
        >>> "coefficients.csv" in jm.run_experience(model="lee-carter").files
        True
    """
    return carry_out("experience", locals())


_JOBS: dict[str, Callable[..., Run]] = {
    "forecast": run_forecasts,
    "compare": run_comparison,
    "backtest": run_backtests,
    "life-table": run_life_tables,
    "smooth": run_smoothing,
    "decompose": run_decomposition,
    "old-age": run_old_age,
    "linearity": run_linearity,
    "project": run_projections,
    "value": run_valuation,
    "experience": run_experience,
}


def replay(
    record: FilePath, out: FilePath | None = None, *, executor: Executor | None = None
) -> Run:
    """Run a job again from its run.json. If any input file has changed since, it is refused.

    Args:
        record: The run.json, or its folder.
        out: The folder to write to. Default: that of the record.
        executor: A Dask client, or a `concurrent.futures` executor.

    Returns:
        A `Run`.

    Examples:
        >>> first = jm.run_life_tables(out="first", years=(2012, 2012))
        >>> jm.replay("first/run.json", "again").summary.equals(first.summary)
        True
    """
    path = checks.path("record", record)
    path = path / "run.json" if path.is_dir() else path
    command, arguments, hashes = call_in(path)
    job = _JOBS[checks.choice("command", command, _JOBS)]
    with expecting(hashes):
        return job(**arguments, out=path.parent if out is None else out, executor=executor)
