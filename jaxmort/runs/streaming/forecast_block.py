"""Fit and forecast one block of series, write its part of each table, and keep only a summary."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from jaxmort.core.levels import normal_quantile
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.status import Findings, doubts_known, gathering
from jaxmort.data.errors import DataError, heard_by, muted
from jaxmort.data.tidy_tables import KEY_COLUMNS, Columns, Key, tidy
from jaxmort.engine.tasks import Executor
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.forecast_tables import rate_columns
from jaxmort.forecasting.forecasts import forecast
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.reporting.charts.panel import INNER_LEVELS
from jaxmort.reporting.html.chart_data import Json
from jaxmort.reporting.pages.forecast_page import forecast_charts
from jaxmort.reporting.statuses import is_marked
from jaxmort.runs.context import Arguments
from jaxmort.runs.outcome import fit_tables, join_distinct
from jaxmort.runs.streaming.passes import fetch_shared
from jaxmort.runs.streaming.workspace import Workspace
from jaxmort.simulation.monte_carlo import simulate
from jaxmort.simulation.sampling import STATISTICS
from jaxmort.simulation.simulation_result import Simulation
from jaxmort.tables.age_extension import extend_ages
from jaxmort.tables.bases.building import basis
from jaxmort.tables.bases.improvement import improvement_scale
from jaxmort.tables.bases.table_set import grids_of
from jaxmort.tables.life_tables import life_expectancy
from jaxmort.validation.bootstrapping import bootstrap
from jaxmort.writers.fast_csv import write_csv, write_grids
from jaxmort.writers.growing import part_suffix
from jaxmort.writers.table_formats import write_parquet

# The steps that can have something to say of a series, in their order.
STAGES = ("fit", "bootstrap", "forecast", "extension", "q", "life expectancy", "intervals")
_OF_COHORTS = [*KEY_COLUMNS, "year", "age", "ex", "plausible"]
Grids: TypeAlias = list[tuple[Key, Columns]]


class Plan(NamedTuple):
    """What is done to every block. `assumptions` are the further arguments of `forecast`."""

    fit: Callable[[Any], Fit]
    replicates: int
    horizon: int
    level: float
    assumptions: Arguments
    extend: str | None
    extend_to: int
    rule: str | None
    paths: int | None
    seed: int
    write_scale: bool
    table_format: str


class Task(NamedTuple):
    """A block's file, and how many of its first series, and of its marked ones, get charts."""

    name: str
    n_first: int
    n_marked: int


@dataclass
class BlockResult:
    """All that is kept of a block. `parts` names the file in the workspace for each table."""

    summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    findings: dict[str, Findings] = field(
        default_factory=lambda: {stage: Findings() for stage in STAGES}
    )
    warnings: list[str] = field(default_factory=list)
    parts: dict[str, str] = field(default_factory=dict)
    expectancy: pd.DataFrame | None = None
    charts: dict[Key, list[Json]] = field(default_factory=dict)


def run_block(workspace: Workspace, plan_name: str, task: Task) -> BlockResult:
    """As a worker runs it."""
    return forecast_block(
        workspace, fetch_shared(workspace, plan_name), task, workspace.load(task.name)
    )


def forecast_block(
    workspace: Workspace, plan: Plan, task: Task, block: object, executor: Executor | None = None
) -> BlockResult:
    """A series that fails is recorded, even if all of this block's do."""
    result = BlockResult()
    with heard_by(result.warnings.append):
        future = _forecast(plan, block, result.findings, executor)
        stages, tables = [future.fit.summary, future.summary], dict[str, pd.DataFrame | Grids]()
        simulations: list[Simulation] = []
        cohorts = pd.DataFrame(columns=_OF_COHORTS)
        if any(projected.ok for projected in future):
            with doubts_known():  # The forecast has just said which series are not plausible.
                tables = _tables(plan, future, result.findings)
                simulations, central = _life_expectancies(
                    plan, task, future, result.findings, executor
                )
            stages += [simulation.status for simulation in simulations]
            if simulations := [simulation for simulation in simulations if len(simulation.summary)]:
                tables["life_expectancy"] = expectancy = _merged(central, simulations)
                if len(cohorts := _cohort_expectancies(plan, simulations)):
                    tables["cohort_life_expectancy"] = cohorts
                shown = expectancy[[*KEY_COLUMNS, "year", "age", "median", "lower", "upper"]]
                of_cohorts = cohorts[[*KEY_COLUMNS, "year", "age", "ex"]]
                result.expectancy = shown.merge(of_cohorts.rename(columns={"ex": "cohort"}), "left")
        result.summary = _overall_summary(stages)
        for simulation in simulations:
            result.charts |= forecast_charts(
                future, simulation, cohorts, _to_draw(result.summary, task)
            )
    for name, table in tables.items():
        result.parts[name] = f"part-{secrets.token_hex(8)}{part_suffix(plan.table_format)}"
        _write(table, workspace.folder / result.parts[name])
    return result


