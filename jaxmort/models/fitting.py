"""The steps that all models share: check each series, contain its failure, report the batch."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxmort.data.errors import DataError, by_cause, listing, warn
from jaxmort.data.series import Series
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import chunks, cores, even_share, run_tasks
from jaxmort.kernels.iteration import Status
from jaxmort.models.result import OK, Fit, SeriesFit

T = TypeVar("T")
Starts = Sequence[SeriesFit | None]
_PIECE = 16
_CAUSES = {
    Status.NOT_CONVERGED: "did not converge; try fewer terms, wider age groups or more years",
    Status.UNBOUNDED: "the likelihood has no finite maximum; sum sparse ages with group_ages",
    Status.NO_ROOT: "no value of the parameter meets its condition",
}


class Caution(str):
    """A note that the user is also warned of, since the data were treated in some way."""


class Refusal(str):
    """A status that blames the input. If every series has one, the call raises it instead."""


def failed(series: Series, status: int, **stats: Any) -> SeriesFit:
    """The result of a kernel that gave this status."""
    return SeriesFit(series, status=_CAUSES[Status(int(status))], stats=stats)


def attempt(series: Series, step: Callable[..., T], *arguments: Any) -> T | SeriesFit:
    """What the step returns; or, if it refuses the input, the series as failed."""
    try:
        return step(*arguments)
    except DataError as error:
        return SeriesFit(series, status=Refusal(error))


def in_batch(
    series: Sequence[Series],
    prepare: Callable[[int], tuple[Series, Any]],
    run: Callable[[list[Any]], list[Any]],
    label: Callable[[Series, Any, Any], SeriesFit],
    *,
    in_pieces: bool = False,
) -> list[SeriesFit]:
    """Prepare each series by position, run those that pass as one batch, and label each output.

    `prepare` gives the series as it will be fitted and its input to `run`; `label` gets both and
    the output. Either may raise DataError, which fails that series alone. `in_pieces` lets
    threads take all three steps, so that one's Python overlaps another's kernel.
    """

    def through(positions: Sequence[int]) -> list[SeriesFit]:
        ready = [attempt(series[at], prepare, at) for at in positions]
        outputs = iter(run([one[1] for one in ready if not isinstance(one, SeriesFit)]))
        return [
            one if isinstance(one, SeriesFit) else attempt(one[0], label, *one, next(outputs))
            for one in ready
        ]

    if not in_pieces or SETTINGS.get().whole_batch:
        return through(range(len(series)))
    pieces = chunks(range(len(series)), even_share(len(series), _PIECE, cores()))
    return [part for piece in run_tasks(through, pieces, label="Fitting") for part in piece]


def each_alone(
    estimate: Callable[[Sequence[Series], Any, Starts], list[SeriesFit]],
) -> Callable[[Fit, Sequence[Sequence[Series]]], list[list[SeriesFit]]]:
    """A `Model.refit` from estimate(series, options, starts), for a model that takes any list."""

    def refit(fit: Fit, samples: Sequence[Sequence[Series]]) -> list[list[SeriesFit]]:
        flat = [one for sample in samples for one in sample]
        parts = estimate(flat, fit.options, list(fit.parts) * len(samples))
        return chunks(parts, len(fit))

    return refit


def usable(series: Series, *, counts: bool, least_years: int = 3) -> Series:
    """The series without youngest and oldest ages that have no data; or why it cannot be fitted."""
    if series.kind != "period":
        raise DataError("these are cohort data, and this model needs period data")
    weight = series.counts[1] if counts else series.rate_weight
    # Complete data, the usual case, cost one pass.
    if weight.min() > 0:
        years, ages = weight.shape[1], np.arange(len(weight))
    else:
        years, ages = int(weight.any(axis=0).sum()), np.flatnonzero(weight.any(axis=1))
    if years < least_years:
        raise DataError(f"too few years: {years} with data, and this needs at least {least_years}")
    if len(ages) < 2:
        raise DataError("too few ages: this needs at least 2 with data")
    if ages[-1] - ages[0] >= len(ages):
        empty = np.setdiff1d(np.arange(ages[0], ages[-1]), ages)
        labels = listing(series.ages.label(at) for at in empty)
        raise DataError(f"no data at age {labels}; select the ages on one side, or group ages")
    if len(ages) == len(weight):
        return series
    kept = series.window(slice(int(ages[0]), int(ages[-1]) + 1))
    return kept.noted(Caution(f"only ages {kept.ages} have data, so the others were left out"))


def gap_note(series: Series, observed: np.ndarray) -> tuple[str, ...]:
    """A note on the years that have no estimate, if there are any."""
    if observed.all():
        return ()
    return (f"no estimate for {listing(series.years.first[~observed], 8)}: no data or no weight",)


def report(outcomes: Iterable[tuple[str, str, Iterable[str]]]) -> None:
    """From (name, status, notes): raise if all were refused, else warn once for the batch."""
    outcomes = list(outcomes)
    failures = [(name, status) for name, status, _ in outcomes if status != OK]
    if len(failures) == len(outcomes) and all(isinstance(why, Refusal) for _, why in failures):
        raise DataError(by_cause(failures) + ".")
    cautions = [(name, n) for name, _, notes in outcomes for n in notes if isinstance(n, Caution)]
    sentences = []
    if failures:
        sentences.append(f"{len(failures)} of {len(outcomes)} series failed. {by_cause(failures)}.")
    if cautions:
        sentences.append(f"{by_cause(cautions)}.")
    if sentences:
        warn(" ".join(sentences))


def finish(
    model: str, parts: Iterable[SeriesFit], options: dict[str, Any], references: Any = ()
) -> Fit:
    """The fit, once its failures and cautions are reported."""
    fit = Fit(model, tuple(parts), options, tuple(references))
    report((part.series.name, part.status, part.series.notes + part.notes) for part in fit)
    return fit
