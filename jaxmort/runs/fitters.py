"""From the names of models, and a job's options, to functions that fit and forecast."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import jaxmort as jm
from jaxmort.core.fitting.model import fitter
from jaxmort.core.results.fit_result import Fit
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.forecasting.forecasts import forecast
from jaxmort.reading.meanings.forms import matching_columns
from jaxmort.reading.mortality.fields import ROLES
from jaxmort.reading.options import make_options
from jaxmort.runs.context import Arguments, Context, Inputs, reference_paths
from jaxmort.runs.loading import load

# These choose the part of the reference that is read, and no model takes them.
_REFERENCE_FILTERS = ("reference_population", "reference_years")
_SET_BY_THE_JOB = ("fit", "data", "horizon", "level", "seed", "executor")


def assumptions(options: Arguments) -> Arguments:
    """The options that are for `forecast`."""
    return {name: value for name, value in options.items() if _takes(forecast, name)}


def fitters_for(
    context: Context, with_counts: bool, models: Sequence[str], given: Arguments
) -> dict[str, partial[Fit]]:
    """Each model with the options that it takes. An option that nothing takes is an error."""
    others = {*assumptions(given), *_REFERENCE_FILTERS}
    options = {name: value for name, value in given.items() if name not in others}
    functions = {str(model): fitter(checks.label("model", model)) for model in models}
    for name in options:
        if not any(_takes(function, name) for function in functions.values()):
            raise DataError(
                f"{name}= does not apply to {' or '.join(models)}. Drop it, or change model=."
            )
    reference = _reference(context, given)
    if reference is not None:
        options["reference"] = reference

    fitters: dict[str, partial[Fit]] = {}
    for model, function in functions.items():
        taken = {name: value for name, value in options.items() if _takes(function, name)}
        if model == "lee-carter" and "method" not in options and not with_counts:
            context.say(
                'The data are rates without counts, so Lee-Carter is fitted by SVD (method="svd") '
                "and not by Poisson likelihood."
            )
            taken["method"] = "svd"
        fitters[model] = partial(function, **taken)
    return fitters


def has_counts(data: MortalityData) -> bool:
    """Whether any series has deaths and exposures."""
    return any(series.deaths is not None for series in data)


def _takes(function: Callable[..., object], name: str) -> bool:
    return name in inspect.signature(function).parameters and name not in _SET_BY_THE_JOB


def _reference(context: Context, given: Arguments) -> object:
    """The data in the files that are named; or whatever else was given, such as "paper"."""
    reference = given.get("reference")
    if paths := reference_paths(reference):
        years = given.get("reference_years") or context.inputs.years
        inputs = replace(context.inputs, data=paths, sex=None, years=years)
        inputs = replace(inputs, population=given.get("reference_population"))
        return load(context, with_columns_present(inputs), sum_oldest=True)
    if given.keys() & _REFERENCE_FILTERS:
        raise DataError("reference_population and reference_years need the path of a reference=.")
    return "paper" if isinstance(reference, list) and reference == ["paper"] else reference


def with_columns_present(inputs: Inputs) -> Inputs:
    """Without the options that name a column which these files lack: those were for the data."""
    named = make_options(ROLES, inputs.reading)
    if not named.named_headings:
        return inputs
    is_present = partial(matching_columns, jm.inspect(*inputs.paths, **inputs.reading).headings)
    present = {
        "columns": {
            role: heading for role, heading in named.columns.items() if is_present(heading)
        },
        "split_by": list(filter(is_present, named.split_by)),
        "sum_over": list(filter(is_present, named.sum_over)),
    }
    return replace(inputs, reading=inputs.reading | present)
