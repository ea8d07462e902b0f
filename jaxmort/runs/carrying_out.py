"""Carry out any job from start to end: read, compute and write."""

import importlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, listing
from jaxmort.data.text import as_setting
from jaxmort.engine.progress import advance
from jaxmort.runs.audience import AUDIENCE, Audience
from jaxmort.runs.context import Arguments, Context, Inputs, imported_meanwhile, with_assumptions
from jaxmort.runs.forecast_start import forecast_outcome
from jaxmort.runs.loading import load
from jaxmort.runs.output import Run, check_output, writing_to
from jaxmort.runs.record import Call, exactly

if TYPE_CHECKING:
    from jaxmort.runs.outcome import Outcome

# These fit every age, so unless ages are chosen they sum the thin oldest ones.
_FIT_A_MODEL = ("forecast", "compare", "backtest", "value", "experience")
_SUM_OLDEST_AGES = (*_FIT_A_MODEL, "linearity")
_DETAILS = 200
_EXPECTED: ContextVar[Mapping[str, str] | None] = ContextVar("expected", default=None)


def carry_out(command: str, call: Arguments) -> Run:
    """`call` has the arguments of the job's function in `api`."""
    arguments, audience = dict(call), AUDIENCE.get() or Audience()
    options = {name: value for name, value in arguments.pop("options").items() if value is not None}
    options = with_assumptions(options)
    executor, given = arguments.pop("executor"), arguments | options
    plain = {name: as_setting(value) for name, value in given.items()}
    settings = audience.options or plain
    exact = {name: exactly(value) for name, value in given.items() if name not in ("out", "resume")}
    output = check_output(arguments.pop("out"), options.pop("format", "csv"))
    details = checks.whole("details", options.pop("details", _DETAILS), 0, 10**9)
    inputs = Inputs.taken_from(options, arguments.pop("data"))
    if options and command not in _FIT_A_MODEL:
        raise DataError(f"{min(options)}= does not apply to this job. Drop it.")
    context = Context(audience, inputs, options, details, executor)
    with audience.listening(), ExitStack() as workspace, writing_to(output.folder) as staging:
        advance("Reading")
        if command == "forecast":
            outcome = workspace.enter_context(forecast_outcome(context, output, arguments, exact))
        else:
            outcome = _in_memory(command, context, arguments)
        # This needs JAX, so at the top of the file it would hold up the reading.
        from jaxmort.runs.writing import write

        advance("Writing")
        outcome = outcome.reworded(audience.reword)
        _check_inputs(context.sources)
        shown = {name: value for name, value in settings.items() if name != "resume"}
        files = write(outcome, Call(command, exact, shown, plain), output, context, staging)
    page, messages = outcome.page, tuple(audience.messages)
    return Run(outcome.summary, output.folder, tuple(files), page.lead, page.table, messages)


def _in_memory(command: str, context: Context, arguments: Arguments) -> "Outcome":
    job, data = f"jaxmort.runs.jobs.{command.replace('-', '_')}", MortalityData(())
    if arguments.get("basis") is None:
        with imported_meanwhile("jax"):
            data = load(context, context.inputs, sum_oldest=command in _SUM_OLDEST_AGES)
    advance("Computing")
    return importlib.import_module(job).compute(context, data, **arguments)


@contextmanager
def expecting(hashes: Mapping[str, str]) -> Iterator[None]:
    """Within the block, a job writes nothing unless it read just these files, with these hashes."""
    token = _EXPECTED.set(hashes)
    try:
        yield
    finally:
        _EXPECTED.reset(token)


def _check_inputs(sources: Mapping[str, str]) -> None:
    if (expected := _EXPECTED.get()) is None:
        return
    unmatched = Counter(expected.values())
    unmatched.subtract(sources.values())
    if changed := sorted(
        {name for name, digest in (*expected.items(), *sources.items()) if unmatched[digest]}
    ):
        raise DataError(
            f"The inputs have changed since that run, so it cannot be replayed: {listing(changed)}."
        )