def _forecast(
    plan: Plan, block: object, findings: dict[str, Findings], executor: Executor | None
) -> Forecast:
    with gathering(findings["fit"]):
        fit = plan.fit(block)
    if plan.replicates:
        with gathering(findings["bootstrap"]):
            fit = bootstrap(fit, plan.replicates, seed=plan.seed, executor=executor)
    # Shocks that series share change no series' own distribution, and matter only to paths.
    assumptions = dict(plan.assumptions)
    if not plan.paths:
        assumptions["correlation"] = "independent"
    with gathering(findings["forecast"]):
        future = forecast(
            fit, plan.horizon, plan.level, seed=plan.seed, executor=executor, **assumptions
        )
    if plan.extend is None or not any(projected.ok for projected in future):
        return future
    with gathering(findings["extension"]):
        return extend_ages(future, plan.extend_to, plan.extend)


def _tables(
    plan: Plan, future: Forecast, findings: dict[str, Findings]
) -> dict[str, pd.DataFrame | Grids]:
    z = normal_quantile(plan.level)
    tables: dict[str, pd.DataFrame | Grids] = {**fit_tables(future.fit, without=["fitted"])}
    tables["rates"] = [
        (projected.key, rate_columns(projected, z)) for projected in future if projected.ok
    ]
    with gathering(findings["q"]):
        q = basis(future)
    if len(q):  # Data that stop too young to be closed have a forecast all the same.
        tables["q"] = grids_of(q)
        if plan.write_scale:
            tables["scale"] = grids_of(improvement_scale(q))
    if "excess_decay" in plan.assumptions:
        tables |= {"excess": future.excess, "excess_deaths": future.excess_deaths}
    return tables | {"indexes": future.by_year}


def _life_expectancies(
    plan: Plan,
    task: Task,
    future: Forecast,
    findings: dict[str, Findings],
    executor: Executor | None,
) -> tuple[list[Simulation], list[pd.DataFrame]]:
    """At each series' first age and at 65: their distributions, and their central values."""
    groups: dict[tuple[int, ...], list[SeriesForecast]] = {}
    for projected in (projected for projected in future if projected.ok):
        first_age, *older_ages = projected.series.ages.bounds
        groups.setdefault((first_age, 65) if 65 in older_ages else (first_age,), []).append(
            projected
        )
    how: Arguments = {"paths": plan.paths} if plan.paths else {"sampling": "exact"}
    if (
        task.n_first or not plan.paths
    ):  # On paths, further bands cost too much unless they are drawn.
        how["other_levels"] = INNER_LEVELS
    simulations, central = [], []
    for ages, members in groups.items():
        group = replace(future, parts=tuple(members))
        with gathering(findings["life expectancy"]):
            central.append(life_expectancy(group, ages, rule=plan.rule))
        with gathering(findings["intervals"]):
            simulations.append(
                simulate(group, age=ages, seed=plan.seed, rule=plan.rule, executor=executor, **how)
            )
    return simulations, central


def _cohort_expectancies(plan: Plan, simulations: list[Simulation]) -> pd.DataFrame:
    """On the central rates, at 65, or at the first age of a series that lacks that age."""
    tables = []
    for simulation in simulations:
        age = simulation.summary["age"].max()
        # Whatever there is to say of these rates has been said of the period life expectancies.
        with muted(), gathering(Findings()), suppress(DataError):
            tables.append(life_expectancy(simulation.forecast, age, "cohort", rule=plan.rule))
    found = [table[_OF_COHORTS] for table in tables if len(table)]
    if not found:
        return pd.DataFrame(columns=_OF_COHORTS).astype({"year": int, "age": int, "ex": float})
    return pd.concat(found).sort_values([*KEY_COLUMNS, "year"], ignore_index=True)


def _merged(central: list[pd.DataFrame], simulations: list[Simulation]) -> pd.DataFrame:
    table = pd.concat(filter(len, central)).drop(columns=["status", "notes"])
    table = table.merge(
        pd.concat(one.summary[[*KEY_COLUMNS, "year", "age", *STATISTICS]] for one in simulations)
    )
    table = table.sort_values([*KEY_COLUMNS, "year", "age"], ignore_index=True)
    table["plausible"] = table.pop("plausible")
    return table


def _overall_summary(stages: list[pd.DataFrame]) -> pd.DataFrame:
    """The fit's summary, with each series' last status and the notes of every stage."""
    status, notes, plausible = dict[Key, str](), dict[Key, list[str]](), dict[Key, bool]()
    for stage in stages:
        keys = list(zip(stage["population"], stage["sex"], strict=True))
        status.update(zip(keys, stage["status"], strict=True))
        for key, said, believed in zip(
            keys, stage["notes"], stage.get("plausible", [True] * len(keys)), strict=True
        ):
            notes.setdefault(key, []).append(said)
            plausible[key] = plausible.get(key, True) and believed
    return stages[0].assign(
        status=list(status.values()),
        notes=list(map(join_distinct, notes.values())),
        plausible=list(plausible.values()),
    )


def _to_draw(summary: pd.DataFrame, task: Task) -> set[Key]:
    keys = list(zip(summary["population"], summary["sex"], strict=True))
    return {*keys[: task.n_first], *[*compress(keys, is_marked(summary))][: task.n_marked]}


def _write(table: pd.DataFrame | Grids, path: Path) -> None:
    if path.suffix != ".csv":
        write_parquet(tidy(table) if isinstance(table, list) else table, path)
    elif isinstance(table, list):
        write_grids(table, path)
    else:
        write_csv(table, path)
