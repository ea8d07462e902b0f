"""From --model and the model options to functions that fit."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import jaxmort as jm
from jaxmort.cli.loading import load, reading_options
from jaxmort.cli.options import Inputs, ModelOptions
from jaxmort.cli.parsing import flag_of, parse_numbers
from jaxmort.cli.session import Session
from jaxmort.core.fitting.model import fitter
from jaxmort.core.results.fit_result import Fit
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.reading.meanings.forms import matching_columns
from jaxmort.reading.mortality.fields import ROLES

# These choose the part of the reference that is read, and no model takes them.
_REFERENCE_FILTERS = ("reference_population", "reference_years")


def fitters_for(
    session: Session, data: MortalityData, models: list[str], given: ModelOptions
) -> dict[str, Callable[..., Fit]]:
    """Each model with the options that it takes. An option that none takes is an error."""
    options = {
        name: value
        for name, value in asdict(given).items()
        if value not in (None, []) and name not in _REFERENCE_FILTERS
    }
    functions = {model: fitter(model) for model in models}
    for name in options:
        if not any(_takes(function, name) for function in functions.values()):
            raise DataError(
                f"{flag_of(name)} does not apply to {' or '.join(models)}. "
                "Drop it, or change --model."
            )
    if given.exclude_years is not None:
        options["exclude_years"] = parse_numbers("exclude_years", given.exclude_years)
    reference = _reference(session, given)
    if reference is not None:
        options["reference"] = reference

    fitters: dict[str, Callable[..., Fit]] = {}
    for model, function in functions.items():
        taken = {name: value for name, value in options.items() if _takes(function, name)}
        if model == "lee-carter" and given.method is None and _lacks_counts(data):
            session.say(
                "The data are rates without counts, so Lee-Carter is fitted by SVD (--method svd) "
                "and not by Poisson likelihood."
            )
            taken["method"] = "svd"
        fitters[model] = partial(function, **taken)
    return fitters


def _lacks_counts(data: MortalityData) -> bool:
    return all(series.deaths is None for series in data)


def _takes(function: Callable[..., Fit], name: str) -> bool:
    return name in inspect.signature(function).parameters


def _reference(session: Session, given: ModelOptions) -> MortalityData | str | None:
    """The reference: the data in the files named, the word "paper", or None."""
    if given.reference and given.reference != ["paper"]:
        inputs = replace(
            session.inputs,
            paths=[Path(path) for path in given.reference],
            population=given.reference_population,
            sex=None,
            years=given.reference_years or session.inputs.years,
        )
        data = load(_with_own_columns(inputs), session.say, sum_oldest=True)
        session.sources |= data.sources
        return data
    if given.reference_population or given.reference_years:
        raise DataError("--reference-population and --reference-years need --reference PATH.")
    return "paper" if given.reference else None


def _with_own_columns(inputs: Inputs) -> Inputs:
    """Without the options that name a column which these files lack: those were for the data."""
    if not (inputs.column or inputs.split_by or inputs.sum_over):
        return inputs
    headings = list(jm.inspect(*inputs.paths or (), **reading_options(inputs)).headings)

    def present(options: list[str] | None) -> list[str]:
        return [one for one in options or () if _names_any(one, headings)]

    return replace(
        inputs,
        column=present(inputs.column),
        split_by=present(inputs.split_by),
        sum_over=present(inputs.sum_over),
    )


def _names_any(option: str, headings: list[str]) -> bool:
    """A mapping may be written either way round, so its side that is no role is the heading."""
    sides = option.split("=", 1)
    heading = next((side for side in reversed(sides) if side not in ROLES), sides[-1])
    return bool(matching_columns(headings, heading))
