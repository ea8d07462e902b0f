"""The forecast job: series go through it in blocks, so that its memory does not grow with them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from jaxmort.core.catalog import MODELS
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_HORIZON, MAX_PATHS, MAX_REPLICATES
from jaxmort.data.rounding import divide_up
from jaxmort.engine.processes import local_workers
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import run_tasks
from jaxmort.reading import files
from jaxmort.runs.context import Arguments, Context, imported_meanwhile, reference_paths
from jaxmort.runs.output import Output
from jaxmort.runs.streaming.spooling import Blocks, spool
from jaxmort.runs.streaming.workspace import Workspace, open_workspace

if TYPE_CHECKING:
    from jaxmort.runs.outcome import Outcome

# Less input than this is read sooner than processes start; more repays their imports too.
_SHARED_BYTES, _LONG_BYTES = 2**22, 2**27
_DEVICE_BLOCK = 1024


@contextmanager
def forecast_outcome(
    context: Context, output: Output, asked: Arguments, settings: Mapping[str, object]
) -> Iterator["Outcome"]:
    """The outcome, whose tables wait in the workspace until the block ends.

    If the run is broken off by anything but bad input, what it has done stays there to be resumed.
    """
    resume = checks.flag("resume", asked.pop("resume"))
    _check(asked)
    with ExitStack() as stack:
        inputs = files.find(context.inputs.paths, stack) if context.inputs.paths else []
        watched = [*inputs, *_reference_files(context, stack)]
        workspace, is_resumed = open_workspace(output.folder, settings, watched, resume=resume)
    if resume and not is_resumed:
        context.say(
            f"{output.folder} has no unfinished run, so this one starts from the beginning."
        )
    try:
        is_shared = _is_seen_by_workers(context, workspace, inputs)
        blocks = _blocks(context, workspace, asked, sum(file.size for file in inputs), is_shared)
        from jaxmort.runs.jobs import forecast

        yield forecast.compute(context, workspace, blocks, output.format, is_shared, **asked)
    except BaseException as error:
        if isinstance(error, DataError) or not workspace.has("worth resuming"):
            workspace.discard()
        else:
            context.say("What is done so far is kept. To carry on from there, pass resume=True.")
        raise
    workspace.discard()


def _check(asked: Arguments) -> None:
    """All that would otherwise be refused only once the files are read."""
    asked["model"] = checks.choice("model", asked["model"], MODELS)
    asked["horizon"] = checks.whole("horizon", asked["horizon"], 1, MAX_HORIZON)
    asked["level"], asked["seed"] = checks.level(asked["level"]), checks.seed(asked["seed"])
    asked["bootstrap"] = checks.whole("bootstrap", asked["bootstrap"], 0, MAX_REPLICATES)
    asked["write_scale"] = checks.flag("write_scale", asked["write_scale"])
    if asked["paths"] is not None:
        asked["paths"] = checks.whole("paths", asked["paths"], 2, MAX_PATHS)


def _reference_files(context: Context, stack: ExitStack) -> list[files.File]:
    paths = reference_paths(context.options.get("reference"))
    return files.find(paths, stack) if paths else []


def _is_seen_by_workers(
    context: Context, workspace: Workspace, inputs: Sequence[files.File]
) -> bool:
    """Whether a given executor's workers have the same folders, and so can read and write."""
    if context.executor is None:
        return True
    paths = [
        workspace.folder / "start",
        *(file.source for file in inputs[:1] if isinstance(file.source, Path)),
    ]
    if all(run_tasks(os.path.isfile, paths, context.executor)):
        return True
    context.say(
        "The workers cannot see the input files or the output folder, so this machine reads and "
        "writes for them. A shared folder would be quicker."
    )
    return False


def _blocks(
    context: Context, workspace: Workspace, asked: Arguments, n_bytes: int, is_shared: bool
) -> Blocks:
    """Read the inputs, unless an earlier run has, while JAX and all that needs it are imported."""
    if workspace.has("blocks"):
        blocks, messages, context.sources = workspace.load("blocks")
        for message in messages:
            context.say(message)
        return blocks

    def block_size(n_series: int) -> int:
        if SETTINGS.get().strategy == "whole" or SETTINGS.get().device == "gpu":
            return _DEVICE_BLOCK
        least, most = (4, 16) if asked["bootstrap"] or asked["paths"] else (16, 96)
        return min(max(divide_up(n_series, 6), least), most)

    n_units = n_bytes // _SHARED_BYTES if context.executor is None else 0
    with (
        local_workers(n_units, repays_imports=n_bytes > _LONG_BYTES) as workers,
        imported_meanwhile("jaxmort.runs.jobs.forecast"),
    ):
        executor = (context.executor or workers) if is_shared else None
        blocks = spool(context, workspace, block_size, executor)
    workspace.save("hashes", context.sources)
    workspace.save("blocks", (blocks, context.audience.messages, context.sources))
    if len(blocks.sizes) > 1:
        workspace.save("worth resuming", True)
    return blocks
