"""What the jobs on a fund share: their mortality, and how their readers' options are named."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import pandas as pd

import jaxmort as jm
from jaxmort.core.status import require_some
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import LISTENER, DataError, heard_by, issue_warning
from jaxmort.reading.files import FilePath
from jaxmort.reporting.statuses import named_statuses
from jaxmort.runs.context import Arguments, BasisFiles, Context, paths_in
from jaxmort.runs.fitters import assumptions, fitters_for, has_counts
from jaxmort.runs.loading import split_names
from jaxmort.tables.bases.basis_result import Basis
from jaxmort.valuation.mortality import Sources


class GivenTables(NamedTuple):
    """Files of q that take the place of data and a model, and how to read them."""

    basis: BasisFiles | None
    scale: FilePath | Sequence[FilePath] | None
    base_year: int | None
    columns: Mapping[str, str] | None
    sign: str | None


def mortality_of(
    context: Context, data: MortalityData, model: str | None, given: GivenTables, seed: int = 0
) -> tuple[Sources, str]:
    """The tables that were given, or else a forecast; and what a report calls them."""
    if given.basis is None:
        if given.scale is not None or given.base_year is not None:
            raise DataError("scale= and base_year apply to basis=. Give that too.")
        model, executor = "auto" if model is None else model, context.executor
        fitter = fitters_for(context, has_counts(data), [model], context.options)[str(model)]
        fit = fitter(data, executor=executor)
        require_some(named_statuses(fit.summary))
        future = jm.forecast(fit, seed=seed, executor=executor, **assumptions(context.options))
        return future, f"a forecast by {model}"
    inputs = context.inputs
    unused = {"data": inputs.data, "model": model, "ages": inputs.ages, "years": inputs.years}
    for name, value in (unused | context.options).items():
        if value is not None:
            raise DataError(f"{name}= does not apply to basis=. Drop one.")
    with options_named(columns="basis_columns", sign="scale_sign"):
        if isinstance(given.basis, Mapping):
            named = {name: _basis(context, paths, given) for name, paths in given.basis.items()}
            return named, "the given tables"
        return _basis(context, given.basis, given), "the given tables"


def _basis(context: Context, paths: FilePath | Sequence[FilePath], given: GivenTables) -> Basis:
    _, scale, base_year, columns, sign = given
    spelt = spelling(context, "decimal", "encoding")
    rates = (
        scale
        if sign is None or scale is None
        else jm.read_scale(*paths_in(scale), sign=sign, **spelt)
    )
    basis = jm.read_basis(
        *paths_in(paths), scale=rates, base_year=base_year, columns=columns, **spelt
    )
    context.has_read(basis.sources, unwarned(basis.notes))
    populations = split_names(context.inputs.population, [table.population for table in basis])
    return basis.select(populations, context.inputs.sex)


@contextmanager
def options_named(**names: str) -> Iterator[None]:
    """A reader's advice names its own options, which this job takes under these names."""

    def renamed(message: str) -> str:
        return re.sub(r"\b\w+(?==)", lambda option: names.get(option[0], option[0]), message)

    listener = LISTENER.get() or issue_warning
    try:
        with heard_by(lambda message: listener(renamed(message))):
            yield
    except DataError as error:
        raise DataError(renamed(str(error))) from None


def with_plain_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Dates with no time of day, as files should have them."""
    dated = table.select_dtypes("datetime")
    return table.assign(**{name: days.dt.date for name, days in dated.items()})


def unwarned(notes: Sequence[str]) -> list[str]:
    """Those that name an option were given as warnings, under this job's name for it."""
    return [note for note in notes if not re.search(r"\w=", note)]


def spelling(context: Context, *names: str) -> Arguments:
    """The options for the data that hold for the other files too."""
    return {name: context.inputs.reading.get(name) for name in names}
