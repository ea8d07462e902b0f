"""Steps that several commands take."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmort.cli.loading import load
from jaxmort.cli.options import Inputs, ModelOptions, numbers
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, by_cause
from jaxmort.models.catalog import fitter, model_of
from jaxmort.models.result import OK, Fit


def fitters_for(
    session: Any, inputs: Inputs, models: list[str], given: ModelOptions
) -> dict[str, Callable[..., Fit]]:
    """Each model with the options that it takes. An option that none takes is an error."""
    options = {name: value for name, value in asdict(given).items() if value not in (None, [])}
    populations, years = (
        options.pop("reference_population", None),
        options.pop("reference_years", None),
    )
    functions = {name: fitter(name) for name in models}
    takes = {
        name: set(inspect.signature(function).parameters) for name, function in functions.items()
    }
    if stray := [name for name in options if not any(name in own for own in takes.values())]:
        raise DataError(
            f"--{stray[0].replace('_', '-')} does not apply to {' or '.join(models)}. "
            "Drop it, or change --model."
        )
    if "exclude_years" in options:
        options["exclude_years"] = numbers("exclude_years", given.exclude_years)
    if given.reference == ["paper"]:
        options["reference"] = "paper"
    elif given.reference:
        paths = [Path(path) for path in given.reference]
        own = replace(
            inputs, paths=paths, population=populations, sex=None, years=years or inputs.years
        )
        options["reference"] = load(own, True, session.say)
        session.sources |= options["reference"].sources
    if (populations or years) and not isinstance(options.get("reference"), MortalityData):
        raise DataError("--reference-population and --reference-years need --reference PATH.")
    return {
        name: partial(
            function, **{key: value for key, value in options.items() if key in takes[name]}
        )
        for name, function in functions.items()
    }


def require_some(summary: pd.DataFrame) -> None:
    """Stop if no series succeeded."""
    if not (summary["status"] == OK).any():
        who = summary["population"] + " " + summary["sex"]
        raise DataError(
            f"Every series failed. {by_cause(zip(who, summary['status'], strict=True))}."
        )


def fit_tables(fit: Fit, *unwritten: str) -> dict[str, pd.DataFrame]:
    """The tables of a fit that are written, by file name."""
    left_out = {"draws", *unwritten, *model_of(fit.model).bulky}
    tables = {name: fit.table(name) for name in fit.table_names if name not in left_out}
    return {
        f"parameters_{name}" if name[:3] == "by_" else name: own
        for name, own in tables.items()
        if len(own)
    }
