"""Carry out any job from start to end: read, compute and write."""

import importlib
import threading

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.text import as_setting
from jaxmort.engine.progress import PROGRESS
from jaxmort.runs.audience import AUDIENCE, Audience
from jaxmort.runs.context import Arguments, Context, Inputs
from jaxmort.runs.loading import load
from jaxmort.runs.output import Run, check_output

# These fit every age, so unless ages are chosen they sum the thin oldest ones.
_FIT_A_MODEL = ("forecast", "compare", "backtest", "value")
_SUM_OLDEST_AGES = (*_FIT_A_MODEL, "linearity")
_DETAILS = 200


def carry_out(command: str, call: Arguments) -> Run:
    """`call` has the arguments of the job's function in `api`."""
    arguments, audience = dict(call), AUDIENCE.get() or Audience()
    options = {name: value for name, value in arguments.pop("options").items() if value is not None}
    given = {name: value for name, value in (arguments | options).items() if name != "executor"}
    output = check_output(arguments.pop("out"), options.pop("format", "csv"))
    details = checks.whole("details", options.pop("details", _DETAILS), 0, 10**9)
    inputs = Inputs.taken_from(options, arguments.pop("data"))
    if options and command not in _FIT_A_MODEL:
        raise DataError(f"{min(options)}= does not apply to this job. Drop it.")
    context = Context(audience, inputs, options, details, arguments.pop("executor"))
    advance = PROGRESS.get() or (lambda *_: None)
    with audience.listening():
        advance("Reading", 0, 1)
        data = MortalityData(())
        if arguments.get("basis") is None:
            data = _load_while_jax_loads(context, command in _SUM_OLDEST_AGES)
        # These need JAX, so at the top of the file they would hold up the reading.
        from jaxmort.runs.writing import write

        job = importlib.import_module(f"jaxmort.runs.jobs.{command.replace('-', '_')}")
        advance("Computing", 0, 1)
        outcome = job.compute(context, data, **arguments).reworded(audience.reword)
        advance("Writing", 0, 1)
        settings = audience.options or {name: as_setting(value) for name, value in given.items()}
        files = write(outcome, command, output, settings, context)
    page, messages = outcome.page, tuple(audience.messages)
    return Run(outcome.summary, output.folder, tuple(files), page.lead, page.table, messages)


def _load_while_jax_loads(context: Context, sum_oldest: bool) -> MortalityData:
    """Parsing files leaves the interpreter free much of the time, and JAX's import takes that."""
    jax_loader = threading.Thread(target=importlib.import_module, args=("jax",))
    jax_loader.start()
    try:
        return load(context, context.inputs, sum_oldest=sum_oldest)
    finally:
        jax_loader.join()
