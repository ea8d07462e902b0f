"""The protocol that a model implements: three steps, and a `Model` that names what it offers.

    prepare(job, options) -> input               check one series, and lay out its arrays
    solve(inputs, options, executor) -> outputs  estimate all of them as one batch
    label(input, output, options) -> SeriesFit   name one series' estimates

`prepare` and `label` may raise DataError, which fails that series alone. A job and an input are
any types with a `series`; the input's is the series as it is fitted. A model with two stages has
a `Steps` for each.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from jaxmort.core import catalog
from jaxmort.core.fitting.each_series import attempt, finish
from jaxmort.core.fitting.sampling_noise import noise_by_likelihood
from jaxmort.core.options import Options
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.fit_tables import DerivedTable
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Shape
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError, suggest
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor, chunks, cores, even_share, run_tasks

_LARGEST_PIECE = 16


class HasSeries(Protocol):
    """Anything that belongs to one series."""

    @property
    def series(self) -> Series: ...


class Job(NamedTuple):
    """The usual job: a series, and in a refit the earlier fit to start from."""

    series: Series
    start: SeriesFit | None = None


JobT = TypeVar("JobT", bound=HasSeries)
OptionsT = TypeVar("OptionsT", bound=Options)
InputT = TypeVar("InputT", bound=HasSeries)
OutputT = TypeVar("OutputT")


@dataclass(frozen=True)
class Steps(Generic[JobT, OptionsT, InputT, OutputT]):
    """The three steps of one stage of a model."""

    prepare: Callable[[JobT, OptionsT], InputT]
    solve: Callable[[Sequence[InputT], OptionsT, Executor | None], Sequence[OutputT]]
    label: Callable[[InputT, OutputT, OptionsT], SeriesFit]

    def run(
        self, jobs: Sequence[JobT], options: OptionsT, executor: Executor | None = None
    ) -> list[SeriesFit]:
        """A result for each job, in order."""
        prepared = [attempt(job.series, self.prepare, job, options) for job in jobs]
        inputs = [entry for entry in prepared if not isinstance(entry, SeriesFit)]
        outputs = iter(self.solve(inputs, options, executor))
        fits = []
        for entry in prepared:
            if isinstance(entry, SeriesFit):
                fits.append(entry)
            else:
                fits.append(attempt(entry.series, self.label, entry, next(outputs), options))
        return fits

    def run_in_pieces(self, jobs: Sequence[JobT], options: OptionsT) -> list[SeriesFit]:
        """`run` on this machine's threads, so that one's Python overlaps another's kernel."""
        if SETTINGS.get().whole_batch:
            return self.run(jobs, options)
        pieces = chunks(jobs, even_share(len(jobs), _LARGEST_PIECE, cores()))
        results = run_tasks(partial(self.run, options=options), pieces, label="Fitting")
        return [fit for piece in results for fit in piece]


# A sample lines up with a fit's parts, and then with its references.
Sample = Sequence[Series]
Refit = Callable[[Fit, Sequence[Sample]], list[list[SeriesFit]]]
# From a series' fit, its data with one more year, and that year's deaths as (path, age): a shape
# with a member for each path, and which of those converged.
UpdateAtOnce = Callable[[SeriesFit, Series, np.ndarray], tuple[Shape, np.ndarray]]
Summary = TypeVar("Summary")


class BlockPasses(Protocol):
    """A batch that is too large for memory, as blocks that start as `MortalityData`.

    A population's sexes are in one block. The functions may run in other processes.
    """

    def gather(self, summarise: Callable[[Any], Summary]) -> Iterator[Summary]:
        """What the function makes of each block, in order."""

    def update(self, step: Callable[[Any], tuple[object, Summary]]) -> list[Summary]:
        """Replace each block by the first thing that the step returns, and list the second."""


