"""Fit a model, forecast rates, and give life expectancy with its intervals, a block at a time."""

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from itertools import accumulate
from typing import Any, cast

from jaxmort.core.fitting.model import model_of
from jaxmort.core.results.fit_result import Fit
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.rounding import divide_up
from jaxmort.engine.processes import local_workers
from jaxmort.engine.progress import advance
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.forecasting.correlation import CORRELATIONS
from jaxmort.runs.context import Context
from jaxmort.runs.fitters import assumptions, fitters_for
from jaxmort.runs.outcome import Outcome
from jaxmort.runs.streaming.forecast_block import BlockResult, Plan, Task, forecast_block, run_block
from jaxmort.runs.streaming.forecast_results import Results
from jaxmort.runs.streaming.passes import StoredBlocks, shared
from jaxmort.runs.streaming.spooling import Blocks
from jaxmort.runs.streaming.workspace import Workspace
from jaxmort.writers.growing import GrowingTable

# So many series repay processes that must import everything again.
_LONG_RUN = 600


def compute(
    context: Context,
    workspace: Workspace,
    blocks: Blocks,
    table_format: str,
    is_shared: bool,
    *,
    model: str,
    bootstrap: int,
    **asked: Any,
) -> Outcome:
    """`is_shared` is whether the workers of the context's executor can see the workspace."""
    fit_model = fitters_for(context, blocks.has_counts, [model], context.options)[model]
    workspace.save("hashes", context.sources)
    assumed = assumptions(context.options)
    checks.choice("correlation", assumed.get("correlation"), (None, *CORRELATIONS))
    plan = Plan(fit_model, bootstrap, assumptions=assumed, table_format=table_format, **asked)
    n_series, settings = sum(blocks.sizes.values()), SETTINGS.get()
    # A GPU is fed from this process.
    can_spread = is_shared and settings.strategy != "whole" and settings.device != "gpu"
    n_units = (
        len(blocks.sizes) if can_spread and context.executor is None and not _may_have_gpu() else 0
    )
    with local_workers(n_units, repays_imports=n_series >= _LONG_RUN) as workers:
        executor = (context.executor or workers) if can_spread else None
        if not workspace.has("plan"):
            workspace.save("plan", _planned(context, workspace, blocks, plan, model, executor))
        plan, sizes, messages = workspace.load("plan")
        for message in messages:
            context.say(message)
        is_spread = (
            len(sizes) > 1 and can_spread and (executor is not None or not settings.whole_batch)
        )
        run = partial(_spread, executor) if is_spread else partial(_here, context.executor)
        results, tables = _run_blocks(context, workspace, sizes, partial(run, workspace, plan))
    how = f"the median of {plan.paths:,} paths" if plan.paths else "the median of its distribution"
    lead = (
        f"The model is {model}, fitted to {n_series} series and forecast {plan.horizon} years. "
        f"A period life expectancy is {how}."
    )
    return results.outcome(context, lead, plan.level, tables)


def _may_have_gpu() -> bool:
    """Asking JAX would start it, and then no process could be forked."""
    return SETTINGS.get().device is None and find_spec("jax_plugins") is not None


def _planned(
    context: Context,
    workspace: Workspace,
    blocks: Blocks,
    plan: Plan,
    model: str,
    executor: Executor | None,
) -> tuple[Plan, dict[str, int], list[str]]:
    """The plan and its blocks, once a model that pools has its pool; and all that has been said."""
    in_blocks, sizes = model_of(model).in_blocks, blocks.sizes
    if in_blocks is not None and len(sizes) > 1:
        stored = StoredBlocks(workspace, sizes, executor)
        # A bootstrap draws the pool again from all of its members, for each replicate.
        fit = (
            None
            if plan.replicates
            else in_blocks(stored, dict(cast(partial[Fit], plan.fit).keywords))
        )
        if fit is not None:
            sizes = dict(zip(stored.names, sizes.values(), strict=True))
            return plan._replace(fit=fit), sizes, context.audience.messages
        if sum(sizes.values()) >= _LONG_RUN:
            context.say(
                f"With these data and options, {model} needs all the series in memory at once."
            )
        everyone = tuple(series for name in sizes for series in workspace.load(name))
        workspace.save("series-all", MortalityData(everyone))
        sizes = {"series-all": len(everyone)}
    return plan, sizes, context.audience.messages


def _spread(
    executor: Executor | None, workspace: Workspace, plan: Plan, tasks: list[Task]
) -> Iterator[BlockResult]:
    """Each worker takes whole blocks."""
    return run_tasks(partial(run_block, workspace, shared(workspace, plan)), tasks, executor)


def _here(
    executor: Executor | None, workspace: Workspace, plan: Plan, tasks: list[Task]
) -> Iterator[BlockResult]:
    """This process takes each block in turn, and any executor shares the work within it."""
    if isinstance(plan.fit, partial) and "executor" in inspect.signature(plan.fit).parameters:
        plan = plan._replace(fit=partial(plan.fit, executor=executor))
    return (
        forecast_block(workspace, plan, task, workspace.load(task.name), executor) for task in tasks
    )


def _run_blocks(
    context: Context,
    workspace: Workspace,
    sizes: dict[str, int],
    run: Callable[[list[Task]], Iterator[BlockResult]],
) -> tuple[Results, dict[str, GrowingTable]]:
    """A block counts as done once its result is saved and its parts are in the tables."""
    starts = accumulate(sizes.values(), initial=0)
    n_marked = divide_up(context.details, len(sizes))
    tasks = [
        Task(name, max(context.details - start, 0), n_marked)
        for name, start in zip(sizes, starts, strict=False)
    ]
    results, n_series = Results(), sum(sizes.values())
    tables: dict[str, GrowingTable]
    n_done, tables = workspace.load("progress") if workspace.has("progress") else (0, {})
    if not all(table.is_intact() for table in tables.values()):
        n_done, tables = 0, {}
    for number in range(n_done):
        results.add(workspace.load(f"result-{number}"), context.details)
    advance("Forecasting series", results.n_series, n_series)
    for number, block in enumerate(run(tasks[n_done:]), n_done):
        workspace.save(f"result-{number}", block)
        for name, part in block.parts.items():
            tables.setdefault(name, GrowingTable(workspace.folder / f"table-{name}")).add(
                workspace.folder / part
            )
        workspace.save("progress", (number + 1, tables))
        results.add(block, context.details)
        advance("Forecasting series", results.n_series, n_series)
    return results, tables