# From the blocks and a model's keyword arguments to the function that fits any one block as it
# would be fitted in the whole batch; None if these data cannot be fitted so.
InBlocks = Callable[[BlockPasses, dict[str, Any]], Callable[[Any], Fit] | None]


@dataclass(frozen=True)
class Model:
    """What the shared code needs of a model. Each model's module holds one, named MODEL.

    `refit(fit, samples)` gives the parts of a fit to each sample. `coupled(fit)` says whether its
    series must be refitted together. `tables` derives the model's own tables on first access; the
    command line leaves the `bulky` ones unwritten. `index_noise(fit, fitted)` is the sampling
    covariance of each year's indexes. `correlation` is that of a forecast which names none.
    `no_bootstrap` tells the user why there is no `refit`. A model made of other fits has no `fit`.

    The one-year view refits to samples that have one more year, by `update` or else by `refit`.
    `lenders(fit)` are fits to those of its references that gain a year too, and follow its parts
    in each sample. `companions(fit, needed)` may name fewer series to refit than all those that
    are coupled. If `updates_at_once(fit)`, `update_at_once` takes their place, for speed.
    `is_plain_poisson(fit)` says that the Poisson Lee-Carter kernel alone would repeat the fit, so
    that a bootstrap can draw and refit in one kernel.

    A model that pools its series has `in_blocks`, which passes over them and keeps only the pool.
    """

    fit: Callable[..., Fit] | None
    refit: Refit | None = None
    coupled: Callable[[Fit], bool] = lambda fit: False
    tables: Mapping[str, DerivedTable] = field(default_factory=dict)
    bulky: tuple[str, ...] = ()
    correlation: str = "independent"
    no_bootstrap: str | None = None
    index_noise: Callable[[Fit, SeriesFit], np.ndarray] = lambda _, fit: noise_by_likelihood(fit)
    update: Refit | None = None
    lenders: Callable[[Fit], Sequence[SeriesFit]] = lambda fit: ()
    companions: Callable[[Fit, Set[Key]], Set[Key] | None] = lambda fit, needed: None
    updates_at_once: Callable[[Fit], bool] = lambda fit: False
    update_at_once: UpdateAtOnce | None = None
    is_plain_poisson: Callable[[Fit], bool] = lambda fit: False
    in_blocks: InBlocks | None = None


def fit_each(
    name: str,
    steps: Steps[Job, OptionsT, InputT, OutputT],
    data: MortalityData,
    options: OptionsT,
    executor: Executor | None = None,
) -> Fit:
    """The fit of a model that has one stage."""
    jobs = [Job(series) for series in check_data(data)]
    return finish(name, steps.run(jobs, options, executor), options)


def refit_each(
    run: Callable[[Sequence[Job], OptionsT], list[SeriesFit]], options_type: type[OptionsT]
) -> Refit:
    """`Model.refit` for a model without references. `run` is usually that of its `Steps`."""

    def refit(fit: Fit, samples: Sequence[Sample]) -> list[list[SeriesFit]]:
        jobs = [
            Job(series, start)
            for sample in samples
            for series, start in zip(sample, fit.parts, strict=True)
        ]
        return chunks(run(jobs, options_type.from_record(fit.options)), len(fit))

    return refit


def one_stage_model(name: str, steps: Steps[Job, Options, InputT, OutputT]) -> Model:
    """A whole model from its steps, if it has no options and no references."""
    return Model(partial(fit_each, name, steps, options=Options()), refit_each(steps.run, Options))


def model_of(name: str) -> Model:
    """The model that a fit names."""
    return catalog.module_of(name).MODEL


def fitter(name: str) -> Callable[..., Fit]:
    """The function that fits a forecasting model."""
    if name not in catalog.MODELS:
        raise DataError(f"Unknown model {name!r}. {suggest(name, catalog.MODELS)}")
    fit = model_of(name).fit
    assert fit is not None, name
    return partial(fit, model=name) if name in catalog.COHORT_MODELS else fit
